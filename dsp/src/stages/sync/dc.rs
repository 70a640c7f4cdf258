//! Removes the radio's DC spike. The noise map would also suppress it, but at a cost in every block.

use std::f64::consts::TAU;

use num_complex::Complex32;

use crate::math::kernels::Kernels;
use crate::math::oscillator::Oscillator;
use crate::plan::Plan;

const STRETCH: usize = 256;
/// DC is removed only when it holds this share of the quiet stretches' power, since a short code has a
/// mean of its own.
const SPIKE_SHARE: f32 = 0.5;

#[derive(Debug)]
pub(super) struct DcCanceller {
    kernels: Kernels,
    /// Where centring the channel has moved the input's DC to, in radians a sample.
    omega: f64,
    /// A stretch of that tone. Empty if it lies outside the working band.
    tone: Vec<Complex32>,
}

impl DcCanceller {
    pub fn new(plan: &Plan) -> Self {
        let cycles = -plan.input.offset_hz / plan.rate;
        let mut tone = vec![Complex32::ZERO; if cycles.abs() <= 0.5 { STRETCH } else { 0 }];
        plan.kernels.carrier(&mut tone, 0.0, TAU * cycles);
        Self {
            kernels: plan.kernels,
            omega: TAU * cycles,
            tone,
        }
    }

    pub fn remove(&self, samples: &mut [Complex32]) {
        if self.tone.is_empty() {
            return;
        }
        let turns = || Oscillator::new(0.0, self.omega * STRETCH as f64);
        // Weight each stretch by its inverse variance, so that a strong burst does not bias the estimate.
        let (mut sum, mut weight, mut count) = (Complex32::ZERO, 0.0, 0.0);
        for (stretch, turn) in samples.chunks_exact(STRETCH).zip(turns()) {
            let mean = self.kernels.dot(&self.tone, stretch) * turn.conj() / STRETCH as f32;
            let power = self.kernels.energy(stretch) / STRETCH as f32;
            // Floor the variance: the subtraction loses precision, and digital silence carries no
            // information.
            let variance = (power - mean.norm_sqr()).max(1e-5 * power);
            if variance > 1e-20 {
                (sum, weight, count) = (
                    sum + mean / variance,
                    weight + variance.recip(),
                    count + 1.0,
                );
            }
        }
        let amplitude = sum / weight;
        if amplitude.norm_sqr() > SPIKE_SHARE * count / weight {
            for (stretch, turn) in samples.chunks_mut(STRETCH).zip(turns()) {
                let tone = &self.tone[..stretch.len()];
                self.kernels.add_scaled(stretch, tone, -amplitude * turn);
            }
        }
    }
}

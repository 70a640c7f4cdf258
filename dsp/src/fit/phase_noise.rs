//! Follows a strong burst's gain within its periods. An oscillator's phase noise would otherwise stay in the
//! residual, 30 dB or so under the burst.

use std::sync::Arc;

use num_complex::Complex32;

use super::Fitter;
use crate::block::burst::Burst;
use crate::math::polyphase::overlap;
use crate::residual::Residual;

/// The chips that share a gain. With fewer, the gains would absorb more of the weaker bursts that overlap.
const CHIPS_PER_GAIN: f64 = 16.0;
/// The gains must explain this many times the energy that they would in noise alone.
const EVIDENCE: f64 = 3.0;
/// A correction above this share of a burst's energy is not phase noise, and could turn one code into another.
const MAX_SHARE: f64 = 0.01;

impl Fitter {
    /// Returns the energy that this took out. The correction is lost when the burst is rendered again.
    pub(super) fn follow_phase(&mut self, residual: &mut Residual, burst: &mut Burst) -> f64 {
        let (plan, kernels) = (&*Arc::clone(&self.plan), self.plan.kernels);
        let parts = (plan.period_chips as f64 / CHIPS_PER_GAIN).round() as usize;
        // The noise map treats phase noise as interference, so use the unweighted samples.
        let (samples, span) = (
            residual.unweighted(),
            residual.within(&burst.geometry.span(plan)),
        );
        let noise = f64::from(kernels.energy(&samples[span.clone()])) / span.len() as f64;
        let by_noise = (parts * plan.repeats) as f64 * noise.max(residual.levels.noise_floor);
        let most = MAX_SHARE * burst.energy() * plan.repeats as f64 / burst.weighted_periods();

        if parts < 2 || burst.hard_edges || most < EVIDENCE * by_noise {
            return 0.0;
        }
        let (lead, length) = (
            self.renderer.frame.period_start - burst.template.extent.start,
            burst.template.extent.len(),
        );
        // The first and last parts include the pulses' tails.
        let part = |index: usize| {
            let [start, end] = [index, index + 1].map(|edge| match edge {
                0 => 0,
                edge if edge == parts => length,
                edge => lead + (edge as f64 * plan.period / parts as f64) as usize,
            });
            start..end
        };
        self.folded.clear();
        let mut explained = 0.0;
        for (period, gain) in burst.gains.iter().enumerate() {
            let column = burst.column(period);
            for part in (0..parts).map(part) {
                let (inside, seen) = overlap(
                    column.first + part.start as isize,
                    part.len(),
                    residual.len(),
                );

                let wave = &column.wave[part];
                let energy = (gain.norm_sqr() * kernels.energy(wave)).max(noise as f32);
                let change = gain.conj() * kernels.dot(&wave[seen], &samples[inside]) / energy;
                explained += f64::from(change.norm_sqr() * energy);
                self.folded.push(change);
            }
        }
        if !(EVIDENCE * by_noise..most).contains(&explained) {
            return 0.0;
        }
        self.restore_slopes(burst);
        burst.template.make_distinct();
        burst.template.follows_phase = true;
        let ramp = &self.renderer.frame.ramp[burst.template.extent.clone()];
        for (period, changes) in self.folded.chunks(parts).enumerate() {
            let atom = &mut burst.template.atoms[period];
            self.wave.clear();
            self.wave.resize(length, Complex32::ZERO);
            for (part, &change) in (0..parts).map(part).zip(changes) {
                kernels.add_scaled(&mut self.wave[part.clone()], &atom.wave[part], change);
            }
            kernels.add_scaled(&mut atom.wave, &self.wave, Complex32::ONE);
            atom.measure(kernels, ramp);
            residual.add(
                kernels,
                burst.template.firsts[period],
                &self.wave,
                -burst.gains[period],
            );
        }
        burst.template.release_slopes();
        residual.reweigh(plan);
        explained
    }
}

//! Finds the ADC's clipping levels (rails). They need not be at full scale: 12 bits in a 16-bit word clip far
//! below it.
//!
//! An unclipped signal reaches its peak once, whereas samples pile up at a rail.

use std::ops::{Range, RangeInclusive};

use num_complex::Complex32;

use crate::math::kernels::Kernels;

/// A peak in this range counts as a rail at once. Float files may exceed it without clipping.
pub(crate) const FULL_SCALE: RangeInclusive<f32> = 0.98..=1.001;
/// Any other peak must be hit this often, and more often than all values within `NEAR_SHARE` below it
/// together.
const MIN_HITS: u32 = 16;
const NEAR_SHARE: f32 = 1.0 / 16.0;
/// A rail must be this many quantizer steps high. A smaller signal piles up on every step.
const MIN_STEPS: f32 = 32.0;
/// An extreme that is no rail is forgotten after so many samples, so that one spike does not hide a rail for good.
const MEMORY_SAMPLES: usize = 1 << 20;

/// The highest value of I, of Q, or of the negative of either.
#[derive(Clone, Copy, Debug, Default)]
struct Extreme {
    value: f32,
    hits: u32,
    near: u32,
    is_rail: bool,
}

#[derive(Debug, Default)]
pub(super) struct Rails {
    extremes: [Extreme; 4],
    samples: usize,
}

fn sides(x: &Complex32) -> [f32; 4] {
    [x.re, x.im, -x.re, -x.im]
}

impl Rails {
    /// From the first sample on a rail to the last, and how many there are. `step` is the smallest between samples.
    pub fn find(
        &mut self,
        kernels: Kernels,
        samples: &[Complex32],
        step: f32,
    ) -> Option<(Range<usize>, usize)> {
        self.samples += samples.len();
        if self.samples > MEMORY_SAMPLES {
            self.samples = 0;
            self.extremes = self.extremes.map(|extreme| {
                if extreme.is_rail {
                    extreme
                } else {
                    Extreme::default()
                }
            });
        }
        let peaks = kernels.extremes(samples);
        let mut is_reached = false;
        for (side, (extreme, peak)) in self.extremes.iter_mut().zip(peaks).enumerate() {
            if peak > extreme.value {
                *extreme = Extreme {
                    value: peak,
                    is_rail: FULL_SCALE.contains(&peak),
                    ..Extreme::default()
                };
            }
            let lowest = (1.0 - NEAR_SHARE) * extreme.value;
            if !extreme.is_rail && peak >= lowest && extreme.value >= MIN_STEPS * step {
                let (sign, offset) = (if side < 2 { 1.0 } else { -1.0 }, side % 2);
                let values = samples.iter().map(|x| sign * [x.re, x.im][offset]);
                let (hits, high) = values.fold((0, 0), |(hits, high), value| {
                    (
                        hits + u32::from(value == extreme.value),
                        high + u32::from(value >= lowest),
                    )
                });
                (extreme.hits, extreme.near) = (extreme.hits + hits, extreme.near + high - hits);
                extreme.is_rail = extreme.hits >= MIN_HITS && extreme.hits > extreme.near;
            }
            is_reached |= extreme.is_rail && peak == extreme.value;
        }
        let is_on = |x: &Complex32| {
            (self.extremes.iter().zip(sides(x)))
                .any(|(extreme, value)| extreme.is_rail && value == extreme.value)
        };
        let first = samples.iter().take_while(|_| is_reached).position(is_on)?;
        Some((
            first..samples.iter().rposition(is_on)?,
            samples.iter().filter(|x| is_on(x)).count(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    /// The share of noise of so many `steps` that is found on rails, once it is rounded and held within `limits`.
    fn share_found(steps: f32, limits: RangeInclusive<f32>) -> f64 {
        const STEP: f32 = 1.0 / 32768.0;
        let (mut rng, mut rails) = (ChaCha8Rng::seed_from_u64(1), Rails::default());
        let mut part = || {
            (steps * rng.sample::<f32, _>(StandardNormal))
                .round()
                .clamp(*limits.start(), *limits.end())
        };
        let samples = Vec::from_iter((0..400_000).map(|_| Complex32::new(part(), part()) * STEP));
        let found = samples
            .chunks(2048)
            .filter_map(|batch| rails.find(Kernels::best(), batch, STEP));
        found.map(|(_, count)| count).sum::<usize>() as f64 / samples.len() as f64
    }

    #[test]
    fn samples_pile_up_on_a_rail_and_on_no_peak() {
        // A normal variable tops two deviations with a chance of 0.02275.
        let one_side = 1.0 - (1.0 - 0.02275_f64).powi(2);
        let both_sides = 1.0 - (1.0 - 0.0455_f64).powi(2);
        assert!((share_found(1024.0, -2048.0..=2047.0) - both_sides).abs() < 0.002);
        assert!((share_found(1024.0, -32768.0..=2047.0) - one_side).abs() < 0.002);
        for steps in [0.4, 1.0, 4.0, 6.0, 8.0, 10.0, 30.0, 1000.0] {
            assert_eq!(share_found(steps, -32768.0..=32767.0), 0.0, "{steps}");
        }
    }
}

//! The first air bit of each period, where a family is sent in GFSK.
//!
//! Air bits are differentially encoded, so a period's first bit depends on whether a period precedes it, and on
//! the message. A wrong guess leaves a residue of -24 dB, so the bit is decided from the residual.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::Fitter;
use super::render::Renderer;
use crate::block::atom::Atom;
use crate::block::burst::Burst;
use crate::math::polyphase::overlap;
use crate::residual::Residual;

/// The chips after a period's start within which its first bit's phase change is complete.
const SETTLING_CHIPS: f64 = 2.0;
/// The energy that the other bit must explain, over the noise density. Derived: noise gains that much
/// less than once in 400 tries.
const EVIDENCE: f64 = 4.0;

impl Renderer {
    /// The samples of an atom that inverting its first bit changes, and the factor for each. The rest of the
    /// period gets a constant phase shift, which its gain absorbs. `lead` samples precede the period.
    fn inversion(
        &self,
        lead: usize,
        fraction: f64,
        bit: f32,
    ) -> (Range<usize>, impl Iterator<Item = Complex32> + use<>) {
        let (shape, chip) = (self.plan.shape, self.plan.chip);
        let turns = 2.0 * f64::from(bit) * shape.turns_per_chip().unwrap_or(0.0);
        let count = (SETTLING_CHIPS * chip) as usize + 1;
        let factor = move |n: usize| {
            Complex32::cis(
                (TAU * turns * (1.0 - shape.phase_step((n as f64 - fraction) / chip))) as f32,
            )
        };
        (lead..lead + count, (0..count).map(factor))
    }

    pub(super) fn invert_first_bit(
        &self,
        atom: &mut Atom,
        lead: usize,
        fraction: f64,
        code: usize,
    ) {
        let (part, factors) =
            self.inversion(lead, fraction, self.plan.codebook.first_air_bit(code));
        for ((wave, slope), factor) in atom.wave[part.clone()]
            .iter_mut()
            .zip(&mut atom.slope[part])
            .zip(factors)
        {
            (*wave, *slope) = (*wave * factor, *slope * factor);
        }
    }
}

impl Fitter {
    /// Sets a new burst's first bits as if no period were inverted.
    pub(super) fn guess_first_bits(&self, burst: &mut Burst) {
        burst.inverted_first_bits.clear();
        if self.plan.shape.turns_per_chip().is_some() && self.plan.codebook.family().is_some() {
            burst.inverted_first_bits.resize(self.plan.repeats, false);
            burst.inverted_first_bits[0] = self
                .plan
                .codebook
                .chip(burst.code, self.plan.period_chips - 1)
                < 0.0;
        }
    }

    /// Decides the first bits from the residual. Returns whether any changed: the burst must then be rendered again.
    pub(super) fn decide_first_bits(&self, residual: &Residual, burst: &mut Burst) -> bool {
        // In a burst this weak, one wrong bit cannot leave enough energy to pass the test.
        if burst.energy() < EVIDENCE * burst.noise * self.plan.burst / self.plan.chip / 4.0 {
            return false;
        }
        let (mut changed, lead) = (
            false,
            self.renderer.frame.period_start - burst.template.extent.start,
        );
        for period in 0..burst.inverted_first_bits.len() {
            let start = self.renderer.shaped_start(&burst.geometry, period);
            let sign = if burst.inverted_first_bits[period] {
                -1.0
            } else {
                1.0
            };
            let bit = sign * self.plan.codebook.first_air_bit(burst.code);
            let (part, factors) = self.renderer.inversion(lead, start - start.floor(), bit);
            let (inside, seen) = overlap(
                burst.template.firsts[period] + lead as isize,
                part.len(),
                residual.len(),
            );
            let changes = burst.template.atom(period).wave[part]
                .iter()
                .zip(factors)
                .skip(seen.start);
            let explained: f32 = changes
                .zip(&residual.samples()[inside])
                .map(|((wave, factor), left)| {
                    left.norm_sqr()
                        - (left - burst.gains[period] * wave * (factor - 1.0)).norm_sqr()
                })
                .sum();
            if f64::from(explained) > EVIDENCE * burst.noise {
                burst.inverted_first_bits[period] ^= true;
                changed = true;
            }
        }
        changed
    }
}

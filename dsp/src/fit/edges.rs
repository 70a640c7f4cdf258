//! Rectangular chips that were sampled with no filter, as a generator writes them.
//!
//! A sample beside an edge then has one chip's value or the other's, never a mix. The smallest delay or clock
//! error changes which, so for a strong burst a hard decision is made on the sample itself.

use num_complex::Complex32;

use super::Fitter;
use crate::block::burst::Burst;
use crate::math::polyphase::overlap;
use crate::residual::Residual;

/// Above this SNR per sample, a hard decision is reliable. Below it, an interpolated edge does no harm.
const MIN_SAMPLE_SNR: f64 = 4.0;
/// The energy that hard decisions must explain beyond interpolated edges, over the noise density.
const EVIDENCE: f64 = 30.0;

/// The value of an edge's sample that suits `left`, the residual there, given the sample's `slope`.
fn hard_decision(wave: Complex32, slope: Complex32, gain: Complex32, left: Complex32) -> Complex32 {
    let value = slope / 2.0;
    if ((gain * value).conj() * (left + gain * wave)).re < 0.0 {
        -value
    } else {
        value
    }
}

impl Fitter {
    /// Tests a burst for hard edges, and returns whether they are newly found. It must then be rendered again.
    pub(super) fn finds_hard_edges(&self, residual: &Residual, burst: &mut Burst) -> bool {
        let maybe_unfiltered = self.plan.has_bare_chips() && self.plan.codebook.is_binary();
        let strong = burst.energy() >= MIN_SAMPLE_SNR * burst.noise * self.plan.burst;
        // Taps would have fitted part of the mismatch, and so hidden what it is.
        if !maybe_unfiltered || !strong || burst.hard_edges || !burst.link.is_ideal() {
            return false;
        }
        burst.hard_edges = has_hard_edges(residual, burst);
        burst.hard_edges
    }

    pub(super) fn decide_edges(&mut self, residual: &mut Residual, burst: &mut Burst) {
        for (period, &gain) in burst.gains.iter().enumerate() {
            let first = burst.template.firsts[period];
            let ramp = &self.renderer.frame.ramp[burst.template.extent.clone()];
            let atom = burst.template.atom_mut(period);
            let (inside, part) = overlap(first, atom.wave.len(), residual.len());
            self.wave.clear();
            self.wave.resize(atom.wave.len(), Complex32::ZERO);
            for (&left, n) in residual.unweighted()[inside].iter().zip(part) {
                if atom.is_edge(n) {
                    let value = hard_decision(atom.wave[n], atom.slope[n], gain, left);
                    self.wave[n] = value - std::mem::replace(&mut atom.wave[n], value);
                }
            }
            residual.add(self.plan.kernels, first, &self.wave, -gain);
            atom.own = self
                .plan
                .kernels
                .moments(&atom.wave, &atom.slope, ramp, &atom.wave);
        }
    }
}

/// Whether a burst fitted with interpolated edges would fit clearly better with hard ones.
fn has_hard_edges(residual: &Residual, burst: &Burst) -> bool {
    let mut explained = 0.0;
    for (period, &gain) in burst.gains.iter().enumerate() {
        let atom = burst.template.atom(period);
        let (inside, part) = overlap(
            burst.template.firsts[period],
            atom.wave.len(),
            residual.len(),
        );
        for (&left, n) in residual.samples()[inside]
            .iter()
            .zip(part)
            .filter(|(_, n)| atom.is_edge(*n))
        {
            let change = hard_decision(atom.wave[n], atom.slope[n], gain, left) - atom.wave[n];
            explained += f64::from(left.norm_sqr() - (left - gain * change).norm_sqr());
        }
    }
    explained > EVIDENCE * burst.noise
}

//! An *atom*: the template waveform of one code period, with its derivative for timing refinement.

use num_complex::Complex32;

use crate::math::kernels::{Kernels, Moments, Step};

/// One period, on its carrier, with room for the pulses' tails.
#[derive(Clone, Debug, Default)]
pub(crate) struct Atom {
    pub wave: Vec<Complex32>,
    /// The derivative of `wave` by the burst's start. A long burst has it only while it is being fitted.
    pub slope: Vec<Complex32>,
    /// The moments of `wave` against itself.
    pub own: Moments,
    pub slope_energy: f32,
}

impl Atom {
    /// Works out its moments, where `ramp` is each sample's distance from the period's centre.
    pub fn measure(&mut self, kernels: Kernels, ramp: &[[f32; 2]]) {
        self.own = kernels.moments(&self.wave, &self.slope, ramp, &self.wave);
        self.slope_energy = kernels.energy(&self.slope);
    }

    /// Takes a step to first order, and sets `change` to what that has added to its wave.
    pub fn step(
        &mut self,
        kernels: Kernels,
        ramp: &[[f32; 2]],
        step: Step,
        change: &mut Vec<Complex32>,
    ) {
        change.resize(self.wave.len(), Complex32::ZERO);
        kernels.step_atom(&mut self.wave, change, &self.slope, ramp, step);
        self.own = kernels.moments(&self.wave, &self.slope, ramp, &self.wave);
    }

    /// Whether a rectangular chip changes sign within half a sample.
    pub fn is_edge(&self, n: usize) -> bool {
        self.slope[n].norm_sqr() > 2.0
    }
}

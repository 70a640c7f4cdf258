//! A burst's payload periods, as currently subtracted from the residual.

use num_complex::Complex32;

use super::atom::Atom;
use crate::math::kernels::Kernels;
use crate::residual::Residual;

#[derive(Clone, Debug, Default)]
pub(crate) struct PayloadPeriod {
    /// The likeliest symbol, unless the period seems to be empty.
    pub symbol: Option<usize>,
    /// Whether it stood clear of the next likeliest.
    pub is_clear: bool,
    pub atom: Atom,
    /// The sample at which the atom begins.
    pub first: isize,
    pub gain: Complex32,
}

impl PayloadPeriod {
    /// Changes its gain, and the residual with it.
    pub fn add_gain(&mut self, kernels: Kernels, residual: &mut Residual, change: Complex32) {
        residual.add(kernels, self.first, &self.atom.wave, -change);
        self.gain += change;
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Payload {
    pub periods: Vec<PayloadPeriod>,
    /// What it says, if its checksum holds.
    pub word: Option<u64>,
    /// Its beacon's start when the symbols were decided.
    pub decided_for: f64,
    /// Whether the atoms are those of its beacon as that is now drawn.
    pub is_drawn: bool,
}

impl Payload {
    /// Forgets it, for a new burst in the same memory.
    pub fn clear(&mut self) {
        for period in &mut self.periods {
            (period.symbol, period.gain) = (None, Complex32::ZERO);
        }
        (self.word, self.is_drawn) = (None, false);
    }

    /// The energy that it explains.
    pub fn energy(&self) -> f64 {
        let energy = |period: &PayloadPeriod| period.gain.norm_sqr() * period.atom.own.wave.re;
        self.periods.iter().map(energy).map(f64::from).sum()
    }

    /// The share of its periods that have been subtracted.
    pub fn share_fitted(&self) -> f64 {
        let fitted = self.periods.iter().filter(|period| period.symbol.is_some());
        fitted.count() as f64 / self.periods.len().max(1) as f64
    }

    /// Puts it back into the samples.
    pub fn restore(&mut self, kernels: Kernels, residual: &mut Residual) {
        for period in &mut self.periods {
            period.add_gain(kernels, residual, -period.gain);
        }
    }
}

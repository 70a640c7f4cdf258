//! A burst's synchronization parameters: delay, carrier frequency offset (CFO) and clock error.

use std::ops::Range;

use crate::plan::Plan;

/// Where a burst lies, in working samples from its block's first.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Geometry {
    /// Its centre, less half a nominal burst.
    pub start: f64,
    /// Its CFO, in radians a working sample.
    pub omega: f64,
    /// Its clock error: how much longer than nominal it is, as a fraction.
    pub stretch: f64,
    /// Whether rectangular chips arrive unfiltered.
    pub sharp: bool,
}

impl Geometry {
    pub fn period_start(&self, plan: &Plan, period: usize) -> f64 {
        self.start
            + plan.period * (period as f64 + self.stretch * periods_from_centre(plan, period))
    }

    /// When the first chip begins.
    pub fn leading_edge(&self, plan: &Plan) -> f64 {
        self.start - self.stretch * plan.burst / 2.0
    }

    pub fn span(&self, plan: &Plan) -> Range<f64> {
        self.start..self.start + plan.burst
    }

    pub fn payload_span(&self, plan: &Plan) -> Range<f64> {
        self.start + plan.burst..self.start + plan.burst + plan.payload
    }
}

pub(crate) fn periods_from_centre(plan: &Plan, period: usize) -> f64 {
    period as f64 - (plan.repeats - 1) as f64 / 2.0
}

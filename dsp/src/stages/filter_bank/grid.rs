//! The search grid, and a correlator's query and result types.

use num_complex::Complex32;

use crate::plan::Plan;
use crate::plan::layout::{Resolution, cfo_bins};

/// The search grid of one [`Resolution`].
#[derive(Clone, Debug)]
pub(super) struct Grid {
    /// Half chips from one delay to the next.
    pub step: usize,
    /// Points in a period, and delays searched.
    pub points: usize,
    pub lags: usize,
    pub omegas: Vec<f64>,
}

impl Grid {
    pub fn new(plan: &Plan, resolution: Resolution) -> Self {
        let step = resolution.step();
        Self {
            step,
            points: 2 * plan.period_chips / step,
            lags: plan.layout.lags.div_ceil(step),
            omegas: cfo_bins(&plan.profile, resolution)
                .map(|cycles| plan.omega_of_cycles(cycles))
                .collect(),
        }
    }
}

/// The search of one window on one carrier. Levels are sums over its periods, as multiples of `power`.
#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    /// The window at the grid's spacing, and its mean power.
    pub points: &'a [Complex32],
    pub power: f64,
    /// A period of the carrier's conjugate.
    pub carrier: &'a [Complex32],
    /// The point of a period at which lag 0 has chip 0.
    pub first: usize,
    /// The threshold for all codes, or `None` to search only the `favoured` ones.
    pub limit: Option<f64>,
    pub favoured: &'a [usize],
    pub favoured_limit: f64,
}

/// A cell above its threshold.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peak {
    pub code: usize,
    pub lag: usize,
    pub level: f64,
}

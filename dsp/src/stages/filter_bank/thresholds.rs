//! The levels at which a cell of the search becomes a candidate.

use super::grid::Grid;
use crate::plan::Plan;
use crate::plan::cfar::{
    NOISE_CANDIDATES, NOISE_CANDIDATES_KNOWN, NOISE_CANDIDATES_STRANGERS, gamma_quantile,
};
use crate::plan::layout::Resolution;

/// What a coarse search misses, the fine one after it finds, so it yields this share of the candidates.
const COARSE_SHARE: f64 = 0.05;
/// A peak keeps at least this share of its energy at the nearest cell of the fine grid.
const MIN_GRID_SHARE: f64 = 0.6;

/// As multiples of the window's own power.
#[derive(Clone, Copy, Debug)]
pub(super) struct Thresholds {
    pub codebook: f64,
    /// For the codebook where bursts collide, where even the best cell is far from a detection.
    pub collided: f64,
    pub known: f64,
    pub stranger: f64,
}

impl Thresholds {
    pub fn new(plan: &Plan, grid: &Grid, resolution: Resolution) -> Self {
        let periods = plan.layout.periods;
        let threshold = plan.thresholds.birth;
        let least_detectable = MIN_GRID_SHARE * threshold * periods as f64 / plan.repeats as f64;
        let share = match resolution {
            Resolution::Coarse => COARSE_SHARE,
            Resolution::Fine => 1.0,
        };
        let limit = |candidates: f64, cells: usize, least_detectable: f64| {
            let level = gamma_quantile(periods, share * candidates / (cells * grid.lags) as f64)
                .max(least_detectable);
            // A peak is part of the power it is judged against. With a short code, so are the
            // bursts that collide with it, and only a low limit lets the strongest through.
            let dimensions = (plan.period_chips * periods) as f64;
            (dimensions * (1.0 - (-level / dimensions).exp())).min(dimensions / 6.0)
        };
        let cells = plan.profile.nodes as usize * grid.omegas.len();
        let codebook = limit(NOISE_CANDIDATES, cells, least_detectable);
        Self {
            codebook,
            collided: limit(NOISE_CANDIDATES, cells, 0.0),
            known: limit(NOISE_CANDIDATES_KNOWN, 1, least_detectable).min(codebook),
            stranger: limit(
                NOISE_CANDIDATES_STRANGERS,
                plan.codebook.size() * grid.omegas.len(),
                least_detectable,
            ),
        }
    }
}

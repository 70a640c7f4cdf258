//! The thresholds at which a cell of the search grid becomes a candidate.

use super::grid::Grid;
use crate::plan::Plan;
use crate::plan::cfar::{
    NOISE_CANDIDATES, NOISE_CANDIDATES_KNOWN, NOISE_CANDIDATES_STRANGERS, gamma_quantile,
};
use crate::plan::layout::Resolution;

/// The coarse search gets only this share of the noise candidates, since the fine search catches what it
/// misses.
const COARSE_SHARE: f64 = 0.05;
/// A peak keeps at least this share of its energy at the nearest cell of the fine grid.
const MIN_GRID_SHARE: f64 = 0.6;

/// As multiples of the window's own power.
#[derive(Clone, Copy, Debug)]
pub(super) struct Thresholds {
    pub codebook: f64,
    /// Replaces `codebook` in a collision, where even the best cell is far below the detection threshold.
    pub collided: f64,
    pub known: f64,
    pub stranger: f64,
}

impl Thresholds {
    pub fn new(plan: &Plan, grid: &Grid, resolution: Resolution) -> Self {
        let periods = plan.layout.periods;
        let threshold = plan.thresholds.birth;
        let min_detectable = MIN_GRID_SHARE * threshold * periods as f64 / plan.repeats as f64;
        let share = match resolution {
            Resolution::Coarse => COARSE_SHARE,
            Resolution::Fine => 1.0,
        };
        let limit = |candidates: f64, cells: usize, min_detectable: f64| {
            let level = gamma_quantile(periods, share * candidates / (cells * grid.lags) as f64)
                .max(min_detectable);
            // The reference power includes the peak itself, and any colliding bursts. With a short code that
            // matters, so lower the threshold to let the strongest through.
            let dimensions = (plan.period_chips * periods) as f64;
            (dimensions * (1.0 - (-level / dimensions).exp())).min(dimensions / 6.0)
        };
        let cells = plan.profile.nodes as usize * grid.omegas.len();
        let codebook = limit(NOISE_CANDIDATES, cells, min_detectable);
        Self {
            codebook,
            collided: limit(NOISE_CANDIDATES, cells, 0.0),
            known: limit(NOISE_CANDIDATES_KNOWN, 1, min_detectable).min(codebook),
            stranger: limit(
                NOISE_CANDIDATES_STRANGERS,
                plan.codebook.size() * grid.omegas.len(),
                min_detectable,
            ),
        }
    }
}

//! The levels at which a cell of the search becomes a candidate.

use super::tables::{Grid, carriers};
use super::windows::{Effort, Layout};
use crate::chance::{Sieve, gamma_quantile};
use crate::plan::Plan;

/// Candidates that noise yields in one window: for the whole codebook, for each known neighbor
/// besides, and for all strangers. More find fainter bursts, and each costs a fit.
const NOISE_CANDIDATES: f64 = 5.0;
const NOISE_CANDIDATES_KNOWN: f64 = 0.4;
const NOISE_CANDIDATES_STRANGERS: f64 = 0.05;
/// What a coarse search misses, the fine one after it finds, so it yields this share of those.
const COARSE_SHARE: f64 = 0.1;
/// A peak keeps at least this share of its energy at the nearest cell of the fine grid.
const WORST_GRID_SHARE: f64 = 0.6;

/// What the fine search lets through, where it passes over some periods.
pub(crate) fn sieve(plan: &Plan) -> Option<Sieve> {
    let layout = Layout::new(plan);
    let stride = layout.stride.filter(|_| layout.straddles_bits)?;
    let cells = plan.profile.nodes as usize * carriers(plan, Effort::Fine).len() * layout.lags;
    let newcomer = gamma_quantile(layout.periods, NOISE_CANDIDATES / cells as f64);
    Some(Sieve {
        periods: layout.periods as f64,
        windows: (2 * plan.period_chips * plan.repeats) as f64 / stride as f64,
        newcomer,
        known: gamma_quantile(layout.periods, NOISE_CANDIDATES_KNOWN / layout.lags as f64)
            .min(newcomer),
    })
}

/// As multiples of the window's own power.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub codebook: f64,
    /// For the codebook in a crowded window, where even the best cell is far from a detection.
    pub crowded: f64,
    pub known: f64,
    pub stranger: f64,
}

impl Limits {
    pub fn new(plan: &Plan, grid: &Grid, effort: Effort) -> Self {
        let periods = Layout::new(plan).periods;
        let threshold = plan.chance.threshold(plan.settings.false_alarms_per_slot);
        let hopeless = WORST_GRID_SHARE * threshold * periods as f64 / plan.repeats as f64;
        let share = if effort == Effort::Coarse {
            COARSE_SHARE
        } else {
            1.0
        };
        let limit = |candidates: f64, cells: usize, hopeless: f64| {
            let level = gamma_quantile(periods, share * candidates / (cells * grid.lags) as f64)
                .max(hopeless);
            // A peak is part of the power it is judged against. With a short code, so are the
            // bursts that collide with it, and only a low limit lets the strongest through.
            let dimensions = (plan.period_chips * periods) as f64;
            (dimensions * (1.0 - (-level / dimensions).exp())).min(dimensions / 6.0)
        };
        let cells = plan.profile.nodes as usize * grid.omegas.len();
        let codebook = limit(NOISE_CANDIDATES, cells, hopeless);
        Self {
            codebook,
            crowded: limit(NOISE_CANDIDATES, cells, 0.0),
            known: limit(NOISE_CANDIDATES_KNOWN, 1, hopeless).min(codebook),
            stranger: limit(
                NOISE_CANDIDATES_STRANGERS,
                grid.chips.rows * grid.omegas.len(),
                hopeless,
            ),
        }
    }
}

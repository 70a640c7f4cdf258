//! What the search of a block is told about earlier ones: known neighbors, and the noise floor.
//!
//! The prior is held as CFAR thresholds, which the set posterior inverts into odds. It owes nothing
//! to `p_transmit`. A newcomer could have any code and CFO, so its threshold is higher than that
//! of a neighbor on the carrier where it was last heard.

use super::noise_floor::NoiseEstimate;
use crate::plan::Plan;

/// The share of the false alarms that is spent on hearing known neighbors better.
const KNOWN_SHARE: f64 = 0.3;

/// A code and the carrier on which it was heard lately.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KnownNeighbor {
    pub code: usize,
    pub omega: f64,
    /// Whether its bursts come near the noise, so that weaker cells of its code are worth a fit.
    pub faint: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Prior {
    /// By code.
    pub neighbors: Vec<KnownNeighbor>,
    /// The floor of the residual, in the input's units.
    pub noise: NoiseEstimate,
    /// The scores at which a lone burst becomes as probable as not.
    newcomer: f64,
    known: f64,
    stranger: f64,
}

impl Prior {
    pub fn new(plan: &Plan) -> Self {
        let rate = plan.settings.false_alarms_per_slot;
        let newcomer = plan.cfar.threshold((1.0 - KNOWN_SHARE) * rate);
        let codebook_share = f64::from(plan.profile.nodes) / plan.period_chips as f64;
        Self {
            neighbors: Vec::new(),
            noise: NoiseEstimate::default(),
            newcomer,
            known: newcomer,
            stranger: plan.cfar.threshold(rate * codebook_share),
        }
    }

    /// Like `clone_from`, in the memory that is already there.
    pub fn copy_from(&mut self, other: &Self) {
        let mut neighbors = std::mem::take(&mut self.neighbors);
        neighbors.clone_from(&other.neighbors);
        *self = Self {
            neighbors,
            ..*other
        };
    }

    pub fn set_neighbors(&mut self, plan: &Plan, known: impl Iterator<Item = KnownNeighbor>) {
        let before = self.neighbors.len();
        self.neighbors.clear();
        self.neighbors.extend(known);
        if self.neighbors.len() != before {
            let each = KNOWN_SHARE * plan.settings.false_alarms_per_slot
                / self.neighbors.len().max(1) as f64;
            self.known = plan.cfar.threshold_known(each).min(self.newcomer);
        }
    }

    /// The lowest threshold that a burst within `cycles` a period of `omega` could be held to.
    pub fn threshold_within(&self, plan: &Plan, code: usize, omega: f64, cycles: f64) -> f64 {
        let known = self
            .neighbors
            .binary_search_by_key(&code, |known| known.code)
            .ok()
            .map(|index| self.neighbors[index]);
        match known {
            Some(known) if (known.omega - omega).abs() <= plan.omega_of_cycles(cycles) => {
                self.known
            }
            _ if plan.node_of_code[code].is_some() => self.newcomer,
            _ => self.stranger,
        }
    }
}

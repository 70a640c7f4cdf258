//! What the search of a block is told about earlier ones.
//!
//! The prior odds of a burst are set so that the most probable set holds false ones at the rate
//! asked for. A newcomer could have come from any code and carrier, so its odds are spread thinner
//! than those of a neighbor on the carrier where it was last heard.

use super::noise_floor::Noise;
use crate::plan::Plan;

/// The share of the false alarms that is spent on hearing known neighbors better.
const KNOWN_SHARE: f64 = 0.3;

/// A code and the carrier on which it was heard lately.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Expected {
    pub code: usize,
    pub omega: f64,
    /// Whether its bursts come near the noise, so that weaker cells of its code are worth a fit.
    pub faint: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Prior {
    /// By code.
    pub expected: Vec<Expected>,
    /// The floor of the residual, in the input's units.
    pub noise: Noise,
    /// The scores at which a lone burst becomes as probable as not.
    newcomer: f64,
    known: f64,
    stranger: f64,
}

impl Prior {
    pub fn new(plan: &Plan) -> Self {
        let rate = plan.settings.false_alarms_per_slot;
        let newcomer = plan.chance.threshold((1.0 - KNOWN_SHARE) * rate);
        let codebook_share = f64::from(plan.profile.nodes) / plan.period_chips as f64;
        Self {
            expected: Vec::new(),
            noise: Noise::default(),
            newcomer,
            known: newcomer,
            stranger: plan.chance.threshold(rate * codebook_share),
        }
    }

    /// Like `clone_from`, in the memory that is already there.
    pub fn copy_from(&mut self, other: &Self) {
        let mut expected = std::mem::take(&mut self.expected);
        expected.clone_from(&other.expected);
        *self = Self { expected, ..*other };
    }

    pub fn expect(&mut self, plan: &Plan, neighbors: impl Iterator<Item = Expected>) {
        let before = self.expected.len();
        self.expected.clear();
        self.expected.extend(neighbors);
        if self.expected.len() != before {
            let each = KNOWN_SHARE * plan.settings.false_alarms_per_slot
                / self.expected.len().max(1) as f64;
            self.known = plan.chance.threshold_known(each).min(self.newcomer);
        }
    }

    /// The lowest threshold that a burst within `cycles` a period of `omega` could be held to.
    pub fn threshold_within(&self, plan: &Plan, code: usize, omega: f64, cycles: f64) -> f64 {
        let known = self
            .expected
            .binary_search_by_key(&code, |known| known.code)
            .ok()
            .map(|index| self.expected[index]);
        match known {
            Some(known) if (known.omega - omega).abs() <= plan.omega_of_cycles(cycles) => {
                self.known
            }
            _ if plan.node_of_code[code].is_some() => self.newcomer,
            _ => self.stranger,
        }
    }
}

//! How much of the neighborhood is found over many slots.

use super::network::Network;
use super::numeric::{at_least_once, dot};

/// The expected share of `neighbors` found after slots with these numbers of `receptions`, if
/// every neighbor is as likely as another to be among them: the paper's slot-basis prediction.
pub fn slot_basis_fraction(neighbors: u32, receptions: &[u32]) -> f64 {
    let missed = |&received: &u32| 1.0 - f64::from(received) / f64::from(neighbors);
    1.0 - receptions.iter().map(missed).product::<f64>()
}

/// The expected share of `neighbors` found in `slots`, if each has the same chance in every slot.
pub fn bernoulli_fraction(neighbors: u32, receptions_per_slot: f64, slots: u64) -> f64 {
    at_least_once(receptions_per_slot / f64::from(neighbors), slots)
}

/// The Poisson approximation of [`bernoulli_fraction`], which it never exceeds.
pub fn poisson_fraction(neighbors: u32, receptions_per_slot: f64, slots: u64) -> f64 {
    -(-(slots as f64) * receptions_per_slot / f64::from(neighbors)).exp_m1()
}

impl Network {
    /// The expected share of the neighbors found in `slots`, when each keeps its distance, so that
    /// a far one is slow in every slot. Its interferers are placed afresh in each.
    pub fn discovered_fraction(&self, p_transmit: f64, slots: u64) -> f64 {
        let senders_pmf = self.senders_pmf(p_transmit);
        self.rings.iter().fold(0.0, |sum, (share, chances)| {
            sum + share * at_least_once((1.0 - p_transmit) * dot(chances, &senders_pmf), slots)
        })
    }
}

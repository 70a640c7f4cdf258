//! One listener and its neighbors: what a slot brings, and the best `p_transmit`.

use super::capture::Rule;
use super::channel::Channel;
use super::numeric::{argmax, binomial, dot};
use super::{OutOfRange, checked_threshold, within};

/// A listener with a known number of neighbors, at unknown distances.
///
/// Building one does the integrals, in a time that grows with the neighbors; keep it to try many
/// values of `p_transmit`.
#[derive(Clone, Debug)]
pub struct Network {
    pub(super) rule: Rule,
    pub(super) neighbors: u32,
    /// Each ring's share of the disc, and its bursts' chances against 0, 1, 2... others.
    pub(super) rings: Vec<(f64, Vec<f64>)>,
    /// The same chances, averaged over the disc.
    pub(super) chances: Vec<f64>,
}

impl Network {
    /// A burst is received if its SINR reaches `sinr_threshold`, a ratio of powers from 1e-9 to
    /// 1e18. There are 1 to 10 000 `neighbors`.
    pub fn new(channel: Channel, neighbors: u32, sinr_threshold: f64) -> Result<Self, OutOfRange> {
        let threshold = checked_threshold(sinr_threshold)?;
        Self::with_rule(Rule::Sinr { channel, threshold }, neighbors)
    }

    /// The collision channel: a burst is received if it is the only one in its slot.
    ///
    /// ```
    /// use rollcall_protocol::analysis::Network;
    ///
    /// // Slotted ALOHA's classic answer: each of n nodes should send in one slot of n.
    /// let ten_nodes = Network::collision(9)?;
    /// assert!((ten_nodes.best_p_transmit() - 0.1).abs() < 1e-6);
    /// # Ok::<(), rollcall_protocol::analysis::OutOfRange>(())
    /// ```
    pub fn collision(neighbors: u32) -> Result<Self, OutOfRange> {
        Self::with_rule(Rule::Collision, neighbors)
    }

    fn with_rule(rule: Rule, neighbors: u32) -> Result<Self, OutOfRange> {
        within("neighbors", neighbors.into(), 1.0..=1e4)?;
        let rings = ring_chances(&rule, None, neighbors);
        Ok(Self {
            rule,
            neighbors,
            chances: over_the_disc(&rings),
            rings,
        })
    }

    /// The chance that a given one of `senders` simultaneous bursts is received. It is 0 unless
    /// `senders` is 1 to the number of neighbors.
    pub fn success_probability(&self, senders: u32) -> f64 {
        among(&self.chances, senders)
    }

    /// The expected number of bursts received in a slot, counting the slots we send in.
    pub fn receptions_per_slot(&self, p_transmit: f64) -> f64 {
        let heard = dot(&self.chances, &self.senders_pmf(p_transmit));
        f64::from(self.neighbors) * (1.0 - p_transmit) * heard
    }

    /// The chance that the neighbor at `distance` is received in a slot, counting those we send in.
    pub fn reception_probability_at(&self, p_transmit: f64, distance: f64) -> f64 {
        (1.0 - p_transmit) * dot(&self.chances_at(distance), &self.senders_pmf(p_transmit))
    }

    /// The `p_transmit` that gives the most receptions per slot.
    pub fn best_p_transmit(&self) -> f64 {
        self.best_for(&self.chances)
    }

    /// The `p_transmit` at which the neighbor at `distance` is received most often. For a far one
    /// it is below [`Self::best_p_transmit`], which favours the near ones.
    pub fn best_p_transmit_at(&self, distance: f64) -> f64 {
        self.best_for(&self.chances_at(distance))
    }

    fn best_for(&self, chances: &[f64]) -> f64 {
        // The two ends are the optima if every overlap is fatal, and if none is.
        let collision = 1.0 / f64::from(self.neighbors + 1);
        argmax(collision, 0.5, |p| {
            (1.0 - p) * dot(chances, &self.senders_pmf(p))
        })
    }

    pub(super) fn chances_at(&self, distance: f64) -> Vec<f64> {
        self.rule.chances(distance, None, self.neighbors)
    }

    /// The chance that a given neighbor sends, together with 0, 1, 2... others.
    pub(super) fn senders_pmf(&self, p_transmit: f64) -> Vec<f64> {
        let others = self.neighbors - 1;
        let together = |count| p_transmit * binomial(others, count, p_transmit);
        (0..=others).map(together).collect()
    }
}

pub(super) fn ring_chances(
    rule: &Rule,
    interferer: Option<f64>,
    length: u32,
) -> Vec<(f64, Vec<f64>)> {
    let rings = rule.rings(interferer).into_iter();
    rings
        .map(|ring| (ring.share, rule.chances(ring.distance, interferer, length)))
        .collect()
}

pub(super) fn over_the_disc(rings: &[(f64, Vec<f64>)]) -> Vec<f64> {
    let longest = rings.iter().map(|(_, chances)| chances.len()).max();
    let mut means = vec![0.0; longest.unwrap_or(0)];
    for (share, chances) in rings {
        for (mean, chance) in means.iter_mut().zip(chances) {
            *mean += share * chance;
        }
    }
    means
}

/// The entry of `chances` for a burst that is one of `senders`.
pub(super) fn among(chances: &[f64], senders: u32) -> f64 {
    let chance = senders
        .checked_sub(1)
        .and_then(|others| chances.get(others as usize));
    chance.copied().unwrap_or(0.0)
}

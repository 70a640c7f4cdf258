//! Whether the neighbor at a known distance was among those received in a slot.

use super::network::{Network, among, over_the_disc, ring_chances};
use super::numeric::binomial;

/// The slots in which a given number of neighbors send, as seen from a known one.
struct Slots {
    senders: u32,
    /// The chance of such a slot with the known neighbor sending, and with it silent.
    sending: f64,
    silent: f64,
    /// The chance that its burst is received: the paper's f1.
    own: f64,
    /// The chance for another sender, beside it (f2) and without it (f).
    beside: f64,
    without: f64,
}

impl Network {
    /// The chance that the neighbor at `distance` is one of a slot's `receptions`, by the paper's
    /// formula. That takes the successes within a slot as independent, which they are not. `None`
    /// if the formula gives such a slot no chance.
    pub fn among_received_as_printed(
        &self,
        p_transmit: f64,
        distance: f64,
        receptions: u32,
    ) -> Option<f64> {
        let Some(other_receptions) = receptions.checked_sub(1) else {
            return Some(0.0);
        };
        let (mut with, mut without) = (0.0, 0.0);
        for slots in self.slots(p_transmit, distance) {
            let others = |received| binomial(slots.senders - 1, received, slots.beside);
            with += slots.sending * slots.own * others(other_receptions);
            without += slots.sending * (1.0 - slots.own) * others(receptions)
                + slots.silent * binomial(slots.senders, receptions, slots.without);
        }
        share(with, without)
    }

    /// The exact chance that a slot's one reception came from the neighbor at `distance`. `None` if
    /// nobody can be received, or if the threshold is below 1, so that several can be at once.
    pub fn sole_received_exactly(&self, p_transmit: f64, distance: f64) -> Option<f64> {
        if !self.rule.receives_one_at_most() {
            return None;
        }
        let (mut with, mut without) = (0.0, 0.0);
        for slots in self.slots(p_transmit, distance) {
            let senders = f64::from(slots.senders);
            with += slots.sending * slots.own;
            without += slots.sending * (senders - 1.0) * slots.beside
                + slots.silent * senders * slots.without;
        }
        share(with, without)
    }

    /// The chance that the neighbor at `distance` has been found, after slots with these numbers
    /// of `receptions`, from [`Self::among_received_as_printed`].
    pub fn found_as_printed(
        &self,
        p_transmit: f64,
        distance: f64,
        receptions: &[u32],
    ) -> Option<f64> {
        let mut counts = receptions.to_vec();
        counts.sort_unstable();
        let missed = counts.chunk_by(u32::eq).map(|alike| {
            let received = self.among_received_as_printed(p_transmit, distance, alike[0])?;
            Some((1.0 - received).powf(alike.len() as f64))
        });
        Some(1.0 - missed.product::<Option<f64>>()?)
    }

    fn slots(&self, p_transmit: f64, distance: f64) -> impl Iterator<Item = Slots> {
        let own = self.chances_at(distance);
        let beside = over_the_disc(&ring_chances(
            &self.rule,
            Some(distance),
            self.neighbors - 1,
        ));
        let others = move |count| binomial(self.neighbors - 1, count, p_transmit);
        (1..=self.neighbors).map(move |senders| Slots {
            senders,
            sending: p_transmit * others(senders - 1),
            silent: (1.0 - p_transmit) * others(senders),
            own: among(&own, senders),
            beside: among(&beside, senders - 1),
            without: self.success_probability(senders),
        })
    }
}

fn share(with: f64, without: f64) -> Option<f64> {
    (with + without > 0.0).then(|| with / (with + without))
}

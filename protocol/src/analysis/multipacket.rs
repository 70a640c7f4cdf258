//! Discovery with a receiver that separates colliding bursts, as rollcall's does.

use super::numeric::{at_least_once, binomial};
use crate::air::Air;
use crate::aloha::{Pace, best_p_transmit, separated_share};
use crate::settings::Settings;
use crate::tuning::Tuning;

/// Stands for "never".
const MAX_SLOTS: u64 = 1 << 40;

/// A listener among neighbors that are all strong enough to enter its table with one burst.
///
/// A burst is lost only to a crowd beyond the receiver's capacity, or to the listener's own burst. Each
/// neighbor keeps its place in the slot, so only those that overlap ours are ever lost that way.
///
/// ```
/// use std::time::Duration;
/// use rollcall_protocol::Air;
/// use rollcall_protocol::analysis::Multipacket;
///
/// // With shared slots, each of a few neighbors is heard in a slot with chance p (1 - p).
/// let air = Air::new(Duration::from_millis(5), Duration::from_micros(254), 32);
/// let network = Multipacket::new(air, 5);
/// assert!((network.discovered_fraction(0.5, 2) - 7.0 / 16.0).abs() < 1e-12);
/// assert_eq!(network.slots_to_discover(0.5, 0.99), Some(17));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Multipacket {
    air: Air,
    neighbors: u32,
}

impl Multipacket {
    /// The receiver's capacity and a burst's length are those of [`Air::with_receiver`].
    pub fn new(air: Air, neighbors: u32) -> Self {
        Self { air, neighbors }
    }

    /// The mean over the neighbors of some function of their chance of being heard in a slot.
    /// A duty cycle caps `p_transmit`.
    fn mean(&self, p_transmit: f64, of: impl Fn(f64) -> f64) -> f64 {
        let p_transmit = p_transmit.min(self.air.max_p_transmit());
        let apart = p_transmit * separated_share(&self.air, self.neighbors, p_transmit);
        let overlapping = self.air.overlap_share();
        overlapping * of(apart * (1.0 - p_transmit)) + (1.0 - overlapping) * of(apart)
    }

    /// The expected number of bursts heard in a slot.
    pub fn receptions_per_slot(&self, p_transmit: f64) -> f64 {
        f64::from(self.neighbors) * self.mean(p_transmit, |chance| chance)
    }

    /// The expected share of the neighbors found in `slots`.
    pub fn discovered_fraction(&self, p_transmit: f64, slots: u64) -> f64 {
        let slots = slots.saturating_sub(self.air.first_burst_slots().into());
        self.mean(p_transmit, |chance| at_least_once(chance, slots))
    }

    /// The expected share of the links that are confirmed as two-way in `slots`: the neighbor has heard us, and we
    /// have then decoded two of its payloads that cover our id.
    fn confirmed_fraction(&self, p_transmit: f64, slots: u64) -> f64 {
        const STEPS: u32 = 64;
        let lag = self.air.slots_in(self.air.answer_lag) as u64;
        let slots = slots.saturating_sub(lag + u64::from(self.air.first_burst_slots())) as f64;
        let (sent, lap) = (
            p_transmit.min(self.air.max_p_transmit()),
            f64::from(self.air.bursts_per_rotation()),
        );
        self.mean(p_transmit, |chance| {
            let read_twice = |turns: f64| {
                let few = |hits| binomial(turns as u32, hits, chance / sent);
                1.0 - few(0) - few(1)
            };
            // The neighbor's payloads cover our id once per rotation, starting at a random phase.
            let told_in = |slots: f64| {
                let (mean, slots) = (sent * slots, slots as u32);
                let reach = 6.0 * mean.sqrt() + 6.0;
                let counts = (mean - reach) as u32..=((mean + reach) as u32).min(slots);
                let told_by = |bursts: u32| {
                    let turns = f64::from(bursts) / lap;
                    let (fewer, more) = (read_twice(turns.floor()), read_twice(turns.ceil()));
                    binomial(slots, bursts, sent) * (fewer + turns.fract() * (more - fewer))
                };
                counts.map(told_by).sum::<f64>()
            };
            let edge = |step: u32| slots * f64::from(step) / f64::from(STEPS);
            let unheard = |step: u32| (1.0 - chance).powf(edge(step));
            let heard_in = |step: u32| {
                let left = slots - edge(step).midpoint(edge(step + 1));
                (unheard(step) - unheard(step + 1)) * told_in(left)
            };
            (0..STEPS).map(heard_in).sum()
        })
    }

    /// The fewest slots in which this `fraction` of the links is confirmed as two-way. `None` if the air has no
    /// acknowledgements, or that takes over 100 million slots.
    pub fn slots_to_confirm(&self, p_transmit: f64, fraction: f64) -> Option<u64> {
        let is_enough = |slots| self.confirmed_fraction(p_transmit, slots) >= fraction;
        min_slots(100_000_000, is_enough).filter(|_| self.air.acknowledges)
    }

    /// The fewest slots in which that share reaches `fraction`, if it ever does.
    pub fn slots_to_discover(&self, p_transmit: f64, fraction: f64) -> Option<u64> {
        let is_enough = |slots| self.discovered_fraction(p_transmit, slots) >= fraction;
        min_slots(MAX_SLOTS, is_enough)
    }

    /// What `p_transmit = "auto"` comes to.
    pub fn best_p_transmit(&self) -> f64 {
        best_p_transmit(&self.air, self.neighbors)
    }

    /// What `quiet_slots = "auto"` comes to, at this `miss_risk`.
    pub fn quiet_slots(&self, p_transmit: f64, miss_risk: f64) -> u32 {
        let settings = Settings {
            p_transmit: Tuning::Fixed(p_transmit),
            quiet_slots: Tuning::Auto,
            miss_risk,
            ..Settings::default()
        };
        Pace::new(&settings, &self.air, self.neighbors, true).quiet_slots
    }
}

fn min_slots(limit: u64, is_enough: impl Fn(u64) -> bool) -> Option<u64> {
    let doublings = std::iter::successors(Some(1), |slots| Some(2 * slots));
    let mut enough = doublings
        .take_while(|&slots| slots <= limit)
        .find(|&slots| is_enough(slots))?;
    let mut too_few = enough / 2;
    while enough - too_few > 1 {
        let middle = too_few.midpoint(enough);
        *(if is_enough(middle) {
            &mut enough
        } else {
            &mut too_few
        }) = middle;
    }
    Some(enough)
}

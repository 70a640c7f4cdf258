//! Discovery with a receiver that separates colliding bursts, as rollcall's does.

use super::numeric::at_least_once;
use crate::air::Air;
use crate::aloha::{Pace, best_p_transmit, separated_share};
use crate::settings::Settings;
use crate::tuning::Tuning;

/// Stands for "never".
const MOST_SLOTS: u64 = 1 << 40;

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
    fn mean(&self, p_transmit: f64, of: impl Fn(f64) -> f64) -> f64 {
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
        self.mean(p_transmit, |chance| at_least_once(chance, slots))
    }

    /// The fewest slots in which that share reaches `fraction`, if it ever does.
    pub fn slots_to_discover(&self, p_transmit: f64, fraction: f64) -> Option<u64> {
        let is_enough = |slots| self.discovered_fraction(p_transmit, slots) >= fraction;
        let (mut too_few, mut enough) = (0, Some(MOST_SLOTS).filter(|&slots| is_enough(slots))?);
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

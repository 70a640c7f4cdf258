//! The neighbor table. Its clock runs only while the node listens.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::air::{Air, Burst};
use crate::evidence::{Chain, Evidence};

/// Averages forget over about this many bursts: enough to steady Rayleigh fading to 1 dB.
const AVERAGED_BURSTS: u32 = 16;
/// Keeps powers finite, whatever a noiseless input makes of the ratio.
const SNR_LIMIT_DB: f64 = 300.0;

/// One entry of the table. Its measurements come from the bursts that entered or renewed it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbor {
    /// Its id.
    pub node: u32,
    /// The start of the first burst that counted towards its entry.
    pub first_heard: Duration,
    /// The start of the last burst that entered or renewed it.
    pub last_heard: Duration,
    /// Bursts that counted towards its entry, and all heard since.
    pub bursts: u64,
    /// Signal-to-noise ratio, averaged as a power over recent bursts.
    pub snr_db: f64,
    /// The latest carrier offset.
    pub cfo_hz: f64,
    /// The latest delay after our slot boundary.
    pub delay_chips: f64,
    /// The detector's probability, averaged over recent bursts: 0 to 1.
    pub confidence: f64,
}

#[derive(Clone, Debug)]
struct Entry {
    neighbor: Neighbor,
    /// On the table's clock.
    expires: Duration,
    averaged: u32,
}

impl Entry {
    fn new(node: u32, chain: &Chain) -> Self {
        let neighbor = Neighbor {
            node,
            first_heard: chain.first_heard,
            last_heard: chain.first_heard,
            bursts: chain.bursts,
            snr_db: 0.0,
            cfo_hz: 0.0,
            delay_chips: 0.0,
            confidence: 0.0,
        };
        Self {
            neighbor,
            expires: Duration::ZERO,
            averaged: 0,
        }
    }

    fn renew(&mut self, burst: &Burst, expires: Duration) {
        self.expires = expires;
        self.averaged = AVERAGED_BURSTS.min(self.averaged + 1);
        let weight = 1.0 / f64::from(self.averaged);
        let mix = |old: f64, new: f64| (1.0 - weight) * old + weight * new;
        let power = |db: f64| 10f64.powf(db.clamp(-SNR_LIMIT_DB, SNR_LIMIT_DB) / 10.0);

        let neighbor = &mut self.neighbor;
        neighbor.last_heard = neighbor.last_heard.max(burst.time);
        neighbor.snr_db = 10.0 * mix(power(neighbor.snr_db), power(burst.snr_db)).log10();
        neighbor.cfo_hz = burst.cfo_hz;
        neighbor.delay_chips = burst.delay_chips;
        neighbor.confidence = mix(neighbor.confidence, burst.probability).clamp(0.0, 1.0);
    }
}

/// What one burst did to the table.
pub(crate) enum Outcome {
    Inconclusive,
    Entered(Neighbor),
    Renewed,
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    entries: BTreeMap<u32, Entry>,
    evidence: Evidence,
    entry_score: f64,
    renewal_score: f64,
    ttl: Duration,
    listened: Duration,
    /// On the table's clock.
    duplicate_known_until: Duration,
}

impl Table {
    pub fn new(air: Air, ttl: Duration, entry_score: f64) -> Self {
        let evidence = Evidence::new(air, ttl);
        Self {
            entries: BTreeMap::new(),
            entry_score,
            renewal_score: evidence.renewal_score().min(entry_score),
            evidence,
            ttl,
            listened: Duration::ZERO,
            duplicate_known_until: Duration::ZERO,
        }
    }

    pub fn neighbors(&self) -> impl ExactSizeIterator<Item = &Neighbor> {
        self.entries.values().map(|entry| &entry.neighbor)
    }

    pub fn hear(&mut self, burst: &Burst) -> Outcome {
        let mut needed = self.entry_score;
        if let Some(entry) = self.entries.get_mut(&burst.node) {
            entry.neighbor.bursts += 1;
            needed = self.renewal_score;
        }
        let Some(chain) = self.evidence.weigh(burst, needed) else {
            return Outcome::Inconclusive;
        };
        let expires = self.listened.saturating_add(self.ttl);
        if let Some(entry) = self.entries.get_mut(&burst.node) {
            entry.renew(burst, expires);
            return Outcome::Renewed;
        }
        let mut entry = Entry::new(burst.node, &chain);
        entry.renew(burst, expires);
        let neighbor = entry.neighbor;
        self.entries.insert(burst.node, entry);
        Outcome::Entered(neighbor)
    }

    /// Weighs a burst that bears our own id, and tells whether to report a duplicate now.
    pub fn hear_own_id(&mut self, burst: &Burst) -> bool {
        let is_proven = self.evidence.weigh(burst, self.entry_score).is_some();
        let is_news = is_proven && self.listened >= self.duplicate_known_until;
        if is_news {
            self.duplicate_known_until = self.listened.saturating_add(self.ttl);
        }
        is_news
    }

    /// Ages the evidence by time that the receiver reported on, whether or not we sent in it.
    pub fn search(&mut self, time: Duration) {
        self.evidence.search(time);
    }

    /// How much more listening the first entry to expire has left.
    pub fn until_expiry(&self) -> Option<Duration> {
        let first = self.entries.values().map(|entry| entry.expires).min()?;
        Some(first.saturating_sub(self.listened))
    }

    /// Runs the clock on, and hands over the entries that have expired by then.
    pub fn listen(&mut self, time: Duration, mut expired: impl FnMut(Neighbor)) {
        self.listened += time;
        self.entries.retain(|_, entry| {
            let alive = entry.expires > self.listened;
            if !alive {
                expired(entry.neighbor);
            }
            alive
        });
    }
}

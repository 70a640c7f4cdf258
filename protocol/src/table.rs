//! The neighbor table. Its clock runs only while the node listens.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::air::{Air, Burst};
use crate::evidence::{Chain, Evidence};
use crate::links::{Link, LinkState, Listener};

/// Averages forget over about this many bursts: enough to steady Rayleigh fading to 1 dB.
const AVERAGED_BURSTS: u32 = 16;
/// Keeps powers finite, whatever a noiseless input makes of the ratio.
const SNR_LIMIT_DB: f64 = 300.0;
/// The natural logarithm of a ratio of powers, for each decibel.
const LOG_A_DB: f64 = std::f64::consts::LN_10 / 10.0;

/// One entry of the table. Its measurements come from the bursts that entered or renewed it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Neighbor {
    /// Its id.
    pub node: u32,
    /// The start of the first burst that counted towards its entry, in seconds of stream time.
    /// It is negative if an earlier run heard that burst before our time began.
    pub first_heard_s: f64,
    /// Likewise, the start of the last burst that entered or renewed it.
    pub last_heard_s: f64,
    /// Time listened since that burst. The entry expires when this reaches the TTL.
    pub unheard: Duration,
    /// Whether it comes from an earlier run, and no burst has renewed it since.
    pub restored: bool,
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
    /// Its bursts' power against the receiver's full scale, averaged as `snr_db` is.
    pub power_dbfs: Option<f64>,
    /// Whether the receiver clipped during one of the recent bursts in those averages.
    pub is_clipped: bool,
    /// Whether it hears us.
    pub link: Link,
    /// How well it says that it does, to the nearest decibel from 0 to 63.
    pub reverse_snr_db: Option<f64>,
    /// The share of its recent bursts that we heard, of those sent while we listened.
    pub delivery_ratio: Option<f64>,
}

impl Neighbor {
    /// An entry with everything at 0, for the caller to fill in and
    /// [`restore`](crate::Discovery::restore).
    pub fn new(node: u32) -> Self {
        Self {
            node,
            first_heard_s: 0.0,
            last_heard_s: 0.0,
            unheard: Duration::ZERO,
            restored: false,
            bursts: 0,
            snr_db: 0.0,
            cfo_hz: 0.0,
            delay_chips: 0.0,
            confidence: 0.0,
            power_dbfs: None,
            is_clipped: false,
            link: Link::Unknown,
            reverse_snr_db: None,
            delivery_ratio: None,
        }
    }

    fn is_measured(&self) -> bool {
        let times = [self.first_heard_s, self.last_heard_s];
        let signal = [self.snr_db, self.cfo_hz, self.delay_chips];
        times.into_iter().chain(signal).all(f64::is_finite)
            && (0.0..=1.0).contains(&self.confidence)
    }
}

#[derive(Clone, Debug)]
struct Entry {
    neighbor: Neighbor,
    averaged: u32,
    /// The bursts for which a clipped one still counts in the averages.
    clipped_for: u32,
    /// The mean SNR when it had settled, or was last reported to have moved.
    known_snr_db: Option<f64>,
    link: LinkState,
}

impl Entry {
    fn new(node: u32, chain: &Chain) -> Self {
        let neighbor = Neighbor {
            first_heard_s: chain.first_heard.as_secs_f64(),
            bursts: chain.bursts,
            ..Neighbor::new(node)
        };
        Self::holding(neighbor)
    }

    /// The next burst replaces the averages.
    fn holding(neighbor: Neighbor) -> Self {
        Self {
            neighbor,
            averaged: 0,
            clipped_for: 0,
            known_snr_db: None,
            link: LinkState::default(),
        }
    }

    fn renew(&mut self, burst: &Burst) {
        self.averaged = AVERAGED_BURSTS.min(self.averaged + 1);
        let weight = 1.0 / f64::from(self.averaged);
        let mix = |old: f64, new: f64| (1.0 - weight) * old + weight * new;
        // The mean of the powers, with one exponential for the two.
        let mix_db = |old: f64, new: f64| {
            let [old, new] = [old, new].map(|db| db.clamp(-SNR_LIMIT_DB, SNR_LIMIT_DB));
            new + mix(((old - new) * LOG_A_DB).exp(), 1.0).ln() / LOG_A_DB
        };
        self.clipped_for = match burst.is_clipped {
            true => AVERAGED_BURSTS,
            false => self.clipped_for.saturating_sub(1),
        };

        let neighbor = &mut self.neighbor;
        (neighbor.unheard, neighbor.restored) = (Duration::ZERO, false);
        neighbor.last_heard_s = neighbor.last_heard_s.max(burst.time.as_secs_f64());
        neighbor.snr_db = mix_db(neighbor.snr_db, burst.snr_db);
        let power_dbfs = burst.power_dbfs.filter(|dbfs| !dbfs.is_nan());
        neighbor.power_dbfs = power_dbfs.map(|new| mix_db(neighbor.power_dbfs.unwrap_or(new), new));
        neighbor.is_clipped = self.clipped_for > 0;
        neighbor.cfo_hz = burst.cfo_hz;
        neighbor.delay_chips = burst.delay_chips;
        neighbor.confidence = mix(neighbor.confidence, burst.probability).clamp(0.0, 1.0);
    }

    /// Copies the link's state into the entry. Returns that, and the link as it was, if that has changed.
    fn follow_link(&mut self) -> Option<(Neighbor, Link)> {
        let (neighbor, link) = (&mut self.neighbor, &self.link);
        (neighbor.reverse_snr_db, neighbor.delivery_ratio) =
            (link.reverse_snr_db(), link.delivery_ratio());
        let previous = std::mem::replace(&mut neighbor.link, link.kind);
        (previous != link.kind).then_some((*neighbor, previous))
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
    ttl: Duration,
    listened: Duration,
    /// No entry has gone unheard for longer.
    longest_unheard: Duration,
    /// On the table's clock.
    duplicate_known_until: Duration,
    /// Likewise. Unlike the report, it is renewed by every proof.
    duplicate_expires: Duration,
}

impl Table {
    pub fn new(air: Air, ttl: Duration, entry_score: f64) -> Self {
        Self {
            entries: BTreeMap::new(),
            entry_score,
            evidence: Evidence::new(air, ttl),
            ttl,
            listened: Duration::ZERO,
            longest_unheard: Duration::ZERO,
            duplicate_known_until: Duration::ZERO,
            duplicate_expires: Duration::ZERO,
        }
    }

    /// Entries past the new TTL stay until the next [`Self::retain`].
    pub fn reconfigure(&mut self, air: Air, ttl: Duration, entry_score: f64) {
        self.evidence.reconfigure(air, ttl);
        (self.ttl, self.entry_score) = (ttl, entry_score);
    }

    pub fn ttl(&self) -> Duration {
        self.ttl
    }

    pub fn neighbors(&self) -> impl ExactSizeIterator<Item = &Neighbor> {
        self.entries.values().map(|entry| &entry.neighbor)
    }

    pub fn hear(&mut self, burst: &Burst) -> Outcome {
        let mut needed = self.entry_score;
        if let Some(entry) = self.entries.get_mut(&burst.node) {
            entry.neighbor.bursts = entry.neighbor.bursts.saturating_add(1);
            needed = needed.min(self.evidence.renewal_score);
        }
        let Some(chain) = self.evidence.update(burst, needed) else {
            return Outcome::Inconclusive;
        };
        if let Some(entry) = self.entries.get_mut(&burst.node) {
            entry.renew(burst);
            return Outcome::Renewed;
        }
        let mut entry = Entry::new(burst.node, &chain);
        entry.renew(burst);
        let neighbor = entry.neighbor;
        self.entries.insert(burst.node, entry);
        Outcome::Entered(neighbor)
    }

    /// Has a neighbor's link take in its burst. Returns whether an acknowledgement is now pending, and
    /// the entry with its earlier link if that has changed.
    pub fn hear_link(&mut self, burst: &Burst, us: &Listener) -> (bool, Option<(Neighbor, Link)>) {
        let entry = self.entries.get_mut(&burst.node);
        entry.map_or((false, None), |entry| {
            (entry.link.hear(burst, us), entry.follow_link())
        })
    }

    /// Judges every link as of now, and returns the changes.
    pub fn judge_links(&mut self, us: &Listener) -> Vec<(Neighbor, Link)> {
        let judge = |entry: &mut Entry| {
            entry.link.judge(us);
            entry.follow_link()
        };
        self.entries.values_mut().filter_map(judge).collect()
    }

    /// A neighbor's entry and its earlier SNR, if that has moved by `step_db`.
    pub fn take_snr_change(&mut self, node: u32, step_db: f64) -> Option<(Neighbor, f64)> {
        let entry =
            (self.entries.get_mut(&node)).filter(|entry| entry.averaged == AVERAGED_BURSTS)?;
        let snr_db = entry.neighbor.snr_db;
        let known = entry.known_snr_db.get_or_insert(snr_db);
        ((snr_db - *known).abs() >= step_db)
            .then(|| (entry.neighbor, std::mem::replace(known, snr_db)))
    }

    /// A neighbor's SNR, if this run has heard it in the last half of a TTL. With the time that the news
    /// takes, the other end then knows of a link that has failed within a whole one.
    pub fn acknowledged_snr_db(&self, node: u32) -> Option<f64> {
        let neighbor = &self.entries.get(&node)?.neighbor;
        (!neighbor.restored && neighbor.unheard < self.ttl / 2).then_some(neighbor.snr_db)
    }

    pub fn listened(&self) -> Duration {
        self.listened
    }

    /// Weighs a burst that bears our own id, and tells whether to report a duplicate now.
    pub fn hear_own_id(&mut self, burst: &Burst) -> bool {
        let is_proven = self.evidence.update(burst, self.entry_score).is_some();
        let should_report = is_proven && self.listened >= self.duplicate_known_until;
        if should_report {
            self.duplicate_known_until = self.listened.saturating_add(self.ttl);
        }
        if is_proven {
            self.duplicate_expires = self.listened.saturating_add(self.ttl);
        }
        should_report
    }

    pub fn has_duplicate(&self) -> bool {
        self.listened < self.duplicate_expires
    }

    /// Ages the evidence by time that the receiver reported on, whether or not we sent in it.
    pub fn search(&mut self, time: Duration) {
        self.evidence.search(time);
    }

    /// How much more listening no entry expires in.
    pub fn until_expiry(&self) -> Option<Duration> {
        (!self.entries.is_empty()).then(|| self.ttl.saturating_sub(self.longest_unheard))
    }

    /// Runs the clock on, and hands over the entries that have expired by then.
    pub fn listen(&mut self, time: Duration) -> Vec<Neighbor> {
        self.listened += time;
        self.longest_unheard = Duration::ZERO;
        for Entry { neighbor, .. } in self.entries.values_mut() {
            neighbor.unheard += time;
            self.longest_unheard = self.longest_unheard.max(neighbor.unheard);
        }
        match self.longest_unheard < self.ttl {
            true => Vec::new(),
            false => self.retain(|_| true),
        }
    }

    /// Keeps the entries that have time left and a `wanted` id, and hands over the others.
    pub fn retain(&mut self, wanted: impl Fn(u32) -> bool) -> Vec<Neighbor> {
        let mut removed = Vec::new();
        self.entries.retain(|&node, entry| {
            let stays = entry.neighbor.unheard < self.ttl && wanted(node);
            if !stays {
                removed.push(entry.neighbor);
            }
            stays
        });
        self.longest_unheard = self
            .neighbors()
            .map(|neighbor| neighbor.unheard)
            .max()
            .unwrap_or_default();
        removed
    }

    /// Forgets all that was heard, and hands over the entries.
    pub fn clear(&mut self) -> Vec<Neighbor> {
        self.evidence.forget();
        self.forget_duplicate();
        self.retain(|_| false)
    }

    /// What they said of one id does not hold for another. The entries follow when they are next judged.
    pub fn forget_links(&mut self) {
        (self.entries.values_mut()).for_each(|entry| entry.link = LinkState::default());
    }

    pub fn forget_duplicate(&mut self) {
        self.duplicate_known_until = Duration::ZERO;
        self.duplicate_expires = Duration::ZERO;
    }

    pub fn restore(&mut self, mut neighbor: Neighbor) {
        (neighbor.restored, neighbor.link) = (true, Link::Unknown);
        (neighbor.reverse_snr_db, neighbor.delivery_ratio) = (None, None);
        if neighbor.is_measured() && neighbor.unheard < self.ttl {
            self.longest_unheard = self.longest_unheard.max(neighbor.unheard);
            let place = self.entries.entry(neighbor.node);
            place.or_insert(Entry::holding(neighbor));
        }
    }
}

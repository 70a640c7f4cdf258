//! The neighbor table. Its clock runs only while the node listens.

mod addresses;
mod entry;
mod twins;

use std::collections::BTreeMap;
use std::time::Duration;

use self::entry::Entry;
use crate::air::{Air, Burst};
use crate::evidence::Evidence;
use crate::links::{Link, LinkState, Listener};
use crate::network::Address;

/// Links are re-evaluated this many times per TTL, whether or not they are heard.
const REVIEWS_PER_TTL: u32 = 64;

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
    /// Signal-to-noise ratio, averaged as a power over its last 32 bursts, or those of two thirds of a TTL if
    /// they are fewer. For a faint link it is the [receiver's estimate](crate::Discovery::handle_faint_links).
    pub snr_db: f64,
    /// The latest carrier offset.
    pub cfo_hz: f64,
    /// The latest delay after our slot boundary.
    pub delay_chips: f64,
    /// The detector's probability, averaged over recent bursts: 0 to 1.
    pub confidence: f64,
    /// Its bursts' power against the receiver's full scale, averaged as `snr_db` is. `None` once it has been
    /// silent for that long.
    pub power_dbfs: Option<f64>,
    /// Whether the receiver clipped during one of the recent bursts in those averages.
    pub is_clipped: bool,
    /// Whether it hears us.
    pub link: Link,
    /// The SNR at which it says that it hears us, to the nearest decibel from 0 to 63.
    pub reverse_snr_db: Option<f64>,
    /// The share of its recent bursts that we heard, of those sent while we listened.
    pub delivery_ratio: Option<f64>,
    /// Its address, if it sends one. This stays the same when its id changes.
    pub address: Option<Address>,
    /// Whether it has proved the network's key.
    pub is_verified: bool,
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
            address: None,
            is_verified: false,
        }
    }

    fn is_measured(&self) -> bool {
        let times = [self.first_heard_s, self.last_heard_s];
        let signal = [self.snr_db, self.cfo_hz, self.delay_chips];
        times.into_iter().chain(signal).all(f64::is_finite)
            && (0.0..=1.0).contains(&self.confidence)
    }
}

/// What one burst did to the table.
pub(crate) enum Outcome {
    Inconclusive,
    Entered,
    Renewed,
}

/// What one burst did to its link.
#[derive(Default)]
pub(crate) struct LinkNews {
    /// The previous values, each given only if it has changed.
    pub previous_snr_db: Option<f64>,
    pub previous_link: Option<Link>,
    /// Whether an acknowledgement is now pending.
    pub is_pending: bool,
    pub has_twins: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Table {
    entries: BTreeMap<u32, Entry>,
    evidence: Evidence,
    entry_score: f64,
    ttl: Duration,
    listened: Duration,
    /// No entry expires before this, on the table's clock.
    first_expiry: Duration,
    /// A duplicate of our id is not reported again before this, on the table's clock.
    duplicate_known_until: Duration,
    /// When the duplicate expires, on the table's clock. Unlike the report, every proof renews it.
    duplicate_expires: Duration,
    /// When the links are next evaluated, on the table's clock.
    next_review: Duration,
    has_faint_links: bool,
}

impl Table {
    pub fn new(air: Air, ttl: Duration, entry_score: f64) -> Self {
        Self {
            entries: BTreeMap::new(),
            entry_score,
            evidence: Evidence::new(air, ttl),
            ttl,
            listened: Duration::ZERO,
            first_expiry: Duration::MAX,
            duplicate_known_until: Duration::ZERO,
            duplicate_expires: Duration::ZERO,
            next_review: Duration::ZERO,
            has_faint_links: false,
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

    /// The maximum age of the bursts in a link's statistics.
    pub fn window(&self) -> Duration {
        self.ttl - self.ttl / 3
    }

    pub fn heard_by(&self, node: u32) -> Option<Vec<u32>> {
        let entry = self.entries.get(&node)?;
        (entry.link.hears(self.listened.saturating_sub(self.ttl)))
            .filter(|_| entry.neighbor.unheard < self.window())
    }

    pub fn set_faint_links(&mut self, links: impl IntoIterator<Item = (u32, f64, f64)>) {
        if std::mem::take(&mut self.has_faint_links) {
            (self.entries.values_mut()).for_each(|entry| entry.faint = None);
        }
        for (node, snr_db, delivery_ratio) in links {
            if let Some(entry) = self.entries.get_mut(&node)
                && snr_db.is_finite()
                && (0.0..=1.0).contains(&delivery_ratio)
            {
                entry.set_faint(snr_db, delivery_ratio);
                self.has_faint_links = true;
            }
        }
    }

    pub fn neighbors(&self) -> impl ExactSizeIterator<Item = &Neighbor> {
        self.entries.values().map(|entry| &entry.neighbor)
    }

    pub fn hear(&mut self, burst: &Burst) -> Outcome {
        let (mut needed, window) = (self.entry_score, self.window());
        let mut known = self.entries.get_mut(&burst.node);
        if let Some(entry) = &mut known {
            entry.age_to(self.listened);
            entry.neighbor.bursts = entry.neighbor.bursts.saturating_add(1);
            needed = needed.min(self.evidence.renewal_score);
        }
        let Some(chain) = self.evidence.update(burst, needed) else {
            return Outcome::Inconclusive;
        };
        if let Some(entry) = known {
            entry.renew(burst, window, self.listened);
            return Outcome::Renewed;
        }
        let mut entry = Entry::new(burst.node, (chain.first_heard, chain.bursts), self.listened);
        entry.renew(burst, window, self.listened);
        self.insert(entry);
        Outcome::Entered
    }

    fn insert(&mut self, entry: Entry) {
        if self.entries.is_empty() {
            self.next_review = self.listened.saturating_add(self.review_interval());
        }
        let expiry = self
            .listened
            .saturating_add(self.ttl.saturating_sub(entry.age()));
        self.first_expiry = self.first_expiry.min(expiry);
        self.entries.insert(entry.neighbor.node, entry);
    }

    /// The entry of an id that has two senders, unless that has been reported within a TTL.
    pub fn take_conflict(&mut self, node: u32) -> Option<Neighbor> {
        let entry = self
            .entries
            .get_mut(&node)
            .filter(|entry| self.listened >= entry.conflict_known_until)?;
        entry.conflict_known_until = self.listened.saturating_add(self.ttl);
        Some(entry.neighbor)
    }

    /// Updates a neighbor's link with its burst, and looks for a change of `snr_step_db` in its level.
    pub fn hear_link(&mut self, burst: &Burst, us: &Listener, snr_step_db: f64) -> LinkNews {
        let entry = self.entries.get_mut(&burst.node);
        entry.map_or_else(LinkNews::default, |entry| LinkNews {
            previous_snr_db: entry.take_snr_change(snr_step_db),
            is_pending: entry.link.hear(burst, us),
            previous_link: entry.follow_link(us),
            has_twins: entry.twins.hear(burst, us.air),
        })
    }

    pub fn neighbor(&self, node: u32) -> Option<&Neighbor> {
        self.entries.get(&node).map(|entry| &entry.neighbor)
    }

    /// Re-evaluates every link as of now, and returns the changes.
    pub fn judge_links(&mut self, us: &Listener) -> Vec<(Neighbor, Link)> {
        let judge = |entry: &mut Entry| {
            entry.age_to(us.listened);
            entry.link.judge(us);
            entry
                .follow_link(us)
                .map(|previous| (entry.neighbor, previous))
        };
        self.entries.values_mut().filter_map(judge).collect()
    }

    /// The SNR to acknowledge a neighbor with, if this run has heard it in the last half TTL. The other half leaves
    /// time to tell the neighbor, so that it learns of a failed link within one TTL.
    pub fn acknowledged_snr_db(&self, node: u32) -> Option<f64> {
        let neighbor = &self.entries.get(&node)?.neighbor;
        (!neighbor.restored && neighbor.unheard < self.ttl / 2).then_some(neighbor.snr_db)
    }

    pub fn listened(&self) -> Duration {
        self.listened
    }

    /// Adds a burst with our own id to the evidence. If that proves a duplicate, returns whether to report it now.
    pub fn hear_own_id(&mut self, burst: &Burst) -> Option<bool> {
        let is_proven = self.evidence.update(burst, self.entry_score).is_some();
        let should_report = is_proven && self.listened >= self.duplicate_known_until;
        if should_report {
            self.duplicate_known_until = self.listened.saturating_add(self.ttl);
        }
        if is_proven {
            self.duplicate_expires = self.listened.saturating_add(self.ttl);
        }
        is_proven.then_some(should_report)
    }

    pub fn has_duplicate(&self) -> bool {
        self.listened < self.duplicate_expires
    }

    /// Ages the evidence by time that the receiver reported on, whether or not we sent in it.
    pub fn search(&mut self, time: Duration) {
        self.evidence.search(time);
    }

    /// The listening time until the next expiry or review.
    pub fn until_due(&self) -> Option<Duration> {
        let due = self.first_expiry.min(self.next_review);
        (!self.entries.is_empty()).then(|| due.saturating_sub(self.listened))
    }

    /// Whether it is time to re-evaluate the links.
    pub fn take_review(&mut self) -> bool {
        let is_due = self.listened >= self.next_review;
        if is_due {
            self.next_review = self.listened.saturating_add(self.review_interval());
        }
        is_due
    }

    fn review_interval(&self) -> Duration {
        (self.ttl / REVIEWS_PER_TTL).max(Duration::from_nanos(1))
    }

    /// Advances the table's clock, and returns the entries that have expired.
    pub fn listen(&mut self, time: Duration) -> Vec<Neighbor> {
        self.listened += time;
        match self.listened < self.first_expiry {
            true => Vec::new(),
            false => self.retain(|_| true),
        }
    }

    /// Brings every entry's `unheard` up to date. Doing so at each burst would be quadratic in the neighbors.
    pub fn age_entries(&mut self) {
        (self.entries.values_mut()).for_each(|entry| entry.age_to(self.listened));
    }

    /// Keeps the entries that have time left and are `wanted`, and hands over the others.
    pub fn retain(&mut self, wanted: impl Fn(&Neighbor) -> bool) -> Vec<Neighbor> {
        self.age_entries();
        let mut removed = Vec::new();
        self.entries.retain(|_, entry| {
            let stays = entry.age() < self.ttl && wanted(&entry.neighbor);
            if !stays {
                removed.push(entry.neighbor);
            }
            stays
        });
        let longest = self.entries.values().map(Entry::age).max();
        self.first_expiry = longest.map_or(Duration::MAX, |unheard| {
            self.listened.saturating_add(self.ttl - unheard)
        });
        removed
    }

    /// Forgets all that was heard, and hands over the entries.
    pub fn clear(&mut self) -> Vec<Neighbor> {
        self.evidence.forget();
        self.forget_duplicate();
        self.retain(|_| false)
    }

    /// Clears the link states when our id changes, since they were about the old one. The entries are updated
    /// at the next review.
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
            let expiry = self.listened.saturating_add(self.ttl - neighbor.unheard);
            self.first_expiry = self.first_expiry.min(expiry);
            let place = self.entries.entry(neighbor.node);
            place.or_insert(Entry::holding(neighbor, self.listened));
        }
    }
}

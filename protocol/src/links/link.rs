//! Whether one neighbor hears us, from the acknowledgements in its payloads.

use std::time::Duration;

use super::delivery::{Deafness, Delivery};
use super::hears::Hears;
use super::word::{Word, bursts_between};
use crate::air::{Air, Burst};

/// This many payloads in a row must agree, since a corrupt one can pass its checksum.
const MIN_AGREEING_PAYLOADS: u8 = 2;
/// Bursts that were missed at unknown times count as lost only if we listened for this share of the time.
const MIN_LISTENED_SHARE: f64 = 0.8;

/// If a neighbor's payloads have not covered our id in this many full rotations, its codebook lacks our id.
const MAX_UNACKNOWLEDGED_ROTATIONS: u32 = 12;

/// Whether a neighbor hears us.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// It does not say, has not had time to, or we do not send.
    #[default]
    Unknown,
    /// It does not.
    OneWay,
    /// It acknowledges us.
    TwoWay,
}

impl Link {
    /// Lower-case words, for logs and labels.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::OneWay => "one-way",
            Self::TwoWay => "two-way",
        }
    }
}

/// Our own state, against which a link is evaluated.
pub(crate) struct Listener<'a> {
    pub air: &'a Air,
    /// `None` unless we send.
    pub id: Option<u32>,
    pub deafness: &'a Deafness,
    pub now: Duration,
    /// The table's clock, which runs while we listen.
    pub listened: Duration,
    pub ttl: Duration,
    /// The maximum age of the bursts in a link's statistics.
    pub window: Duration,
    /// The lowest beacon rate of a neighbor with our settings.
    pub keep_alives_hz: f64,
    /// How long a neighbor that hears us may take to say so.
    pub patience: Duration,
}

#[derive(Clone, Copy, Debug)]
struct LastPayload {
    sequence: u8,
    time: Duration,
    listened: Duration,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct LinkState {
    pub kind: Link,
    /// The SNR at which the neighbor hears us, and when it said so, on the table's clock.
    reverse_snr_db: Option<(f64, Duration)>,
    delivery: Delivery,
    hears: Hears,
    last: Option<LastPayload>,
    /// The bursts after `last` whose payloads could not be decoded, and the start of the last burst of any kind.
    unread: u8,
    last_burst: Duration,
    /// When the neighbor's first payload came, counting from its last restart.
    since: Duration,
    /// Whether the neighbor last acknowledged us, how many payloads in a row agreed, and when on the table's clock.
    hears_us: bool,
    agreeing: u8,
    said_at: Duration,
    /// The payloads since then, none of which covered our id.
    unacknowledged: u32,
}

impl LinkState {
    pub fn reverse_snr_db(&self, us: &Listener) -> Option<f64> {
        let (snr_db, said_at) = self.reverse_snr_db?;
        (self.kind == Link::TwoWay && us.listened - said_at < us.ttl).then_some(snr_db)
    }

    pub fn delivery_ratio(&self, us: &Listener, faint: Option<f64>) -> Option<f64> {
        self.delivery.ratio(us, faint)
    }

    /// The ids that the neighbor hears, if its payloads have covered all ids after `since`, on the table's clock.
    pub fn hears(&self, since: Duration) -> Option<Vec<u32>> {
        self.hears.ids(since)
    }

    /// Handles one of the neighbor's bursts. Returns whether we now await its acknowledgement.
    pub fn hear(&mut self, burst: &Burst, us: &Listener) -> bool {
        self.delivery.note_burst(us.listened);
        let word = (burst.payload.filter(|_| us.air.acknowledges)).map(Word::unpack);
        let is_first = word.is_some_and(|word| self.read(word, burst.time, us));
        self.unread = word.map_or(self.unread.saturating_add(1), |_| 0);
        self.last_burst = burst.time;
        self.judge(us);
        is_first && us.id.is_some()
    }

    /// Returns whether this is the neighbor's first payload since it started.
    fn read(&mut self, word: Word, time: Duration, us: &Listener) -> bool {
        let (sequence, listened) = (word.sequence, us.listened);
        let last = self.last.replace(LastPayload {
            sequence,
            time,
            listened,
        });
        let since_last =
            last.and_then(|last| Some((last, bursts_between(last.sequence, sequence)?)));
        match since_last {
            Some((last, sent)) => {
                let missed = (sent - 1).saturating_sub(self.unread);
                let share = self.share_listened(word, time, last, us);
                let (heard, lost) = (f64::from(sent - missed), f64::from(missed) * share);
                (self.delivery).count(us.window, heard, lost, listened - last.listened);
            }
            None => {
                (self.kind, self.reverse_snr_db, self.agreeing) = (Link::Unknown, None, 0);
                (self.since, self.said_at, self.unacknowledged) = (us.now, listened, 0);
                self.hears = Hears::default();
            }
        }
        self.hears.read(us.air, word, listened);
        self.unacknowledged = self.unacknowledged.saturating_add(1);
        if let Some((id, hears_us)) = us.id.and_then(|id| Some((id, word.hears(id)?))) {
            let before = if hears_us == self.hears_us {
                self.agreeing
            } else {
                0
            };
            (self.hears_us, self.agreeing, self.said_at) =
                (hears_us, MIN_AGREEING_PAYLOADS.min(before + 1), listened);
            self.unacknowledged = 0;
            let rated = word.snr_db_of(id).map(|snr_db| (snr_db, listened));
            self.reverse_snr_db = rated.or(self.reverse_snr_db);
        }
        since_last.is_none()
    }

    /// Estimates the share of the bursts missed since the `last` payload that were sent while we listened.
    fn share_listened(&self, word: Word, time: Duration, last: LastPayload, us: &Listener) -> f64 {
        let before = time.saturating_sub(us.air.time_of(word.gap_slots.into()));
        if word.gap_slots == 0 || before <= self.last_burst.saturating_add(us.air.slot / 2) {
            let elapsed = time.saturating_sub(last.time).max(us.air.slot);
            let share = (us.listened - last.listened).div_duration_f64(elapsed);
            return if share > MIN_LISTENED_SHARE {
                share.min(1.0)
            } else {
                0.0
            };
        }
        // With shared slots a burst ends before the next begins, give or take its delay.
        let span = before..before.saturating_add(us.air.overlap.min(us.air.slot * 3 / 4));
        f64::from(!us.deafness.touches(span))
    }

    pub fn judge(&mut self, us: &Listener) {
        let is_old = |listened: Duration| us.listened - listened >= us.ttl;
        let is_patient =
            self.kind == Link::Unknown && us.now < self.since.saturating_add(us.patience);
        self.kind = match (self.hears_us, self.agreeing) {
            _ if us.id.is_none() || self.last.is_none_or(|last| is_old(last.listened)) => {
                Link::Unknown
            }
            _ if self.delivery.silence(us.listened) >= us.window => Link::Unknown,
            _ if is_old(self.said_at) => {
                match self.unacknowledged >= MAX_UNACKNOWLEDGED_ROTATIONS * us.air.windows() {
                    true => Link::OneWay,
                    false => Link::Unknown,
                }
            }
            (true, MIN_AGREEING_PAYLOADS) => Link::TwoWay,
            (false, MIN_AGREEING_PAYLOADS) if !is_patient => Link::OneWay,
            _ => self.kind,
        };
        if is_old(self.said_at) {
            self.agreeing = 0;
        }
    }
}

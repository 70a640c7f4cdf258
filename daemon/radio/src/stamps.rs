//! Checks a driver's timestamps against the sample count. The bindings hide whether one is valid.

/// Timestamps are believed after this many in a row agree with the count.
const AGREEMENTS_NEEDED: u32 = 4;
/// A remote radio stamps only the first piece of a buffer; a stamp older than this is frozen.
const STALE_LIMIT_S: f64 = 0.25;

/// How a read's timestamp relates to the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// It has not changed, which says nothing yet.
    Stale,
    Follows,
    /// Timestamps that have been right so far say that this many samples are missing.
    Skips(u64),
    Nonsense,
}

pub struct Stamps {
    /// Samples in a second of the radio's own clock.
    nominal_rate: f64,
    last_ns: Option<i64>,
    samples_since: u64,
    agreements: u32,
    /// The last change was a skip, which only a stamp that follows on can confirm.
    has_skipped: bool,
}

impl Stamps {
    pub fn new(nominal_rate: f64) -> Self {
        Self {
            nominal_rate,
            last_ns: None,
            samples_since: 0,
            agreements: 0,
            has_skipped: false,
        }
    }

    pub fn are_trusted(&self) -> bool {
        self.agreements >= AGREEMENTS_NEEDED
    }

    pub fn distrust(&mut self) {
        self.agreements = 0;
    }

    pub fn nanoseconds_in(&self, samples: f64) -> i64 {
        (samples / self.nominal_rate * 1e9).round() as i64
    }

    /// Takes the timestamp of the first of `count` samples.
    pub fn check(&mut self, stamp_ns: i64, count: u64) -> Step {
        let step = self.compare(stamp_ns);
        if self.last_ns.replace(stamp_ns) != Some(stamp_ns) {
            self.samples_since = 0;
            self.has_skipped = matches!(step, Step::Skips(_));
        }
        self.samples_since += count;
        match step {
            Step::Follows => self.agreements = self.agreements.saturating_add(1),
            Step::Nonsense => self.distrust(),
            Step::Stale | Step::Skips(_) => {}
        }
        step
    }

    fn compare(&self, stamp_ns: i64) -> Step {
        let Some(last_ns) = self.last_ns else {
            return Step::Nonsense;
        };
        let counted = self.samples_since as f64;
        let stamped = stamp_ns.saturating_sub(last_ns) as f64 * 1e-9 * self.nominal_rate;
        let missing = stamped - counted;
        if stamp_ns == last_ns && counted < STALE_LIMIT_S * self.nominal_rate {
            Step::Stale
        } else if stamp_ns != last_ns && missing.abs() < 1.5 {
            Step::Follows
        } else if missing > 0.0 && self.are_trusted() && !self.has_skipped {
            Step::Skips(missing.round() as u64)
        } else {
            Step::Nonsense
        }
    }
}

//! Checks a driver's timestamps against the sample count. The bindings hide whether one is valid.

/// Timestamps are believed after this many in a row agree with the count.
const AGREEMENTS_NEEDED: u32 = 4;
/// A remote radio timestamps only the first read of a buffer. One older than this is frozen.
const REPEAT_LIMIT_S: f64 = 0.25;

/// How a read's timestamp relates to the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Continuity {
    /// It has not changed, which says nothing yet.
    Repeated,
    Contiguous,
    /// Timestamps that have been right so far say that this many samples are missing.
    Skipped(u64),
    Invalid,
}

pub struct TimestampChecker {
    /// Samples in a second of the radio's own clock.
    nominal_rate: f64,
    last_ns: Option<i64>,
    samples_since: u64,
    agreements: u32,
    /// The last change was a skip, which only a contiguous timestamp can confirm.
    has_skipped: bool,
}

impl TimestampChecker {
    pub fn new(nominal_rate: f64) -> Self {
        Self {
            nominal_rate,
            last_ns: None,
            samples_since: 0,
            agreements: 0,
            has_skipped: false,
        }
    }

    pub fn is_trusted(&self) -> bool {
        self.agreements >= AGREEMENTS_NEEDED
    }

    pub fn distrust(&mut self) {
        self.agreements = 0;
    }

    pub fn samples_to_ns(&self, samples: f64) -> i64 {
        (samples / self.nominal_rate * 1e9).round() as i64
    }

    /// Takes the timestamp of the first of `count` samples.
    pub fn check(&mut self, timestamp_ns: i64, count: u64) -> Continuity {
        let continuity = self.compare(timestamp_ns);
        if self.last_ns.replace(timestamp_ns) != Some(timestamp_ns) {
            self.samples_since = 0;
            self.has_skipped = matches!(continuity, Continuity::Skipped(_));
        }
        self.samples_since += count;
        match continuity {
            Continuity::Contiguous => self.agreements = self.agreements.saturating_add(1),
            Continuity::Invalid => self.distrust(),
            Continuity::Repeated | Continuity::Skipped(_) => {}
        }
        continuity
    }

    fn compare(&self, timestamp_ns: i64) -> Continuity {
        let Some(last_ns) = self.last_ns else {
            return Continuity::Invalid;
        };
        let counted = self.samples_since as f64;
        let elapsed = timestamp_ns.saturating_sub(last_ns) as f64 * 1e-9 * self.nominal_rate;
        let missing = elapsed - counted;
        if timestamp_ns == last_ns && counted < REPEAT_LIMIT_S * self.nominal_rate {
            Continuity::Repeated
        } else if timestamp_ns != last_ns && missing.abs() < 1.5 {
            Continuity::Contiguous
        } else if missing > 0.0 && self.is_trusted() && !self.has_skipped {
            Continuity::Skipped(missing.round() as u64)
        } else {
            Continuity::Invalid
        }
    }
}

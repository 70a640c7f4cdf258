//! What the protocol needs to know of the physical layer.

use std::time::Duration;

/// The dimensions of the air interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Air {
    pub(crate) slot: Duration,
    period: Duration,
    pub(crate) ids: u32,
}

impl Air {
    /// Slots of length `slot`, signatures that repeat every `period`, and ids 1 to `ids`.
    /// A zero is read as the least that is possible: a nanosecond, or one id.
    pub fn new(slot: Duration, period: Duration, ids: u32) -> Self {
        let tick = Duration::from_nanos(1);
        Self {
            slot: slot.max(tick),
            period: period.max(tick),
            ids: ids.max(1),
        }
    }

    /// How far apart two estimates of one carrier may lie: half of what a period resolves.
    pub(crate) fn carrier_tolerance_hz(&self) -> f64 {
        0.5 / self.period.as_secs_f64()
    }

    pub(crate) fn slots_in(&self, time: Duration) -> f64 {
        time.div_duration_f64(self.slot)
    }

    pub(crate) fn time_of(&self, slots: u32) -> Duration {
        self.slot.saturating_mul(slots)
    }
}

/// One burst that the receiver believes it heard.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    /// The sender's id.
    pub node: u32,
    /// When the burst started.
    pub time: Duration,
    /// Minus the natural logarithm of the number of false detections at least this strong that
    /// one slot is expected to hold, over the whole codebook.
    pub significance: f64,
    /// Energy of one period over the noise density.
    pub snr_db: f64,
    /// Carrier offset.
    pub cfo_hz: f64,
    /// How long after our slot boundary the burst started.
    pub delay_chips: f64,
    /// The detector's probability that the burst is real.
    pub probability: f64,
}

impl Burst {
    /// A burst with probability 1 and its other measurements at 0, for the caller to fill in.
    pub fn new(node: u32, time: Duration, significance: f64) -> Self {
        Self {
            node,
            time,
            significance,
            snr_db: 0.0,
            cfo_hz: 0.0,
            delay_chips: 0.0,
            probability: 1.0,
        }
    }

    /// Whether the measurements are numbers. A noiseless burst may be infinitely strong.
    pub(crate) fn is_measured(&self) -> bool {
        let placed = self.cfo_hz.is_finite() && self.delay_chips.is_finite();
        let strengths = [self.significance, self.snr_db, self.probability];
        placed && !strengths.into_iter().any(f64::is_nan)
    }
}

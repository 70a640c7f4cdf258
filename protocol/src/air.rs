//! The physical layer as the protocol sees it.

use std::time::Duration;

/// A payload acknowledges a window of this many ids.
pub(crate) const WINDOW_IDS: u32 = 8;

/// The dimensions of the air interface.
///
/// ```
/// use std::time::Duration;
/// use rollcall_protocol::{Air, Discovery, Settings, Tuning};
///
/// let (slot, period) = (Duration::from_millis(5), Duration::from_micros(254));
/// let mut settings = Settings::default();
/// settings.p_transmit = Tuning::Auto;
/// let p_transmit = |air| {
///     let mut node = Discovery::new(&settings, air, Some(1)).unwrap();
///     node.handle_estimate(20);
///     node.pace().p_transmit
/// };
///
/// // Among 20 neighbors, a node sends less often if bursts that collide are lost.
/// let ideal = Air::new(slot, period, 32);
/// assert!(p_transmit(ideal.with_receiver(1, slot)) < p_transmit(ideal));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Air {
    pub(crate) slot: Duration,
    pub(crate) period: Duration,
    pub(crate) ids: u32,
    pub(crate) separable_bursts: u32,
    pub(crate) overlap: Duration,
    pub(crate) answer_lag: Duration,
    pub(crate) acknowledges: bool,
    has_addresses: bool,
    burst_spacing: Duration,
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
            separable_bursts: u32::MAX,
            overlap: slot,
            answer_lag: Duration::ZERO,
            acknowledges: false,
            has_addresses: false,
            burst_spacing: Duration::ZERO,
        }
    }

    /// Tells the `"auto"` settings that the receiver separates this many bursts at once, and not
    /// any number. A burst competes with others for `overlap`: its own length if it may start at
    /// any time, and a whole slot if bursts start together.
    #[must_use]
    pub fn with_receiver(mut self, separable_bursts: u32, overlap: Duration) -> Self {
        (self.separable_bursts, self.overlap) = (separable_bursts.max(1), overlap);
        self
    }

    /// Has `"auto"` quiet slots allow for the time that a settled neighbor takes from hearing a
    /// newcomer to sending in a round of its own. It is zero otherwise.
    #[must_use]
    pub fn with_answer_lag(mut self, lag: Duration) -> Self {
        self.answer_lag = lag;
        self
    }

    /// Says whether bursts can carry a payload, in which nodes acknowledge each other. By default not.
    #[must_use]
    pub fn with_acknowledgements(mut self, acknowledges: bool) -> Self {
        self.acknowledges = acknowledges;
        self
    }

    /// Says whether that payload is of version 2, in which only some bursts acknowledge.
    #[doc(hidden)]
    #[must_use]
    pub fn with_addresses(mut self, has_addresses: bool) -> Self {
        self.has_addresses = has_addresses;
        self
    }

    /// Says that a duty cycle holds each node to one burst in this time, on average, and that it has to wait
    /// as long for its first. Rounds and the `"auto"` settings allow for that. The caller enforces it.
    #[must_use]
    pub fn with_burst_spacing(mut self, spacing: Duration) -> Self {
        self.burst_spacing = spacing;
        self
    }

    /// The largest share of the slots that the duty cycle lets a node send in.
    pub fn max_p_transmit(&self) -> f64 {
        self.slots_in(self.burst_spacing).max(1.0).recip()
    }

    /// The slots that pass before the duty cycle allows a first burst.
    pub(crate) fn first_burst_slots(&self) -> u32 {
        match self.burst_spacing > self.slot {
            true => self.slots_in(self.burst_spacing).ceil() as u32,
            false => 0,
        }
    }

    /// The bursts that a node takes to cover every id with acknowledgements, or 1 with none. With addresses, only
    /// half of its bursts acknowledge.
    pub(crate) fn bursts_per_rotation(&self) -> u32 {
        self.windows() << u32::from(self.has_addresses)
    }

    /// The number of acknowledgement windows that cover the codebook, or 1 with no acknowledgements.
    pub(crate) fn windows(&self) -> u32 {
        if self.acknowledges {
            self.ids.div_ceil(WINDOW_IDS)
        } else {
            1
        }
    }

    pub(crate) fn has_id(&self, node: u32) -> bool {
        (1..=self.ids).contains(&node)
    }

    /// How far apart two CFO estimates of one sender may lie: half of a period's frequency resolution.
    pub(crate) fn carrier_tolerance_hz(&self) -> f64 {
        0.5 / self.period.as_secs_f64()
    }

    /// The chance that a burst sent in a slot is on the air at a given moment of another.
    pub(crate) fn overlap_share(&self) -> f64 {
        self.slots_in(self.overlap).min(1.0)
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
    /// Carrier frequency offset (CFO).
    pub cfo_hz: f64,
    /// How long after our slot boundary the burst started.
    pub delay_chips: f64,
    /// The detector's probability that the burst is real.
    pub probability: f64,
    /// Its power against the receiver's full scale, if that is known.
    pub power_dbfs: Option<f64>,
    /// Whether the receiver clipped while it lasted.
    pub is_clipped: bool,
    /// The payload, if it was decoded. Its sender got it from
    /// [`Discovery::next_payload`](crate::Discovery::next_payload).
    pub payload: Option<u64>,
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
            power_dbfs: None,
            is_clipped: false,
            payload: None,
        }
    }

    /// Whether the measurements are numbers. A noiseless burst may be infinitely strong.
    pub(crate) fn is_measured(&self) -> bool {
        let placed = self.cfo_hz.is_finite() && self.delay_chips.is_finite();
        let strengths = [self.significance, self.snr_db, self.probability];
        placed && !strengths.into_iter().any(f64::is_nan)
    }
}

//! The protocol's settings.

use std::fmt::Debug;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::air::Air;
use crate::tuning::Tuning;

/// Keeps any time well inside a `Duration`: about 30 years.
const MAX_DURATION_S: f64 = 1e9;

/// With half of them lost, a whole TTL passes without one with probability e^-16. Acknowledgements
/// take as many for each window of ids.
pub(crate) const KEEP_ALIVES_PER_TTL: u32 = 32;

/// What a node does once a round has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AfterRound {
    /// Keep listening, send keep-alives, and start a round for a newcomer or on the timer.
    Maintain,
    /// Neither listen nor send until the timer starts the next round.
    Sleep,
    /// Stop for good.
    Exit,
}

/// The protocol's settings.
///
/// ```
/// use rollcall_protocol::{Settings, Tuning};
///
/// let mut settings = Settings::default();
/// settings.quiet_slots = Tuning::Auto;
/// assert!(settings.validate().is_ok());
///
/// settings.p_transmit = Tuning::Fixed(1.5);
/// assert_eq!(settings.validate().unwrap_err().key, "p_transmit");
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The chance of sending in each slot of a round, 0 to 1. Default 0.4.
    pub p_transmit: Tuning<f64>,
    /// A round ends after this many slots listened to with no new neighbor. Default 400.
    pub quiet_slots: Tuning<u32>,
    /// The accepted chance that a round ends early with a neighbor unheard, and likewise with a
    /// neighbor that has not heard us: 1e-12 to 0.5. Default 0.001.
    pub miss_risk: f64,
    /// A round ends once this many neighbors have been heard in it. No target by default.
    pub target_neighbors: Option<u32>,
    /// A round ends after this many slots, listened to or sent in. Default 20 x `quiet_slots`,
    /// or more where that would cut early termination short.
    pub max_round_slots: Option<u32>,
    /// What follows a round. Default [`AfterRound::Maintain`].
    pub after_round: AfterRound,
    /// From the end of one round to the start of the next. Default 60 s or 6000 slots,
    /// whichever is longer.
    pub round_interval_s: Option<f64>,
    /// A neighbor expires after this much listening without it. Default 30 s, 3000 slots or the time
    /// that a duty cycle takes for 32 bursts, whichever is longest. Keep-alives are paced by it, so a network should agree on it.
    pub ttl_s: Option<f64>,
    /// The evidence that enters a node into the table, 1 to 1000. Default 30. Each unit more
    /// makes phantoms about 2.5 times rarer, and faint neighbors slower to enter.
    pub entry_significance: f64,
    /// Whether the timer starts rounds at multiples of `round_interval_s` in Unix time, so that
    /// nodes start together. Default false.
    pub align_rounds: bool,
    /// Whether the timer's rounds begin with an empty table. Default false.
    pub fresh_rounds: bool,
    /// How far a neighbor's mean SNR must move for an event, 0.1 to 100. Default 6.
    pub snr_change_db: f64,
    /// How often the caller should report every link. By default, never.
    pub report_interval_s: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            p_transmit: Tuning::Fixed(0.4),
            quiet_slots: Tuning::Fixed(400),
            miss_risk: Self::DEFAULT_MISS_RISK,
            target_neighbors: None,
            max_round_slots: None,
            after_round: AfterRound::Maintain,
            round_interval_s: None,
            ttl_s: None,
            entry_significance: 30.0,
            align_rounds: false,
            fresh_rounds: false,
            snr_change_db: 6.0,
            report_interval_s: None,
        }
    }
}

/// A setting that cannot work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key} = {value} is impossible: {remedy}")]
#[non_exhaustive]
pub struct SettingsError {
    /// The field at fault.
    pub key: &'static str,
    value: String,
    remedy: &'static str,
}

/// Refuses a value that is present and not `allowed`.
fn check<T: Debug>(
    key: &'static str,
    value: Option<T>,
    allowed: impl Fn(&T) -> bool,
    remedy: &'static str,
) -> Result<(), SettingsError> {
    match value {
        Some(value) if !allowed(&value) => Err(SettingsError {
            key,
            value: format!("{value:?}"),
            remedy,
        }),
        _ => Ok(()),
    }
}

impl Settings {
    /// The default of [`miss_risk`](Self::miss_risk).
    pub const DEFAULT_MISS_RISK: f64 = 1e-3;

    /// Checks every value against its range.
    pub fn validate(&self) -> Result<(), SettingsError> {
        check(
            "p_transmit",
            self.p_transmit.fixed(),
            |p| (0.0..=1.0).contains(p),
            "use a probability, 0 to 1",
        )?;
        check(
            "miss_risk",
            Some(self.miss_risk),
            |risk| (1e-12..=0.5).contains(risk),
            "use 1e-12 to 0.5",
        )?;
        for (key, count) in [
            ("quiet_slots", self.quiet_slots.fixed()),
            ("target_neighbors", self.target_neighbors),
            ("max_round_slots", self.max_round_slots),
        ] {
            check(key, count, |&n| n > 0, "use 1 or more, or leave it out")?;
        }
        for (key, seconds) in [
            ("round_interval_s", self.round_interval_s),
            ("ttl_s", self.ttl_s),
            ("report_interval_s", self.report_interval_s),
        ] {
            let remedy = "use more than 0 and at most 1e9 seconds, or leave it out";
            check(key, seconds, |&s| s > 0.0 && s <= MAX_DURATION_S, remedy)?;
        }
        check(
            "snr_change_db",
            Some(self.snr_change_db),
            |db| (0.1..=100.0).contains(db),
            "use 0.1 to 100",
        )?;
        check(
            "entry_significance",
            Some(self.entry_significance),
            |significance| (1.0..=1000.0).contains(significance),
            "use 1 to 1000",
        )
    }

    pub(crate) fn round_interval(&self, air: &Air) -> Duration {
        let default = Duration::from_secs(60).max(air.time_of(6000));
        at_least_a_slot(self.round_interval_s, air).unwrap_or(default)
    }

    pub(crate) fn ttl(&self, air: &Air) -> Duration {
        let capped_slots = air.first_burst_slots().saturating_mul(KEEP_ALIVES_PER_TTL);
        let default = Duration::from_secs(30).max(air.time_of(capped_slots.max(3000)));
        at_least_a_slot(self.ttl_s, air).unwrap_or(default)
    }
}

fn at_least_a_slot(seconds: Option<f64>, air: &Air) -> Option<Duration> {
    seconds.map(|seconds| Duration::from_secs_f64(seconds).max(air.slot))
}

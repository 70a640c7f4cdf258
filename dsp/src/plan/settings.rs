//! The receiver's settings besides the profile: its input, and its detector.

use serde::{Deserialize, Serialize};

use crate::air::profile::{Profile, ProfileError};

/// The stream of samples that a receiver is given.
///
/// ```
/// use rollcall_dsp::{DetectorSettings, Input, Profile, Receiver};
///
/// // A radio tuned 400 kHz below the channel, to keep its DC spike out of it.
/// let mut input = Input::new(2.048e6);
/// input.offset_hz = 400e3;
/// Receiver::validate(&Profile::default(), Some(&input), &DetectorSettings::default())?;
/// # Ok::<(), rollcall_dsp::SetupError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Input {
    /// Samples a second: the chip rate or more.
    pub sample_rate: f64,
    /// Where the channel's centre lies in the stream.
    pub offset_hz: f64,
    /// Whether the samples are real. They are passed as complex numbers all the same.
    pub real: bool,
}

impl Input {
    /// Complex samples, with the channel at their centre.
    pub fn new(sample_rate: f64) -> Self {
        Self {
            sample_rate,
            offset_hz: 0.0,
            real: false,
        }
    }
}

/// Which stage has the last word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Detector {
    /// A random-set filter over slots: it tracks every neighbor, and cancels the strong ones.
    #[default]
    RstMap,
    /// Each node judged alone, with all others counted as noise.
    MatchedFilter,
}

impl Detector {
    /// About how many overlapping bursts it tells apart: a rule of thumb for choosing how often to
    /// send. With 127 chips it is 16 for RST-MAP, and 2 for the bank, where the strong hide the weak.
    pub fn separable_bursts(self, profile: &Profile) -> u32 {
        let chips_for_each = match self {
            Self::RstMap => 8,
            Self::MatchedFilter => 64,
        };
        profile.period_chips().div_ceil(chips_for_each)
    }
}

/// How detections are decided.
///
/// ```
/// use rollcall_dsp::{Detector, DetectorSettings, Profile, Receiver};
///
/// let mut settings = DetectorSettings::default();
/// settings.kind = Detector::MatchedFilter;
/// settings.false_alarms_per_slot = 1e-6;
/// Receiver::validate(&Profile::default(), None, &settings)?;
/// # Ok::<(), rollcall_dsp::SetupError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DetectorSettings {
    /// The detector.
    pub kind: Detector,
    /// False detections in a slot of noise, over the whole search: 1e-12 to 0.1, by default 1e-3.
    /// A tenth of the rate costs about half a decibel of sensitivity.
    pub false_alarms_per_slot: f64,
    /// Scales the budget of the search for faint newcomers: 0.01 to 100, by default 1. From 16 on,
    /// every cell is searched. It changes nothing for tracked neighbors, or for bursts that raise the
    /// power of the band.
    pub search_effort: f64,
}

impl Default for DetectorSettings {
    fn default() -> Self {
        Self {
            kind: Detector::default(),
            false_alarms_per_slot: 1e-3,
            search_effort: 1.0,
        }
    }
}

/// Why a receiver cannot be built.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The profile is impossible.
    #[error(transparent)]
    Profile(#[from] ProfileError),
    /// The sample rate does not suit the profile.
    #[error(
        "a sample rate of {sample_rate:?} is too {} for this profile, which needs {lowest} (chip_rate) to {highest}",
        if sample_rate > highest { "high" } else { "low" }
    )]
    #[non_exhaustive]
    SampleRate {
        /// The rate given.
        sample_rate: f64,
        /// The lowest that works.
        lowest: f64,
        /// The highest that works.
        highest: f64,
    },
    /// The channel's centre is not in the stream.
    #[error(
        "an offset of {offset_hz:?} Hz lies outside the sampled band: use -{limit_hz} to {limit_hz}"
    )]
    #[non_exhaustive]
    Offset {
        /// The offset given.
        offset_hz: f64,
        /// Half the sample rate.
        limit_hz: f64,
    },
    /// The false-alarm rate is out of range.
    #[error("false_alarms_per_slot = {0:?} is impossible: use 1e-12 to 0.1")]
    FalseAlarmRate(f64),
    /// The search effort is out of range.
    #[error("search_effort = {0:?} is impossible: use 0.01 to 100")]
    SearchEffort(f64),
}

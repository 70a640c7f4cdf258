//! Finds out why a receiver hears nobody, or leaves strong signals unexplained.
//!
//! A [`Monitor`] follows a whole stream: it adds up [`Symptoms`] from the reports, has short clips of the input
//! examined, and names a cause once the evidence agrees on it. [`diagnose`] judges from one clip alone.
//!
//! ```
//! use rollcall_dsp::diagnosis::{Diagnosis, Symptoms, diagnose};
//! use rollcall_dsp::{Complex32, Input, Profile};
//!
//! let clip = vec![Complex32::ZERO; 10_000];
//! let found = diagnose(&Profile::default(), &Input::new(1e6), &clip, &Symptoms::default(), 0);
//! assert!(matches!(found, Some(Diagnosis::LowLevel { .. })));
//! ```

mod candidates;
mod clip;
mod clipping;
mod examination;
mod floor;
mod levels;
mod monitor;
mod signal;
mod spectra;
mod trial;

use num_complex::Complex32;

pub use self::clip::{Clip, ClipTaker};
use self::clipping::CLIPPED_SHARE;
use self::examination::SettingsEvidence;
pub use self::examination::{Examination, Findings};
pub use self::monitor::Monitor;
use crate::air::profile::Profile;
use crate::plan::settings::{DetectorSettings, Input};
use crate::plan::validate::validate;
use crate::report::Report;
use crate::stages::sync::FULL_SCALE;

/// A clip holds this many slots, within these bounds in samples.
const CLIP_SLOTS: f64 = 24.0;
const CLIP_SAMPLES: std::ops::RangeInclusive<f64> = 65_536.0..=1_048_576.0;

/// What is wrong, with the figures that say how to mend it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Diagnosis {
    /// The beacons match the profile, but lie outside its CFO search range.
    #[non_exhaustive]
    OffFrequency {
        /// How many nodes were found.
        nodes: usize,
        /// The middle of their carriers, from the channel's assumed centre.
        offset_hz: f64,
        /// How far the furthest of them is from that middle.
        spread_hz: f64,
    },
    /// The beacons have another chip rate.
    #[non_exhaustive]
    WrongRate {
        /// How many nodes were found.
        nodes: usize,
        /// The rate seen, over the profile's.
        ratio: f64,
    },
    /// The beacons are of another family, degree, modulation or length, or have higher ids.
    #[non_exhaustive]
    WrongProfile {
        /// How many nodes were found.
        nodes: usize,
        /// The profile that hears them.
        profile: Box<Profile>,
    },
    /// The beacons are heard once I and Q are swapped.
    #[non_exhaustive]
    SwappedIq {
        /// How many nodes were found.
        nodes: usize,
    },
    /// The radio's passband is much narrower than the beacons.
    #[non_exhaustive]
    NarrowFilter {
        /// The width over which the noise stays within 6 dB.
        passband_hz: f64,
    },
    /// The noise floor has risen, and the neighbors' power has not.
    #[non_exhaustive]
    RisenFloor {
        /// By how much.
        rise_db: f64,
    },
    /// The converter is overdriven.
    #[non_exhaustive]
    Clipping {
        /// The share of the samples that are on its rails.
        share: f64,
    },
    /// The noise does not fill the converter's lowest bits.
    #[non_exhaustive]
    LowLevel {
        /// The RMS noise in I and in Q, in steps of the converter. `None` if the input never changes.
        noise_steps: Option<f64>,
    },
    /// Strong signals other than beacons block the channel.
    #[non_exhaustive]
    Interference {
        /// The share of the time that they are 10 dB or more over the noise.
        share: f64,
    },
    /// There is only noise.
    NoSignal,
}

/// The unexplained signal and the clipping, summed over consecutive reports.
#[derive(Clone, Copy, Debug, Default)]
pub struct Symptoms {
    listened_s: f64,
    unexplained_s: f64,
    strong_s: f64,
    hidden_s: f64,
    unheard_s: f64,
    clipped_s: f64,
}

impl Symptoms {
    /// Takes in the next report.
    pub fn add(&mut self, report: &Report) {
        let length_s = report.span_s.end - report.span_s.start;
        self.listened_s += length_s;
        self.unexplained_s += length_s * report.residue.loud_share;
        self.strong_s += length_s * report.residue.strong_share;
        self.hidden_s += length_s * report.residue.hidden_share;
        self.unheard_s += length_s * report.residue.unheard_share;
        self.clipped_s += length_s * report.residue.clipped_share;
    }

    fn share(&self, time_s: f64) -> f64 {
        time_s / self.listened_s.max(f64::MIN_POSITIVE)
    }

    /// The time that those reports cover.
    pub fn listened_s(&self) -> f64 {
        self.listened_s
    }
}

/// How many samples of the input [`diagnose`] needs. It ignores any more.
pub fn clip_samples(profile: &Profile, input: &Input) -> usize {
    (CLIP_SLOTS * profile.slot_s() * input.sample_rate)
        .clamp(*CLIP_SAMPLES.start(), *CLIP_SAMPLES.end()) as usize
}

/// The root cause of the `symptoms`, if anything is wrong. `clip` is some of the input that they came
/// from, and `neighbors` the size of the neighbor table. It may take some tenths of a second.
pub fn diagnose(
    profile: &Profile,
    input: &Input,
    clip: &[Complex32],
    symptoms: &Symptoms,
    neighbors: usize,
) -> Option<Diagnosis> {
    validate(profile, Some(input), &DetectorSettings::default()).ok()?;
    let clip = &clip[..clip.len().min(clip_samples(profile, input))];
    let peaks = clip.iter().map(|x| x.re.abs().max(x.im.abs()));
    let share = peaks
        .clone()
        .filter(|peak| FULL_SCALE.contains(peak))
        .count() as f64
        / clip.len() as f64;
    if share > CLIPPED_SHARE && peaks.fold(0.0, f32::max) <= *FULL_SCALE.end() {
        return Some(Diagnosis::Clipping { share });
    }
    let examination = Examination {
        profile: profile.clone(),
        clip: Clip::whole(*input, clip),
        symptoms: *symptoms,
        neighbors,
        leader: None,
        may_search: true,
    };
    let findings = examination.run();
    match findings.settings {
        SettingsEvidence::Wrong(diagnosis, _) => Some(diagnosis),
        _ => findings.condition,
    }
}

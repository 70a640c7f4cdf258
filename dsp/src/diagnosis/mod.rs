//! Finds out why a receiver hears nobody, or leaves strong signals unexplained.
//!
//! [`Symptoms`] are added up from the reports, at no cost. Only if they call for it does
//! [`diagnose`] search a short clip of the input again, with other settings.
//!
//! ```
//! use rollcall_dsp::diagnosis::{Diagnosis, Symptoms, diagnose};
//! use rollcall_dsp::{Complex32, Input, Profile};
//!
//! let clip = vec![Complex32::ZERO; 10_000];
//! let found = diagnose(&Profile::default(), &Input::new(1e6), &clip, &Symptoms::default(), 0);
//! assert!(matches!(found, Some(Diagnosis::LowLevel { .. })));
//! ```

mod levels;
mod signal;
mod trial;

use num_complex::Complex32;

use self::levels::Levels;
use self::signal::Signal;
use crate::air::profile::Profile;
use crate::report::Report;
use crate::settings::{DetectorSettings, Input};
use crate::validate::validate;

/// A clip holds this many slots, within these bounds in samples.
const CLIP_SLOTS: f64 = 24.0;
const CLIP_SAMPLES: std::ops::RangeInclusive<f64> = 65_536.0..=1_048_576.0;
/// Above this share of the samples, clipping is a fault. A sender's own bursts may clip fewer. Empirical.
const CLIPPED_SHARE: f64 = 0.01;
/// Noise below this many steps of the converter does not dither it.
const LEAST_NOISE_STEPS: f64 = 0.55;
/// Where neighbors are heard, only a converter of up to 12 bits is blamed. A finer one is a file with no noise.
const FINEST_STARVED_STEP: f64 = 1.0 / 4100.0;
/// A clip is searched again if unexplained signals are loud for this share of the time,
const UNEXPLAINED_SHARE: f64 = 0.02;
/// and beside neighbors they count as interference if they hide the channel for this share. Empirical.
const HIDDEN_SHARE: f64 = 0.25;

/// What is wrong, with the figures that say how to mend it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Diagnosis {
    /// The profile's beacons lie beyond its carrier search.
    #[non_exhaustive]
    OffFrequency {
        /// How many nodes were found.
        nodes: usize,
        /// The middle of their carriers, from the channel's assumed centre.
        offset_hz: f64,
        /// How far the furthest of them is from that middle.
        spread_hz: f64,
    },
    /// Their chips come at another rate.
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
    /// The converter is overdriven.
    #[non_exhaustive]
    Clipping {
        /// The share of the samples that are at full scale.
        share: f64,
    },
    /// The noise does not fill the converter's lowest bits.
    #[non_exhaustive]
    LowLevel {
        /// The RMS noise in I and in Q, in steps of the converter. `None` if the input never changes.
        noise_steps: Option<f64>,
    },
    /// Strong signals that are no beacons hide the channel.
    #[non_exhaustive]
    Interference {
        /// The share of the time that they are 10 dB or more over the noise.
        share: f64,
    },
    /// There is only noise.
    NoSignal,
}

/// What some reports in a row have left unexplained.
#[derive(Clone, Copy, Debug, Default)]
pub struct Symptoms {
    listened_s: f64,
    unexplained_s: f64,
    strong_s: f64,
    hidden_s: f64,
}

impl Symptoms {
    /// Takes in the next report.
    pub fn add(&mut self, report: &Report) {
        let length_s = report.span_s.end - report.span_s.start;
        self.listened_s += length_s;
        self.unexplained_s += length_s * report.residue.loud_share;
        self.strong_s += length_s * report.residue.strong_share;
        self.hidden_s += length_s * report.residue.hidden_share;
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
/// from, and `neighbors` the size of the table. It may take a second or two.
pub fn diagnose(
    profile: &Profile,
    input: &Input,
    clip: &[Complex32],
    symptoms: &Symptoms,
    neighbors: usize,
) -> Option<Diagnosis> {
    validate(profile, Some(input), &DetectorSettings::default()).ok()?;
    let clip = &clip[..clip.len().min(clip_samples(profile, input))];
    let levels = Levels::measure(clip, input.real)?;
    if levels.clipped_share > CLIPPED_SHARE {
        return Some(Diagnosis::Clipping {
            share: levels.clipped_share,
        });
    }
    let noise_steps = levels.step.map(|step| levels.noise / step);
    let is_coarse = levels.step.is_none_or(|step| step > FINEST_STARVED_STEP);
    let best_trial = || {
        let signal =
            (levels.has_bursts).then(|| Signal::measure(profile, input, clip, levels.quiet));
        trial::best(profile, input, clip, &signal.flatten()?, neighbors)
    };
    if noise_steps.is_none_or(|steps| steps < LEAST_NOISE_STEPS) && (is_coarse || neighbors == 0) {
        // More gain is no remedy if other settings hear what these cannot.
        let heard = (neighbors == 0).then(best_trial).flatten();
        let wrong_setting = heard.and_then(|heard| heard.diagnosis(profile, input, neighbors));
        return wrong_setting.or(Some(Diagnosis::LowLevel { noise_steps }));
    }
    let share = |time_s: f64| time_s / symptoms.listened_s.max(f64::MIN_POSITIVE);
    let is_unexplained = neighbors == 0 || share(symptoms.unexplained_s) >= UNEXPLAINED_SHARE;
    if let Some(heard) = is_unexplained.then(best_trial).flatten() {
        return heard.diagnosis(profile, input, neighbors);
    }
    // Neighbors are heard through most of it. Where there are none, it may be the reason.
    let is_harmful = match neighbors {
        0 => share(symptoms.strong_s) > UNEXPLAINED_SHARE,
        _ => share(symptoms.hidden_s) > HIDDEN_SHARE,
    };
    if is_harmful {
        return Some(Diagnosis::Interference {
            share: share(symptoms.strong_s),
        });
    }
    (neighbors == 0).then_some(Diagnosis::NoSignal)
}

//! Examines one clip for evidence of each fault.

use num_complex::Complex32;

use super::candidates::{departs_from, repeats_after};
use super::clip::Clip;
use super::levels::Levels;
use super::signal::{Parts, Signal, beacon_s};
use super::spectra::Spectra;
use super::trial::{Heard, Trials};
use super::{Diagnosis, Symptoms};
use crate::air::profile::Profile;

/// Noise below this many ADC steps is too weak to dither the quantizer.
const MIN_NOISE_STEPS: f64 = 0.55;
/// Where neighbors are heard, only an ADC of up to 12 bits counts as underdriven. Finer steps mean a noiseless file.
const MIN_UNDERDRIVEN_STEP: f64 = 1.0 / 4100.0;
/// A clip is searched again if unexplained signals are loud for this share of the time.
const UNEXPLAINED_SHARE: f64 = 0.02;
/// Where neighbors are heard, those signals count as interference if they block the channel for this share.
/// Empirical.
const HIDDEN_SHARE: f64 = 0.25;
/// Where neighbors are heard, other settings are tried only on signals that may be beacons: this share of
/// them must repeat with our code period. Empirical: up to 3 % repeats by chance.
const REPEATING_SHARE: f64 = 0.1;
/// Payloads, and beacons of another period, fail that test. They qualify if this share is too wideband to
/// excise.
const SPREAD_SHARE: f64 = 0.5;
/// With longer bursts, a trial and a receiver that hears neighbors would together take too much memory.
const MAX_TRIAL_BURST_CHIPS: u32 = 1 << 15;

/// A clip and the context needed to examine it, so that another thread can do the work.
#[derive(Debug)]
pub struct Examination {
    pub(super) profile: Profile,
    pub(super) clip: Clip,
    /// The symptoms since the last examination.
    pub(super) symptoms: Symptoms,
    pub(super) neighbors: usize,
    /// The other settings that earlier clips were heard with.
    pub(super) leader: Option<Heard>,
    /// Whether to analyse the clip's bursts and try other settings on them.
    pub(super) may_search: bool,
}

/// What an [`Examination`] has found.
#[derive(Debug)]
pub struct Findings {
    pub(super) settings: SettingsEvidence,
    /// What is wrong with the radio or the band, whatever the settings.
    pub(super) condition: Option<Diagnosis>,
    pub(super) symptoms: Symptoms,
}

#[derive(Debug, Default)]
pub(super) enum SettingsEvidence {
    /// There were no bursts to judge by.
    #[default]
    None,
    /// The bursts were not analysed.
    Unsearched,
    /// No settings explain them.
    Unexplained,
    Right,
    Wrong(Diagnosis, Box<Heard>),
}

impl Examination {
    /// It takes a few milliseconds on a healthy band, and some tenths of a second where settings are tried.
    pub fn run(mut self) -> Findings {
        let samples = &mut self.clip.samples;
        let levels = Levels::measure(samples, self.clip.input.real);
        let mean = levels.map_or(Complex32::ZERO, |levels| levels.mean);
        samples.iter_mut().for_each(|x| *x -= mean);
        let (settings, condition) = levels
            .map(|levels| self.examine(&levels))
            .unwrap_or_default();
        Findings {
            settings,
            condition,
            symptoms: self.symptoms,
        }
    }

    fn examine(&self, levels: &Levels) -> (SettingsEvidence, Option<Diagnosis>) {
        let Clip { input, samples, .. } = &self.clip;
        let spectra = Spectra::measure(&self.profile, input, samples, levels.quiet);
        let noise_steps = levels.step.map(|step| levels.noise / step);
        let is_coarse = levels.step.is_none_or(|step| step > MIN_UNDERDRIVEN_STEP);
        let is_underdriven = noise_steps.is_none_or(|steps| steps < MIN_NOISE_STEPS)
            && (is_coarse || self.neighbors == 0);
        let passband = spectra.as_ref().and_then(Spectra::narrow_passband);
        let condition = match (is_underdriven, passband) {
            (true, _) => Some(Diagnosis::LowLevel { noise_steps }),
            (false, Some(width)) => Some(Diagnosis::NarrowFilter {
                passband_hz: width * self.profile.chip_rate,
            }),
            (false, None) => self.band_condition(),
        };
        // Either fault distorts the bursts that are heard, so skip the trials. With no neighbors, run them
        // anyway: more gain is no remedy for wrong settings.
        let is_distorted = (is_underdriven || passband.is_some()) && self.neighbors > 0;
        let settings = match levels.has_bursts && !is_distorted {
            true => self.try_settings(levels, spectra.as_ref()),
            false => SettingsEvidence::None,
        };
        (settings, condition)
    }

    fn band_condition(&self) -> Option<Diagnosis> {
        let symptoms = &self.symptoms;
        // Most interference does not stop detection. With no neighbors, though, even a little may be the cause.
        let is_harmful = match self.neighbors {
            0 => symptoms.share(symptoms.strong_s) > UNEXPLAINED_SHARE,
            _ => symptoms.share(symptoms.hidden_s) > HIDDEN_SHARE,
        };
        match is_harmful {
            true => Some(Diagnosis::Interference {
                share: symptoms.share(symptoms.strong_s),
            }),
            false => (self.neighbors == 0).then_some(Diagnosis::NoSignal),
        }
    }

    fn try_settings(&self, levels: &Levels, spectra: Option<&Spectra>) -> SettingsEvidence {
        let (own, symptoms) = (&self.profile, &self.symptoms);
        let Clip { input, samples, .. } = &self.clip;
        let is_unexplained = self.neighbors == 0
            || symptoms.share(symptoms.unexplained_s) >= UNEXPLAINED_SHARE
            || symptoms.unheard_s > beacon_s(own) / 2.0;
        if !self.may_search || self.neighbors > 0 && own.burst_chips() > MAX_TRIAL_BURST_CHIPS {
            return SettingsEvidence::Unsearched;
        }
        let parts = Parts::of(own, input, samples, levels.quiet);
        let Some(signal) = Signal::measure(own, input, &parts) else {
            return match is_unexplained {
                true => SettingsEvidence::Unexplained,
                false => SettingsEvidence::None,
            };
        };
        let is_spread = symptoms.unexplained_s > SPREAD_SHARE * symptoms.strong_s;
        let may_be_beacons = symptoms.unheard_s >= REPEATING_SHARE * symptoms.strong_s
            || is_spread && signal.period_s.is_some()
            || repeats_after(own, &signal, 2.0);
        let is_foreign = symptoms.share(symptoms.strong_s) > UNEXPLAINED_SHARE && !may_be_beacons;
        if is_foreign && self.neighbors > 0 {
            return SettingsEvidence::Unexplained;
        }
        let has_other_pulse = spectra.is_some_and(|spectra| spectra.suggests_other_pulse(own));
        if !(is_unexplained || has_other_pulse || departs_from(own, &signal)) {
            return SettingsEvidence::Right;
        }
        let leader = self.leader.as_ref();
        let trials = Trials::new(own, input, samples, levels.quiet);
        let Some(mut heard) = trials.best(&signal, leader.map(|leader| &leader.candidate)) else {
            return SettingsEvidence::Unexplained;
        };
        heard.join(leader);
        match heard.diagnosis(own, input, self.neighbors) {
            Some(diagnosis) => SettingsEvidence::Wrong(diagnosis, heard.into()),
            // The settings are right, so the unexplained signal is not a beacon.
            None if is_unexplained => SettingsEvidence::Unexplained,
            None => SettingsEvidence::Right,
        }
    }
}

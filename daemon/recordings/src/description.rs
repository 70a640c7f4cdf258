//! How a recording is to be read, by the settings, its container and its name, in that order.

use std::os::unix::ffi::OsStrExt;

use rollcall_dsp::Input;

use crate::error::RecordingError;
use crate::file_name;
use crate::format::SampleFormat;
use crate::layout::Layout;
use crate::parameters::{Parameters, Sourced, is_same_frequency};
use crate::settings::RecordingSettings;

/// A sample of every channel must fit in memory many times over.
pub const MAX_CHANNELS: usize = 1 << 16;
/// The highest rate that audio tools write into a header when they know no better.
const AUDIO_RATE: f64 = 48e3;

pub struct Description {
    pub format: Sourced<SampleFormat>,
    pub sample_rate: Sourced<f64>,
    pub centre_hz: Option<Sourced<f64>>,
    pub offset_hz: Option<Sourced<f64>>,
    pub channel: usize,
    channels: usize,
    pub swaps_iq: bool,
    /// The oscillator's error that is still to be corrected, and the frequency that it scales.
    ppm: f64,
    tuned_hz: f64,
    /// Kept until the recording is accepted, so that a refusal stays one line.
    pub warnings: Vec<String>,
}

impl Description {
    pub fn of(layout: &Layout, settings: &RecordingSettings) -> Result<Self, RecordingError> {
        let name = layout.path.file_name().unwrap_or_default().as_bytes();
        let mut warnings = layout.warnings.clone();
        let mut named = file_name::parse(name);
        if !file_name::is_of_wav_recorder(name) {
            reread_as_rate(&mut named, &layout.parameters);
        }
        let parameters = Parameters::merge(
            &[settings.parameters(), layout.parameters, named],
            &mut warnings,
        );
        let path = settings.path.clone();
        let (format, sample_rate) = match (parameters.format, parameters.sample_rate) {
            (Some(format), Some(rate)) => (format, rate),
            (Some(_), None) => return Err(RecordingError::NoRate(path)),
            (None, Some(_)) => return Err(RecordingError::NoFormat(path)),
            (None, None) => return Err(RecordingError::Undescribed(path)),
        };
        let (channel, channels) = (settings.channel.unwrap_or(0), layout.channels);
        if channels > MAX_CHANNELS {
            return Err(RecordingError::TooManyChannels {
                path,
                channels,
                limit: MAX_CHANNELS,
            });
        }
        if channel >= channels {
            return Err(RecordingError::NoChannel {
                path,
                channel,
                channels,
            });
        }
        if layout.stored_samples(format.value) == Some(0) {
            return Err(RecordingError::Empty(layout.path.clone()));
        }
        let mut description = Self {
            format,
            sample_rate,
            centre_hz: parameters.centre_hz,
            offset_hz: parameters.offset_hz,
            channel,
            channels,
            swaps_iq: settings.swap_iq && !format.value.is_real(),
            ppm: 0.0,
            tuned_hz: 0.0,
            warnings,
        };
        if let Some(frequency_hz) = settings.frequency_hz {
            description.tune_to(frequency_hz);
        }
        if settings.swap_iq && !description.swaps_iq {
            let warning = "I and Q are not swapped, since the recording is real and has no Q";
            description.warnings.push(warning.into());
        }
        if settings.ppm != 0.0 {
            description.correct(settings, layout);
        }
        Ok(description)
    }

    /// The rate and the channel's place, by a true clock.
    pub fn input(&self) -> Input {
        let (rate, error) = (self.sample_rate.value, self.ppm * 1e-6);
        let mut input = Input::new(rate + rate * error);
        input.real = self.format.value.is_real();
        input.offset_hz = self.stated_offset_hz() - self.tuned_hz * error;
        input
    }

    pub fn stated_offset_hz(&self) -> f64 {
        self.offset_hz.map_or(0.0, |offset| offset.value)
    }

    /// Takes the oscillator's error, which moves both the rate and the centre.
    fn correct(&mut self, settings: &RecordingSettings, layout: &Layout) {
        if layout.air.is_some() && is_corrected(self.sample_rate.value, settings.ppm) {
            let warning = "ppm is not applied again: rollcall recorded this with a corrected rate";
            return self.warnings.push(warning.into());
        }
        let centre_hz = self.centre_hz.map(|centre| centre.value);
        let tuned_hz = centre_hz.or(settings.frequency_hz.map(|hz| hz - self.stated_offset_hz()));
        if tuned_hz.is_none() {
            self.warnings.push(
                "ppm corrects only the sample rate, since the recording's frequency is not known; \
                 give frequency_hz in [radio]"
                    .into(),
            );
        }
        (self.ppm, self.tuned_hz) = (settings.ppm, tuned_hz.unwrap_or(0.0));
    }

    /// Listens where the config's channel lies in the recording, unless an offset is stated.
    fn tune_to(&mut self, frequency_hz: f64) {
        // The frequency of a real recording may stand for either end of its band, or the middle.
        let Some(centre) = self.centre_hz.filter(|_| !self.format.value.is_real()) else {
            return;
        };
        let offset_hz = frequency_hz - centre.value;
        let is_inside = offset_hz.abs() < self.sample_rate.value / 2.0;
        if self.offset_hz.is_none() && is_inside {
            self.offset_hz = Sourced::stated(Some(offset_hz), "frequency_hz in the config");
        }
        let used_hz = self.stated_offset_hz();
        if !is_same_frequency(used_hz, offset_hz) {
            let coverage = if is_inside {
                ""
            } else {
                ", which the recording does not cover"
            };
            self.warnings.push(format!(
                "listening at {} Hz, though frequency_hz in the config is {frequency_hz} Hz{coverage}",
                centre.value + used_hz
            ));
        }
    }

    /// Each value and where it comes from, in one line.
    pub fn summary(&self) -> String {
        let hertz =
            |what, stated: Sourced<f64>| (format!("{what} {} Hz", stated.value), stated.origin);
        let (format, rate) = (self.format, self.sample_rate);
        let mut parts = vec![
            (format.value.to_string(), format.origin),
            (format!("{} samples a second", rate.value), rate.origin),
        ];
        parts.extend(self.centre_hz.map(|stated| hertz("centre", stated)));
        parts.extend(self.offset_hz.map(|stated| hertz("offset", stated)));
        let mut clauses = Vec::new();
        for alike in parts.chunk_by(|a, b| a.1 == b.1) {
            let values: Vec<&str> = alike.iter().map(|(value, _)| &**value).collect();
            clauses.push(format!("{} (from {})", values.join(", "), alike[0].1));
        }
        if self.channels > 1 {
            let (channel, last) = (self.channel, self.channels - 1);
            clauses.push(format!("channel {channel} of 0 to {last} (see --channel)"));
        }
        if self.swaps_iq {
            clauses.push("I and Q swapped".into());
        }
        if self.ppm != 0.0 {
            clauses.push(format!("corrected for {} ppm", self.ppm));
        }
        clauses.join("; ")
    }
}

/// Whether `rate` already includes the correction. The daemon records the true rate, which is a rounder number once
/// the correction is undone.
fn is_corrected(rate: f64, ppm: f64) -> bool {
    let oddness = |rate: f64| (rate - (rate / 1e3).round() * 1e3).abs();
    oddness(rate / (1.0 + ppm * 1e-6)) < oddness(rate)
}

/// People put an audio file's true sample rate in its name, in hertz, which would otherwise be read as a frequency.
fn reread_as_rate(named: &mut Parameters, container: &Parameters) {
    let is_audio = |rate: Sourced<f64>| rate.value <= AUDIO_RATE;
    if container.sample_rate.is_some_and(is_audio) && named.sample_rate.is_none() {
        named.sample_rate = named
            .centre_hz
            .take_if(|figure| (1.0..=20e6).contains(&figure.value));
    }
}

//! How a recording is to be read, once the user, its container and its name have had their say.

use std::os::unix::ffi::OsStrExt;

use super::{Fact, Facts, Layout, RecordingError, RecordingSettings, SampleFormat, name};

/// A sample of every channel must fit in memory many times over.
pub const MAX_CHANNELS: usize = 1 << 16;
/// The highest rate that audio tools write into a header when they know no better.
const AUDIO_RATE: f64 = 48e3;

pub struct Description {
    pub format: Fact<SampleFormat>,
    pub sample_rate: Fact<f64>,
    pub centre_hz: Option<Fact<f64>>,
    pub offset_hz: Option<Fact<f64>>,
    pub channel: usize,
    channels: usize,
    /// Kept until the recording is accepted, so that a refusal stays one line.
    pub doubts: Vec<String>,
}

impl Description {
    pub fn of(layout: &Layout, settings: &RecordingSettings) -> Result<Self, RecordingError> {
        let file_name = layout.path.file_name().unwrap_or_default().as_bytes();
        let mut doubts = Vec::new();
        let mut named = name::parse(file_name);
        if !name::is_of_wav_recorder(file_name) {
            reread_as_rate(&mut named, &layout.facts);
        }
        let facts = Facts::weigh(&[settings.facts(), layout.facts, named], &mut doubts);
        let path = settings.path.clone();
        let (format, sample_rate) = match (facts.format, facts.sample_rate) {
            (Some(format), Some(rate)) => (format, rate),
            (Some(_), None) => return Err(RecordingError::NoRate(path)),
            (None, Some(_)) => return Err(RecordingError::NoFormat(path)),
            (None, None) => return Err(RecordingError::Undescribed(path)),
        };
        let (channel, channels) = (settings.channel.unwrap_or(0), layout.channels);
        if channels > MAX_CHANNELS {
            return Err(RecordingError::TooManyChannels(path, channels));
        }
        if channel >= channels {
            return Err(RecordingError::NoChannel {
                path,
                channel,
                channels,
            });
        }
        let mut description = Self {
            format,
            sample_rate,
            centre_hz: facts.centre_hz,
            offset_hz: facts.offset_hz,
            channel,
            channels,
            doubts,
        };
        if let Some(frequency_hz) = settings.frequency_hz {
            description.tune_to(frequency_hz);
        }
        Ok(description)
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
            self.offset_hz = Fact::stated(Some(offset_hz), "frequency_hz in the config");
        }
        let used_hz = self.offset_hz.map_or(0.0, |offset| offset.value);
        if !super::facts::is_same_frequency(used_hz, offset_hz) {
            let place = if is_inside {
                ""
            } else {
                ", which the recording does not cover"
            };
            self.doubts.push(format!(
                "listening at {} Hz, though frequency_hz in the config is {frequency_hz} Hz{place}",
                centre.value + used_hz
            ));
        }
    }

    /// Each value and where it comes from, in one line.
    pub fn summary(&self) -> String {
        let hertz = |what, fact: Fact<f64>| (format!("{what} {} Hz", fact.value), fact.origin);
        let (format, rate) = (self.format, self.sample_rate);
        let mut parts = vec![
            (format.value.to_string(), format.origin),
            (format!("{} samples a second", rate.value), rate.origin),
        ];
        parts.extend(self.centre_hz.map(|fact| hertz("centre", fact)));
        parts.extend(self.offset_hz.map(|fact| hertz("offset", fact)));
        let mut clauses = Vec::new();
        for alike in parts.chunk_by(|a, b| a.1 == b.1) {
            let values: Vec<&str> = alike.iter().map(|(value, _)| &**value).collect();
            clauses.push(format!("{} (from {})", values.join(", "), alike[0].1));
        }
        if self.channels > 1 {
            let (channel, last) = (self.channel, self.channels - 1);
            clauses.push(format!("channel {channel} of 0 to {last} (see --channel)"));
        }
        clauses.join("; ")
    }
}

/// People give an audio file's true rate in its name, in hertz, which elsewhere is a frequency.
fn reread_as_rate(named: &mut Facts, container: &Facts) {
    let is_audio = |rate: Fact<f64>| rate.value <= AUDIO_RATE;
    if container.sample_rate.is_some_and(is_audio) && named.sample_rate.is_none() {
        named.sample_rate = named
            .centre_hz
            .take_if(|figure| (1.0..=20e6).contains(&figure.value));
    }
}

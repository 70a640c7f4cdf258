//! What the user says about a recording.

use std::path::PathBuf;

use crate::error::RecordingError;
use crate::format::SampleFormat;
use crate::parameters::{Parameters, Sourced, is_sample_rate};

const MAX_PPM: f64 = 1000.0;

/// Which recording to read. What is given here wins over what the recording says.
#[derive(Debug, Clone, Default)]
pub struct RecordingSettings {
    pub path: PathBuf,
    pub format: Option<SampleFormat>,
    pub sample_rate: Option<f64>,
    /// Where the channel lies in the recording; at its centre if nothing says.
    pub offset_hz: Option<f64>,
    /// Which of the recording's interleaved channels to read, from 0.
    pub channel: Option<usize>,
    /// How many take turns in a file that does not say.
    pub channels: Option<usize>,
    /// The channel's frequency, which gives the offset if the recording's centre is known.
    pub frequency_hz: Option<f64>,
    /// How fast the oscillator of the radio that recorded ran.
    pub ppm: f64,
    /// The spectrum is inverted. The offset counts once that is undone.
    pub swap_iq: bool,
}

impl RecordingSettings {
    /// Checks the values, opening nothing.
    pub fn validate(&self) -> Result<(), RecordingError> {
        if let Some(rate) = self.sample_rate.filter(|&rate| !is_sample_rate(rate)) {
            return Err(RecordingError::BadRate(rate));
        }
        if let Some(offset) = self.offset_hz.filter(|offset| !offset.is_finite()) {
            return Err(RecordingError::BadOffset(offset));
        }
        if !(-MAX_PPM..=MAX_PPM).contains(&self.ppm) {
            return Err(RecordingError::BadPpm(self.ppm));
        }
        Ok(())
    }

    pub(crate) fn parameters(&self) -> Parameters {
        const ORIGIN: &str = "your settings";
        Parameters {
            format: Sourced::stated(self.format, ORIGIN),
            sample_rate: Sourced::stated(self.sample_rate, ORIGIN),
            centre_hz: None,
            offset_hz: Sourced::stated(self.offset_hz, ORIGIN),
        }
    }
}

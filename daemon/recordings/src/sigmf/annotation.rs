//! The annotation of a burst, as it is written.

use std::ops::Range;

use rollcall_dsp::Profile;
use serde_json::{Value, json};

use super::json::extended;
use super::key;

/// The labelled box that a viewer draws on its spectrogram.
pub struct Annotation {
    pub samples: Range<u64>,
    pub band_hz: Range<f64>,
    pub label: String,
}

impl Annotation {
    /// The box, followed by the members of `more`.
    pub fn to_json(&self, more: Value) -> Value {
        let core = json!({
            key::SAMPLE_START: self.samples.start,
            key::SAMPLE_COUNT: self.samples.end - self.samples.start,
            key::FREQ_LOWER_EDGE: self.band_hz.start,
            key::FREQ_UPPER_EDGE: self.band_hz.end,
            key::LABEL: self.label,
        });
        extended(core, more)
    }
}

/// The band of a burst: all of a root-raised-cosine pulse, or the main lobe of any other.
pub fn band_hz(air: &Profile, carrier_hz: f64) -> Range<f64> {
    let half_width_hz = air.bandwidth_hz() / 2.0;
    carrier_hz - half_width_hz..carrier_hz + half_width_hz
}

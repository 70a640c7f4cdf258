//! What our SigMF metadata says.

use std::time::{SystemTime, UNIX_EPOCH};

use rollcall_dsp::{Profile, Pulse};
use serde_json::{Value, json};

use crate::SampleFormat;
use crate::chunk::GapCause;

/// The keys that we both write and read.
pub mod key {
    pub const SAMPLE_START: &str = "core:sample_start";
    pub const GLOBAL_INDEX: &str = "core:global_index";
    pub const AIR: &str = "rollcall:air";
    pub const OFFSET_HZ: &str = "rollcall:offset_hz";
    pub const ORIGIN_INDEX: &str = "rollcall:origin_index";
    pub const OWN_NODE: &str = "rollcall:own_node";
    pub const GAP: &str = "rollcall:gap";
    pub const SLOT_ORIGIN_S: &str = "rollcall:slot_origin_s";
}

/// What holds for a whole recording.
#[derive(Clone, Debug)]
pub struct Header {
    pub description: String,
    pub format: SampleFormat,
    pub sample_rate: f64,
    /// Where the channel lies, from the centre of the samples.
    pub offset_hz: f64,
    /// The channel's frequency on the air, if it has one.
    pub frequency_hz: Option<f64>,
    /// The node that records, if it also sends: its bursts may be in the samples.
    pub own_node: Option<u32>,
    pub air: Profile,
}

/// The start of an unbroken run of samples.
#[derive(Default)]
pub struct Capture {
    /// Its place in the file.
    pub position: u64,
    /// Its place in the stream.
    pub stream_index: u64,
    pub after_gap: Option<GapCause>,
    /// The stream time at which slot 0 begins.
    pub slot_origin_s: f64,
    pub taken_at: Option<SystemTime>,
}

/// A burst that is known to be there.
pub struct Truth {
    pub node: u32,
    pub time_s: f64,
    pub cfo_hz: f64,
    /// `None` where there is no noise.
    pub snr_db: Option<f64>,
}

impl Header {
    pub(super) fn global(&self) -> Value {
        without_nulls(json!({
            "core:version": "1.2.0",
            "core:datatype": self.format.to_string(),
            "core:sample_rate": self.sample_rate,
            "core:description": self.description,
            "core:recorder": concat!("rollcall ", env!("CARGO_PKG_VERSION")),
            "core:extensions": [{"name": "rollcall", "version": "1.0.0", "optional": true}],
            key::AIR: self.air,
            key::OFFSET_HZ: self.offset_hz,
            key::ORIGIN_INDEX: 0,
            key::OWN_NODE: self.own_node,
        }))
    }

    pub fn capture(&self, capture: &Capture) -> Value {
        // Some readers refuse more than six fractional digits.
        let datetime = |time: SystemTime| humantime::format_rfc3339_micros(time.max(UNIX_EPOCH));
        without_nulls(json!({
            key::SAMPLE_START: capture.position,
            key::GLOBAL_INDEX: capture.stream_index,
            key::GAP: capture.after_gap,
            key::SLOT_ORIGIN_S: Some(capture.slot_origin_s).filter(|&origin_s| origin_s != 0.0),
            "core:datetime": capture.taken_at.map(|time| datetime(time).to_string()),
            "core:frequency": self.frequency_hz.map(|channel_hz| channel_hz - self.offset_hz),
        }))
    }

    /// The annotation of a burst that starts within a recording of `length` samples.
    pub fn annotation(&self, truth: &Truth, length: u64) -> Value {
        let index_at = |time_s: f64| ((time_s * self.sample_rate).round() as u64).min(length);
        let start = index_at(truth.time_s);
        let centre_hz = self.frequency_hz.unwrap_or(self.offset_hz) + truth.cfo_hz;
        let half_width_hz = half_width_hz(&self.air);
        without_nulls(json!({
            key::SAMPLE_START: start,
            "core:sample_count": index_at(truth.time_s + self.air.burst_s()) - start,
            "core:freq_lower_edge": centre_hz - half_width_hz,
            "core:freq_upper_edge": centre_hz + half_width_hz,
            "core:label": format!("node {}", truth.node),
            "rollcall:node": truth.node,
            "rollcall:time_s": truth.time_s,
            "rollcall:cfo_hz": truth.cfo_hz,
            "rollcall:snr_db": truth.snr_db,
        }))
    }
}

/// How far a burst's annotation reaches on either side of its carrier.
pub fn half_width_hz(air: &Profile) -> f64 {
    match air.pulse {
        Pulse::Rrc => air.chip_rate * (1.0 + air.rolloff) / 2.0,
        _ => air.chip_rate,
    }
}

/// SigMF leaves out what is not known.
pub fn without_nulls(mut value: Value) -> Value {
    if let Some(object) = value.as_object_mut() {
        object.retain(|_, value| !value.is_null());
    }
    value
}

//! What our SigMF metadata says.

use rollcall_dsp::Profile;
use serde_json::{Value, json};

use crate::format::SampleFormat;
use crate::sigmf::annotation::{Annotation, band_hz};
use crate::sigmf::capture::Capture;
use crate::sigmf::{global, key};

/// The version of the `rollcall` extension. An addition raises its minor number, and gets a fixture.
const EXTENSION_VERSION: &str = "1.2.0";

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

/// A burst that is known to be there.
pub struct TrueBurst {
    pub node: u32,
    pub time_s: f64,
    pub cfo_hz: f64,
    /// `None` where there is no noise.
    pub snr_db: Option<f64>,
}

impl Header {
    pub(super) fn global(&self) -> Value {
        let more = json!({
            key::DESCRIPTION: self.description,
            key::RECORDER: concat!("rollcall ", env!("CARGO_PKG_VERSION")),
            key::EXTENSIONS: [{"name": "rollcall", "version": EXTENSION_VERSION, "optional": true}],
            key::AIR: self.air,
            key::OFFSET_HZ: self.offset_hz,
            key::ORIGIN_INDEX: 0,
            key::OWN_NODE: self.own_node,
        });
        global::to_json(self.format, self.sample_rate, more)
    }

    /// The entry for `capture`, with the recording's centre frequency.
    pub(super) fn capture(&self, mut capture: Capture) -> Value {
        capture.frequency_hz = self
            .frequency_hz
            .map(|channel_hz| channel_hz - self.offset_hz);
        capture.to_json()
    }

    /// The annotation of a burst that starts within a recording of `length` samples.
    pub(super) fn annotation(&self, truth: &TrueBurst, length: u64) -> Value {
        let index_at = |time_s: f64| ((time_s * self.sample_rate).round() as u64).min(length);
        let carrier_hz = self.frequency_hz.unwrap_or(self.offset_hz) + truth.cfo_hz;
        let annotation = Annotation {
            samples: index_at(truth.time_s)..index_at(truth.time_s + self.air.burst_s()),
            band_hz: band_hz(&self.air, carrier_hz),
            label: format!("node {}", truth.node),
        };
        annotation.to_json(json!({
            key::NODE: truth.node,
            key::TIME_S: truth.time_s,
            key::CFO_HZ: truth.cfo_hz,
            key::SNR_DB: truth.snr_db,
        }))
    }
}

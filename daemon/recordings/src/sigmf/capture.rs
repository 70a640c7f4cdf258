//! A capture segment, as it is read and written.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::de::{Deserialize, Error};
use serde_json::{Value, json};

use super::json::{Fields, count, number, without_nulls};
use super::key;
use crate::chunk::GapCause;

/// The start of an unbroken run of samples.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Capture {
    /// Its index in the file.
    pub start: Option<u64>,
    /// Its index in the stream that was recorded.
    pub global_index: Option<u64>,
    /// One of those two indices is present, but is not a valid count.
    pub has_unusable_index: bool,
    pub header_bytes: u64,
    pub frequency_hz: Option<f64>,
    pub taken_at: Option<SystemTime>,
    /// Why samples are missing before it.
    pub gap: Option<GapCause>,
    /// The stream time at which slot 0 begins.
    pub slot_origin_s: f64,
}

impl Capture {
    pub(super) const KEYS: &[&str] = &[
        key::SAMPLE_RATE,
        key::SAMPLING_RATE,
        key::HEADER_BYTES,
        key::FREQUENCY,
        key::DATETIME,
        key::SAMPLE_START,
        key::GLOBAL_INDEX,
        key::GAP,
        key::SLOT_ORIGIN_S,
    ];

    /// Leaves out an unusable field, but refuses an unusable header length, which would misplace the samples.
    pub(super) fn parse(fields: &Fields) -> serde_json::Result<Self> {
        let index = |key| fields.get(key).map(count);
        let (start, global_index) = (index(key::SAMPLE_START), index(key::GLOBAL_INDEX));
        let bad_header =
            || Error::custom(format!("{} is not a number of bytes", key::HEADER_BYTES));
        let datetime = fields.get(key::DATETIME).and_then(Value::as_str);
        Ok(Self {
            start: start.flatten(),
            global_index: global_index.flatten(),
            has_unusable_index: [start, global_index].contains(&Some(None)),
            header_bytes: (index(key::HEADER_BYTES).unwrap_or(Some(0))).ok_or_else(bad_header)?,
            frequency_hz: fields.get(key::FREQUENCY).and_then(number),
            taken_at: datetime.and_then(|text| humantime::parse_rfc3339_weak(text).ok()),
            gap: (fields.get(key::GAP)).and_then(|cause| GapCause::deserialize(cause).ok()),
            slot_origin_s: (fields.get(key::SLOT_ORIGIN_S).and_then(number)).unwrap_or(0.0),
        })
    }

    pub(super) fn to_json(&self) -> Value {
        // Some readers refuse more than six fractional digits.
        let datetime = |time: SystemTime| humantime::format_rfc3339_micros(time.max(UNIX_EPOCH));
        without_nulls(json!({
            key::SAMPLE_START: self.start,
            key::GLOBAL_INDEX: self.global_index,
            key::GAP: self.gap,
            key::SLOT_ORIGIN_S: Some(self.slot_origin_s).filter(|&origin_s| origin_s != 0.0),
            key::DATETIME: self.taken_at.map(|time| datetime(time).to_string()),
            key::FREQUENCY: self.frequency_hz,
            key::HEADER_BYTES: Some(self.header_bytes).filter(|&bytes| bytes > 0),
        }))
    }
}

//! The global object, as it is written.

use serde_json::{Value, json};

use super::json::extended;
use super::key;
use crate::format::SampleFormat;

/// What every reader needs, followed by the members of `more`.
pub fn to_json(format: SampleFormat, sample_rate: f64, more: Value) -> Value {
    let required = json!({
        key::VERSION: "1.2.0",
        key::DATATYPE: format.to_string(),
        key::SAMPLE_RATE: sample_rate,
    });
    extended(required, more)
}

//! Turns the untyped fields of the metadata into values, or says which one is unusable.

use rollcall_dsp::Profile;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::error::SigmfError;
use super::metadata::Metadata;
use crate::parameters::{Parameters, Sourced, is_sample_rate};
use crate::settings::RecordingSettings;
use crate::sigmf::json::{count, number};
use crate::sigmf::key;

const ORIGIN: &str = "the SigMF metadata";

/// A field may be unusable if `settings` replace it.
pub fn parameters(
    metadata: &Metadata,
    settings: &RecordingSettings,
) -> Result<Parameters, SigmfError> {
    let global = &metadata.global;
    let format = field(
        key::DATATYPE,
        global.get(key::DATATYPE),
        Some("--format"),
        |value| {
            value
                .as_str()?
                .trim()
                .to_lowercase()
                .replace(['-', ' '], "_")
                .parse()
                .ok()
        },
    );
    let rate = metadata.sample_rate.as_ref();
    let rate = field(key::SAMPLE_RATE, rate, Some("--sample-rate"), |value| {
        number(value).filter(|&rate| is_sample_rate(rate))
    });
    let offset = field(
        key::OFFSET_HZ,
        global.get(key::OFFSET_HZ),
        Some("--offset"),
        number,
    );
    let centre_hz = (metadata
        .captures
        .iter()
        .find_map(|capture| capture.frequency_hz))
    .or_else(|| number(global.get(key::FREQUENCY)?))
    // Writers that do not know it put a zero, and so do we, since viewers need a number.
    .filter(|&centre_hz| centre_hz != 0.0);
    Ok(Parameters {
        format: unless_overridden(format, settings.format)?,
        sample_rate: unless_overridden(rate, settings.sample_rate)?,
        centre_hz: Sourced::stated(centre_hz, ORIGIN),
        offset_hz: unless_overridden(offset, settings.offset_hz)?,
    })
}

fn unless_overridden<T>(
    field: Result<Option<T>, SigmfError>,
    given: Option<T>,
) -> Result<Option<Sourced<T>>, SigmfError> {
    let value = field.or_else(|error| given.map(|_| None).ok_or(error))?;
    Ok(Sourced::stated(value, ORIGIN))
}

/// A field that may be absent, but must make sense where it is present.
pub fn field<T>(
    key: &'static str,
    value: Option<&Value>,
    flag: Option<&'static str>,
    parse: impl Fn(&Value) -> Option<T>,
) -> Result<Option<T>, SigmfError> {
    let unusable = |value: &Value| SigmfError::BadField {
        key,
        value: value.clone(),
        flag,
    };
    (value.map(|value| parse(value).ok_or_else(|| unusable(value)))).transpose()
}

/// The profile in `rollcall:air`. As in a config, a whole number may be written as a float.
pub fn profile(air: &Value) -> Result<Profile, String> {
    let mut air = air.clone();
    for value in air.as_object_mut().into_iter().flat_map(Map::values_mut) {
        if let Some(whole) = count(value).filter(|_| value.is_number()) {
            *value = whole.into();
        }
    }
    let profile = Profile::deserialize(air).map_err(|error| error.to_string())?;
    profile.validate().map_err(|error| error.to_string())?;
    Ok(profile)
}

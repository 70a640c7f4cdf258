//! A config's tables, from JSON.

use std::fmt::Display;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rollcall_dsp::{CodeFamily, Profile};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

pub fn refused(cause: impl Display) -> PyErr {
    PyValueError::new_err(format!("{cause:#}"))
}

/// An error names the key at fault.
pub fn table<T: DeserializeOwned>(name: &str, json: &str) -> PyResult<T> {
    let keys: Map<String, Value> = serde_json::from_str(json).map_err(refused)?;
    serde_json::from_value(keys.clone().into()).map_err(|error| {
        let fails_alone = |(key, value): &(String, Value)| {
            serde_json::from_value::<T>(serde_json::json!({ key: value })).is_err()
        };
        let key = keys.into_iter().find(fails_alone).unwrap_or_default().0;
        refused(format_args!("{name}[{key:?}]: {error}"))
    })
}

pub fn profile(json: &str) -> PyResult<Profile> {
    let (mut profile, keys): (Profile, Value) = (table("air", json)?, table("air", json)?);
    if let Some(signatures) = &profile.signatures {
        if keys["nodes"].is_null() {
            profile.nodes = signatures.count() as u32;
        }
        if keys["code"].is_null() {
            profile.code = CodeFamily::Custom;
        }
    }
    profile.validate().map_err(refused)?;
    Ok(profile)
}

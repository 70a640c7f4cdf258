//! The many ways to write a value, each turned into the one that serde reads.
//!
//! A key's name says what it holds, so this serves every table, in whichever crate its type is.

use toml::de::DeValue;

use crate::config::units::{Quantity, UnitError};

/// The keys whose text is one of our names, and never the user's own.
const NAMED: [&str; 10] = [
    "after_round",
    "code",
    "fading",
    "kind",
    "mode",
    "p_transmit",
    "pulse",
    "quiet_slots",
    "source",
    "timing",
];

/// The TOML to put in place of `value`, if it needs any.
pub fn standard(dotted_key: &str, value: &DeValue) -> Result<Option<String>, UnitError> {
    let key = dotted_key.rsplit('.').next().unwrap_or_default();
    Ok(match (value, quantity(key)) {
        (DeValue::Float(float), _) => float.as_str().parse().ok().and_then(integer),
        (DeValue::String(text), Some(quantity)) => Some(number(quantity.parse(text)?)),
        (DeValue::String(text), None) if NAMED.contains(&key) => name(text),
        _ => None,
    })
}

fn quantity(key: &str) -> Option<Quantity> {
    match key {
        "sample_rate" => Some(Quantity::SampleRate),
        "chip_rate" => Some(Quantity::ChipRate),
        _ if key.ends_with("_hz") => Some(Quantity::Frequency),
        _ if key.ends_with("_s") => Some(Quantity::Time),
        _ => None,
    }
}

/// Serde reads an integer into a float, but not the reverse.
fn integer(value: f64) -> Option<String> {
    (value.fract() == 0.0 && value.abs() < i64::MAX as f64).then(|| (value as i64).to_string())
}

fn number(value: f64) -> String {
    format!("{value:e}").to_lowercase()
}

fn name(text: &str) -> Option<String> {
    let name = text.trim().to_ascii_lowercase().replace(['_', '–'], "-");
    let needs_no_escape = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    needs_no_escape.then(|| format!("\"{name}\""))
}

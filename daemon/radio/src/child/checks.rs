//! Checks a setting against what a device offers, and turns a driver's refusal into a message.

use anyhow::{Result, anyhow, ensure};
use soapysdr::Range;

use crate::hardware::limits::Unsupported;

/// A device that names no range takes any value.
pub fn check_range(key: &str, value: f64, ranges: &[Range]) -> Result<(), Unsupported> {
    let spans = ranges.iter().map(|range| (range.minimum, range.maximum));
    let spans: Vec<_> = spans.filter(|&span| span != (0.0, 0.0)).collect();
    if spans.is_empty() || spans.iter().any(|span| (span.0..=span.1).contains(&value)) {
        return Ok(());
    }
    let offered = spans.iter().map(|(least, most)| match least == most {
        true => least.to_string(),
        false => format!("{least} to {most}"),
    });
    let unit = if key.contains("gain") { "dB" } else { "Hz" };
    Err(Unsupported(format!(
        "it covers {} {unit}, not {value}; change radio.{key}",
        offered.collect::<Vec<_>>().join(", ")
    )))
}

pub fn check_choice(
    key: &str,
    name: &str,
    offered: Result<Vec<String>, soapysdr::Error>,
) -> Result<()> {
    let offered = offered.map_err(describe)?;
    let remedy = match offered.is_empty() {
        true => format!("it offers no choice, so remove radio.{key}"),
        false => format!("set radio.{key} to one of {offered:?}"),
    };
    let is_offered = offered.iter().any(|offer| offer == name);
    ensure!(
        is_offered,
        Unsupported(format!("it has no {name:?}; {remedy}"))
    );
    Ok(())
}

pub fn check_accepted(key: &str, outcome: Result<(), soapysdr::Error>) -> Result<()> {
    outcome.map_err(|error| anyhow!("it refused radio.{key} ({})", describe(error)))
}

/// An exception has only text to show, and a driver's status has only its code.
pub fn describe(error: soapysdr::Error) -> anyhow::Error {
    if error.message.is_empty() {
        anyhow!("{:?}", error.code)
    } else {
        anyhow!(error.message)
    }
}

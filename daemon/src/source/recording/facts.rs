//! What is said about a recording, by whom, and whose word counts.

use std::fmt::Display;

use super::SampleFormat;

/// A value, and where it comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fact<T> {
    pub value: T,
    /// Follows "from", as in "the WAV header".
    pub origin: &'static str,
}

/// What one source says: the user, a container, or the file's name.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Facts {
    pub format: Option<Fact<SampleFormat>>,
    pub sample_rate: Option<Fact<f64>>,
    /// What the radio was tuned to.
    pub centre_hz: Option<Fact<f64>>,
    /// Where the channel lies, from that centre.
    pub offset_hz: Option<Fact<f64>>,
}

impl<T> Fact<T> {
    pub fn stated(value: Option<T>, origin: &'static str) -> Option<Self> {
        value.map(|value| Self { value, origin })
    }
}

impl Facts {
    /// Takes each fact from the first of `sources` to state it, and warns of those that differ.
    pub fn weigh(sources: &[Self]) -> Self {
        let each = || sources.iter();
        Self {
            format: first("format", each().map(|s| s.format), |a, b| a == b),
            sample_rate: first("sample rate", each().map(|s| s.sample_rate), is_close),
            centre_hz: first("centre frequency", each().map(|s| s.centre_hz), is_close),
            offset_hz: first("offset", each().map(|s| s.offset_hz), is_close),
        }
    }
}

fn first<T: Copy + Display>(
    what: &str,
    claims: impl Iterator<Item = Option<Fact<T>>>,
    agree: impl Fn(T, T) -> bool,
) -> Option<Fact<T>> {
    let mut claims = claims.flatten();
    let chosen = claims.next()?;
    for other in claims.filter(|other| !agree(chosen.value, other.value)) {
        tracing::warn!(
            "sources disagree on the {what}: using {} from {}, not {} from {}",
            chosen.value,
            chosen.origin,
            other.value,
            other.origin
        );
    }
    Some(chosen)
}

/// Names and WAV headers round their figures.
fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-4 * a.abs().max(b.abs())
}

//! A recording's format, rate and frequencies, each with where it comes from.

use std::fmt::Display;

use crate::format::SampleFormat;

/// A value, and where it comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sourced<T> {
    pub value: T,
    /// Follows "from", as in "the WAV header".
    pub origin: &'static str,
}

/// What one source says: the user, a container, or the file's name.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Parameters {
    pub format: Option<Sourced<SampleFormat>>,
    pub sample_rate: Option<Sourced<f64>>,
    /// What the radio was tuned to.
    pub centre_hz: Option<Sourced<f64>>,
    /// Where the channel lies, from that centre.
    pub offset_hz: Option<Sourced<f64>>,
}

impl<T> Sourced<T> {
    pub fn stated(value: Option<T>, origin: &'static str) -> Option<Self> {
        value.map(|value| Self { value, origin })
    }
}

impl Parameters {
    /// Takes each value from the first of `sources` to state it, and warns of those that differ.
    pub fn merge(sources: &[Self], warnings: &mut Vec<String>) -> Self {
        let mut merger = Merger { sources, warnings };
        Self {
            format: merger.first("format", |s| s.format, |a, b| a == b),
            sample_rate: merger.first("sample rate", |s| s.sample_rate, is_same_rate),
            centre_hz: merger.first("centre frequency", |s| s.centre_hz, is_same_frequency),
            offset_hz: merger.first("offset", |s| s.offset_hz, is_same_frequency),
        }
    }
}

struct Merger<'a> {
    sources: &'a [Parameters],
    warnings: &'a mut Vec<String>,
}

impl Merger<'_> {
    fn first<T: Copy + Display>(
        &mut self,
        what: &str,
        field: impl Fn(&Parameters) -> Option<Sourced<T>>,
        agree: impl Fn(T, T) -> bool,
    ) -> Option<Sourced<T>> {
        let mut stated = self.sources.iter().filter_map(field);
        let chosen = stated.next()?;
        for other in stated.filter(|other| !agree(chosen.value, other.value)) {
            self.warnings.push(format!(
                "sources disagree on the {what}: using {} from {}, not {} from {}",
                chosen.value, chosen.origin, other.value, other.origin
            ));
        }
        Some(chosen)
    }
}

/// Names and WAV headers round a rate.
pub fn is_same_rate(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-4 * a
}

/// Names give whole kilohertz.
pub fn is_same_frequency(a_hz: f64, b_hz: f64) -> bool {
    (a_hz - b_hz).abs() < 1e3
}

pub fn is_sample_rate(rate: f64) -> bool {
    rate.is_finite() && rate > 0.0
}

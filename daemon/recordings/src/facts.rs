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
    /// Takes each fact from the first of `sources` to state it, and notes those that differ.
    pub fn weigh(sources: &[Self], doubts: &mut Vec<String>) -> Self {
        let mut scales = Scales { sources, doubts };
        Self {
            format: scales.first("format", |s| s.format, |a, b| a == b),
            sample_rate: scales.first("sample rate", |s| s.sample_rate, is_same_rate),
            centre_hz: scales.first("centre frequency", |s| s.centre_hz, is_same_frequency),
            offset_hz: scales.first("offset", |s| s.offset_hz, is_same_frequency),
        }
    }
}

struct Scales<'a> {
    sources: &'a [Facts],
    doubts: &'a mut Vec<String>,
}

impl Scales<'_> {
    fn first<T: Copy + Display>(
        &mut self,
        what: &str,
        claim: impl Fn(&Facts) -> Option<Fact<T>>,
        agree: impl Fn(T, T) -> bool,
    ) -> Option<Fact<T>> {
        let mut claims = self.sources.iter().filter_map(claim);
        let chosen = claims.next()?;
        for other in claims.filter(|other| !agree(chosen.value, other.value)) {
            self.doubts.push(format!(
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

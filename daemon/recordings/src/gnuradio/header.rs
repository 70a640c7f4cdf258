//! The header of one segment: a dictionary of fixed keys, and then one of the stream's other tags.

use super::pmt::{self, Value};
use crate::format::SampleFormat;
use crate::parameters::is_sample_rate;

const KEYS: [&str; 8] = [
    "strt", "bytes", "cplx", "type", "size", "rx_time", "rx_rate", "version",
];

#[derive(Debug, Clone, Copy)]
pub struct Header {
    /// Its own length, with the other tags.
    pub header_bytes: u64,
    /// Stays 0 until the segment is complete.
    pub data_bytes: u64,
    /// `None` for items that are not samples.
    pub format: Option<SampleFormat>,
    pub sample_rate: Option<f64>,
    pub centre_hz: Option<f64>,
    /// Whole seconds and their fraction, which one float could not hold to a sample.
    pub time_s: Option<(f64, f64)>,
}

pub fn is_header(head: &[u8]) -> bool {
    pmt::first_key(head).is_some_and(|first| KEYS.iter().any(|key| key.as_bytes() == first))
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (mut rest, mut entries) = (bytes, Vec::new());
        pmt::dictionary(&mut rest, &mut entries)?;
        let fixed_bytes = bytes.len() - rest.len();
        // Of the other tags we want only the frequency, and can do without.
        pmt::dictionary(&mut rest, &mut entries);
        let find = |key: &str| {
            let entry = entries.iter().find(|(name, _)| *name == key.as_bytes());
            entry.map(|(_, value)| value)
        };
        let number = |key| match find(key) {
            Some(&Value::Number(number)) => Some(number),
            _ => None,
        };
        let time_s = match find("rx_time") {
            Some(&Value::TwoNumbers(whole, fraction)) => Some((whole, fraction)),
            _ => None,
        };
        let is_complex = find("cplx")? == &Value::Bool(true);
        Some(Self {
            header_bytes: number("strt").filter(|&length| length >= fixed_bytes as f64)? as u64,
            data_bytes: number("bytes")? as u64,
            format: format(number("type")?, number("size")?, is_complex),
            sample_rate: number("rx_rate").filter(|&rate| is_sample_rate(rate)),
            centre_hz: number("rx_freq").filter(|&hz| hz.is_finite() && hz > 0.0),
            time_s,
        })
    }
}

/// GNU Radio has no complex integers: they come as items of two, or as I and Q in turn.
fn format(kind: f64, item_bytes: f64, is_complex: bool) -> Option<SampleFormat> {
    let name = match kind as i64 {
        0 => "ri8",
        1 => "ri16",
        2 | 3 => "ri32",
        5 => "rf32",
        6 => "rf64",
        _ => return None,
    };
    let real: SampleFormat = name.parse().ok()?;
    match item_bytes / real.bytes_per_sample() as f64 {
        1.0 => Some(real.with_real(!(is_complex && real.is_integer()))),
        2.0 => Some(real.with_real(false)),
        _ => None,
    }
}

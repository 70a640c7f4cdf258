//! Reads numbers with units, as in `915 MHz` and `1h 30m`, for settings and flags alike.
//!
//! No refusal quotes the text, which in a config might be a misplaced password.

use std::time::Duration;

/// What a number measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Frequency,
    SampleRate,
    ChipRate,
    Time,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum UnitError {
    #[error("a comma is ambiguous: write decimals with a point, and thousands with nothing")]
    Comma,
    #[error("a small m means milli: write M for mega, or a plain number")]
    Milli,
    #[error("expected {}", .0.examples())]
    Expected(Quantity),
    #[error("a duration must be 0 or more, and not endless")]
    Impossible,
}

impl Quantity {
    /// What a setting measures, which the end of its name tells.
    pub fn of_key(key: &str) -> Option<Self> {
        let suffixes = [
            ("_hz", Self::Frequency),
            ("sample_rate", Self::SampleRate),
            ("chip_rate", Self::ChipRate),
            ("_s", Self::Time),
        ];
        (suffixes.into_iter())
            .find_map(|(suffix, quantity)| key.ends_with(suffix).then_some(quantity))
    }

    /// The value in hertz or seconds, which a bare number already is.
    pub fn parse(self, text: &str) -> Result<f64, UnitError> {
        let text = text.trim().replace('−', "-").replace('_', "");
        if text.contains(',') {
            return Err(UnitError::Comma);
        }
        match text.parse() {
            Ok(bare) => Ok(bare),
            Err(_) if self == Self::Time => seconds(&text).ok_or(UnitError::Expected(self)),
            Err(_) => self.hertz(&text),
        }
    }

    fn hertz(self, text: &str) -> Result<f64, UnitError> {
        let (number, unit) = split_number(text);
        let (power, name) = match unit.split_at_checked(1) {
            Some(("k" | "K", name)) => (3, name),
            Some(("m" | "M", name)) => (6, name),
            Some(("g" | "G", name)) => (9, name),
            _ => (0, unit),
        };
        let name = name.trim_start().to_ascii_lowercase();
        if !name.is_empty() && !self.names().contains(&name.as_str()) {
            return Err(UnitError::Expected(self));
        }
        // Who writes "mhz" uses no capitals at all. Who writes "mHz" or "m" may mean it.
        if unit == "m" || unit.starts_with('m') && unit.contains(char::is_uppercase) {
            return Err(UnitError::Milli);
        }
        scaled(number, power).ok_or(UnitError::Expected(self))
    }

    fn names(self) -> &'static [&'static str] {
        match self {
            Self::SampleRate => &["hz", "sps", "s/s", "sa/s", "sample/s", "samples/s"],
            Self::ChipRate => &["hz", "cps", "c/s", "chip/s", "chips/s"],
            Self::Frequency | Self::Time => &["hz"],
        }
    }

    fn examples(self) -> &'static str {
        match self {
            Self::Frequency => "a frequency, such as 915e6, \"915 MHz\" or \"250k\"",
            Self::SampleRate => "a sample rate, such as 2.048e6, \"2.048 Msps\" or \"250k\"",
            Self::ChipRate => "a chip rate, such as 500e3, \"500 kchip/s\" or \"500k\"",
            Self::Time => "seconds or a duration, such as \"10s\", \"500 ms\" or \"1h 30m\"",
        }
    }
}

pub fn frequency(text: &str) -> Result<f64, UnitError> {
    Quantity::Frequency.parse(text)
}

pub fn sample_rate(text: &str) -> Result<f64, UnitError> {
    Quantity::SampleRate.parse(text)
}

pub fn duration(text: &str) -> Result<Duration, UnitError> {
    Duration::try_from_secs_f64(Quantity::Time.parse(text)?).map_err(|_| UnitError::Impossible)
}

/// The number that `text` begins with, and what follows it. No unit begins with an e.
fn split_number(text: &str) -> (&str, &str) {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.eE".contains(c));
    (&text[..text.len() - rest.len()], rest.trim_start())
}

/// Moves the exponent, since multiplying would round: 1.001 x 1e6 is not 1001000.
fn scaled(number: &str, power: i32) -> Option<f64> {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let exponent = exponent.parse::<i32>().ok()?.checked_add(power)?;
    format!("{digits}e{exponent}").parse().ok()
}

/// Adds up terms such as `1h` and `30 min`. Humantime knows the units, but would take no exponent,
/// and would read `1 5s` as 15 s.
fn seconds(text: &str) -> Option<f64> {
    let text = text.to_lowercase().replace(['µ', 'μ'], "u");
    let (mut rest, mut nanoseconds) = (text.as_str(), 0.0);
    loop {
        let (number, after) = split_number(rest);
        let next = after.trim_start_matches(char::is_alphabetic);
        let unit = &after[..after.len() - next.len()];
        let unit = humantime::parse_duration(&format!("1{unit}")).ok()?;
        if number.starts_with('-') {
            return None;
        }
        nanoseconds += number.parse::<f64>().ok()? * unit.as_nanos() as f64;
        rest = next.trim_start();
        if rest.is_empty() {
            return Some(nanoseconds / 1e9);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Quantity::{ChipRate, Frequency, SampleRate, Time};
    use super::*;

    #[test]
    fn every_spelling_gives_the_exact_value() {
        for (quantity, value, spellings) in [
            (Frequency, 915e6, "915e6|915_000_000|915 MHz|915mhz|915MHZ"),
            (Frequency, 915e6, "915M|0.915 GHz|9.15e2 MHz|915\u{a0}MHz "),
            (Frequency, -48750.0, "-48.75k|−48.75 KHz|-48750 Hz"),
            (SampleRate, 2.048e6, "2.048 Msps|2.048 MS/s|2048k|2.048MHz"),
            (ChipRate, 5e5, "500 kchip/s|0.5 Mcps|500 kHz"),
            (Time, 5400.0, "5400|1h 30m|1H30M|90 min|1.5 hours|5.4e3 s"),
            (Time, 0.1, "0.1|100ms|100 MS|.1 sec|100000 µs"),
        ] {
            for text in spellings.split('|') {
                assert_eq!(quantity.parse(text), Ok(value), "{text}");
            }
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for (quantity, spellings) in [
            (Frequency, "|MHz|30s|5 ms|2 Msps|1 000|1.000.000|9 MHz 5"),
            (SampleRate, "1 ms|500 kchip/s|2 MB/s|1 kk"),
            (ChipRate, "1 Msps"),
            (Time, "|s|5 Hz|5k|1h 30|1 5s|1:30|1h -5m|-5s"),
        ] {
            for text in spellings.split('|') {
                let refusal = Err(UnitError::Expected(quantity));
                assert_eq!(quantity.parse(text), refusal, "{text}");
            }
        }
        assert_eq!(frequency("915 mHz"), Err(UnitError::Milli));
        assert_eq!(frequency("915m"), Err(UnitError::Milli));
        assert_eq!(frequency("433,920 MHz"), Err(UnitError::Comma));
        assert_eq!(duration("1,5s"), Err(UnitError::Comma));
        for text in ["-1", "nan", "inf", "1e30 years"] {
            assert_eq!(duration(text), Err(UnitError::Impossible));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_prefix_loses_no_hertz(hertz in 0..100_000_000_000_u64) {
            let text = format!("{}.{:06} MHz", hertz / 1_000_000, hertz % 1_000_000);
            prop_assert_eq!(frequency(&text), Ok(hertz as f64));
        }

        #[test]
        fn what_humantime_writes_is_read_back(milliseconds in 0..1_000_000_000_u64) {
            let length = Duration::from_millis(milliseconds);
            let text = humantime::format_duration(length).to_string();
            prop_assert_eq!(duration(&text), Ok(length));
        }

        #[test]
        fn nothing_is_both_a_time_and_a_rate(text in "[-.0-9e]{0,4} ?[kMmµé]?(Hz|s|sps|h|\\PC)") {
            let is_bare = text.trim().replace('_', "").parse::<f64>().is_ok();
            let is_both = Time.parse(&text).is_ok() && sample_rate(&text).is_ok();
            // The key or flag says whether this is mega or minutes.
            prop_assert!(!is_both || is_bare || text.trim_end().ends_with('M'));
        }
    }
}

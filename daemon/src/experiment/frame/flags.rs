//! Parsers for an experiment's flags. A refusal gives the range, and clap adds the flag's name.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

/// Far beyond what any computer finishes, and far below what overflows a tally.
const MOST_TRIALS: u64 = 1_000_000_000_000;

/// Accepts a number in `range`.
pub fn within<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Display + Clone,
{
    let kind = match "0.5".parse::<T>() {
        Ok(_) => "number",
        Err(_) => "whole number",
    };
    move |text| {
        let value = text.parse().ok().filter(|value| range.contains(value));
        value.ok_or_else(|| format!("give a {kind} from {} to {}", range.start(), range.end()))
    }
}

/// Accepts a number of trials or slots.
pub fn count(text: &str) -> Result<u64, String> {
    within(1..=MOST_TRIALS)(text)
}

//! Parsers for an experiment's flags. A refusal gives the range, and clap adds the flag's name.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::units;

/// Far beyond what any computer finishes, and far below what overflows a tally.
const MOST_TRIALS: u64 = 1_000_000_000_000;

/// Accepts a number in `range`.
pub fn within<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Debug + Clone,
{
    let kind = match "0.5".parse::<T>() {
        Ok(_) => "number",
        Err(_) => "whole number",
    };
    let [low, high] = [range.start(), range.end()].map(|end| format!("{end:?}"));
    let [low, high] = [&low, &high].map(|end| end.trim_end_matches(".0"));
    let advice = format!("give a {kind} from {low} to {high}");
    move |text| {
        let value = units::number(text).filter(|value| range.contains(value));
        value.ok_or_else(|| advice.clone())
    }
}

/// Accepts a number of trials or slots.
pub fn count(text: &str) -> Result<u64, String> {
    within(1..=MOST_TRIALS)(text)
}

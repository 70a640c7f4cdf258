//! Parsers for an experiment's flags. A refusal gives the range, and clap adds the flag's name.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::str::FromStr;

/// Far beyond what any computer finishes, and far below what overflows a tally.
const MAX_TRIALS: u64 = 1_000_000_000_000;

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
        let value = number(text).filter(|value| range.contains(value));
        value.ok_or_else(|| advice.clone())
    }
}

/// Accepts a number of trials or slots.
pub fn count(text: &str) -> Result<u64, String> {
    within(1..=MAX_TRIALS)(text)
}

/// A number of any type. As in a config, a whole one may be written as a float: `2e4`.
pub fn number<N: FromStr>(text: &str) -> Option<N> {
    /// Above this, a float may round to a different integer from the one written.
    const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    text.parse().ok().or_else(|| {
        let float = text.parse::<f64>().ok().filter(|float| float.abs() < EXACT);
        float?.to_string().parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_number_may_be_written_as_a_float() {
        let read = ["400", "400.0", "4e2", "400.5", "-4e2", "1e17", "nan"].map(number::<u64>);
        assert_eq!(read[..3], [Some(400); 3]);
        assert_eq!(read[3..], [None; 4]);
        assert_eq!(number(&u64::MAX.to_string()), Some(u64::MAX));
    }
}

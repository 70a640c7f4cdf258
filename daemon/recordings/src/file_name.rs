//! What recorders say in a file's name.

use crate::compression;
use crate::format::SampleFormat;
use crate::parameters::{Parameters, Sourced, is_sample_rate};

const ORIGIN: &str = "the file name";

/// Extensions that are ordinary words elsewhere in a name, and their formats.
const EXTENSIONS: [(&str, &str); 4] = [
    (".complex", "cf32"),
    (".cfile", "cf32"),
    (".c16", "ci16"),
    (".c8", "ci8"),
];
/// rtl_433's old extension for `cu8`, which is so vague that any datatype in the name wins.
const BYTE_EXTENSION: &str = ".data";

/// What a number in a name stands for, by its unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Quantity {
    /// `14053kHz`, or rtl_433's `433.92M`.
    Frequency,
    /// `2Msps`, or `sr2M`.
    Rate,
    /// rtl_433's `250k`.
    BareKilo,
    /// `2M4`, which is a rate only beside a frequency.
    Infix,
}

/// Parses a file's name, without its directory. Letter case is ignored, except that a lower-case m may not mean mega.
pub fn parse(name: &[u8]) -> Parameters {
    let written = String::from_utf8_lossy(name);
    let lowered = written.to_lowercase();
    let name = match lowered.rsplit_once('.') {
        Some((stem, extension)) if compression::EXTENSIONS.contains(&extension) => stem,
        _ => &lowered,
    };
    let words: Vec<&str> = name.split(|c: char| !c.is_ascii_alphanumeric()).collect();
    let (format, centre_hz, sample_rate) = match gqrx(&words) {
        Some((centre_hz, rate)) => (Some(SampleFormat::CF32_LE), Some(centre_hz), Some(rate)),
        None => {
            let (centre_hz, rate) = tuning(&figures(&written));
            (None, centre_hz, rate)
        }
    };
    Parameters {
        format: Sourced::stated(named_format(name, &words).or(format), ORIGIN),
        sample_rate: Sourced::stated(sample_rate.filter(|&rate| is_sample_rate(rate)), ORIGIN),
        centre_hz: Sourced::stated(centre_hz.filter(|hz| hz.is_finite()), ORIGIN),
        offset_hz: None,
    }
}

/// Whether the name is that of a WAV recorder, all of which put the frequency in it.
pub fn is_of_wav_recorder(name: &[u8]) -> bool {
    let name = String::from_utf8_lossy(name).to_lowercase();
    ["hz_iq", "hz_rf", "baseband_"]
        .iter()
        .any(|mark| name.contains(mark))
}

fn named_format(name: &str, words: &[&str]) -> Option<SampleFormat> {
    if let Some((_, format)) = EXTENSIONS.iter().find(|(end, _)| name.ends_with(end)) {
        return format.parse().ok();
    }
    // RF64 is also a kind of WAV file.
    let is_plain = |&index: &usize| {
        words[index] != "rf64" || name.contains("rf64_le") || name.contains("rf64_be")
    };
    let spelled_out = (0..words.len()).rev().filter(is_plain).find_map(|index| {
        let order = words.get(index + 1).filter(|&&next| next == "be");
        format!("{}_{}", words[index], order.unwrap_or(&"le"))
            .parse()
            .ok()
    });
    spelled_out.or_else(|| {
        "cu8"
            .parse()
            .ok()
            .filter(|_| name.ends_with(BYTE_EXTENSION))
    })
}

/// The frequency and the rate in `gqrx_<date>_<time>_<frequency>_<rate>_fc`.
fn gqrx(words: &[&str]) -> Option<(f64, f64)> {
    let whole = |word: &str| word.parse::<u64>().ok().map(|number| number as f64);
    words.windows(6).find_map(|window| match *window {
        ["gqrx", _, _, frequency, rate, "fc"] => whole(frequency).zip(whole(rate)),
        _ => None,
    })
}

/// The centre frequency and the sample rate.
fn tuning(figures: &[(Quantity, f64)]) -> (Option<f64>, Option<f64>) {
    let all = |wanted| {
        let matching = figures.iter().filter(move |(kind, _)| *kind == wanted);
        matching.map(|&(_, value)| value)
    };
    // URH adds the bandwidth, in the same unit.
    let centre_hz = all(Quantity::Frequency).reduce(f64::max);
    let rate = (all(Quantity::Rate).next_back())
        .or(all(Quantity::BareKilo).next_back())
        .or(all(Quantity::Infix).rfind(|&rate| centre_hz.is_some_and(|hz| rate < hz / 2.0)));
    (centre_hz, rate)
}

/// Every number that begins a word and has a unit.
fn figures(name: &str) -> Vec<(Quantity, f64)> {
    // As in `hackrf-20250411_183354-433_92mhz-2msps-2mhz`.
    let lowered = name.to_lowercase();
    let is_urh = lowered.contains("hz-") && lowered.contains("sps");
    let (mut found, mut rest) = (Vec::new(), name);
    while let Some(start) = rest.find(|c: char| c.is_ascii_alphanumeric()) {
        let has_urh_point = is_urh && rest[..start].ends_with('-');
        rest = &rest[start..];
        match labelled_rate(rest).or_else(|| figure(rest, has_urh_point)) {
            Some((figure, after)) => {
                found.push(figure);
                rest = after;
            }
            None => rest = split_run(rest, char::is_ascii_alphanumeric).1,
        }
    }
    found
}

/// As [`figure`], for one after `sr`, which makes it a rate whatever its unit.
fn labelled_rate(text: &str) -> Option<((Quantity, f64), &str)> {
    let (label, rest) = text.split_at_checked(2)?;
    let ((_, rate), rest) = figure(rest, false).filter(|_| label.eq_ignore_ascii_case("sr"))?;
    Some(((Quantity::Rate, rate), rest))
}

/// The figure that `text` begins with, and what follows it.
fn figure(text: &str, has_urh_point: bool) -> Option<((Quantity, f64), &str)> {
    let (whole, rest) = split_run(text, char::is_ascii_digit);
    let is_point = |c| matches!(c, '.' | ',') || c == '_' && has_urh_point && whole.len() <= 3;
    let (mut fraction, rest) = match rest.strip_prefix(is_point) {
        Some(rest) if rest.starts_with(|c: char| c.is_ascii_digit()) => {
            split_run(rest, char::is_ascii_digit)
        }
        _ => ("", rest),
    };
    let (unit, rest) = split_run(
        rest.strip_prefix(' ').unwrap_or(rest),
        char::is_ascii_alphabetic,
    );
    let (digits, rest) = split_run(rest, char::is_ascii_digit);
    // As in a config: "m" may be metres, minutes or milli. It means mega only in a longer, all-lower-case unit such
    // as "mhz".
    if unit == "m" || unit.starts_with('m') && unit.contains(char::is_uppercase) {
        return None;
    }
    let unit = &*unit.to_ascii_lowercase();
    let (exponent, base_unit) = match unit.split_at_checked(1)? {
        ("k", base) => (3, base),
        ("m", base) => (6, base),
        ("g", base) => (9, base),
        _ => (0, unit),
    };
    let quantity = match (unit, base_unit, digits) {
        ("m", _, "") | (_, "hz", "") => Quantity::Frequency,
        (_, "sps", "") => Quantity::Rate,
        ("k", _, "") => Quantity::BareKilo,
        ("m", _, _) if fraction.is_empty() => {
            fraction = digits;
            Quantity::Infix
        }
        _ => return None,
    };
    let value = format!("{whole}.{fraction}e{exponent}").parse().ok()?;
    Some(((quantity, value), rest))
}

/// The leading characters that `belong`, and the rest.
fn split_run(text: &str, belongs: fn(&char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !belongs(&c)).unwrap_or(text.len()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The format, frequency and rate, with a dash for what is not said.
    fn said(name: &str) -> String {
        let parameters = parse(name.as_bytes());
        let number = |stated: Option<Sourced<f64>>| stated.map(|stated| stated.value.to_string());
        let format = parameters.format.map(|stated| stated.value.to_string());
        let parts = [
            format,
            number(parameters.centre_hz),
            number(parameters.sample_rate),
        ];
        parts.map(|part| part.unwrap_or("-".into())).join(" ")
    }

    #[test]
    fn each_recorder_is_understood_in_any_letter_case() {
        for (name, expected) in [
            ("g001_433.92M_250k.cu8", "cu8 433920000 250000"),
            ("g2_868.3MHz_1.024Msps.cs16.gz", "ci16_le 868300000 1024000"),
            ("meter_868.950M_1M6_take2.cu8", "cu8 868950000 1600000"),
            ("pass.sr2M_915MHz.cs16", "ci16_le 915000000 2000000"),
            ("pass.sr2.4M_a.C8", "ci8 - 2400000"),
            ("pass.sr250k.C16", "ci16_le - 250000"),
            ("gfile001.data", "cu8 - -"),
            (
                "gqrx_20260101_120000_915000000_1800000_fc.raw.zst",
                "cf32_le 915000000 1800000",
            ),
            ("SDRSharp_20260101_004154Z_14053kHz_IQ.wav", "- 14053000 -"),
            (
                "baseband_915000000Hz_12-30-05_21-12-2026.wav",
                "- 915000000 -",
            ),
            (
                "HackRF-20260411_183354-433_92MHz-2MSps-2MHz.complex16s",
                "ci8 433920000 2000000",
            ),
            (
                "RTL-SDR-2_475GHz-2_048MSps-1MHz.complex",
                "cf32_le 2475000000 2048000",
            ),
            (
                "take-2_915MHz_2_500ksps.complex32s",
                "ci16_le 915000000 500000",
            ),
            ("été 433,92 MHz 1 Msps.cfile", "cf32_le 433920000 1000000"),
            ("g1_915M_250k.cu8.cfile", "cf32_le 915000000 250000"),
            ("cs16.data", "ci16_le - -"),
            ("as RF64.wav", "- - -"),
            ("roof_ci16_be.bin", "ci16_be - -"),
            ("complex data 10ms 5km node7k 433M92 0k.sigmf-data", "- - -"),
        ] {
            let lower = name.to_lowercase().replace("m_", "M_").replace("m6", "M6");
            for name in [name.into(), name.to_uppercase(), lower] {
                assert_eq!(said(&name), expected, "{name}");
            }
        }
    }

    #[test]
    fn a_small_m_is_mega_only_in_a_unit_that_has_no_capitals() {
        for (name, expected) in [
            ("node_at_10m.cf32", "cf32_le - -"),
            ("mast 2.5 m_250k.cu8.gz", "cu8 - 250000"),
            ("433.92M_at_1000m.cu8", "cu8 433920000 -"),
            ("915MHz_after_1m30.cu8", "cu8 915000000 -"),
            ("915mHz_2mSps.cu8", "cu8 - -"),
            ("915mhz_2msps.cu8", "cu8 915000000 2000000"),
            ("pass.sr2M.cf32", "cf32_le - 2000000"),
            ("node_at_10M.cf32", "cf32_le 10000000 -"),
        ] {
            assert_eq!(said(name), expected, "{name}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn figures_survive_whatever_words_surround_them(
            before in "[a-zé ]{0,9}", after in "[a-z]{0,9}", khz in 1..6_000_000u64, ksps in 1..99_999u64,
        ) {
            let name = format!("{before}_{}.{:03}M_{ksps}k_{after}.cs8", khz / 1000, khz % 1000);
            prop_assert_eq!(said(&name), format!("ci8 {khz}000 {ksps}000"));
        }

        #[test]
        fn no_name_gives_an_unusable_rate(name in "([0-9]{1,400}|[-_., kmgé]|hz|sps|\\PC){0,20}") {
            let rate = parse(name.as_bytes()).sample_rate;
            prop_assert!(rate.is_none_or(|rate| rate.value > 0.0 && rate.value < f64::INFINITY));
        }
    }
}

//! Puts the faults that the TOML parser and serde find into words for a user, with the likely fix.

use super::reference::{self, Key};
use super::tidy::TOO_DEEP;
use crate::config::units;

/// The similarity, 0 to 1, from which a key is more likely a slip than a guess.
const CLOSE: f64 = 0.85;

/// Why `line` is no TOML, where that is plainer than the parser's `message`. It quotes nothing.
pub fn on_syntax<'a>(line: &str, message: &'a str) -> &'a str {
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let is_measure = |value: &str| {
        let is_rate =
            units::sample_rate(value).is_ok() || units::Quantity::ChipRate.parse(value).is_ok();
        is_rate || units::duration(value).is_ok()
    };
    if message.contains("recursion") {
        TOO_DEEP
    } else if message.starts_with("duplicate") {
        message
    } else if line.trim_start().starts_with("```") {
        "this is a Markdown fence; remove the lines with ```"
    } else if line.contains(['“', '”', '„', '‘', '’', '«', '»']) {
        "this line has curly quotes; use straight ones, \" or '"
    } else if value.starts_with('"') && value.contains('\\') && is_about_escape(message) {
        "a backslash is special between double quotes; use single ones, as in 'a\\b'"
    } else if value.contains(',') && is_measure(&value.replace(',', "")) {
        "a number takes no comma: write decimals with a point, and thousands with nothing"
    } else if value.parse::<f64>().is_err() && is_measure(value) && !value.contains('_') {
        "a number with a unit needs quotes, as in \"915 MHz\" or \"30s\""
    } else {
        message
    }
}

fn is_about_escape(message: &str) -> bool {
    message.contains("escape") || message.contains("unicode")
}

/// What is wrong with the key or its value on `line`, given serde's `message`.
pub fn on_setting(dotted_key: &str, line: &str, message: &str) -> String {
    let line = line.trim_start();
    let table = dotted_key.split('[').next().unwrap_or_default();
    if message.starts_with("unknown field") {
        format!("unknown key; {}", on_unknown_key(dotted_key))
    } else if line.starts_with(&format!("[[{table}]]")) && !reference::is_list(table) {
        format!("there is only one such table; write [{table}]")
    } else if line.starts_with(&format!("[{table}]")) && message.ends_with("a sequence") {
        format!("this is a list of tables; write [[{table}]] before each")
    } else if dotted_key.starts_with("mqtt") {
        in_plain_words(without_value(message))
    } else {
        in_plain_words(message)
    }
}

fn on_unknown_key(dotted_key: &str) -> String {
    let (table, name) = dotted_key.rsplit_once('.').unwrap_or(("", dotted_key));
    let without_indices = table.split(['[', ']']).step_by(2).collect::<String>();
    let table = reference::listed_as(&without_indices);
    let name = name.to_lowercase().replace('-', "_");
    let likeness = |key: &Key| likeness(&name, key.name);
    let here = reference::keys().filter(|key| key.table == table);
    let here = here.min_by(|a, b| likeness(b).total_cmp(&likeness(a)));
    let is_close = here.is_some_and(|key| likeness(&key) >= CLOSE);
    let elsewhere = reference::keys().find(|key| key.name == name && key.table != table);
    let home = |Key { table, name }| match table {
        "" => format!("[{name}] is a table of its own"),
        _ => format!("`{name}` belongs in [{table}]"),
    };
    match (here, elsewhere.map(home)) {
        (Some(key), Some(home)) if is_close => {
            format!("the nearest here is `{}`, and {home}", key.name)
        }
        (_, Some(home)) => home,
        (Some(key), None) if is_close => format!("did you mean `{}`?", key.name),
        (Some(key), None) => {
            format!(
                "the nearest is `{}`, and `rollcall config` lists all",
                key.name
            )
        }
        (None, None) => "`rollcall config` lists all".into(),
    }
}

/// From 0 to 1. What people most often leave out is a unit, and they add the name of the table.
fn likeness(written: &str, key: &str) -> f64 {
    let written = written.strip_prefix("rx_").unwrap_or(written);
    let has_word = |text: &str, word: &str| text.split('_').any(|part| part == word);
    let lacks_unit = |unit| key.strip_suffix(unit) == Some(written);
    if ["_db", "_hz", "_s"].into_iter().any(lacks_unit) || (written, key) == ("driver", "args") {
        return 1.0;
    }
    let shares_word = has_word(key, written) || has_word(written, key);
    strsim::jaro_winkler(written, key).max(if shares_word { CLOSE } else { 0.0 })
}

/// Serde quotes a value of the wrong type, which will not do where it may be a password.
fn without_value(message: &str) -> &str {
    match message.rfind("expected ") {
        Some(start) if message.starts_with("invalid ") => &message[start..],
        _ => message,
    }
}

/// Serde speaks of Rust's types; the reader has only a config file in front of them.
fn in_plain_words(message: &str) -> String {
    const WORDS: [(&str, &str); 10] = [
        ("missing field", "missing key"),
        ("unknown variant", "unknown value"),
        ("expected u32", "expected a whole number, 0 to 4294967295"),
        ("expected u64", "expected a whole number, 0 to 9e18"),
        ("expected usize", "expected a whole number, 0 to 9e18"),
        ("a nonzero usize", "a whole number, 1 or more"),
        ("expected f32", "expected a number"),
        ("expected f64", "expected a number"),
        ("wanted string or table", "expected a name in quotes"),
        (
            "invalid socket address syntax",
            "expected an IP address and a port, such as \"127.0.0.1:9789\"",
        ),
    ];
    if let Some((found, _)) = message.split_once("expected struct ") {
        return format!("{found}expected a table");
    }
    let plain = |message: String, (jargon, words): &(&str, &str)| message.replace(jargon, words);
    WORDS.iter().fold(message.into(), plain)
}

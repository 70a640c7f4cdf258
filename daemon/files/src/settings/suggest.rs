//! "Did you mean", for keys and for named values.

use super::schema::Table;

/// The similarity, 0 to 1, from which a word is more likely a typing error than a guess.
const CLOSE: f64 = 0.85;

/// For the unknown key `written`, in a table that takes the `valid` ones.
pub fn key(written: &str, valid: &[&str], tables: &[Table]) -> String {
    let name = written.to_lowercase().replace('-', "_");
    let is_home = |table: &&Table| table.keys != valid && table.keys.contains(&name.as_str());
    let home = tables.iter().find(is_home).map(|home| {
        if !home.path.is_empty() {
            format!("`{name}` belongs in [{}]", home.path.join("."))
        } else if tables.iter().any(|table| table.path == [&name]) {
            format!("[{name}] is a table of its own")
        } else {
            format!("`{name}` belongs before the first table")
        }
    });
    match (nearest(&name, valid), home) {
        (Some((key, CLOSE..)), Some(home)) => format!("the nearest here is `{key}`, and {home}"),
        (_, Some(home)) => home,
        (Some((key, CLOSE..)), None) => format!("did you mean `{key}`?"),
        (_, None) => "`rollcall config` lists all".into(),
    }
}

/// For the unknown name `written`, which is not repeated.
pub fn value(written: &str, valid: &[&str]) -> String {
    let all = valid.join("`, `");
    match nearest(written, valid) {
        Some((name, CLOSE..)) => format!("did you mean `{name}`? The choices are `{all}`"),
        _ => format!("the choices are `{all}`"),
    }
}

/// The first of the most similar, with its similarity.
fn nearest<'a>(written: &str, valid: &[&'a str]) -> Option<(&'a str, f64)> {
    let scored = valid.iter().map(|&name| (name, similarity(written, name)));
    scored.min_by(|a, b| b.1.total_cmp(&a.1))
}

/// From 0 to 1. What people most often leave out is a unit, and they add the name of the table.
fn similarity(written: &str, name: &str) -> f64 {
    let written = written.strip_prefix("rx_").unwrap_or(written);
    let has_word = |text: &str, word: &str| text.split(['_', '-']).any(|part| part == word);
    let lacks_unit = |unit| name.strip_suffix(unit) == Some(written);
    // SoapySDR's own word, which no measure of spelling would find.
    let is_synonym = (written, name) == ("driver", "args");
    if is_synonym || ["_db", "_hz", "_s"].into_iter().any(lacks_unit) {
        return 1.0;
    }
    let shares_word = has_word(name, written) || has_word(written, name);
    strsim::jaro_winkler(written, name).max(if shares_word { CLOSE } else { 0.0 })
}

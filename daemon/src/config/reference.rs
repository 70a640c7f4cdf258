//! The commented config that `rollcall config` prints.

use std::fmt::Write;

use anyhow::Context;
use toml::Value;

use super::Config;
use super::radio::RadioTable;
use crate::config::{HookSettings, RecordSettings};

/// A key with nothing after its `=` gets the code's default.
const TEMPLATE: &str = include_str!("reference.toml");

/// A key, or a table as a key of the table around it.
#[derive(Clone, Copy)]
struct Key {
    /// Such as `sim.impairments`, or empty at the top.
    table: &'static str,
    name: &'static str,
}

pub fn commented_defaults() -> anyhow::Result<String> {
    let defaults = Value::try_from(Config {
        radio: RadioTable::with_defaults_spelled_out(),
        record: Some(RecordSettings::default()),
        hook: Some(HookSettings::default()),
        ..Config::default()
    })?;
    let mut text = String::new();
    for (line, key) in lines() {
        text += line;
        if let Some(Key { table, name }) = key.filter(|_| line.ends_with('=')) {
            let mut path = table.split('.').chain([name]);
            let value = path.try_fold(&defaults, |value, name| value.get(name));
            let value = value.with_context(|| format!("{table}.{name} has no default"))?;
            write!(text, " {}", value.to_string().trim_end_matches(".0"))?;
        }
        text.push('\n');
    }
    Ok(text)
}

/// The template's lines, each with the key that it shows, if any.
fn lines() -> impl Iterator<Item = (&'static str, Option<Key>)> {
    let mut table = "";
    TEMPLATE.lines().map(move |line| {
        let bare = line.trim_start_matches('#');
        let key = if bare.starts_with('[') {
            table = bare.trim_matches(['[', ']']);
            Some(table.rsplit_once('.').unwrap_or(("", table)))
        } else {
            let name = bare.split_once(" =").filter(|_| !bare.starts_with(' '));
            name.map(|(name, _)| (table, name))
        };
        (line, key.map(|(table, name)| Key { table, name }))
    })
}

#[cfg(test)]
pub(super) mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use rollcall_files::settings::{Document, schema};

    /// The printed config, with `marks` taken from each setting that has at most those.
    pub fn uncommented(marks: usize) -> String {
        let uncomment = |line: &str| {
            let bare = line.trim_start_matches('#');
            let is_chosen = !bare.starts_with(' ') && line.len() - bare.len() <= marks;
            format!("{}\n", if is_chosen { bare } else { line })
        };
        let text = commented_defaults().unwrap();
        text.lines().map(uncomment).collect()
    }

    #[test]
    fn uncommented_it_gives_the_defaults() {
        let read: Config = toml::from_str(&uncommented(1)).unwrap();
        let defaults = Config {
            radio: RadioTable::with_defaults_spelled_out(),
            ..Config::default()
        };
        assert_eq!(format!("{read:?}"), format!("{defaults:?}"));
    }

    #[test]
    fn the_examples_can_be_read() {
        let document = Document::parse("a.toml".into(), uncommented(2).as_bytes()).unwrap();
        let (config, _) = Config::as_written(&document).unwrap();
        assert_eq!(config.protocol.ttl_s, Some(120.0));
    }

    #[test]
    fn every_key_has_a_comment() {
        let lines: Vec<_> = lines().collect();
        for pair in lines.windows(2).filter(|pair| pair[1].1.is_some()) {
            assert!(pair[0].0.starts_with("# "), "{}", pair[1].0);
        }
    }

    #[test]
    fn it_has_exactly_the_keys_that_the_code_takes() {
        let listed = lines().filter_map(|(_, key)| key);
        let listed = BTreeSet::from_iter(listed.map(|key| (key.table.to_owned(), key.name)));
        let mut declared = BTreeSet::new();
        for table in schema::tables::<Config>() {
            declared.extend(table.keys.iter().map(|&key| (table.path.join("."), key)));
        }
        let odd = Vec::from_iter(listed.symmetric_difference(&declared));
        assert!(
            odd.is_empty(),
            "reference.toml and the types differ in {odd:?}"
        );
    }
}

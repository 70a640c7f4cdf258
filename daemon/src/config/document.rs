//! Reads TOML into settings, and says where in the file a fault lies.

use std::fmt::{self, Debug, Display, Formatter};
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// Far above any real config, and keeps a recording named by mistake out of memory.
const MAX_BYTES: u64 = 1 << 20;

/// The text of a config file, and where each of its keys is.
#[derive(Default)]
pub struct Document {
    /// `None` for the empty document that stands in when there is no file.
    path: Option<PathBuf>,
    text: String,
    entries: Vec<Entry>,
}

/// Leaves out the text, which may hold a password.
impl Debug for Document {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.debug_tuple("Document").field(&self.path).finish()
    }
}

struct Entry {
    /// Such as `air.nodes` or `sim.nodes[2].id`.
    dotted_key: String,
    key_span: Range<usize>,
    value_span: Range<usize>,
    /// The value, if it is written as a float and has no fraction.
    whole_float: Option<i64>,
}

impl Document {
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let name = path.display();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| anyhow!("cannot read {name}: {error}; give --config a TOML file"))?;
        ensure!(
            bytes.len() as u64 <= MAX_BYTES,
            "{name} is over 1 MiB, too large for a config; give --config a TOML file"
        );
        let text = String::from_utf8(bytes)
            .ok()
            .with_context(|| format!("{name} is not UTF-8 text; save it as UTF-8 TOML"))?;
        Self::parse(path.into(), text)
    }

    /// Serde reads an integer into a float but not the reverse, so whole floats are rewritten as
    /// integers here, once for every table. Each stays on its line.
    fn parse(path: PathBuf, text: String) -> anyhow::Result<Self> {
        let mut document = Self {
            path: Some(path),
            text,
            entries: Vec::new(),
        };
        document.index()?;
        for entry in document.entries.iter().rev() {
            if let Some(whole) = entry.whole_float {
                let span = entry.value_span.clone();
                document.text.replace_range(span, &whole.to_string());
            }
        }
        document.index()?;
        Ok(document)
    }

    fn index(&mut self) -> anyhow::Result<()> {
        self.entries.clear();
        let root = DeTable::parse(&self.text).map_err(|error| self.explain(&error))?;
        index_table(root.get_ref(), "", &mut self.entries);
        self.entries.sort_by_key(|entry| entry.value_span.start);
        Ok(())
    }

    pub fn deserialize<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        toml::from_str(&self.text).map_err(|error| self.explain(&error))
    }

    /// A path that the file names, which if relative counts from the file's own directory.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        let directory = self.path.as_deref().and_then(Path::parent);
        directory.map_or(path.into(), |directory| directory.join(path))
    }

    /// An error about a value in `table`. Such messages begin with the key at fault, and if the
    /// file sets that key, the error gets its line.
    pub fn fault(&self, table: &str, message: impl Display) -> anyhow::Error {
        let (prefix, message) = (format!("{table}."), message.to_string());
        let message = message.strip_prefix(&prefix).unwrap_or(&message);
        let dotted_key = prefix + message.split([' ', ':']).next().unwrap_or_default();
        let mut entries = self.entries.iter();
        let entry = entries.find(|entry| entry.dotted_key == dotted_key);
        let offset = entry.map(|entry| entry.key_span.start);
        anyhow!("{}[{table}] {message}", self.place(offset))
    }

    fn explain(&self, error: &toml::de::Error) -> anyhow::Error {
        let offset = error.span().map(|span| span.start);
        let key = offset.and_then(|offset| self.key_at(offset));
        let message = match key.is_some_and(|key| key.starts_with("mqtt")) {
            true => without_value(error.message()),
            false => error.message(),
        };
        anyhow!(
            "{}{}{}",
            self.place(offset),
            key.map_or(String::new(), |key| format!("{key}: ")),
            in_plain_words(message)
        )
    }

    /// The innermost key whose name or value covers the byte at `offset`.
    fn key_at(&self, offset: usize) -> Option<&str> {
        self.entries
            .iter()
            .filter(|entry| entry.key_span.contains(&offset) || entry.value_span.contains(&offset))
            .map(|entry| entry.dotted_key.as_str())
            .max_by_key(|dotted_key| dotted_key.len())
    }

    fn place(&self, offset: Option<usize>) -> String {
        match (self.path.as_deref().map(Path::display), offset) {
            (None, _) => String::new(),
            (Some(name), None) => format!("{name}: "),
            (Some(name), Some(offset)) => {
                let before = self.text.bytes().take(offset);
                let line = 1 + before.filter(|&byte| byte == b'\n').count();
                format!("{name}:{line}: ")
            }
        }
    }
}

fn index_table(table: &DeTable, prefix: &str, entries: &mut Vec<Entry>) {
    for (key, value) in table {
        let dotted_key = format!("{prefix}{}", key.get_ref());
        index_value(value, &dotted_key, key.span(), entries);
    }
}

fn index_value(
    value: &Spanned<DeValue>,
    dotted_key: &str,
    key_span: Range<usize>,
    entries: &mut Vec<Entry>,
) {
    let mut whole_float = None;
    match value.get_ref() {
        DeValue::Table(table) => index_table(table, &format!("{dotted_key}."), entries),
        DeValue::Array(array) => {
            for (index, element) in array.iter().enumerate() {
                index_value(
                    element,
                    &format!("{dotted_key}[{index}]"),
                    element.span(),
                    entries,
                );
            }
        }
        DeValue::Float(float) => whole_float = whole_number(float.as_str()),
        _ => {}
    }
    entries.push(Entry {
        dotted_key: dotted_key.into(),
        key_span,
        value_span: value.span(),
        whole_float,
    });
}

fn whole_number(float: &str) -> Option<i64> {
    let value: f64 = float.parse().ok()?;
    (value.fract() == 0.0 && value.abs() < i64::MAX as f64).then_some(value as i64)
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
    const WORDS: [(&str, &str); 11] = [
        ("unknown field", "unknown key"),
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

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, Default, Deserialize, PartialEq)]
    #[serde(default, deny_unknown_fields)]
    struct Example {
        count: u32,
        rate: f64,
        label: String,
        list: Vec<u64>,
        inner: Vec<Example>,
    }

    fn read(text: &str) -> Result<Example, String> {
        Document::parse("a.toml".into(), text.into())
            .and_then(|document| document.deserialize())
            .map_err(|error| error.to_string())
    }

    #[test]
    fn any_number_may_be_an_integer_or_a_float() {
        let floats =
            "rate = 5\ncount = 4e2\nlabel = '1.0'\nlist = [1_0.0, 2]\n[[inner]]\ncount = +3.0";
        let integers =
            "rate = 5.0\ncount = 400\nlabel = '1.0'\nlist = [10, 2]\n[[inner]]\ncount = 3";
        let example = read(floats).unwrap();
        assert_eq!((example.count, example.rate), (400, 5.0));
        assert_eq!(example.label, "1.0");
        assert_eq!(Ok(example), read(integers));
    }

    #[test]
    fn floats_that_no_integer_holds_keep_their_value() {
        for rate in [0.25, 1e300, -1e19, f64::INFINITY] {
            assert_eq!(read(&format!("rate = {rate:e}")).unwrap().rate, rate);
        }
    }

    #[test]
    fn errors_keep_their_line_and_key_after_numbers_were_rewritten() {
        let before = "rate = 1e15\ncount = 1.000000\n[[inner]]\n";
        for (fault, start) in [
            ("count = 2.5", "a.toml:4: inner[0].count: invalid type"),
            ("count = -1.0", "a.toml:4: inner[0].count: invalid value"),
            (
                "list = [\n1.0,\nnan]",
                "a.toml:6: inner[0].list[1]: invalid type",
            ),
            ("cuont = 1", "a.toml:4: inner[0].cuont: unknown key"),
            ("count = = 1", "a.toml:4: "),
        ] {
            let error = read(&format!("{before}{fault}")).unwrap_err();
            assert!(error.starts_with(start), "{error}");
        }
    }
}

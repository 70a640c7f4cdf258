//! Reads TOML into settings, and says where in the file a fault lies.

use std::fmt::{self, Debug, Display, Formatter};
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use rollcall_recordings::text;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::tidy::{TOO_DEEP, Untidy, line_at, tidy};
use super::{advice, is_usable_path, spelling};

/// Far above any real config, and keeps a recording named by mistake out of memory.
const MAX_BYTES: u64 = 1 << 20;
/// Each value is listed under its whole dotted key, so this bounds memory as well as depth.
const MAX_KEY_BYTES: usize = 128;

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
    /// The value, as serde needs it, if it may be written otherwise.
    standard: Option<String>,
}

pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| anyhow!("cannot read {name}: {error}; give --config a TOML file"))?;
    ensure!(
        bytes.len() as u64 <= MAX_BYTES,
        "{name} is over 1 MiB, too large for a config; give --config a TOML file"
    );
    Ok(bytes)
}

impl Document {
    pub fn parse(path: PathBuf, bytes: &[u8]) -> anyhow::Result<Self> {
        let name = path.display();
        let decoded = text::decode(bytes).map_err(|error| anyhow!("{name} is {error}"))?;
        let text = tidy(&decoded.text, decoded.is_code_page)
            .map_err(|Untidy(line, cause)| anyhow!("{name}:{line}: {cause}"))?;
        let mut document = Self {
            path: Some(path),
            text,
            entries: Vec::new(),
        };
        document.index()?;
        document.text = document.in_standard_spelling();
        document.index()?;
        Ok(document)
    }

    fn index(&mut self) -> anyhow::Result<()> {
        let root = DeTable::parse(&self.text).map_err(|error| self.explain_syntax(&error))?;
        let mut index = Index::default();
        (index.add_table(root.get_ref(), ""))
            .map_err(|(offset, cause)| anyhow!("{}{cause}", self.place(Some(offset))))?;
        self.entries = index.0;
        self.entries.sort_by_key(|entry| entry.value_span.start);
        Ok(())
    }

    /// Every value stays on its line, so one that spans several is left alone.
    fn in_standard_spelling(&self) -> String {
        let (mut text, mut copied) = (String::new(), 0);
        for entry in &self.entries {
            let span = entry.value_span.clone();
            if let Some(standard) = &entry.standard
                && !self.text[span.clone()].contains('\n')
            {
                text.extend([&self.text[copied..span.start], standard]);
                copied = span.end;
            }
        }
        text + &self.text[copied..]
    }

    pub fn deserialize<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        toml::from_str(&self.text).map_err(|error| self.explain_setting(&error))
    }

    /// The path that `key` of `table` names, which if relative counts from the file's own
    /// directory. A refusal does not quote it: it may be a misplaced password.
    pub fn resolve(&self, table: &str, key: &str, path: &Path) -> anyhow::Result<PathBuf> {
        let refusal = |remedy| Err(self.fault(table, format!("{key} is unusable: {remedy}")));
        if !is_usable_path(path) {
            return refusal("it is empty or holds a NUL; give a path, or leave it out");
        }
        if path.starts_with("~") {
            return refusal("only a shell knows what ~ means, so write the path in full");
        }
        let directory = self.path.as_deref().and_then(Path::parent);
        Ok(directory.map_or(path.into(), |directory| directory.join(path)))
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

    /// A header with nothing under it sets nothing.
    pub fn sets_any_of(&self, table: &str) -> bool {
        let prefix = format!("{table}.");
        (self.entries.iter()).any(|entry| entry.dotted_key.starts_with(&prefix))
    }

    fn explain_syntax(&self, error: &toml::de::Error) -> anyhow::Error {
        let offset = error.span().map(|span| span.start);
        let cause = advice::on_syntax(self.line_with(offset), error.message());
        anyhow!("{}{cause}", self.place(offset))
    }

    fn explain_setting(&self, error: &toml::de::Error) -> anyhow::Error {
        let offset = error.span().map(|span| span.start);
        let key = offset.and_then(|offset| self.key_at(offset));
        let line = self.line_with(offset);
        anyhow!(
            "{}{}{}",
            self.place(offset),
            key.map_or(String::new(), |key| format!("{key}: ")),
            advice::on_setting(key.unwrap_or_default(), line, error.message())
        )
    }

    fn line_with(&self, offset: Option<usize>) -> &str {
        let line = offset.and_then(|offset| self.text.lines().nth(line_at(&self.text, offset) - 1));
        line.unwrap_or_default()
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
            (Some(name), Some(offset)) => format!("{name}:{}: ", line_at(&self.text, offset)),
        }
    }
}

/// Lists every key of a document, outer ones after those inside them.
#[derive(Default)]
struct Index(Vec<Entry>);

/// Where in the text a fault lies, and what it is.
type Fault = (usize, String);

impl Index {
    fn add_table(&mut self, table: &DeTable, prefix: &str) -> Result<(), Fault> {
        table.iter().try_for_each(|(key, value)| {
            self.add(value, &format!("{prefix}{}", key.get_ref()), key.span())
        })
    }

    fn add(
        &mut self,
        value: &Spanned<DeValue>,
        dotted_key: &str,
        key_span: Range<usize>,
    ) -> Result<(), Fault> {
        if dotted_key.len() > MAX_KEY_BYTES {
            return Err((key_span.start, TOO_DEEP.into()));
        }
        match value.get_ref() {
            DeValue::Table(table) => self.add_table(table, &format!("{dotted_key}."))?,
            DeValue::Array(array) => {
                for (index, element) in array.iter().enumerate() {
                    self.add(element, &format!("{dotted_key}[{index}]"), element.span())?;
                }
            }
            _ => {}
        }
        let standard = spelling::standard(dotted_key, value.get_ref())
            .map_err(|error| (key_span.start, format!("{dotted_key}: {error}")))?;
        self.0.push(Entry {
            dotted_key: dotted_key.into(),
            key_span,
            value_span: value.span(),
            standard,
        });
        Ok(())
    }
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
        Document::parse("a.toml".into(), text.as_bytes())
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

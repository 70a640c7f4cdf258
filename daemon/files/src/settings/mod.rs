//! Reads a TOML file into any settings type, and says where in the file an error lies.
//!
//! Nothing here knows a setting: keys, names and types come from the type's `Deserialize`. That
//! hides them behind `#[serde(flatten)]`, so give a group of settings a table of its own.

mod deserializer;
mod error;
mod expected;
mod normalize;
mod overrides;
pub mod schema;
mod suggest;
mod syntax;
#[cfg(test)]
mod tests;

use std::fmt::{self, Debug, Display, Formatter};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use rollcall_dsp::{Profile, Signatures};
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

use crate::paths::is_usable_path;
use crate::{keys, signatures, text};
use error::{Error, Kind, Place};
use normalize::normalize;
pub use overrides::Override;
use syntax::{SyntaxError, TOO_DEEP, line_at};

/// Each value is listed under its whole dotted key, so this bounds memory as well as depth.
const MAX_KEY_BYTES: usize = 128;

/// The text of a config file, and where each of its keys is.
#[derive(Clone, Default)]
pub struct Document {
    /// `None` for the empty document that stands in when there is no file.
    path: Option<PathBuf>,
    text: String,
    overrides: Vec<Override>,
    places: Vec<Place>,
}

/// Leaves out the text, which may hold a password.
impl Debug for Document {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.debug_tuple("Document").field(&self.path).finish()
    }
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let name = path.display();
    text::read_small(path)
        .map_err(|error| anyhow!("cannot read {name}: {error}; give --config a TOML file"))
}

impl Document {
    /// With no `path` it is empty.
    pub fn load(path: Option<&Path>) -> anyhow::Result<Self> {
        path.map_or(Ok(Self::default()), |path| {
            Self::parse(path.into(), &read(path)?)
        })
    }

    pub fn parse(path: PathBuf, bytes: &[u8]) -> anyhow::Result<Self> {
        let name = path.display();
        let text = text::decode(bytes).map_err(|error| anyhow!("{name} is {error}"))?;
        let mut document = Self {
            path: Some(path),
            ..Self::default()
        };
        document.text = normalize(&text, str::from_utf8(bytes).is_ok())
            .map_err(|error| document.syntax_error(error))?;
        document.with(&[])
    }

    /// The same with these values in place of the file's. Of two for one key, the later holds.
    pub fn with(mut self, overrides: &[Override]) -> anyhow::Result<Self> {
        self.overrides.extend_from_slice(overrides);
        let places = places(&self.text, self.root()?);
        self.places = places.map_err(|error| self.syntax_error(error))?;
        Ok(self)
    }

    fn root(&self) -> anyhow::Result<DeTable<'_>> {
        let mut root =
            DeValue::Table(syntax::parse(&self.text).map_err(|error| self.syntax_error(error))?);
        for value in &self.overrides {
            value
                .apply(&mut root)
                .map_err(|error| anyhow!("{}{error}", value.origin))?;
        }
        match root {
            DeValue::Table(root) => Ok(root),
            _ => unreachable!("a key has at least one step"),
        }
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// For a message.
    pub fn name(&self) -> String {
        (self.path.as_ref()).map_or("the default config".into(), |path| format!("{path:?}"))
    }

    fn override_of(&self, dotted_key: &str) -> Option<&Override> {
        self.overrides
            .iter()
            .rfind(|value| value.touches(dotted_key))
    }

    /// Where a value comes from, to begin a message with.
    fn origin(&self, place: Option<&Place>) -> String {
        match place.and_then(|place| self.override_of(&place.dotted_key)) {
            Some(value) => value.origin.into(),
            None => self.prefix(place.map(|place| line_at(&self.text, place.offset))),
        }
    }

    /// The settings without `key` of `table`, and the path that this key gives.
    pub fn deserialize_but_path<T: DeserializeOwned>(
        &self,
        table: &str,
        key: &str,
    ) -> anyhow::Result<(T, Option<PathBuf>)> {
        let mut root = self.root()?;
        let value = match root.get_mut(table).map(|value| value.get_mut()) {
            Some(DeValue::Table(table)) => table.remove(key),
            _ => None,
        };
        let path = value.map(|value| {
            let refusal = || self.error(table, format!("{key} must be a file's name, in quotes"));
            (value.get_ref().as_str().map(PathBuf::from)).ok_or_else(refusal)
        });
        Ok((self.deserialize(root)?, path.transpose()?))
    }

    /// Gives `air` the signatures in the file at `path`.
    pub fn load_signatures(&self, path: &Path, air: &mut Profile) -> anyhow::Result<()> {
        let signatures = signatures::load(&self.resolve("air", "signatures", path)?)
            .map_err(|error| self.error("air", format!("signatures: {error}")))?;
        self.give_signatures(signatures, air);
        Ok(())
    }

    /// By default there are as many ids.
    pub fn give_signatures(&self, signatures: Signatures, air: &mut Profile) {
        if !self.sets("air", "nodes") {
            air.nodes = signatures.count() as u32;
        }
        air.signatures = Some(signatures);
    }

    /// The keys in the file that `[network]` names, and whether every user can read that.
    pub fn load_keys(&self, path: &Path) -> anyhow::Result<(Vec<keys::Secret>, bool)> {
        let is_key = path.as_os_str().len() >= 32
            && path
                .to_string_lossy()
                .bytes()
                .all(|byte| byte.is_ascii_hexdigit());
        if is_key {
            return Err(self.error(
                "network",
                "key_file names a file that holds the key, and is not the key itself",
            ));
        }
        let path =
            keys::credential(path).map_or_else(|| self.resolve("network", "key_file", path), Ok)?;
        keys::load(&path).map_err(|error| self.error("network", format!("key_file: {error}")))
    }

    fn deserialize<T: DeserializeOwned>(&self, root: DeTable) -> anyhow::Result<T> {
        deserializer::from_table(root).map_err(|Error { kind, place }| {
            let origin = self.origin(place.as_ref());
            let key = place.map_or(String::new(), |place| place.dotted_key + ": ");
            let suggestion = match &kind {
                Kind::UnknownKey { name, valid } => {
                    format!("; {}", suggest::key(name, valid, &schema::tables::<T>()))
                }
                _ => String::new(),
            };
            anyhow!("{origin}{key}{kind}{suggestion}")
        })
    }

    /// The path that `key` of `table` names, which if relative counts from the file's own
    /// directory, unless the command line gives it. A refusal does not quote it: it may be a misplaced password.
    pub fn resolve(&self, table: &str, key: &str, path: &Path) -> anyhow::Result<PathBuf> {
        let refusal = |remedy| Err(self.error(table, format!("{key} is unusable: {remedy}")));
        if !is_usable_path(path) {
            return refusal("it is empty or holds a NUL; give a path, or leave it out");
        }
        if path.starts_with("~") {
            return refusal("only a shell knows what ~ means, so write the path in full");
        }
        let directory = self.path.as_deref().and_then(Path::parent);
        let directory = directory.filter(|_| self.override_of(&format!("{table}.{key}")).is_none());
        Ok(directory.map_or(path.into(), |directory| directory.join(path)))
    }

    /// An error about a value in `table`. Such messages begin with the key at fault, and if the
    /// file sets that key, the error gets its line.
    pub fn error(&self, table: &str, message: impl Display) -> anyhow::Error {
        let (prefix, message) = (format!("{table}."), message.to_string());
        let message = message.strip_prefix(&prefix).unwrap_or(&message);
        let dotted_key = prefix + message.split([' ', ':']).next().unwrap_or_default();
        let mut places = self.places.iter();
        let place = places.find(|place| place.dotted_key == dotted_key);
        anyhow!("{}[{table}] {message}", self.origin(place))
    }

    pub fn sets(&self, table: &str, key: &str) -> bool {
        let dotted_key = format!("{table}.{key}");
        (self.places.iter()).any(|place| place.dotted_key == dotted_key)
    }

    /// A header with nothing under it sets nothing.
    pub fn sets_any_of(&self, table: &str) -> bool {
        let prefix = format!("{table}.");
        (self.places.iter()).any(|place| place.dotted_key.starts_with(&prefix))
    }

    fn syntax_error(&self, error: SyntaxError) -> anyhow::Error {
        anyhow!("{}{}", self.prefix(error.line), error.message)
    }

    fn prefix(&self, line: Option<usize>) -> String {
        match (self.path.as_deref().map(Path::display), line) {
            (None, _) => String::new(),
            (Some(name), None) => format!("{name}: "),
            (Some(name), Some(line)) => format!("{name}:{line}: "),
        }
    }
}

/// Every key of the `root` of `text`, and every element of its lists.
fn places(text: &str, root: DeTable) -> Result<Vec<Place>, SyntaxError> {
    let root = DeValue::Table(root);
    let (mut places, mut pending) = (Vec::new(), vec![(&root, Place::default())]);
    while let Some((value, place)) = pending.pop() {
        if place.dotted_key.len() > MAX_KEY_BYTES {
            return Err(SyntaxError::at(text, place.offset, TOO_DEEP));
        }
        for (key, value) in value.as_table().into_iter().flatten() {
            pending.push((value.get_ref(), place.key(key.get_ref(), key.span().start)));
        }
        for (index, value) in value.as_array().into_iter().flatten().enumerate() {
            pending.push((value.get_ref(), place.element(index, value.span().start)));
        }
        places.push(place);
    }
    Ok(places)
}

//! A word in an event or a row.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

/// One of a few fixed words, such as a gap's cause. A client may read any text in its place.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct Label(Cow<'static, str>);

impl Label {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Display for Label {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl From<&'static str> for Label {
    fn from(word: &'static str) -> Self {
        Self(word.into())
    }
}

impl From<String> for Label {
    fn from(text: String) -> Self {
        Self(printable(&text).into())
    }
}

/// Escapes control characters, so that a file name or a driver's message stays one line of text.
/// With U+FFFE and U+FFFF, that leaves none of the characters that XML forbids.
pub fn printable(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}') {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

/// Refuses what cannot be the name of a receiver.
pub fn check_name(name: &str) -> anyhow::Result<()> {
    const MAX_NAME_BYTES: usize = 128;
    anyhow::ensure!(
        (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control),
        "name must be 1 to {MAX_NAME_BYTES} bytes of printable text"
    );
    Ok(())
}

//! A word in an event or a row.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

use crate::process::failure::printable;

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

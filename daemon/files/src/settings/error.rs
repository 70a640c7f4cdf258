//! Why a setting was refused, and where. No value is quoted: any might be a misplaced password.

use std::fmt::Display;

use serde::de::{self, Expected, Unexpected};

use super::{expected, suggest};

#[derive(Debug, thiserror::Error)]
#[error("{kind}")]
pub struct Error {
    pub kind: Kind,
    /// `None` if it concerns the file as a whole.
    pub place: Option<Place>,
}

#[derive(Debug, thiserror::Error)]
pub enum Kind {
    #[error("unknown key")]
    UnknownKey {
        name: String,
        valid: &'static [&'static str],
    },
    #[error("invalid value: expected {0}")]
    InvalidValue(String),
    #[error("{0}")]
    Other(String),
}

/// A key or a list's element, and where the file has it.
#[derive(Clone, Debug, Default)]
pub struct Place {
    /// Such as `air.nodes` or `sim.nodes[2].id`, and empty for the whole file.
    pub dotted_key: String,
    pub offset: usize,
}

impl Place {
    pub fn key(&self, name: &str, offset: usize) -> Self {
        let dotted_key = match self.dotted_key.as_str() {
            "" => name.into(),
            table => format!("{table}.{name}"),
        };
        Self { dotted_key, offset }
    }

    pub fn element(&self, index: usize, offset: usize) -> Self {
        let dotted_key = format!("{}[{index}]", self.dotted_key);
        Self { dotted_key, offset }
    }

    /// As in a table's header: `sim.nodes.id`.
    pub fn without_indices(&self) -> String {
        self.dotted_key.split(['[', ']']).step_by(2).collect()
    }
}

impl Error {
    /// The innermost place stays. A type's own message may quote the `text` there, which goes.
    pub fn at(mut self, place: &Place, text: Option<&str>) -> Self {
        if let (Kind::Other(message), Some(text)) = (&mut self.kind, text) {
            *message = message.replace(&format!("{text:?}"), "this value");
        }
        self.place.get_or_insert_with(|| place.clone());
        self
    }
}

impl From<Kind> for Error {
    fn from(kind: Kind) -> Self {
        Self { kind, place: None }
    }
}

impl de::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Kind::Other(message.to_string()).into()
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        let expected = describe(expected);
        let found = match found {
            // Whole floats arrive as integers, so it would mislead to blame "a number".
            Unexpected::Float(_) => {
                return Self::custom(format!("invalid type: a float, expected {expected}"));
            }
            Unexpected::Signed(_) | Unexpected::Unsigned(_) => "a number",
            Unexpected::Str(_) => "text in quotes",
            Unexpected::Bool(_) => "a boolean",
            Unexpected::Seq => "a list",
            Unexpected::Map => "a table",
            Unexpected::Other(kind) => kind,
            _ => "something else",
        };
        Self::custom(format!("expected {expected}; found {found}"))
    }

    fn invalid_value(_: Unexpected, expected: &dyn Expected) -> Self {
        Kind::InvalidValue(describe(expected)).into()
    }

    fn unknown_variant(name: &str, valid: &'static [&'static str]) -> Self {
        Self::custom(format!("unknown value; {}", suggest::value(name, valid)))
    }

    fn unknown_field(name: &str, valid: &'static [&'static str]) -> Self {
        let name = name.into();
        Kind::UnknownKey { name, valid }.into()
    }

    fn missing_field(name: &'static str) -> Self {
        Self::custom(format!("missing key `{name}`"))
    }
}

fn describe(expected: &dyn Expected) -> String {
    expected::in_plain_words(expected).unwrap_or_else(|| expected.to_string())
}

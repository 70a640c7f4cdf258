//! A setting that is either a number or left to the node.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Error, IntoDeserializer, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const AUTO: &str = "auto";

/// How a parameter gets its value. In a file it is a bare number, or `"auto"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tuning<T> {
    /// Always this value.
    Fixed(T),
    /// The node works it out from what it hears.
    Auto,
}

impl<T> Tuning<T> {
    /// The value, unless it is left to the node.
    pub fn fixed(self) -> Option<T> {
        match self {
            Self::Fixed(value) => Some(value),
            Self::Auto => None,
        }
    }
}

impl<T: Serialize> Serialize for Tuning<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Fixed(value) => value.serialize(serializer),
            Self::Auto => serializer.serialize_str(AUTO),
        }
    }
}

// By hand, because an untagged enum hides what was wrong with the number.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Tuning<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrAuto(PhantomData))
    }
}

struct NumberOrAuto<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for NumberOrAuto<T> {
    type Value = Tuning<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "a number or {AUTO:?}")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        match text {
            AUTO => Ok(Tuning::Auto),
            _ => Err(E::invalid_value(Unexpected::Str(text), &self)),
        }
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Self::Value, E> {
        T::deserialize(number.into_deserializer()).map(Tuning::Fixed)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Self::Value, E> {
        T::deserialize(number.into_deserializer()).map(Tuning::Fixed)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Self::Value, E> {
        T::deserialize(number.into_deserializer()).map(Tuning::Fixed)
    }
}

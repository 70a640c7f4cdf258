//! Hands a TOML tree to any settings type, taking each value in all the ways it may be written.
//!
//! A field's type says what is wanted, and the end of its name gives the unit.

use serde::de::value::MapAccessDeserializer;
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Error as _, Expected, IntoDeserializer,
    MapAccess, SeqAccess, Unexpected, Visitor,
};
use toml::de::{DeTable, DeValue};

use super::error::{Error, Kind, Place};
use super::expected;
use crate::units::Quantity;

pub fn from_table<T: DeserializeOwned>(root: DeTable) -> Result<T, Error> {
    let root = DeValue::Table(root);
    let mut names = Vec::new();
    loop {
        let node = Node {
            value: &root,
            place: Place::default(),
            names: &names,
        };
        match T::deserialize(&node) {
            // Only an enum lists its names. Another type may want one, such as "auto", or the
            // user's own text, so it is offered the text as written first.
            Err(Error {
                kind: Kind::InvalidValue(_),
                place: Some(place),
            }) if !names.contains(&place.offset) => names.push(place.offset),
            result => return result,
        }
    }
}

struct Node<'a> {
    value: &'a DeValue<'a>,
    place: Place,
    /// The offsets of the texts that were refused as written, and are now read as names.
    names: &'a [usize],
}

impl<'a> Node<'a> {
    fn child(&self, value: &'a DeValue<'a>, place: Place) -> Self {
        let names = self.names;
        Self {
            value,
            place,
            names,
        }
    }

    fn entries(&self, table: &'a DeTable<'a>) -> impl Iterator<Item = (&'a str, Self)> {
        table.iter().map(|(key, value)| {
            let place = self.place.key(key.get_ref(), key.span().start);
            (key.get_ref().as_ref(), self.child(value.get_ref(), place))
        })
    }

    fn map_access<'de>(&self, table: &'a DeTable<'a>) -> impl MapAccess<'de, Error = Error> {
        Entries {
            rest: self.entries(table),
            current: None,
        }
    }

    /// Errors get their place here, since a `try_from` fails after the deserializer has returned.
    fn read<'de, S: DeserializeSeed<'de>>(&self, seed: S) -> Result<S::Value, Error> {
        (seed.deserialize(self)).map_err(|error| error.at(&self.place, self.value.as_str()))
    }

    fn with_unit(&self) -> Option<Result<f64, Error>> {
        let text = self.value.as_str()?;
        let quantity = Quantity::of_key(&self.place.without_indices())?;
        Some(quantity.parse(text).map_err(Error::custom))
    }

    fn visit_as_written<'de, V: Visitor<'de>>(&self, visitor: V) -> Result<V::Value, Error> {
        let overflow = || Error::custom("this number is too large");
        match self.value {
            DeValue::String(text) if self.names.contains(&self.place.offset) => {
                visitor.visit_string(canonical_name(text))
            }
            DeValue::String(text) => visitor.visit_str(text),
            DeValue::Boolean(value) => visitor.visit_bool(*value),
            DeValue::Integer(integer) => {
                let integer = i128::from_str_radix(integer.as_str(), integer.radix());
                visit_integer(integer.map_err(|_| overflow())?, visitor)
            }
            DeValue::Float(float) => match float.as_str().parse::<f64>() {
                Ok(number) if !number.is_infinite() || float.as_str().ends_with("inf") => {
                    visit_float(number, visitor)
                }
                _ => Err(overflow()),
            },
            DeValue::Datetime(_) => Err(self.mismatch(&visitor)),
            DeValue::Table(table) => visitor.visit_map(self.map_access(table)),
            DeValue::Array(array) => {
                visitor.visit_seq(Elements(array.iter().enumerate().map(|(index, value)| {
                    let place = self.place.element(index, value.span().start);
                    self.child(value.get_ref(), place)
                })))
            }
        }
    }

    fn mismatch(&self, expected: &dyn Expected) -> Error {
        let found = match self.value {
            DeValue::String(text) => Unexpected::Str(text),
            DeValue::Boolean(value) => Unexpected::Bool(*value),
            DeValue::Integer(_) | DeValue::Float(_) => Unexpected::Other("a number"),
            DeValue::Datetime(_) => Unexpected::Other("a date or a time of day"),
            DeValue::Table(_) => Unexpected::Map,
            DeValue::Array(_) => Unexpected::Seq,
        };
        Error::invalid_type(found, expected)
    }
}

/// Serde reads an integer into a float, but not the reverse.
fn visit_float<'de, V: Visitor<'de>>(number: f64, visitor: V) -> Result<V::Value, Error> {
    match number.fract() == 0.0 && number.abs() < u64::MAX as f64 {
        true => visit_integer(number as i128, visitor),
        false => visitor.visit_f64(number),
    }
}

fn visit_integer<'de, V: Visitor<'de>>(number: i128, visitor: V) -> Result<V::Value, Error> {
    match (i64::try_from(number), u64::try_from(number)) {
        (Ok(signed), _) => visitor.visit_i64(signed),
        (_, Ok(unsigned)) => visitor.visit_u64(unsigned),
        _ => visitor.visit_f64(number as f64),
    }
}

fn canonical_name(text: &str) -> String {
    text.trim().to_ascii_lowercase().replace(['_', '–'], "-")
}

macro_rules! forward {
    ($($method:ident)* => $target:ident) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for &Node<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.with_unit() {
            Some(Ok(number)) => visit_float(number, visitor),
            _ => self.visit_as_written(visitor),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.with_unit() {
            Some(number) => visit_float(number?, visitor),
            None => self.visit_as_written(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let wanted = (&visitor as &dyn Expected).to_string();
        // The standard library's parsers, such as an address's, do not say what would do.
        self.visit_as_written(visitor).map_err(|error| {
            match expected::in_plain_words(&wanted.as_str()) {
                Some(words) if self.value.is_str() => Error::custom(format!("expected {words}")),
                _ => error,
            }
        })
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.value {
            DeValue::String(text) => {
                let name = canonical_name(text);
                let exact = variants.iter().find(|variant| *variant == text);
                let variant = exact
                    .or_else(|| (variants.iter()).find(|variant| canonical_name(variant) == name));
                visitor.visit_enum(
                    variant
                        .map_or(&*name, |variant| variant)
                        .into_deserializer(),
                )
            }
            DeValue::Table(table) if table.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(self.map_access(table)))
            }
            _ => Err(self.mismatch(&"a name in quotes")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.value {
            // Checked here, so that no struct can forget `deny_unknown_fields`.
            DeValue::Table(table) => {
                let unknown = self.entries(table).filter(|(key, _)| !fields.contains(key));
                match unknown.min_by_key(|(_, node)| node.place.offset) {
                    Some((key, node)) => {
                        Err(Error::unknown_field(key, fields).at(&node.place, None))
                    }
                    None => self.visit_as_written(visitor),
                }
            }
            // Serde also takes a struct's values in order, as in `spurs = [[1e3, 10]]`.
            DeValue::Array(array) => self.visit_as_written(visitor).map_err(|_| {
                let key = self.place.without_indices();
                match array.iter().any(|element| element.get_ref().is_table()) {
                    true => Error::custom(format!("there is only one such table; write [{key}]")),
                    false => self.mismatch(&"a table"),
                }
            }),
            _ => Err(self.mismatch(&"a table")),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.value {
            DeValue::Table(_) => Err(Error::custom(format!(
                "expected a list; for a list of tables, write [[{}]] before each",
                self.place.without_indices()
            ))),
            _ => self.visit_as_written(visitor),
        }
    }

    /// What a name holds when it is written as a table, as in `code = { gold = {} }`.
    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.value {
            DeValue::Table(table) if table.is_empty() => visitor.visit_unit(),
            DeValue::Array(array) if array.is_empty() => visitor.visit_unit(),
            _ => Err(self.mismatch(&"an empty table")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    forward! {
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_i8
        deserialize_i16 deserialize_i32 deserialize_i64 deserialize_f32 => deserialize_f64
    }
    forward! { deserialize_string deserialize_char => deserialize_str }
    serde::forward_to_deserialize_any! {
        bool i128 u128 bytes byte_buf unit_struct tuple tuple_struct map identifier ignored_any
    }
}

struct Entries<'a, I> {
    rest: I,
    current: Option<Node<'a>>,
}

impl<'de, 'a, I: Iterator<Item = (&'a str, Node<'a>)>> MapAccess<'de> for Entries<'a, I> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let Some((key, node)) = self.rest.next() else {
            return Ok(None);
        };
        let place = &self.current.insert(node).place;
        let key = seed.deserialize(key.into_deserializer());
        key.map(Some).map_err(|error: Error| error.at(place, None))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let node = self.current.take().expect("serde asks for the key first");
        node.read(seed)
    }
}

struct Elements<I>(I);

impl<'de, 'a, I: Iterator<Item = Node<'a>>> SeqAccess<'de> for Elements<I> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        self.0.next().map(|node| node.read(seed)).transpose()
    }
}

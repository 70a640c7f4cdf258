//! Finds the tables and keys of a settings type by asking its `Deserialize`.

use std::cell::Cell;
use std::iter;

use serde::de::value::{Error, MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};

type Keys = &'static [&'static str];

pub struct Table {
    /// Such as `["sim", "impairments"]`, and empty at the top.
    pub path: Vec<&'static str>,
    pub keys: Keys,
}

/// Outer tables come first. A struct that is used twice is listed once, which also ends recursion.
pub fn tables<T: DeserializeOwned>() -> Vec<Table> {
    let mut tables = Vec::from_iter(table_at::<T>(Vec::new()));
    let mut next = 0;
    while next < tables.len() {
        for key in tables[next].keys {
            let inner = table_at::<T>([&tables[next].path[..], &[key]].concat());
            let is_new = |inner: &Table| tables.iter().all(|table| table.keys != inner.keys);
            tables.extend(inner.filter(is_new));
        }
        next += 1;
    }
    tables
}

fn table_at<T: DeserializeOwned>(path: Vec<&'static str>) -> Option<Table> {
    let found = &Cell::new(None);
    let _ = T::deserialize(Probe { path: &path, found });
    found.get().map(|keys| Table { path, keys })
}

/// Poses as a document with the one key `path`, and notes the fields of the struct asked for there.
struct Probe<'a> {
    path: &'a [&'static str],
    found: &'a Cell<Option<Keys>>,
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(Error::custom("a probe has no values"))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: Keys,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let Some((&key, path)) = self.path.split_first() else {
            self.found.set(Some(fields));
            return self.deserialize_any(visitor);
        };
        let entry = (key, Self { path, ..self });
        visitor.visit_map(MapDeserializer::new(iter::once(entry)))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_seq(SeqDeserializer::new(iter::once(self)))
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

    serde::forward_to_deserialize_any! {
        bool u8 u16 u32 u64 i8 i16 i32 i64 f32 f64 char str string bytes byte_buf unit unit_struct
        tuple tuple_struct map enum identifier ignored_any
    }
}

impl IntoDeserializer<'_> for Probe<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

//! JSON as SigMF's writers leave it. Reading keeps none of the parts that we do not need.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Write};

use serde::de::{Deserialize, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_json::ser::Formatter;
use serde_json::value::RawValue;

use super::key;

/// No value that we use comes near this size, signatures aside. Parsing takes many times a value's length in memory.
const MAX_VALUE_BYTES: usize = 1 << 16;

/// No real metadata nests deeper, and the parser recurses.
const MAX_DEPTH: usize = 128;

/// Strict JSON for what Python and people write: `NaN` and `Infinity` become null, and comments and a comma
/// before a closing bracket go.
pub fn strict(text: &str) -> serde_json::Result<Vec<u8>> {
    json5::from_str(text)
        .map(|Strict(json)| json)
        .map_err(|error| {
            // Each level of nesting adds its own position after that of the fault.
            let text = error.to_string();
            let second = text.match_indices(" at line ").nth(1);
            Error::custom(&text[..second.map_or(text.len(), |(index, _)| index)])
        })
}

struct Strict(Vec<u8>);

impl<'de> Deserialize<'de> for Strict {
    fn deserialize<D: Deserializer<'de>>(lenient: D) -> Result<Self, D::Error> {
        let mut writer = serde_json::Serializer::with_formatter(Vec::new(), Depth(0));
        serde_transcode::transcode(lenient, &mut writer).map_err(Error::custom)?;
        Ok(Self(writer.into_inner()))
    }
}

struct Depth(usize);

impl Depth {
    fn write<W: ?Sized + Write>(
        &mut self,
        out: &mut W,
        bracket: u8,
        step: isize,
    ) -> io::Result<()> {
        self.0 = self.0.saturating_add_signed(step);
        match self.0 > MAX_DEPTH {
            true => Err(io::Error::other("it is nested too deeply")),
            false => out.write_all(&[bracket]),
        }
    }
}

impl Formatter for Depth {
    fn begin_array<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.write(out, b'[', 1)
    }

    fn end_array<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.write(out, b']', -1)
    }

    fn begin_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.write(out, b'{', 1)
    }

    fn end_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.write(out, b'}', -1)
    }
}

/// Some keys of one object. Values stay untyped, so that only a fault that matters refuses a file.
#[derive(Debug, Default, PartialEq)]
pub struct Fields(BTreeMap<&'static str, Value>);

impl Fields {
    /// Keeps the `wanted` keys of `object`, unless they are null or empty.
    pub fn read(object: &RawValue, wanted: &[&'static str]) -> serde_json::Result<Self> {
        let pick = |(key, raw): (_, &RawValue)| {
            let limit = MAX_VALUE_BYTES + signature_bytes(key, raw).unwrap_or(0);
            let text = Some(raw.get()).filter(|text| text.len() <= limit);
            let value = text.and_then(|text| serde_json::from_str(text).ok());
            (key, value.unwrap_or_else(|| "(too large)".into()))
        };
        let members = object.deserialize_map(Members(wanted))?;
        Ok(Self(members.into_iter().map(pick).collect()))
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key)
    }
}

/// The length of the signatures in a profile. They are one string, so parsing them takes no more memory than that.
fn signature_bytes(name: &str, value: &RawValue) -> Option<usize> {
    let air = (name == key::AIR).then_some(value)?;
    let (_, signatures) = air
        .deserialize_map(Members(&["signatures"]))
        .ok()?
        .pop_first()?;
    signatures
        .get()
        .starts_with('"')
        .then_some(signatures.get().len())
}

/// Finds these keys in an object, and leaves their values unparsed.
pub struct Members<'a>(pub &'a [&'static str]);

impl<'de> Visitor<'de> for Members<'_> {
    type Value = BTreeMap<&'static str, &'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut found = Self::Value::new();
        while let Some(name) = map.next_key::<String>()? {
            let is_meant = |key: &&&str| bare(key).eq_ignore_ascii_case(bare(name.trim()));
            let Some(&key) = self.0.iter().find(is_meant) else {
                map.next_value::<IgnoredAny>()?;
                continue;
            };
            let value: &RawValue = map.next_value()?;
            if !matches!(value.get(), "null" | "\"\"" | "[]")
                && (found.insert(key, value)).is_some_and(|other| other.get() != value.get())
            {
                return Err(A::Error::custom(format!("{key} has two values")));
            }
        }
        Ok(found)
    }
}

/// People forget the namespace, and MATLAB cannot put a colon in a name.
fn bare(key: &str) -> &str {
    match key.split_at_checked("core:".len()) {
        Some((start, rest)) if ["core:", "core_"].contains(&&*start.to_lowercase()) => rest,
        _ => key,
    }
}

/// Hands over the elements of `list` one at a time. MATLAB writes a list of one as the element.
pub fn for_each(
    list: &RawValue,
    mut take: impl FnMut(&RawValue) -> serde_json::Result<()>,
) -> serde_json::Result<()> {
    match list.get().starts_with('[') {
        true => list.deserialize_seq(Elements(take)),
        false => take(list),
    }
}

struct Elements<F>(F);

impl<'de, F: FnMut(&RawValue) -> serde_json::Result<()>> Visitor<'de> for Elements<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<(), A::Error> {
        while let Some(element) = list.next_element()? {
            self.0(element).map_err(|error| A::Error::custom(without_position(&error)))?;
        }
        Ok(())
    }
}

/// The position of an error within a part of the text would mislead.
pub fn without_position(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map(|(cause, _)| cause);
    cause.unwrap_or(&message).into()
}

/// A finite number, which some writers put in quotes.
pub fn number(value: &Value) -> Option<f64> {
    let quoted = || value.as_str()?.trim().parse().ok();
    value.as_f64().or_else(quoted).filter(|x| x.is_finite())
}

/// A count, which some writers give as a float or in quotes.
pub fn count(value: &Value) -> Option<u64> {
    let quoted = || value.as_str()?.trim().parse().ok();
    let whole = number(value).filter(|x| *x >= 0.0 && x.fract() == 0.0);
    let count = value.as_u64().or_else(quoted).or(whole.map(|x| x as u64));
    count.filter(|&count| i64::try_from(count).is_ok())
}

/// SigMF leaves out what is not known.
pub fn without_nulls(mut value: Value) -> Value {
    if let Some(object) = value.as_object_mut() {
        object.retain(|_, value| !value.is_null());
    }
    value
}

/// `object`, followed by the members of `more`, without nulls.
pub fn extended(mut object: Value, more: Value) -> Value {
    if let (Value::Object(members), Value::Object(more)) = (&mut object, more) {
        members.extend(more);
    }
    without_nulls(object)
}

//! `--set KEY=VALUE`: one value that stands in for the file's.

use std::fmt::{self, Debug, Formatter};
use std::str::FromStr;

use serde::Serialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use toml::ser::ValueSerializer;

use super::{MAX_KEY_BYTES, syntax};

#[derive(Clone)]
pub struct Override {
    /// As messages name it, such as `testbed.links[0].snr_db`.
    key: String,
    /// The value, as a line of TOML.
    line: String,
    /// What a message about it begins with.
    pub(super) origin: &'static str,
}

/// Leaves out the value, which may be a password.
impl Debug for Override {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.debug_tuple("Override").field(&self.key).finish()
    }
}

impl FromStr for Override {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, value) = text
            .split_once('=')
            .ok_or("give KEY=VALUE, as in protocol.p_transmit=0.2")?;
        Self::new(key, value)
    }
}

impl Override {
    /// What is no TOML value is text, so that a word needs no quotes.
    pub fn new(key: &str, value: &str) -> Result<Self, &'static str> {
        let (key, value) = (key.trim(), value.trim());
        let is_name = |step: &str| {
            step.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
        };
        if key.len() > MAX_KEY_BYTES || steps(key).next().is_none() || !steps(key).all(is_name) {
            return Err(
                "a key is a table and a name, as in protocol.p_transmit or testbed.links[0].snr_db",
            );
        }
        let line = format!("value = {value}");
        let is_toml = !value.contains(['#', '\n']) || value.starts_with(['"', '\'', '[', '{']);
        let line = match is_toml && syntax::parse(&line).is_ok_and(|table| table.len() == 1) {
            true => line,
            false => format!("value = {}", toml::Value::from(value)),
        };
        Ok(Self {
            key: key.into(),
            line,
            origin: "on the command line: ",
        })
    }

    /// A value that a program gives, where a message need not say where it comes from.
    pub fn of(key: &str, value: &impl Serialize) -> anyhow::Result<Self> {
        let mut text = String::new();
        value.serialize(ValueSerializer::new(&mut text))?;
        let typed = Self::new(key, &text).map_err(anyhow::Error::msg)?;
        Ok(Self {
            origin: "",
            ..typed
        })
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn to_json(&self) -> serde_json::Value {
        let table: toml::Table = self.line.parse().unwrap_or_default();
        serde_json::to_value(table.get("value")).unwrap_or_default()
    }

    /// Whether it decides `dotted_key`, or some of what is under that.
    pub(super) fn touches(&self, dotted_key: &str) -> bool {
        steps(&self.key)
            .zip(steps(dotted_key))
            .all(|(own, other)| own == other)
    }

    /// Tables that the file lacks are made. A list is only changed, and never grown.
    pub(super) fn apply<'a>(&'a self, root: &mut DeValue<'a>) -> Result<(), String> {
        let mut value = root;
        for step in steps(&self.key) {
            let refusal = |cause: String| format!("{}: {cause}", self.key);
            value = match value {
                DeValue::Table(table) => {
                    let empty = || Spanned::new(0..0, DeValue::Table(DeTable::new()));
                    table
                        .entry(Spanned::new(0..0, step.into()))
                        .or_insert_with(empty)
                        .get_mut()
                }
                DeValue::Array(list) => {
                    let advice = refusal(format!(
                        "the list has {} entries; name one by its place, from [0] on",
                        list.len()
                    ));
                    let entry = step
                        .parse()
                        .ok()
                        .and_then(|index: usize| list.get_mut(index));
                    entry.ok_or(advice)?.get_mut()
                }
                _ => {
                    return Err(refusal(format!(
                        "there is no table here that could hold {step}"
                    )));
                }
            };
        }
        let parsed = syntax::parse(&self.line).map_err(|error| error.message)?;
        *value = parsed
            .into_iter()
            .next()
            .ok_or("the value is missing")?
            .1
            .into_inner();
        Ok(())
    }
}

fn steps(key: &str) -> impl Iterator<Item = &str> {
    key.split(['.', '[', ']']).filter(|step| !step.is_empty())
}

//! Changes the annotations of SigMF metadata as text, so that all else stays byte for byte: the
//! order of keys, the layout, and numbers that no float can hold.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, ensure};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::sigmf::key;

/// One annotation as JSON, and its `core:sample_start`.
pub struct Entry {
    pub start: u64,
    pub json: String,
}

#[derive(Deserialize)]
struct Outline<'a> {
    #[serde(borrow)]
    global: &'a RawValue,
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    annotations: Option<&'a RawValue>,
}

fn even_if_null<'a, D: Deserializer<'a>>(json: D) -> Result<Option<&'a RawValue>, D::Error> {
    Deserialize::deserialize(json).map(Some)
}

/// `text` with `new` in place of the annotations of `generator`, and how many those were.
pub fn splice(text: &str, generator: &str, new: &[Entry]) -> anyhow::Result<(String, usize)> {
    let outline: Outline =
        serde_json::from_str(text).context("only strict JSON can be changed with no loss")?;
    // Serde would also accept a JSON array as an `Outline`.
    ensure!(
        text.trim_start().starts_with('{') && outline.global.get().starts_with('{'),
        "it has no \"global\" object"
    );
    let (span, lead, old) = match outline.annotations {
        Some(list) => (span_of(list, text), "", objects_in(list)?),
        None => {
            let end = span_of(outline.global, text).end;
            (end..end, ",\n  \"annotations\": ", Vec::new())
        }
    };
    let kept = (old.iter()).filter(|old| field(old, key::GENERATOR) != generator);
    let mut entries = Vec::from_iter(kept.map(|old| (start_of(old), old.get())));
    let replaced = old.len() - entries.len();
    entries.extend(new.iter().map(|entry| (entry.start, entry.json.as_str())));
    entries.sort_by_key(|&(start, _)| start);
    let entries: Vec<&str> = entries.into_iter().map(|(_, json)| json).collect();
    let list = match entries.is_empty() {
        true => "[]".into(),
        false => format!("[\n    {}\n  ]", entries.join(",\n    ")),
    };
    let spliced = [&text[..span.start], lead, &list, &text[span.end..]].concat();
    Ok((spliced, replaced))
}

fn objects_in(list: &RawValue) -> anyhow::Result<Vec<&RawValue>> {
    let items = serde_json::from_str(list.get()).map(Option::<Vec<&RawValue>>::unwrap_or_default);
    let objects = (items.ok()).filter(|items| items.iter().all(|item| item.get().starts_with('{')));
    objects.context("its \"annotations\" is not a list of objects; mend it")
}

/// Where `part`, which was borrowed from `text`, lies in it.
fn span_of(part: &RawValue, text: &str) -> Range<usize> {
    let start = part.get().as_ptr().addr() - text.as_ptr().addr();
    start..start + part.get().len()
}

/// Null for whatever is absent or unreadable, since others' annotations are kept however sloppy.
fn field(annotation: &RawValue, key: &str) -> Value {
    let fields: BTreeMap<String, &RawValue> =
        serde_json::from_str(annotation.get()).unwrap_or_default();
    let value = fields.get(key).and_then(|value| value.get().parse().ok());
    value.unwrap_or_default()
}

fn start_of(annotation: &RawValue) -> u64 {
    let start = field(annotation, key::SAMPLE_START);
    (start.as_u64()).unwrap_or(start.as_f64().unwrap_or(0.0) as u64)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn ours(start: u64) -> Entry {
        let json = json!({key::SAMPLE_START: start, key::GENERATOR: "us"}).to_string();
        Entry { start, json }
    }

    #[test]
    fn only_our_own_annotations_change() {
        let before = "{\"z\": 1e999,\t\"global\": {\"annotations\": 0.10},\r\n\"annotations\" : ";
        let after = " , \"a\": 123456789012345678901234567890}\n";
        let (late, odd) = (
            "{ \"x\":1E400, \"core:sample_start\":9.0 }",
            "{\"\\u00e9\": null}",
        );
        let text = format!("{before}[{late},{},{odd}]{after}", ours(1).json);

        let (spliced, replaced) = splice(&text, "us", &[ours(12), ours(5)]).unwrap();
        let list = [odd, &ours(5).json, late, &ours(12).json].join(",\n    ");
        assert_eq!(spliced, format!("{before}[\n    {list}\n  ]{after}"));
        assert_eq!(replaced, 1);
    }

    #[test]
    fn a_missing_list_is_made_but_nothing_else_is_overwritten() {
        for text in [r#"{"global":{}}"#, r#"{"annotations":null,"global":{}}"#] {
            let (spliced, _) = splice(text, "us", &[ours(5)]).unwrap();
            let annotation: Value = ours(5).json.parse().unwrap();
            let expected = json!({"global": {}, "annotations": [annotation]});
            assert_eq!(spliced.parse::<Value>().unwrap(), expected);
        }
        for text in [
            r#"{"global":{},"annotations":{"a":1}}"#,
            r#"{"global":{},"annotations":[{}],"annotations":[]}"#,
            r#"{"global":{},"annotations":[NaN]}"#,
            "[{}]",
            "{\"global\":{},\"annotations\":[{} // why\n]}",
        ] {
            assert!(splice(text, "us", &[]).is_err(), "{text}");
        }
    }
}

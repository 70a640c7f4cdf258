//! Parses the part of SigMF metadata that says how to read the samples.

use std::io::{self, Read};

use serde::de::{Deserializer, Error};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::sigmf::capture::Capture;
use crate::sigmf::json::{self, Fields, Members, number};
use crate::sigmf::{MAX_METADATA_BYTES, key};
use rollcall_files::text::{self, NotText};

/// More than fit in [`MAX_METADATA_BYTES`] as our recorder writes them.
const MAX_CAPTURES: usize = 2_000_000;

const GLOBAL_KEYS: &[&str] = &[
    key::DATATYPE,
    key::SAMPLE_RATE,
    key::SAMPLING_RATE,
    key::NUM_CHANNELS,
    key::FIRST_INDEX,
    key::DATASET,
    key::METADATA_ONLY,
    key::RECORDER,
    key::HEADER_BYTES,
    key::TRAILING_BYTES,
    key::FREQUENCY,
    key::AIR,
    key::OFFSET_HZ,
    key::ORIGIN_INDEX,
    key::OWN_NODE,
];

/// Each message is worded to follow the file's name.
#[derive(Debug, thiserror::Error)]
pub enum MetadataError {
    #[error("cannot be read: {0}")]
    Unreadable(#[from] io::Error),
    #[error(
        "is over the limit of {} MiB for SigMF metadata; remove annotations, or split the recording",
        MAX_METADATA_BYTES >> 20
    )]
    TooLarge,
    #[error("is not SigMF metadata but {0}")]
    NotText(#[from] NotText),
    #[error("is not SigMF metadata ({0}); mend it, or read the samples as a raw file")]
    Malformed(#[from] serde_json::Error),
    #[error("has an unusable {part:?} ({cause}); mend it")]
    BadPart { part: &'static str, cause: String },
}

#[derive(Debug, PartialEq)]
pub struct Metadata {
    pub global: Fields,
    pub captures: Vec<Capture>,
    /// The global rate, or else the one that the captures give.
    pub sample_rate: Option<Value>,
}

impl Metadata {
    /// Reads no more than the limit, and nothing at all if `length` is known to be past it.
    pub fn read(source: impl Read, length: Option<u64>) -> Result<Self, MetadataError> {
        let length = length.unwrap_or(0);
        if length > MAX_METADATA_BYTES {
            return Err(MetadataError::TooLarge);
        }
        let mut bytes = Vec::new();
        (bytes.try_reserve_exact(length as usize)).map_err(io::Error::from)?;
        let mut source = source.take(MAX_METADATA_BYTES);
        source.read_to_end(&mut bytes)?;
        if source.into_inner().read(&mut [0])? > 0 {
            return Err(MetadataError::TooLarge);
        }
        Self::parse(bytes)
    }

    pub fn parse(bytes: Vec<u8>) -> Result<Self, MetadataError> {
        let text = json::strict(&text::decode(&bytes)?)?;
        drop(bytes);
        let mut document = serde_json::Deserializer::from_slice(&text);
        // Drafts of 0.0.1 had the list's name in the singular.
        let parts = document.deserialize_map(Members(&["global", "captures", "capture"]));
        let parts =
            parts.map_err(|error| serde_json::Error::custom(json::without_position(&error)))?;

        let missing = || serde_json::Error::custom("it has no \"global\" object");
        let global = Fields::read(parts.get("global").ok_or_else(missing)?, GLOBAL_KEYS);
        let global = global.map_err(bad_part("global"))?;
        let mut metadata = Self {
            sample_rate: rate_in(&global).cloned(),
            captures: Vec::new(),
            global,
        };
        if let Some(list) = parts.get("captures").or(parts.get("capture")) {
            json::for_each(list, |capture| metadata.add(capture)).map_err(bad_part("captures"))?;
        }
        Ok(metadata)
    }

    fn add(&mut self, capture: &RawValue) -> serde_json::Result<()> {
        if !capture.get().starts_with('{') {
            return Ok(());
        }
        if self.captures.len() == MAX_CAPTURES {
            return Err(Error::custom(format!("the limit is {MAX_CAPTURES}")));
        }
        let fields = Fields::read(capture, Capture::KEYS)?;
        if let Some(rate) = rate_in(&fields).filter(|rate| number(rate).is_some()) {
            let first = self.sample_rate.get_or_insert_with(|| rate.clone());
            if number(first).is_some() && number(first) != number(rate) {
                let cause = format!("the sample rate is both {first} and {rate}");
                return Err(Error::custom(cause));
            }
        }
        self.captures.push(Capture::parse(&fields)?);
        Ok(())
    }
}

fn rate_in(fields: &Fields) -> Option<&Value> {
    fields
        .get(key::SAMPLE_RATE)
        .or(fields.get(key::SAMPLING_RATE))
}

fn bad_part(part: &'static str) -> impl Fn(serde_json::Error) -> MetadataError {
    move |error| MetadataError::BadPart {
        part,
        cause: json::without_position(&error),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    const PLAIN: &str = r#"{"global": {"core:datatype": "cu8", "core:sample_rate": 1000},
        "captures": [{"core:sample_start": 0, "core:header_bytes": 4}], "annotations": []}"#;

    fn parse(text: &str) -> Result<Metadata, MetadataError> {
        Metadata::parse(text.into())
    }

    #[test]
    fn sloppy_metadata_says_the_same() {
        let plain = parse(PLAIN).unwrap();
        for (old, new) in [
            ("1000", "\" 1e3\""),
            ("1000", "1000.0, \"core:sample_rate\": null"),
            ("4}]", "\"4\",},]"),
            ("4}", "4.0, \"core:frequency\": NaN, \"core:datetime\": 12}"),
            ("[]", r#"[{"x:y": [-Infinity, Infinity] }]"#),
            ("core:sample_r", "Core_Sample_R"),
            ("core:", ""),
            ("\n", " // \"a note\n/* another */\n"),
            (
                "[{\"core:sample_start\": 0, \"core:header_bytes\": 4}]",
                "{\"sample_start\": 0, \"header_bytes\": 4}",
            ),
            (
                ", \"core:sample_rate\": 1000},\n        \"captures\": [{",
                "}, \"capture\": [{\"core:sampling_rate\": 1e3,",
            ),
        ] {
            assert!(PLAIN.contains(old));
            let sloppy = parse(&PLAIN.replace(old, new)).unwrap();
            assert_eq!(sloppy.captures, plain.captures, "{new}");
            assert_eq!(sloppy.sample_rate.as_ref().and_then(number), Some(1e3));
        }
    }

    #[test]
    fn what_could_be_read_in_two_ways_is_refused() {
        for (old, new, cause) in [
            ("1000", "1000, \"core:sample_rate\": 2000", "two values"),
            ("4}", "4, \"core:sample_rate\": 2000}", "both 1000 and 2000"),
            ("4}", "-4}", key::HEADER_BYTES),
            ("[]}", "[]} {}", "line 2"),
            ("global", "local", "global"),
        ] {
            let message = parse(&PLAIN.replace(old, new)).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }

    #[test]
    fn endless_nesting_is_refused() {
        let message = parse(&"[{a:".repeat(100_000)).unwrap_err().to_string();
        assert!(message.contains("nested too deeply"), "{message}");
    }

    #[test]
    fn endless_metadata_is_refused() {
        let endless = Metadata::read(io::repeat(b' '), None);
        assert!(matches!(endless, Err(MetadataError::TooLarge)));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn text_and_indices_come_through_in_any_encoding(
            name in r#"(NaN|-Infinity|,\]|, \}|"|\\|\PC){1,8}"#,
            starts in prop::collection::vec(0..=i64::MAX as u64, 0..5),
            (quoted, utf16) in any::<(bool, bool)>(),
        ) {
            let captures = starts.iter().map(|start| match quoted {
                true => json!({key::SAMPLE_START: start.to_string(), "x:note": name}),
                false => json!({key::SAMPLE_START: start}),
            });
            let document = json!({"global": {key::DATASET: name}, "captures": Value::from_iter(captures)});
            let text = format!("\u{feff}{document:#}").replace('\n', "\r\n");
            let metadata = Metadata::parse(match utf16 {
                true => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                false => text.into(),
            })?;
            prop_assert_eq!(metadata.global.get(key::DATASET), Some(&json!(name)));
            let read: Vec<_> = metadata.captures.iter().filter_map(|capture| capture.start).collect();
            prop_assert_eq!(read, starts);
        }

        #[test]
        fn damage_is_read_or_refused_in_one_line(
            edits in prop::collection::vec((0..PLAIN.len(), any::<u8>()), 0..4),
            length in 0..2 * PLAIN.len(),
        ) {
            let mut bytes = Vec::from(PLAIN);
            edits.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            bytes.truncate(length);
            if let Err(error) = Metadata::parse(bytes) {
                prop_assert!(!error.to_string().contains('\n'));
            }
        }
    }
}

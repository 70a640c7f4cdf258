//! The part of SigMF metadata that says how to read the samples.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use rollcall_dsp::Profile;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{Fact, Facts, Layout, RecordingError, RecordingSettings, Seam, Stream, is_sample_rate};
use crate::sigmf::{DATA_EXTENSION, META_EXTENSION, key};
use crate::source::GapCause;

/// Some editors put it before UTF-8.
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Fields stay untyped, so that a fault in one that we do not need refuses nothing.
#[derive(Deserialize)]
#[serde(expecting = "an object with a \"global\" key")]
struct Metadata {
    global: Map<String, Value>,
    #[serde(default)]
    captures: Value,
}

/// The metadata file of the pair that `named` belongs to, if it belongs to one.
pub fn metadata_path(named: &Path) -> Option<PathBuf> {
    let extension = named.extension()?;
    let path = named.with_extension(META_EXTENSION);
    (extension == META_EXTENSION || extension == DATA_EXTENSION && path.exists()).then_some(path)
}

/// Takes from the metadata at `path` whatever `settings` leave open.
pub fn layout(path: &Path, settings: &RecordingSettings) -> Result<Layout, RecordingError> {
    let metadata = Metadata::read(path)?;
    if let Some(key) = metadata.unsupported_key() {
        let path = path.into();
        return Err(RecordingError::Unsupported { path, key });
    }
    let data_path = path.with_extension(DATA_EXTENSION);
    if !data_path.exists() {
        return Err(RecordingError::NoData(data_path));
    }
    let format = match settings.format {
        None => metadata.field(path, "core:datatype", "--format", |value| {
            value.as_str()?.parse().ok()
        })?,
        given => given,
    };
    let sample_rate = match settings.sample_rate {
        None => metadata.field(path, "core:sample_rate", "--sample-rate", |value| {
            value.as_f64().filter(|&rate| is_sample_rate(rate))
        })?,
        given => given,
    };
    let offset_hz = match settings.offset_hz {
        None => metadata.field(path, key::OFFSET_HZ, "--offset", Value::as_f64)?,
        given => given,
    };
    let seams = metadata.seams().unwrap_or_else(|| {
        tracing::warn!(
            "the captures of {path:?} are out of order or have unusable indices, \
             so it is read as one unbroken stream and its times may be wrong"
        );
        VecDeque::new()
    });
    const ORIGIN: &str = "the SigMF metadata";
    Ok(Layout {
        stream: Stream::open(&data_path)?,
        path: data_path,
        channels: 1,
        facts: Facts {
            format: Fact::stated(format, ORIGIN),
            sample_rate: Fact::stated(sample_rate, ORIGIN),
            centre_hz: None,
            offset_hz: Fact::stated(offset_hz, ORIGIN),
        },
        air: metadata
            .global
            .get(key::AIR)
            .filter(|air| !air.is_null())
            .cloned(),
        own_node: metadata
            .global
            .get(key::OWN_NODE)
            .and_then(|id| index(id)?.try_into().ok()),
        seams,
    })
}

impl Metadata {
    fn read(path: &Path) -> Result<Self, RecordingError> {
        let file = File::open(path).map_err(RecordingError::reading(path))?;
        let mut text = BufReader::new(file);
        let start = text.fill_buf().map_err(RecordingError::reading(path))?;
        if start.starts_with(BYTE_ORDER_MARK) {
            text.consume(BYTE_ORDER_MARK.len());
        }
        serde_json::from_reader(text).map_err(|cause| RecordingError::Malformed {
            path: path.into(),
            cause,
        })
    }

    /// A global field that may be absent, but must make sense where it is present.
    fn field<T>(
        &self,
        path: &Path,
        key: &'static str,
        flag: &'static str,
        parse: impl Fn(&Value) -> Option<T>,
    ) -> Result<Option<T>, RecordingError> {
        let present = self.global.get(key).filter(|value| !value.is_null());
        let parsed = present.map(|value| {
            parse(value).ok_or_else(|| RecordingError::BadField {
                path: path.into(),
                key,
                value: value.clone(),
                flag,
            })
        });
        parsed.transpose()
    }

    /// The captures that have a `core:global_index`, or `None` if they contradict each other.
    fn seams(&self) -> Option<VecDeque<Seam>> {
        let captures = self.captures.as_array().into_iter().flatten();
        let counted = captures.filter(|capture| !capture[key::GLOBAL_INDEX].is_null());
        let file_start = self.global.get("core:offset").and_then(index).unwrap_or(0);
        let origin = self.global.get(key::ORIGIN_INDEX).and_then(index);
        // A place in the file, and its index in the stream.
        let mut anchor = origin.map(|origin| (0, origin));
        if self.captures[0][key::GLOBAL_INDEX].is_null() {
            anchor = Some((0, file_start));
        }
        let mut seams = VecDeque::new();
        for capture in counted {
            let start = index(&capture[key::SAMPLE_START])?;
            // Writers differ on whether this counts from `core:offset`.
            let is_absolute = index(&self.captures[0][key::SAMPLE_START])? >= file_start;
            let position = start.checked_sub(if is_absolute { file_start } else { 0 })?;
            let stream_index = index(&capture[key::GLOBAL_INDEX])?;
            let (last_position, last_index) = anchor.unwrap_or((position, stream_index));
            anchor = Some((position, stream_index));
            let stored = position.checked_sub(last_position)?;
            let lost = stream_index.checked_sub(last_index)?.checked_sub(stored)?;
            let cause = match position {
                0 => GapCause::Unrecorded,
                _ => GapCause::deserialize(&capture[key::GAP]).unwrap_or(GapCause::Overflow),
            };
            seams.push_back(Seam {
                position,
                header_bytes: 0,
                lost,
                cause,
                slot_origin_s: capture[key::SLOT_ORIGIN_S].as_f64().unwrap_or(0.0),
            });
        }
        Some(seams)
    }

    /// A key which says that the data file is not one plain run of samples.
    /// To ignore it would be to misread the recording silently.
    fn unsupported_key(&self) -> Option<&'static str> {
        const PLAIN_VALUES: [(&str, Option<f64>); 4] = [
            ("core:num_channels", Some(1.0)),
            ("core:header_bytes", Some(0.0)),
            ("core:trailing_bytes", Some(0.0)),
            ("core:dataset", None),
        ];
        let captures = self.captures.as_array().into_iter().flatten();
        let mut objects = captures.filter_map(Value::as_object).chain([&self.global]);
        objects.find_map(|object| {
            PLAIN_VALUES.into_iter().find_map(|(key, plain)| {
                let value = object.get(key).filter(|value| !value.is_null())?;
                (plain.is_none() || value.as_f64() != plain).then_some(key)
            })
        })
    }
}

/// The profile in `rollcall:air`. As in a config, a whole number may be written as a float.
pub fn profile(air: &Value) -> Result<Profile, String> {
    let mut air = air.clone();
    for value in air.as_object_mut().into_iter().flat_map(Map::values_mut) {
        if let Some(whole) = index(value) {
            *value = whole.into();
        }
    }
    let profile = Profile::deserialize(air).map_err(|error| error.to_string())?;
    profile.validate().map_err(|error| error.to_string())?;
    Ok(profile)
}

/// A count, which some writers give as a float.
fn index(value: &Value) -> Option<u64> {
    let whole = value.as_f64().filter(|x| *x >= 0.0 && x.fract() == 0.0);
    let index = value.as_u64().or(whole.map(|x| x as u64));
    index.filter(|&index| i64::try_from(index).is_ok())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The place and length of each gap, given each capture's start and global index.
    fn gaps(global: Value, captures: Value) -> Option<Vec<(u64, u64)>> {
        let capture =
            |pair: &Value| json!({key::SAMPLE_START: pair[0], key::GLOBAL_INDEX: pair[1]});
        let captures: Value = captures.as_array().unwrap().iter().map(capture).collect();
        let metadata = Metadata::deserialize(json!({"global": global, "captures": captures}));
        let seams = metadata.unwrap().seams()?;
        let gaps = seams.iter().filter(|seam| seam.lost > 0);
        Some(gaps.map(|gap| (gap.position, gap.lost)).collect())
    }

    #[test]
    fn a_jump_of_the_global_index_is_a_gap() {
        for (global, captures, expected) in [
            (json!({}), json!([[0], [500]]), vec![]),
            (json!({}), json!([[0], [500, 1000]]), vec![(500, 500)]),
            (
                json!({}),
                json!([[0, 70], [5, 75.0], [6], [9, 80]]),
                vec![(9, 1)],
            ),
            (
                json!({key::ORIGIN_INDEX: 0}),
                json!([[0, 70], [9, 80]]),
                vec![(0, 70), (9, 1)],
            ),
            (
                json!({"core:offset": 100}),
                json!([[100, 0], [109, 10]]),
                vec![(9, 1)],
            ),
            (
                json!({"core:offset": 100}),
                json!([[0, 0], [109, 110]]),
                vec![(109, 1)],
            ),
        ] {
            assert_eq!(gaps(global, captures), Some(expected));
        }
    }

    #[test]
    fn captures_that_contradict_each_other_give_no_gaps() {
        for second in [
            json!([4, 100]),
            json!([9, 12]),
            json!([9, -1]),
            json!([9, 1e30]),
            json!(["9", 20]),
        ] {
            assert_eq!(gaps(json!({}), json!([[5, 10], second])), None);
        }
    }
}

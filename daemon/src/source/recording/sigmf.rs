//! The part of SigMF metadata that says how to read the samples.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::{Layout, RecordingError, RecordingSettings, is_sample_rate};

const META_EXTENSION: &str = "sigmf-meta";
const DATA_EXTENSION: &str = "sigmf-data";

/// Fields stay untyped, so that a fault in one that we do not need refuses nothing.
#[derive(serde::Deserialize)]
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
    Ok(Layout {
        data_path,
        format,
        sample_rate,
    })
}

impl Metadata {
    fn read(path: &Path) -> Result<Self, RecordingError> {
        let file = File::open(path).map_err(RecordingError::reading(path))?;
        serde_json::from_reader(BufReader::new(file)).map_err(|cause| RecordingError::Malformed {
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

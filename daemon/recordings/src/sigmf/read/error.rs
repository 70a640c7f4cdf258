//! What is wrong with a SigMF recording.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::archive::ArchiveError;
use super::metadata::MetadataError;
use crate::error::RecordingError;

/// Each message is worded to follow the name of the metadata or the archive.
#[derive(Debug, thiserror::Error)]
pub enum SigmfError {
    #[error(transparent)]
    Metadata(#[from] MetadataError),
    #[error(transparent)]
    Archive(#[from] ArchiveError),
    #[error("is a SigMF collection; name one of its recordings")]
    Collection,
    #[error("describes {0:?}, which is missing; keep the data file beside its metadata")]
    NoData(PathBuf),
    #[error("sets core:metadata_only and comes without samples; put them beside it as {0:?}")]
    MetadataOnly(PathBuf),
    #[error(
        "has a core:dataset of {0:?}, which leads out of its folder; \
         put the samples beside it, and give their file's name alone"
    )]
    Outside(String),
    #[error("has an unusable {key} of {value}; mend it{}", or_override(*.flag))]
    BadField {
        key: &'static str,
        value: Value,
        flag: Option<&'static str>,
    },
    #[error(
        "has captures with core:header_bytes whose core:sample_start is unusable or out of order; \
         mend them"
    )]
    LostHeaders,
    #[error("has too many core:trailing_bytes for a compressed file or a pipe; unpack the samples")]
    LongTrailer,
}

impl SigmfError {
    pub fn of(self, path: &Path) -> RecordingError {
        RecordingError::Container {
            message: format!("{path:?} {self}"),
            is_bad_call: matches!(
                self,
                Self::Collection | Self::Archive(ArchiveError::Unchosen { .. })
            ),
        }
    }
}

fn or_override(flag: Option<&str>) -> String {
    flag.map_or_else(String::new, |flag| format!(", or override it with {flag}"))
}

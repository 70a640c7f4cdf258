//! Why a recording cannot be read, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

/// Each message is one line. Paths and other people's text are quoted, which escapes them.
#[derive(Debug, thiserror::Error)]
pub enum RecordingError {
    #[error("{0:?} does not exist; check the path")]
    Missing(PathBuf),
    #[error("{0:?} is a directory; name a recording inside it")]
    Directory(PathBuf),
    #[error(
        "neither metadata nor its name says what {0:?} holds; describe its samples, \
         as in --format cu8 --sample-rate 2048000 (for `run`, format and sample_rate in [radio])"
    )]
    Undescribed(PathBuf),
    #[error(
        "the sample format of {0:?} is not known; give it, as in --format cu8 \
         (for `run`, format in [radio])"
    )]
    NoFormat(PathBuf),
    #[error(
        "the sample rate of {0:?} is not known; give it, as in --sample-rate 2048000 \
         (for `run`, sample_rate in [radio])"
    )]
    NoRate(PathBuf),
    #[error("{0:?} is in the {1} format, which is not supported; unpack or convert it first")]
    Unsupported(PathBuf, &'static str),
    #[error("the input is a terminal; pipe samples in, as from `rtl_sdr -`, or name a file")]
    Terminal,
    /// From a format's own module, so that a new format adds no variant here.
    #[error("{message}")]
    Container { message: String, is_bad_call: bool },
    #[error(
        "{path:?} has no channel {channel}; give --channel a number below {channels} \
         (for `run`, channel in [radio])"
    )]
    NoChannel {
        path: PathBuf,
        channel: usize,
        channels: usize,
    },
    #[error("{path:?} claims {channels} channels, and the limit is {limit}; mend its metadata")]
    TooManyChannels {
        path: PathBuf,
        channels: usize,
        limit: usize,
    },
    #[error("the sample rate is {0}; give a positive number of samples a second")]
    BadRate(f64),
    #[error("the offset is {0}; give a number of hertz")]
    BadOffset(f64),
    #[error("ppm is {0}; give -1000 to 1000")]
    BadPpm(f64),
    #[error("cannot read {path:?}: {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{0:?} holds no samples; check that the recorder wrote to it")]
    Empty(PathBuf),
    #[error(
        "the metadata of {path:?} has an unusable rollcall:air ({cause}); mend it, or give the [air] table with --config"
    )]
    BadAir { path: PathBuf, cause: String },
}

impl RecordingError {
    /// Whether the fault is in what was asked for, and not in the file or the system.
    pub fn is_bad_call(&self) -> bool {
        matches!(
            self,
            Self::Missing(_)
                | Self::Directory(_)
                | Self::Terminal
                | Self::NoChannel { .. }
                | Self::Container {
                    is_bad_call: true,
                    ..
                }
                | Self::Undescribed(_)
                | Self::NoFormat(_)
                | Self::NoRate(_)
                | Self::BadRate(_)
                | Self::BadOffset(_)
                | Self::BadPpm(_)
        )
    }

    /// A fault in the file's content.
    pub(crate) fn faulty(path: &Path, why: impl std::fmt::Display) -> Self {
        Self::Container {
            message: format!("cannot read {path:?}: {why}"),
            is_bad_call: false,
        }
    }

    pub(crate) fn reading(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Unreadable {
            path: path.into(),
            cause,
        }
    }
}

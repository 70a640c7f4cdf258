//! Warnings about the samples themselves, which only reading them can give.

use std::path::{Path, PathBuf};

use super::sniff;
use crate::format::SampleFormat;
use crate::wav;

/// How much of the start of a recording is sniffed for its format.
const SNIFFED_BYTES: usize = 1 << 17;

pub struct Checks {
    path: PathBuf,
    format: SampleFormat,
    /// The first bytes, until they are sniffed.
    start: Option<Vec<u8>>,
}

impl Checks {
    pub fn new(path: &Path, format: SampleFormat) -> Self {
        Self {
            path: path.into(),
            format,
            start: Some(Vec::new()),
        }
    }

    /// Takes the next samples, as they are stored.
    pub fn inspect(&mut self, bytes: &[u8]) {
        if let Some(start) = &mut self.start {
            start.extend(bytes.iter().take(SNIFFED_BYTES - start.len()));
            if start.len() == SNIFFED_BYTES {
                self.check_format();
            }
        }
    }

    /// `stray_bytes` followed the last whole sample, and `damaged` samples were zeroed.
    pub fn finish(&mut self, stray_bytes: usize, damaged: u64) {
        self.check_format();
        let (path, format) = (&self.path, self.format);
        if stray_bytes > 0 {
            tracing::warn!(
                "{path:?} ends in the middle of a sample: it was cut short, or is not {format}"
            );
        }
        if damaged > 0 {
            tracing::warn!(
                "{damaged} of the samples of {path:?} were NaN, infinite or far out of scale, \
                 and were read as zero"
            );
        }
    }

    fn check_format(&mut self) {
        let Some(start) = self.start.take() else {
            return;
        };
        let (path, assumed) = (&self.path, self.format);
        if wav::is_wav(&start) {
            tracing::warn!(
                "the WAV header of {path:?} came late and is read as samples; \
                 leave out --format to wait for it"
            );
        } else if let Some(other) = sniff::other_format(&start, assumed) {
            tracing::warn!(
                "the samples of {path:?} look like {other}, not {assumed}; \
                 if they are, give --format {other}"
            );
        }
    }
}

//! Where a recording's samples are and how to read them. Each kind of container yields one.

use std::collections::VecDeque;
use std::path::PathBuf;

use super::{Container, Facts, SampleFormat, Stream};
use crate::chunk::GapCause;

pub struct Layout {
    /// The file that holds the samples.
    pub path: PathBuf,
    pub container: Container,
    /// Begins at the first sample, or at the first seam's header, and ends with the last.
    pub stream: Stream,
    /// How many channels are interleaved, sample by sample.
    pub channels: usize,
    /// What the container says, whatever the user does.
    pub facts: Facts,
    pub air: Option<serde_json::Value>,
    pub own_node: Option<u32>,
    /// In order of position.
    pub seams: VecDeque<Seam>,
}

/// Where one unbroken run of samples begins.
pub struct Seam {
    /// How many samples of each channel come before it in the file.
    pub position: u64,
    /// Bytes here that are not samples.
    pub header_bytes: u64,
    /// Samples of the stream that the file lacks here, and why.
    pub lost: u64,
    pub cause: GapCause,
    pub slot_origin_s: f64,
}

impl Layout {
    /// How many samples of each channel are still to come, if the stream can tell.
    pub fn stored_samples(&self, format: SampleFormat) -> Option<u64> {
        let headers = self.seams.iter().map(|seam| seam.header_bytes);
        let bytes = headers.fold(self.stream.remaining()?, u64::saturating_sub);
        Some(bytes / (format.bytes_per_sample() * self.channels) as u64)
    }

    /// One channel of nothing but samples, of which nothing is known.
    pub fn raw(path: PathBuf, stream: Stream) -> Self {
        Self {
            container: Container::of_raw(&path, &stream),
            path,
            stream,
            channels: 1,
            facts: Facts::default(),
            air: None,
            own_node: None,
            seams: VecDeque::new(),
        }
    }
}

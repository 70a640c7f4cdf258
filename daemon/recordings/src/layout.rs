//! Where a recording's samples are and how to read them. Each kind of container yields one.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::chunk::GapCause;
use crate::format::SampleFormat;
use crate::parameters::Parameters;
use crate::stream::{STANDARD_INPUT, Stream};

pub struct Layout {
    /// The file that holds the samples.
    pub path: PathBuf,
    pub container: Container,
    /// A file beside it that describes them, other than SigMF metadata.
    pub companion: Option<PathBuf>,
    /// Begins at the first sample, or at the first segment's header, and ends with the last.
    pub stream: Stream,
    /// How many channels are interleaved, sample by sample.
    pub channels: usize,
    /// What the container states, regardless of the user's settings.
    pub parameters: Parameters,
    pub air: Option<serde_json::Value>,
    pub own_node: Option<u32>,
    /// In order of position.
    pub segments: VecDeque<Segment>,
    /// Given once the recording is accepted.
    pub warnings: Vec<String>,
}

/// The start of an unbroken run of samples: a capture segment, in SigMF's words.
pub struct Segment {
    /// How many samples of each channel come before it in the file.
    pub position: u64,
    /// Bytes here that are not samples.
    pub header_bytes: u64,
    /// Samples of the stream that the file lacks here, and why.
    pub gap_samples: u64,
    pub gap_cause: GapCause,
    pub slot_origin_s: f64,
    /// When its first sample was taken.
    pub taken_at: Option<SystemTime>,
}

#[derive(Clone)]
pub enum Container {
    /// A data file, and this SigMF metadata.
    Pair(PathBuf, Axes),
    /// One unbroken run of samples in a file.
    Plain(Framing),
    Archive(PathBuf),
    /// Piped, compressed, or stored in a way that SigMF cannot describe.
    Stream,
}

/// The origins of the time and frequency axes in SigMF metadata.
#[derive(Clone, Default)]
pub struct Axes {
    /// The index that it gives the file's first sample.
    pub first_sample: u64,
    /// Each centre frequency, and the index from which it holds.
    pub tunings: Vec<(u64, f64)>,
}

/// What a file holds besides its samples.
#[derive(Clone, Copy, Default)]
pub struct Framing {
    pub header_bytes: u64,
    pub trailing_bytes: u64,
}

impl Layout {
    /// How many samples of each channel are still to come, if the stream can tell.
    pub fn stored_samples(&self, format: SampleFormat) -> Option<u64> {
        let headers = self.segments.iter().map(|segment| segment.header_bytes);
        let bytes = headers.fold(self.stream.remaining()?, u64::saturating_sub);
        Some(bytes / (format.bytes_per_sample() * self.channels) as u64)
    }

    /// The Unix time at which the stream begins, by the first segment that has a time.
    pub fn unix_origin_s(&self, sample_rate: f64) -> Option<f64> {
        let mut lacking = 0.0;
        self.segments.iter().find_map(|segment| {
            lacking += segment.gap_samples as f64;
            let taken_s = segment
                .taken_at?
                .duration_since(UNIX_EPOCH)
                .ok()?
                .as_secs_f64();
            Some(taken_s - (segment.position as f64 + lacking) / sample_rate)
        })
    }

    /// One channel of nothing but samples, of which nothing is known.
    pub fn raw(path: PathBuf, stream: Stream) -> Self {
        Self {
            container: Container::of_raw(&path, &stream),
            path,
            companion: None,
            stream,
            channels: 1,
            parameters: Parameters::default(),
            air: None,
            own_node: None,
            segments: VecDeque::new(),
            warnings: Vec::new(),
        }
    }

    /// Notes what a plain file holds around its samples.
    pub fn frame(&mut self, format: SampleFormat, header_bytes: u64, trailing_bytes: u64) {
        self.container = match self.container {
            Container::Plain(_) if format.is_of_sigmf() => Container::Plain(Framing {
                header_bytes,
                trailing_bytes,
            }),
            _ => Container::Stream,
        };
    }
}

impl Container {
    pub(crate) fn of_raw(path: &Path, stream: &Stream) -> Self {
        match stream.remaining() {
            Some(_) if path != Path::new(STANDARD_INPUT) => Self::Plain(Framing::default()),
            _ => Self::Stream,
        }
    }
}

impl Default for Segment {
    /// At the start of the file, with no header and no gap.
    fn default() -> Self {
        Self {
            position: 0,
            header_bytes: 0,
            gap_samples: 0,
            gap_cause: GapCause::Unrecorded,
            slot_origin_s: 0.0,
            taken_at: None,
        }
    }
}

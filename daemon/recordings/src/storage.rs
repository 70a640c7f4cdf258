//! How a recording lies on disk, for those who write beside it.

use std::path::{Path, PathBuf};

use super::stream::STANDARD_INPUT;
use super::{Recording, SampleFormat, Stream};

#[derive(Clone)]
pub enum Container {
    /// A data file, and this SigMF metadata.
    Pair(PathBuf, Captures),
    /// A raw or WAV file.
    Plain(Framing),
    Archive(PathBuf),
    /// Piped or compressed, with no metadata.
    Stream,
}

/// The terms in which SigMF metadata places a signal.
#[derive(Clone, Default)]
pub struct Captures {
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

pub struct Storage {
    /// The file that holds the samples.
    pub data: PathBuf,
    pub container: Container,
    pub format: SampleFormat,
    pub channels: usize,
    pub channel: usize,
    pub centre_hz: Option<f64>,
    /// What the container says, whatever the user does.
    pub stated_sample_rate: Option<f64>,
    /// The place in the file, and the length, of each run of samples that the file lacks.
    pub gaps: Vec<(u64, u64)>,
}

impl Container {
    pub(super) fn of_raw(path: &Path, stream: &Stream) -> Self {
        match stream.remaining() {
            Some(_) if path != STANDARD_INPUT => Self::Plain(Framing::default()),
            _ => Self::Stream,
        }
    }
}

impl Storage {
    /// Every file that is part of the recording.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let other = match &self.container {
            Container::Pair(path, _) | Container::Archive(path) => Some(path.as_path()),
            Container::Plain(_) | Container::Stream => None,
        };
        [self.data.as_path()].into_iter().chain(other)
    }
}

impl Recording {
    /// Holds only before the first read.
    pub fn storage(&self) -> Storage {
        let layout = &self.layout;
        let seams = layout.seams.iter().filter(|seam| seam.lost > 0);
        Storage {
            data: match layout.path == Path::new(STANDARD_INPUT) {
                true => "/dev/stdin".into(),
                false => layout.path.clone(),
            },
            container: layout.container.clone(),
            format: self.description.format.value,
            channels: layout.channels,
            channel: self.description.channel,
            centre_hz: self.description.centre_hz.map(|centre| centre.value),
            stated_sample_rate: layout.facts.sample_rate.map(|rate| rate.value),
            gaps: seams.map(|seam| (seam.position, seam.lost)).collect(),
        }
    }
}

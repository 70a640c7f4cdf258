//! How a recording is stored on disk, for the code that writes files beside it.

use std::path::{Path, PathBuf};

use crate::description::Description;
use crate::format::SampleFormat;
use crate::layout::{Container, Layout};
use crate::stream::STANDARD_INPUT;

pub struct Storage {
    /// The file that holds the samples.
    pub data: PathBuf,
    pub container: Container,
    companion: Option<PathBuf>,
    pub format: SampleFormat,
    /// The rate and the offset that it is read with, before any correction of the oscillator.
    pub nominal_sample_rate: f64,
    pub nominal_offset_hz: f64,
    /// The file's spectrum is the mirror image of the one that is searched.
    pub is_mirrored: bool,
    pub channels: usize,
    pub channel: usize,
    pub centre_hz: Option<f64>,
    /// The rate that the container states, regardless of the user's settings.
    pub stated_sample_rate: Option<f64>,
    /// The place in the file, and the length, of each run of samples that the file lacks.
    pub gaps: Vec<(u64, u64)>,
}

impl Storage {
    pub(crate) fn of(layout: &Layout, description: &Description) -> Self {
        let segments = layout
            .segments
            .iter()
            .filter(|segment| segment.gap_samples > 0);
        Self {
            data: match layout.path == Path::new(STANDARD_INPUT) {
                true => "/dev/stdin".into(),
                false => layout.path.clone(),
            },
            container: layout.container.clone(),
            companion: layout.companion.clone(),
            nominal_sample_rate: description.sample_rate.value,
            nominal_offset_hz: description.stated_offset_hz(),
            is_mirrored: description.swaps_iq,
            format: description.format.value,
            channels: layout.channels,
            channel: description.channel,
            centre_hz: description.centre_hz.map(|centre| centre.value),
            stated_sample_rate: layout.parameters.sample_rate.map(|rate| rate.value),
            gaps: segments
                .map(|segment| (segment.position, segment.gap_samples))
                .collect(),
        }
    }

    /// Every file that is part of the recording.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let other = match &self.container {
            Container::Pair(path, _) | Container::Archive(path) => Some(path.as_path()),
            Container::Plain(_) | Container::Stream => self.companion.as_deref(),
        };
        [self.data.as_path()].into_iter().chain(other)
    }
}

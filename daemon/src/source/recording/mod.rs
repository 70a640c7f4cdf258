//! Recordings as a source, streamed.

mod compression;
mod error;
mod facts;
mod format;
mod layout;
mod sigmf;
mod storage;
mod stream;

use std::path::PathBuf;
use std::time::Duration;

use num_complex::Complex32;
use rollcall_dsp::Profile;

pub use self::error::RecordingError;
use self::facts::{Fact, Facts};
pub use self::format::SampleFormat;
use self::layout::{Layout, Seam};
pub use self::sigmf::{MAX_METADATA_BYTES, mend_json};
pub use self::storage::{Captures, Container, Framing, Storage};
pub use self::stream::{STANDARD_INPUT, Stream};
use super::{Chunk, Source, StreamInfo};

const SAMPLES_PER_READ: usize = 1 << 15;
/// A sample of every channel must fit in memory many times over.
const MAX_CHANNELS: usize = 1 << 16;
const PATIENCE: Duration = Duration::from_millis(100);

/// Which recording to read. What is given here wins over what the recording says.
#[derive(Debug, Clone, Default)]
pub struct RecordingSettings {
    pub path: PathBuf,
    pub format: Option<SampleFormat>,
    pub sample_rate: Option<f64>,
    /// Where the channel lies in the recording; at its centre if nothing says.
    pub offset_hz: Option<f64>,
    /// Which of the recording's interleaved channels to read, from 0.
    pub channel: Option<usize>,
}

/// An open recording.
pub struct Recording {
    /// Its stream and its seams are consumed as we go.
    layout: Layout,
    format: SampleFormat,
    channel: usize,
    info: StreamInfo,
    slot_origin_s: f64,
    /// Samples of the file read so far.
    position: u64,
    /// What is left of a seam's header.
    bytes_to_skip: u64,
}

fn find_layout(settings: &RecordingSettings) -> Result<Layout, RecordingError> {
    let path = &settings.path;
    if let Some(layout) = sigmf::layout(settings)? {
        return Ok(layout);
    }
    let mut stream = Stream::open(path)?;
    stream
        .wait(8, PATIENCE)
        .map_err(RecordingError::reading(path))?;
    match compression::unsupported(stream.available()) {
        Some(kind) => Err(RecordingError::Packed(path.clone(), kind)),
        None => Ok(Layout::raw(path.clone(), stream)),
    }
}

impl Recording {
    pub fn open(settings: &RecordingSettings) -> Result<Self, RecordingError> {
        settings.validate()?;
        let layout = find_layout(settings)?;
        let facts = Facts::weigh(&[settings.facts(), layout.facts]);
        let named = || settings.path.clone();
        let (format, sample_rate) = match (facts.format, facts.sample_rate) {
            (Some(format), Some(rate)) => (format.value, rate.value),
            (Some(_), None) => return Err(RecordingError::NoRate(named())),
            (None, Some(_)) => return Err(RecordingError::NoFormat(named())),
            (None, None) => return Err(RecordingError::Undescribed(named())),
        };
        let (channel, channels) = (settings.channel.unwrap_or(0), layout.channels);
        if channels > MAX_CHANNELS {
            return Err(RecordingError::TooManyChannels(named(), channels));
        }
        if channel >= channels {
            return Err(RecordingError::NoChannel {
                path: named(),
                channel,
                channels,
            });
        }
        let stored = layout.stored_samples(format);
        if stored == Some(0) {
            return Err(RecordingError::Empty(layout.path));
        }
        let with_gaps = |stored| {
            (layout.seams.iter()).fold(stored, |sum: u64, seam| sum.saturating_add(seam.lost))
        };
        Ok(Self {
            format,
            channel,
            info: StreamInfo {
                sample_rate,
                real: format.is_real(),
                offset_hz: facts.offset_hz.map_or(0.0, |offset| offset.value),
                live: false,
                total_samples: stored.map(with_gaps),
            },
            layout,
            slot_origin_s: 0.0,
            position: 0,
            bytes_to_skip: 0,
        })
    }

    /// The air interface that the recording says it was made on.
    pub fn air(&self) -> Result<Option<Profile>, RecordingError> {
        let profile = self.layout.air.as_ref().map(sigmf::profile).transpose();
        profile.map_err(|cause| RecordingError::BadAir {
            path: self.layout.path.clone(),
            cause,
        })
    }

    /// The node that made the recording, if it was sending.
    pub fn own_node(&self) -> Option<u32> {
        self.layout.own_node
    }

    fn samples_to_seam(&self) -> u64 {
        let next = self.layout.seams.front();
        next.map_or(u64::MAX, |seam| seam.position.saturating_sub(self.position))
    }

    /// Decodes what has come, up to the next seam.
    fn read_samples(&mut self, buffer: &mut Vec<Complex32>) -> std::io::Result<Chunk> {
        let sample_bytes = self.format.bytes_per_sample();
        let frame_bytes = sample_bytes * self.layout.channels;
        let wanted = self.samples_to_seam().min(SAMPLES_PER_READ as u64) as usize;
        let stream = &mut self.layout.stream;
        if !stream.wait(frame_bytes, PATIENCE)? {
            return Ok(Chunk::Idle);
        }
        let bytes = stream.available();
        let skipped = self.bytes_to_skip.min(bytes.len() as u64);
        if skipped > 0 {
            stream.consume(skipped as usize);
            self.bytes_to_skip -= skipped;
            return Ok(Chunk::Idle);
        }
        let count = wanted.min(bytes.len() / frame_bytes);
        if count == 0 {
            self.drop_partial_sample();
            return Ok(Chunk::End);
        }
        let frames = &bytes[..count * frame_bytes];
        if frame_bytes == sample_bytes {
            self.format.decode(frames, buffer);
        } else {
            for frame in frames.chunks(frame_bytes) {
                let sample = &frame[self.channel * sample_bytes..][..sample_bytes];
                self.format.decode(sample, buffer);
            }
        }
        stream.consume(count * frame_bytes);
        self.position += count as u64;
        Ok(Chunk::Samples)
    }

    fn drop_partial_sample(&mut self) {
        let left = self.layout.stream.available().len();
        self.layout.stream.consume(left);
        if left > 0 {
            tracing::warn!(
                "{:?} ends in the middle of a sample: it was cut short, or is not {}",
                self.layout.path,
                self.format
            );
        }
    }
}

impl Source for Recording {
    fn info(&self) -> StreamInfo {
        self.info
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        buffer.clear();
        while self.samples_to_seam() == 0
            && let Some(seam) = self.layout.seams.pop_front()
        {
            self.slot_origin_s = seam.slot_origin_s;
            self.bytes_to_skip = self.bytes_to_skip.saturating_add(seam.header_bytes);
            if seam.lost > 0 {
                let (samples, cause) = (seam.lost, seam.cause);
                return Ok(Chunk::Gap { samples, cause });
            }
        }
        let chunk = self.read_samples(buffer);
        Ok(chunk.map_err(RecordingError::reading(&self.layout.path))?)
    }

    fn slot_origin_s(&self) -> f64 {
        self.slot_origin_s
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}

impl RecordingSettings {
    /// Checks the values, opening nothing.
    pub fn validate(&self) -> Result<(), RecordingError> {
        if let Some(rate) = self.sample_rate.filter(|&rate| !is_sample_rate(rate)) {
            return Err(RecordingError::BadRate(rate));
        }
        if let Some(offset) = self.offset_hz.filter(|offset| !offset.is_finite()) {
            return Err(RecordingError::BadOffset(offset));
        }
        Ok(())
    }

    fn facts(&self) -> Facts {
        const ORIGIN: &str = "your settings";
        Facts {
            format: Fact::stated(self.format, ORIGIN),
            sample_rate: Fact::stated(self.sample_rate, ORIGIN),
            centre_hz: None,
            offset_hz: Fact::stated(self.offset_hz, ORIGIN),
        }
    }
}

fn is_sample_rate(rate: f64) -> bool {
    rate.is_finite() && rate > 0.0
}

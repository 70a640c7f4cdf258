//! Recordings as a source: SigMF pairs and raw files, streamed.

mod error;
mod format;
mod sigmf;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use num_complex::Complex32;
use rollcall_dsp::Profile;
use rustix::event::{PollFd, PollFlags, Timespec};

pub use self::error::RecordingError;
pub use self::format::SampleFormat;
use super::{Chunk, GapCause, Source, StreamInfo};

const SAMPLES_PER_READ: usize = 1 << 15;

/// Which recording to read. What is given here wins over the recording's metadata.
#[derive(Debug, Clone, Default)]
pub struct RecordingSettings {
    /// A raw file, or either file of a SigMF pair.
    pub path: PathBuf,
    pub format: Option<SampleFormat>,
    pub sample_rate: Option<f64>,
    /// Where the channel lies in the recording; at its centre if nothing says.
    pub offset_hz: Option<f64>,
}

/// Where a recording's samples are and how to read them. Each kind of container yields one.
struct Layout {
    data_path: PathBuf,
    format: Option<SampleFormat>,
    sample_rate: Option<f64>,
    offset_hz: Option<f64>,
    air: Option<serde_json::Value>,
    own_node: Option<u32>,
    seams: VecDeque<Seam>,
}

/// Where one unbroken run of samples begins.
struct Seam {
    /// How many samples of the file come before it.
    position: u64,
    /// Samples of the stream that the file lacks here, and why.
    lost: u64,
    cause: GapCause,
    slot_origin_s: f64,
}

impl Layout {
    fn of(settings: &RecordingSettings) -> Result<Self, RecordingError> {
        match sigmf::metadata_path(&settings.path) {
            Some(path) => sigmf::layout(&path, settings),
            None if settings.format.is_none() && is_container(&settings.path) => {
                Err(RecordingError::Container(settings.path.clone()))
            }
            None => Ok(Self {
                data_path: settings.path.clone(),
                format: settings.format,
                sample_rate: settings.sample_rate,
                offset_hz: settings.offset_hz,
                air: None,
                own_node: None,
                seams: VecDeque::new(),
            }),
        }
    }
}

/// An open recording.
pub struct Recording {
    path: PathBuf,
    file: File,
    format: SampleFormat,
    info: StreamInfo,
    air: Option<serde_json::Value>,
    own_node: Option<u32>,
    slot_origin_s: f64,
    /// The seams still ahead, in order.
    seams: VecDeque<Seam>,
    /// Samples of the file read so far.
    position: u64,
    bytes: Vec<u8>,
    /// Leading entries of `bytes` that hold the start of a sample that a read cut short.
    carried: usize,
}

impl Recording {
    pub fn open(settings: &RecordingSettings) -> Result<Self, RecordingError> {
        settings.validate()?;
        check_is_file(&settings.path)?;
        let layout = Layout::of(settings)?;
        let named = || settings.path.clone();
        let (format, sample_rate) = match (layout.format, layout.sample_rate) {
            (Some(format), Some(rate)) => (format, rate),
            (Some(_), None) => return Err(RecordingError::NoRate(named())),
            (None, Some(_)) => return Err(RecordingError::NoFormat(named())),
            (None, None) => return Err(RecordingError::Undescribed(named())),
        };

        let path = layout.data_path;
        let file = File::open(&path).map_err(RecordingError::reading(&path))?;
        let metadata = file.metadata().map_err(RecordingError::reading(&path))?;
        let total_samples = metadata
            .is_file()
            .then(|| metadata.len() / format.bytes_per_sample() as u64);
        if total_samples == Some(0) {
            return Err(RecordingError::Empty(path));
        }
        let with_gaps = |stored| {
            (layout.seams.iter()).fold(stored, |sum: u64, seam| sum.saturating_add(seam.lost))
        };
        Ok(Self {
            path,
            file,
            format,
            info: StreamInfo {
                sample_rate,
                real: format.is_real(),
                offset_hz: layout.offset_hz.unwrap_or(0.0),
                live: false,
                total_samples: total_samples.map(with_gaps),
            },
            air: layout.air,
            own_node: layout.own_node,
            slot_origin_s: 0.0,
            seams: layout.seams,
            position: 0,
            bytes: vec![0; SAMPLES_PER_READ * format.bytes_per_sample()],
            carried: 0,
        })
    }

    /// The air interface that the recording says it was made on.
    pub fn air(&self) -> Result<Option<Profile>, RecordingError> {
        let profile = self.air.as_ref().map(sigmf::profile).transpose();
        profile.map_err(|cause| RecordingError::BadAir {
            path: self.path.clone(),
            cause,
        })
    }

    /// The node that made the recording, if it was sending.
    pub fn own_node(&self) -> Option<u32> {
        self.own_node
    }

    fn samples_to_seam(&self) -> u64 {
        (self.seams.front()).map_or(u64::MAX, |seam| seam.position - self.position)
    }

    /// Reads after the carried bytes, up to the next seam. A pipe may have nothing for now, and that is `None`.
    fn read_bytes(&mut self) -> io::Result<Option<usize>> {
        const PATIENCE: Timespec = Timespec {
            tv_sec: 0,
            tv_nsec: 100_000_000,
        };
        let end = self.samples_to_seam().min(SAMPLES_PER_READ as u64) as usize
            * self.format.bytes_per_sample();
        let mut watched = [PollFd::new(&self.file, PollFlags::IN)];
        match rustix::event::poll(&mut watched, Some(&PATIENCE)) {
            Ok(0) | Err(rustix::io::Errno::INTR) => Ok(None),
            Ok(_) => self.file.read(&mut self.bytes[self.carried..end]).map(Some),
            Err(error) => Err(error.into()),
        }
    }

    fn warn_of_partial_sample(&mut self) {
        if std::mem::take(&mut self.carried) > 0 {
            tracing::warn!(
                "{:?} ends in the middle of a sample: it was cut short, or is not {}",
                self.path,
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
            && let Some(seam) = self.seams.pop_front()
        {
            self.slot_origin_s = seam.slot_origin_s;
            if seam.lost > 0 {
                let (samples, cause) = (seam.lost, seam.cause);
                return Ok(Chunk::Gap { samples, cause });
            }
        }
        let count = self.read_bytes();
        let filled = match count.map_err(RecordingError::reading(&self.path))? {
            None => return Ok(Chunk::Idle),
            Some(0) => {
                self.warn_of_partial_sample();
                return Ok(Chunk::End);
            }
            Some(count) => self.carried + count,
        };
        self.carried = filled % self.format.bytes_per_sample();
        let whole = filled - self.carried;
        self.format.decode(&self.bytes[..whole], buffer);
        self.position += buffer.len() as u64;
        self.bytes.copy_within(whole..filled, 0);
        Ok(if whole > 0 {
            Chunk::Samples
        } else {
            Chunk::Idle
        })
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
}

/// Such a file has headers, so advice to describe it as raw samples would lead to a misreading.
fn is_container(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["wav", "sigmf", "tar", "zip", "gz", "xz", "zst"]
        .iter()
        .any(|known| extension.eq_ignore_ascii_case(known))
}

fn is_sample_rate(rate: f64) -> bool {
    rate.is_finite() && rate > 0.0
}

fn check_is_file(path: &Path) -> Result<(), RecordingError> {
    match path.metadata() {
        Ok(metadata) if metadata.is_dir() => Err(RecordingError::Directory(path.into())),
        Ok(_) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(RecordingError::Missing(path.into()))
        }
        Err(error) => Err(RecordingError::reading(path)(error)),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsRawFd;

    use super::*;

    fn open_ci16(path: impl Into<PathBuf>) -> Recording {
        Recording::open(&RecordingSettings {
            path: path.into(),
            format: "ci16_le".parse().ok(),
            sample_rate: Some(1e6),
            offset_hz: None,
        })
        .unwrap()
    }

    #[test]
    fn a_long_file_comes_whole_and_in_order_in_bounded_pieces() {
        let values = (0..100_001).map(|n| (n % 30_011) as i16);
        let mut file = tempfile::NamedTempFile::new().unwrap();
        let pairs = values.clone().flat_map(|value| [value, -value]);
        let mut bytes: Vec<u8> = pairs.flat_map(i16::to_le_bytes).collect();
        bytes.push(7);
        file.write_all(&bytes).unwrap();

        let mut recording = open_ci16(file.path());
        assert_eq!(recording.info().total_samples, Some(100_001));
        let (mut piece, mut all) = (Vec::new(), Vec::new());
        while recording.read(&mut piece).unwrap() != Chunk::End {
            assert!(piece.len() <= SAMPLES_PER_READ);
            all.extend_from_slice(&piece);
        }
        let expected = values.map(|value| Complex32::new(1.0, -1.0) * f32::from(value) / 32768.0);
        assert!(all.into_iter().eq(expected));
    }

    #[test]
    fn a_pipe_may_fall_silent_in_the_middle_of_a_sample() {
        let (reader, mut writer) = io::pipe().unwrap();
        let mut recording = open_ci16(format!("/dev/fd/{}", reader.as_raw_fd()));
        let mut buffer = Vec::new();
        assert_eq!(recording.info().total_samples, None);

        writer.write_all(&[0, 0, 0, 0, 0, 0x40, 0]).unwrap();
        assert_eq!(recording.read(&mut buffer).unwrap(), Chunk::Samples);
        assert_eq!(recording.read(&mut buffer).unwrap(), Chunk::Idle);
        writer.write_all(&[0xc0]).unwrap();
        assert_eq!(recording.read(&mut buffer).unwrap(), Chunk::Samples);
        assert_eq!(buffer, [Complex32::new(0.5, -0.5)]);
    }
}

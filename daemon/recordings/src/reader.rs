//! Recordings as a source, streamed.

use std::path::{Path, PathBuf};
use std::time::Duration;

use num_complex::Complex32;
use rollcall_dsp::{Input, Profile, SetupError};

use crate::checks::Checks;
use crate::description::Description;
use crate::floats::Conditioner;
use crate::{
    Chunk, Fact, Facts, Layout, RecordingError, SampleFormat, Stream, compression, sigmf, wav,
};

pub(crate) const SAMPLES_PER_READ: usize = 1 << 15;
/// Enough to tell any container by.
pub(crate) const MAGIC_BYTES: usize = 12;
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
    /// The channel's frequency, which gives the offset if the recording's centre is known.
    pub frequency_hz: Option<f64>,
}

/// An open recording.
pub struct Recording {
    /// Its stream and its seams are consumed as we go.
    pub(crate) layout: Layout,
    pub(crate) description: Description,
    checks: Checks,
    conditioner: Conditioner,
    /// That waits for the first read, so that any refusal before it stays one line.
    is_announced: bool,
    input: Input,
    total_samples: Option<u64>,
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
    await_magic(&mut stream, settings).map_err(RecordingError::reading(path))?;
    if let Some(kind) = compression::unsupported(stream.available()) {
        return Err(RecordingError::Packed(path.clone(), kind));
    }
    if wav::is_wav(stream.available()) || is_named_wav(path) && settings.format.is_none() {
        return wav::layout(path, stream, settings.format);
    }
    Ok(Layout::raw(path.clone(), stream))
}

/// A pipe that the user has described may stay silent for long, and must not hold up the start.
fn await_magic(stream: &mut Stream, settings: &RecordingSettings) -> std::io::Result<()> {
    let is_described = settings.format.is_some() && settings.sample_rate.is_some();
    match is_described && !settings.path.is_file() {
        true => stream.wait(MAGIC_BYTES, 5 * PATIENCE).map(drop),
        false => stream.peek(MAGIC_BYTES).map(drop),
    }
}

fn is_named_wav(path: &Path) -> bool {
    (path.extension()).is_some_and(|extension| extension.eq_ignore_ascii_case("wav"))
}

impl Recording {
    pub fn open(settings: &RecordingSettings) -> Result<Self, RecordingError> {
        settings.validate()?;
        Self::of_layout(find_layout(settings)?, settings)
    }

    pub(crate) fn of_layout(
        layout: Layout,
        settings: &RecordingSettings,
    ) -> Result<Self, RecordingError> {
        let description = Description::of(&layout, settings)?;
        let format = description.format.value;
        let stored = layout.stored_samples(format);
        if stored == Some(0) {
            return Err(RecordingError::Empty(layout.path));
        }
        let with_gaps = |stored| {
            (layout.seams.iter()).fold(stored, |sum: u64, seam| sum.saturating_add(seam.lost))
        };
        let mut input = Input::new(description.sample_rate.value);
        input.real = format.is_real();
        input.offset_hz = description.offset_hz.map_or(0.0, |offset| offset.value);
        Ok(Self {
            input,
            total_samples: stored.map(with_gaps),
            description,
            checks: Checks::new(&layout.path, format),
            conditioner: Conditioner::default(),
            is_announced: false,
            layout,
            slot_origin_s: 0.0,
            position: 0,
            bytes_to_skip: 0,
        })
    }

    /// Logs how the recording will be read, and what speaks against that.
    fn announce(&self) {
        let summary = self.description.summary();
        tracing::info!("reading {:?} as {summary}", self.layout.path);
        for doubt in &self.description.doubts {
            tracing::warn!("{doubt}");
        }
    }

    /// Adds to the receiver's refusal where the value came from, and how to give another.
    pub fn explain(&self, refusal: SetupError) -> anyhow::Error {
        let Description {
            sample_rate,
            offset_hz,
            doubts,
            ..
        } = &self.description;
        let (fact, flag) = match (&refusal, offset_hz) {
            (SetupError::SampleRate { .. }, _) => (sample_rate, "--sample-rate"),
            (SetupError::Offset { .. }, Some(offset)) => (offset, "--offset"),
            _ => return refusal.into(),
        };
        let doubts: String = doubts.iter().map(|doubt| format!("; {doubt}")).collect();
        anyhow::anyhow!(
            "{refusal}. The value is from {}: if it is wrong give {flag}, \
             and if the profile is, a --config with the right [air]{doubts}",
            fact.origin
        )
    }

    /// The air interface that the recording says it was made on.
    pub fn air(&self) -> Result<Option<Profile>, RecordingError> {
        let profile = self.layout.air.as_ref().map(sigmf::profile).transpose();
        profile.map_err(|cause| RecordingError::BadAir {
            path: self.layout.path.clone(),
            cause,
        })
    }

    /// Has the first read warn if the recording says that it was made on another air interface.
    pub fn doubt_unless_made_on(&mut self, air: &Profile) {
        if self
            .air()
            .is_ok_and(|own| own.is_some_and(|own| own != *air))
        {
            self.doubt(
                "the recording was made with another [air] than the config's, which is used; \
                 leave that table out to use the recording's"
                    .into(),
            );
        }
    }

    /// Has the first read give this warning.
    pub fn doubt(&mut self, warning: String) {
        self.description.doubts.push(warning);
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
        let format = self.description.format.value;
        let sample_bytes = format.bytes_per_sample();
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
            let stray_bytes = bytes.len();
            stream.consume(stray_bytes);
            self.checks
                .conclude(stray_bytes, self.conditioner.damaged());
            return Ok(Chunk::End);
        }
        // A single channel is taken in one run, and one of several sample by sample.
        let run_bytes = sample_bytes
            * if frame_bytes == sample_bytes {
                count
            } else {
                1
            };
        for frames in bytes[..count * frame_bytes].chunks(run_bytes.max(frame_bytes)) {
            let run = &frames[self.description.channel * sample_bytes..][..run_bytes];
            self.checks.inspect(run);
            format.decode(run, buffer);
        }
        stream.consume(count * frame_bytes);
        let time_s = self.position as f64 / self.input.sample_rate;
        self.position += count as u64;
        Ok(match format.is_integer() {
            true => Chunk::Samples,
            false => self.conditioner.condition(buffer, time_s),
        })
    }
}

impl Recording {
    /// The rate and kind of the samples, and where the channel lies in them.
    pub fn input(&self) -> Input {
        self.input.clone()
    }

    /// The length with the gaps, where it is known.
    pub fn total_samples(&self) -> Option<u64> {
        self.total_samples
    }

    /// Replaces the content of `buffer`, and returns within about 100 ms.
    pub fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        buffer.clear();
        if !std::mem::replace(&mut self.is_announced, true) {
            self.announce();
        }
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
        match self
            .read_samples(buffer)
            .map_err(RecordingError::reading(&self.layout.path))?
        {
            Chunk::End if self.position == 0 => {
                Err(RecordingError::Empty(self.layout.path.clone()).into())
            }
            chunk => Ok(chunk),
        }
    }

    /// The stream time at which slot 0 begins.
    pub fn slot_origin_s(&self) -> f64 {
        self.slot_origin_s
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

    pub(crate) fn facts(&self) -> Facts {
        const ORIGIN: &str = "your settings";
        Facts {
            format: Fact::stated(self.format, ORIGIN),
            sample_rate: Fact::stated(self.sample_rate, ORIGIN),
            centre_hz: None,
            offset_hz: Fact::stated(self.offset_hz, ORIGIN),
        }
    }
}

pub(crate) fn is_sample_rate(rate: f64) -> bool {
    rate.is_finite() && rate > 0.0
}

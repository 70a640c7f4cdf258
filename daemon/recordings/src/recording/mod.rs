//! An open recording, streamed as complex samples.

mod checks;
mod conditioner;
mod sniff;
#[cfg(test)]
mod tests;

use std::time::Duration;

use num_complex::Complex32;
use rollcall_dsp::{Input, Profile, SetupError};

use self::checks::Checks;
use self::conditioner::Conditioner;
use crate::chunk::Chunk;
use crate::description::{Description, MAX_CHANNELS};
use crate::error::RecordingError;
use crate::layout::Layout;
use crate::settings::RecordingSettings;
use crate::storage::Storage;
use crate::{container, sigmf};

const SAMPLES_PER_READ: usize = 1 << 15;
const READ_TIMEOUT: Duration = Duration::from_millis(100);

/// An open recording.
pub struct Recording {
    /// Its stream and its segments are consumed as we go.
    layout: Layout,
    description: Description,
    checks: Checks,
    conditioner: Conditioner,
    /// The description is logged at the first read, so that a refusal before it stays one line.
    is_logged: bool,
    input: Input,
    total_samples: Option<u64>,
    slot_origin_s: f64,
    unix_origin_s: Option<f64>,
    /// Samples of the file read so far.
    position: u64,
    /// What is left of a segment's header.
    bytes_to_skip: u64,
}

impl Recording {
    pub fn open(settings: &RecordingSettings) -> Result<Self, RecordingError> {
        settings.validate()?;
        Self::of_layout(container::open(settings)?, settings)
    }

    fn of_layout(mut layout: Layout, settings: &RecordingSettings) -> Result<Self, RecordingError> {
        match settings.channels {
            Some(given @ 1..=MAX_CHANNELS) if layout.channels == 1 => layout.channels = given,
            Some(given) if given != layout.channels => {
                let advice = match layout.channels {
                    1 => format!("give 1 to {MAX_CHANNELS}"),
                    said => format!("{:?} says that it has {said}, so leave it out", layout.path),
                };
                return Err(RecordingError::Container {
                    message: format!(
                        "--channels (for `run`, channels in [radio]) is {given}; {advice}"
                    ),
                    is_bad_call: true,
                });
            }
            _ => {}
        }
        let description = Description::of(&layout, settings)?;
        let format = description.format.value;
        let stored = layout.stored_samples(format);
        let with_gaps = |stored| {
            (layout.segments.iter()).fold(stored, |sum: u64, segment| {
                sum.saturating_add(segment.gap_samples)
            })
        };
        Ok(Self {
            input: description.input(),
            unix_origin_s: layout.unix_origin_s(description.input().sample_rate),
            total_samples: stored.map(with_gaps),
            description,
            checks: Checks::new(&layout.path, format),
            conditioner: Conditioner::default(),
            is_logged: false,
            layout,
            slot_origin_s: 0.0,
            position: 0,
            bytes_to_skip: 0,
        })
    }

    /// Logs how the recording will be read, and any warnings about that.
    fn log_description(&self) {
        let summary = self.description.summary();
        tracing::info!("reading {:?} as {summary}", self.layout.path);
        for warning in self.warnings() {
            tracing::warn!("{warning}");
        }
    }

    pub(crate) fn warnings(&self) -> &[String] {
        &self.description.warnings
    }

    /// Adds to the receiver's refusal where the value came from, and how to give another.
    pub fn explain(&self, refusal: SetupError) -> anyhow::Error {
        let Description {
            sample_rate,
            offset_hz,
            warnings,
            ..
        } = &self.description;
        let (stated, flag) = match (&refusal, offset_hz) {
            (SetupError::SampleRate { .. }, _) => (sample_rate, "--sample-rate"),
            (SetupError::Offset { .. }, Some(offset)) => (offset, "--offset"),
            _ => return refusal.into(),
        };
        let warnings: String = warnings
            .iter()
            .map(|warning| format!("; {warning}"))
            .collect();
        anyhow::anyhow!(
            "{refusal}. The value is from {}: if it is wrong give {flag}, \
             and if the profile is, a --config with the right [air]{warnings}",
            stated.origin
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
    pub fn warn_unless_made_on(&mut self, air: &Profile) {
        if self
            .air()
            .is_ok_and(|own| own.is_some_and(|own| own != *air))
        {
            self.defer_warning(
                "the recording was made with another [air] than the config's, which is used; \
                 leave that table out to use the recording's"
                    .into(),
            );
        }
    }

    /// The Unix time at which its stream begins, if it says.
    pub fn unix_origin_s(&self) -> Option<f64> {
        self.unix_origin_s
    }

    /// Has the first read give this warning.
    pub fn defer_warning(&mut self, warning: String) {
        self.description.warnings.push(warning);
    }

    /// The channel's frequency, if the recording says where its centre is.
    pub fn frequency_hz(&self) -> Option<f64> {
        Some(self.description.centre_hz?.value + self.description.stated_offset_hz())
    }

    /// The node that made the recording, if it was sending.
    pub fn own_node(&self) -> Option<u32> {
        self.layout.own_node
    }

    /// Valid only before the first read.
    pub fn storage(&self) -> Storage {
        Storage::of(&self.layout, &self.description)
    }

    /// The rate and kind of the samples, and where the channel lies in them.
    pub fn input(&self) -> Input {
        self.input
    }

    /// The length with the gaps, where it is known.
    pub fn total_samples(&self) -> Option<u64> {
        self.total_samples
    }

    /// Replaces the content of `buffer`, and returns within about 100 ms.
    pub fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        buffer.clear();
        if !std::mem::replace(&mut self.is_logged, true) {
            self.log_description();
        }
        while self.samples_to_next_segment() == 0
            && let Some(segment) = self.layout.segments.pop_front()
        {
            self.slot_origin_s = segment.slot_origin_s;
            self.bytes_to_skip = self.bytes_to_skip.saturating_add(segment.header_bytes);
            if segment.gap_samples > 0 {
                let (samples, cause) = (segment.gap_samples, segment.gap_cause);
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

    fn samples_to_next_segment(&self) -> u64 {
        let next = self.layout.segments.front();
        next.map_or(u64::MAX, |segment| {
            segment.position.saturating_sub(self.position)
        })
    }

    /// Decodes what has come, up to the next segment.
    fn read_samples(&mut self, buffer: &mut Vec<Complex32>) -> std::io::Result<Chunk> {
        let format = self.description.format.value;
        let sample_bytes = format.bytes_per_sample();
        let frame_bytes = sample_bytes * self.layout.channels;
        let wanted = self.samples_to_next_segment().min(SAMPLES_PER_READ as u64) as usize;
        let stream = &mut self.layout.stream;
        if !stream.wait(frame_bytes, READ_TIMEOUT)? {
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
            self.checks.finish(stray_bytes, self.conditioner.damaged());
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
        if self.description.swaps_iq {
            for sample in buffer.iter_mut() {
                *sample = Complex32::new(sample.im, sample.re);
            }
        }
        let time_s = self.position as f64 / self.input.sample_rate;
        self.position += count as u64;
        Ok(match format.is_integer() {
            true => Chunk::Samples,
            false => self.conditioner.condition(buffer, time_s),
        })
    }
}

//! Where samples come from: the simulator, a recording or a radio.

pub mod delayed;
mod radio;
mod recording;
pub mod simulator;

use std::time::Duration;

use num_complex::Complex32;
use rollcall_dsp::Input;
use rollcall_radio::monitor::Monitor;
pub use rollcall_radio::rescale;
pub use rollcall_recordings::GapCause;

/// How long a read may wait, so that a stop is never held up for long.
const MAX_WAIT: Duration = Duration::from_millis(100);

/// What is known about a stream. Only a [`Chunk::Retuned`] or a change of frequency changes it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct StreamInfo {
    /// Samples per second.
    pub sample_rate: f64,
    /// The signal is real: every imaginary part is zero.
    pub real: bool,
    /// Where the channel lies, relative to the centre of the samples.
    pub offset_hz: f64,
    /// The source cannot wait for a slow stage.
    pub live: bool,
    /// The length of the stream, where it has one.
    pub total_samples: Option<u64>,
}

impl StreamInfo {
    fn new(input: &Input, live: bool, total_samples: Option<u64>) -> Self {
        Self {
            sample_rate: input.sample_rate,
            real: input.real,
            offset_hz: input.offset_hz,
            live,
            total_samples,
        }
    }

    pub fn input(&self) -> Input {
        let mut input = Input::new(self.sample_rate);
        input.offset_hz = self.offset_hz;
        input.real = self.real;
        input
    }
}

/// The outcome of one read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Chunk {
    /// The buffer holds the next samples.
    Samples,
    /// As `Samples`, but `count` were not usable numbers and are now zero. The count includes those of earlier
    /// buffers that went unreported. In this buffer they begin at index `first`.
    Damaged { first: usize, count: u64 },
    /// Stream time moved on by this many samples.
    Gap { samples: u64, cause: GapCause },
    /// The radio has opened at another rate than [`Source::info`] gave until now.
    Retuned,
    /// Nothing came within about 100 ms.
    Idle,
    /// The stream is over.
    End,
}

/// A stream of samples whose full scale is 1.
pub trait Source: Send {
    fn info(&self) -> StreamInfo;

    /// Replaces the content of `buffer`, and returns within about 100 ms.
    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk>;

    /// The stream time at which slot 0 begins, by the latest estimate.
    fn slot_origin_s(&self) -> f64 {
        0.0
    }

    /// The Unix time of its first sample, by the latest estimate, if it knows.
    fn unix_origin_s(&self) -> Option<f64> {
        None
    }

    /// The state of the radio, if the source is one.
    fn monitor(&self) -> Option<Monitor> {
        None
    }

    /// Moves a live source to another frequency. Its next samples come after a gap.
    fn tune(&mut self, _frequency_hz: f64) {}

    /// Idles the source for a planned sleep.
    fn pause(&mut self) -> anyhow::Result<()>;

    /// Ends a pause. A live source then reports the time it slept as a gap.
    fn resume(&mut self) -> anyhow::Result<()>;
}

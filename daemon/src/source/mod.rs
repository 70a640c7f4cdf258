//! Where samples come from: the simulator, a recording or a radio.

pub mod monitor;
pub mod recording;
pub mod simulator;
pub mod soapy;

use num_complex::Complex32;
use rollcall_dsp::Input;

use monitor::Monitor;

/// What is known about a stream. Only [`Chunk::Retuned`] changes it.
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
    pub fn input(&self) -> Input {
        let mut input = Input::new(self.sample_rate);
        input.offset_hz = self.offset_hz;
        input.real = self.real;
        input
    }
}

/// Why samples went unheard.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GapCause {
    /// A recording begins some way into the stream that it was taken from.
    Unrecorded,
    /// The radio produced samples faster than they were taken.
    Overflow,
    /// The radio lost samples without saying so.
    Loss,
    /// The radio had failed, and was not yet open again.
    Downtime,
    /// We were sending.
    OwnBurst,
    /// The source was paused.
    Sleep,
}

/// The outcome of one read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Chunk {
    /// The buffer holds the next samples.
    Samples,
    /// As `Samples`, but `count` were no usable numbers and are now zero. The count takes in
    /// those of earlier buffers that went unreported. In this one they begin at index `first`.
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

/// The position that is at the same stream time after a change of rate.
pub fn rescale(position: u64, old_rate: f64, new_rate: f64) -> u64 {
    (position as f64 * (new_rate / old_rate)).round() as u64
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

    /// The state of the radio, if the source is one.
    fn monitor(&self) -> Option<Monitor> {
        None
    }

    /// Idles the source for a planned sleep.
    fn pause(&mut self) -> anyhow::Result<()>;

    /// Ends a pause. A live source then reports the time it slept as a gap.
    fn resume(&mut self) -> anyhow::Result<()>;
}

//! Where samples come from: the simulator, a recording or a radio.

pub mod recording;
pub mod simulator;
pub mod soapy;

use num_complex::Complex32;

/// What is known about a stream before its first sample.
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

/// Why samples went unheard.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GapCause {
    /// A recording begins some way into the stream that it was taken from.
    Unrecorded,
    /// The radio produced samples faster than they were taken.
    Overflow,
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
    /// Stream time moved on by this many samples.
    Gap { samples: u64, cause: GapCause },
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

    /// Idles the source for a planned sleep.
    fn pause(&mut self) -> anyhow::Result<()>;

    /// Ends a pause. A live source then reports the time it slept as a gap.
    fn resume(&mut self) -> anyhow::Result<()>;
}

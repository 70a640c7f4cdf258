//! What the daemon and the radio's process say to each other.
//!
//! Times are on the system's monotonic clock, unless they are the radio's own, in nanoseconds.

use rollcall_dsp::Profile;
use serde::{Deserialize, Serialize};

use crate::hardware::board::Board;
use crate::hardware::in_use::InUse;
use crate::hardware::settings::RadioSettings;
use crate::monitor::TxOutcome;

/// From the daemon. Hanging up is the command to close the radio and exit.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// First, and only once. It names the board that these arguments opened before, if any.
    Open(Box<(RadioSettings, Profile, Option<Board>)>),
    Transmit(TxRequest),
    SetGain(f64),
    Pause,
    Resume,
}

/// From the radio's process.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum RadioEvent {
    /// The radio is streaming.
    Opened(Box<Opened>),
    /// The driver has handed over this frame's samples. Its timestamp may mean nothing.
    Samples { read_at_s: f64, timestamp_ns: i64 },
    /// An untimed burst is about to be written.
    TxStarted,
    /// The untimed burst has been written, and will have left the driver's buffers by `by_s`.
    TxWritten { by_s: f64 },
    /// The outcome of this many bursts.
    TxReport(TxOutcome, u64),
    /// Samples were lost here.
    Overflow,
    /// The radio has gained or lost its lock on the frequency reference.
    ClockLocked(bool),
    /// What follows is from after the pause.
    Resumed,
    /// The process is ending with this error.
    Failed(String),
    /// Likewise, and the settings are at fault.
    Unsupported(String),
}

/// One burst to send. It begins with the ringing of its first pulse.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct TxRequest {
    /// The place of its first sample in the receive stream.
    pub position: u64,
    pub start_s: f64,
    /// The radio's time at that sample, if the burst is to be timed.
    pub at_ns: Option<i64>,
    /// The fractional delay of the burst after that sample.
    pub delay_s: f64,
    pub node: u32,
    pub payload: Option<u64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Opened {
    /// The driver's name in our table of drivers.
    pub driver: String,
    /// The most samples in a read.
    pub buffer: usize,
    pub board: Board,
    pub in_use: InUse,
}

//! What the daemon and the radio's process say to each other.
//!
//! A frame is two lengths, a message in JSON, and any samples that go with it. Both ends are the
//! same binary, so numbers are in native byte order and there are no versions. Times are on the
//! system's monotonic clock, unless they are the radio's own, in nanoseconds.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, PoisonError};

use num_complex::Complex32;
use rollcall_dsp::Profile;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::SoapySettings;
use super::fit::Unfit;
use crate::monitor::Outcome;

/// The most samples in a frame, and the most bytes in its message.
pub const LENGTH_LIMIT: usize = 1 << 18;

/// From the daemon. Hanging up is the command to close the radio and exit.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// First, and only once.
    Open(Box<(SoapySettings, Profile)>),
    Send(Order),
    SetGain(f64),
    Pause,
    Resume,
}

/// From the radio's process.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    /// The radio is streaming.
    Opened(Opened),
    /// The driver has handed over this frame's samples. Its timestamp may mean nothing.
    Samples { read_at_s: f64, stamp_ns: i64 },
    /// An untimed burst is about to be written.
    Sending,
    /// It has been, and will have left the driver's buffers by then.
    Sent { by_s: f64 },
    /// What became of so many bursts.
    Bursts(Outcome, u64),
    /// Samples were lost here.
    Overflow,
    /// What follows is from after the pause.
    Resumed,
    /// The process's last words.
    Failed(String),
    /// Its last words, if the settings are at fault.
    Unfit(String),
}

/// One burst to send. It begins with the ringing of its first pulse.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Order {
    /// The place of its first sample in the receive stream.
    pub position: u64,
    pub start_s: f64,
    /// The radio's time at that sample, if the burst is to be timed.
    pub at_ns: Option<i64>,
    /// The part of a sample by which the burst begins after that one.
    pub delay_s: f64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Opened {
    /// Its name in our table.
    pub driver: String,
    /// Samples in a second of the radio's own clock.
    pub nominal_rate: f64,
    /// The most samples in a read.
    pub buffer: usize,
    pub gain_db: Option<f64>,
    pub gain_range_db: Option<(f64, f64)>,
}

/// The child's end of the socket, on which each of its threads writes whole frames.
pub struct Link(Mutex<UnixStream>);

impl Link {
    pub fn new(socket: UnixStream) -> Self {
        Self(Mutex::new(socket))
    }

    pub fn send(&self, notice: &Notice, samples: &[Complex32]) -> io::Result<()> {
        let socket = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        write(&*socket, notice, samples)
    }

    pub fn fail(&self, error: &anyhow::Error) {
        let notice = match error.is::<Unfit>() {
            true => Notice::Unfit,
            false => Notice::Failed,
        };
        // If this fails too, the daemon has hung up, which is how it asks us to stop.
        let _ = self.send(&notice(format!("{error:#}")), &[]);
    }
}

#[derive(Debug, PartialEq)]
pub struct Frame<M> {
    pub message: M,
    pub samples: Vec<Complex32>,
}

pub fn write(
    mut to: impl Write,
    message: &impl Serialize,
    samples: &[Complex32],
) -> io::Result<()> {
    let json = serde_json::to_vec(message)?;
    let lengths = [json.len(), samples.len()];
    check_lengths(lengths)?;
    to.write_all(&[bytemuck::bytes_of(&lengths), &json].concat())?;
    to.write_all(bytemuck::cast_slice(samples))
}

pub fn read<M: DeserializeOwned>(mut from: impl Read) -> io::Result<Frame<M>> {
    let mut lengths = [0; 2];
    from.read_exact(bytemuck::bytes_of_mut(&mut lengths))?;
    check_lengths(lengths)?;
    let mut json = vec![0; lengths[0]];
    from.read_exact(&mut json)?;
    let message = serde_json::from_slice(&json)?;
    let mut samples = vec![Complex32::ZERO; lengths[1]];
    from.read_exact(bytemuck::cast_slice_mut(&mut samples))?;
    Ok(Frame { message, samples })
}

fn check_lengths(lengths: [usize; 2]) -> io::Result<()> {
    if lengths.iter().any(|&length| length > LENGTH_LIMIT) {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "frame too long"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_arrives_whole_or_not_at_all() {
        let frame = Frame {
            message: Notice::Samples {
                read_at_s: 86_400.25,
                stamp_ns: i64::MAX,
            },
            samples: vec![Complex32::new(0.25, -1.0); 3],
        };
        let mut bytes = Vec::new();
        write(&mut bytes, &frame.message, &frame.samples).unwrap();
        assert_eq!(read(&bytes[..]).ok(), Some(frame));
        for cut in 0..bytes.len() {
            assert!(read::<Notice>(&bytes[..cut]).is_err());
        }
    }

    #[test]
    fn stray_text_is_an_error_and_not_a_huge_allocation() {
        let error = read::<Notice>(&b"Found Rafael Micro R820T tuner\n"[..]).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidData);
    }
}

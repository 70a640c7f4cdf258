//! What the daemon and the radio's process say to each other.
//!
//! A frame is two lengths, a message in JSON, and any samples that go with it. Both ends are the
//! same binary, so numbers are in native byte order and there are no versions.

use std::io::{self, Read, Write};
use std::time::Duration;

use num_complex::Complex32;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::SoapySettings;

/// The most samples in a frame, and the most bytes in its message.
pub const LENGTH_LIMIT: usize = 1 << 18;

/// From the daemon. Hanging up is the command to close the radio and exit.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// First, and only once.
    Open(SoapySettings),
    Pause,
    Resume,
}

/// From the radio's process.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    /// The radio is streaming, at this rate.
    Opened { sample_rate: f64 },
    /// The driver handed over this frame's samples at `read_at` on the system's monotonic clock.
    Samples { read_at: Duration },
    /// Samples were lost here.
    Overflow,
    /// What follows is from after the pause.
    Resumed,
    /// The process's last words.
    Failed(String),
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
                read_at: Duration::new(86_400, 1),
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

//! A frame is two lengths, a message in JSON, and any samples that go with it. Both ends are the
//! same binary, so numbers are in native byte order and there are no versions.

use std::io::{self, BufReader, Read, Write};

use num_complex::Complex32;
use rollcall_dsp::Signatures;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub const MAX_FRAME_SAMPLES: usize = 1 << 18;
/// The longest holds a profile's signatures, at up to 40 bytes a chip.
const MAX_MESSAGE_BYTES: usize = 48 * Signatures::MAX_CHIPS;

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

/// The frames up to the end of the stream, or the first bad one.
pub fn read_all<M: DeserializeOwned>(from: impl Read) -> impl Iterator<Item = Frame<M>> {
    let mut from = BufReader::new(from);
    std::iter::from_fn(move || read(&mut from).ok())
}

fn check_lengths([message_bytes, samples]: [usize; 2]) -> io::Result<()> {
    if message_bytes > MAX_MESSAGE_BYTES || samples > MAX_FRAME_SAMPLES {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "frame too long"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ipc::message::RadioEvent;

    #[test]
    fn a_frame_arrives_whole_or_not_at_all() {
        let frame = Frame {
            message: RadioEvent::Samples {
                read_at_s: 86_400.25,
                timestamp_ns: i64::MAX,
            },
            samples: vec![Complex32::new(0.25, -1.0); 3],
        };
        let mut bytes = Vec::new();
        write(&mut bytes, &frame.message, &frame.samples).unwrap();
        assert_eq!(read(&bytes[..]).ok(), Some(frame));
        for cut in 0..bytes.len() {
            assert!(read::<RadioEvent>(&bytes[..cut]).is_err());
        }
    }

    #[test]
    fn the_largest_signatures_fit() {
        let widest = Signatures::from_rows([[Complex32::new(-9.876_543e15, -9.876_543e15); 100]]);
        let bytes_a_chip = serde_json::to_vec(&widest.unwrap())
            .unwrap()
            .len()
            .div_ceil(100);
        assert!(bytes_a_chip * Signatures::MAX_CHIPS < MAX_MESSAGE_BYTES);
    }

    #[test]
    fn stray_text_is_an_error_and_not_a_huge_allocation() {
        let error = read::<RadioEvent>(&b"Found Rafael Micro R820T tuner\n"[..]).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidData);
    }
}

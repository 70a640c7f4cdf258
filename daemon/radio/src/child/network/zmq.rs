//! A subscriber to GNU Radio's ZMQ PUB sink: ZMTP 3.0 with no security, and GNU Radio's header of tags.
//!
//! The `zeromq` crate reserves whatever length a peer claims, so it cannot keep to a limit on memory.

use std::io::{Read, Write};

use anyhow::{Context, Result, ensure};
use num_complex::Complex32;
use rollcall_recordings::{SampleFormat, pmt};

use super::{receive, receive_array, send};

const MOST_MESSAGE_BYTES: u64 = 16 << 20;
/// A frame's flags.
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
const READY: &[u8] = b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03SUB";
const SUBSCRIBE_TO_ALL: &[u8] = b"\0\x01\x01";
/// With `pass_tags`, a message begins with this magic number and version.
const TAGS_MAGIC: &[u8] = b"\xf0\x5f\x01";
/// No flowgraph scales its samples up to this, and other types of item soon read as more.
const LARGEST_SAMPLE: f32 = 1e12;

pub struct Subscriber<R> {
    socket: R,
    frame: Vec<u8>,
}

impl<R: Read> Subscriber<R> {
    pub fn start(mut socket: R, writer: &mut impl Write) -> Result<Self> {
        let mut greeting = [0; 64];
        greeting[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL");
        send(writer, &greeting)?;
        let [first, .., last, version] = receive_array::<11>(&mut socket)?;
        ensure!(
            first == 0xff && last & 1 == 1 && version >= 3,
            "its server does not speak ZeroMQ 4 or later; check radio.address and radio.source"
        );
        let rest = receive_array::<53>(&mut socket)?;
        ensure!(
            rest[1..].starts_with(b"NULL\0"),
            "its server asks for a password or a key"
        );
        send(writer, READY)?;
        let mut subscriber = Self {
            socket,
            frame: Vec::new(),
        };
        let flags = subscriber
            .read_frame()
            .context("its server may be no ZMQ PUB sink")?;
        let is_publisher = subscriber.frame.windows(3).any(|word| word == b"PUB");
        ensure!(
            flags & COMMAND != 0 && is_publisher,
            "its server is no ZMQ PUB sink"
        );
        send(writer, SUBSCRIBE_TO_ALL)?;
        Ok(subscriber)
    }

    /// Returns its flags.
    fn read_frame(&mut self) -> Result<u8> {
        let [flags] = receive_array(&mut self.socket)?;
        ensure!(
            flags <= MORE | LONG | COMMAND,
            "its server sent what is no ZeroMQ frame"
        );
        let length = match flags & LONG {
            0 => u8::from_be_bytes(receive_array(&mut self.socket)?).into(),
            _ => u64::from_be_bytes(receive_array(&mut self.socket)?),
        };
        ensure!(
            length <= MOST_MESSAGE_BYTES,
            "it sent a message of {length} bytes, and the limit is 16 MiB"
        );
        self.frame.resize(length as usize, 0);
        receive(&mut self.socket, &mut self.frame).map(|()| flags)
    }

    /// Appends one message's samples. With tags, returns how many the flowgraph has sent before them.
    pub fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<Option<u64>> {
        // A sink's key comes in a frame of its own.
        while self.read_frame()? & (MORE | COMMAND) != 0 {}
        let (count, bytes) = match split_tags(&self.frame) {
            Some((count, bytes)) => (Some(count), bytes),
            None => (None, &self.frame[..]),
        };
        SampleFormat::CF32_LE.decode(bytes, samples);
        ensure!(
            bytes.len() % SampleFormat::CF32_LE.bytes_per_sample() == 0
                && samples
                    .iter()
                    .all(|sample| sample.l1_norm() < LARGEST_SAMPLE),
            "it sent what is no complex floats; set the sink's type to complex"
        );
        Ok(count)
    }
}

/// The count of samples in a header, and what follows the header.
fn split_tags(message: &[u8]) -> Option<(u64, &[u8])> {
    let mut rest = message.strip_prefix(TAGS_MAGIC)?;
    let number = |rest: &mut &[u8]| Some(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?));
    let count = number(&mut rest)?;
    for _ in 0..number(&mut rest)? {
        number(&mut rest)?;
        // Its key, its value and its source.
        (0..3).try_for_each(|_| pmt::skip(&mut rest))?;
    }
    Some((count, rest))
}

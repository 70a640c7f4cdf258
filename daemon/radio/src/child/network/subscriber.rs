//! A subscriber to GNU Radio's ZMQ PUB sink, and the header of tags that it may send.

use std::io::{Read, Write};

use anyhow::{Result, ensure};
use num_complex::Complex32;
use rollcall_recordings::SampleFormat;
use rollcall_recordings::pmt::{self, Value};

use super::zmtp::{Role, Socket};

const SUBSCRIBE_TO_ALL: &[u8] = b"\x01";
/// With `pass_tags`, a message begins with this magic number and version.
const TAGS_MAGIC: &[u8] = b"\xf0\x5f\x01";
/// No flowgraph scales its samples this high. Other item types, read as floats, exceed it at least one time in four.
const MAX_SAMPLE: f32 = 1e12;
/// If this many samples of a message are unusable, and an eighth of it, the item type is wrong: it is no glitch.
const MANY_UNUSABLE: usize = 16;

/// A radio's time at a sample of the flowgraph's stream. It is tagged anew after each overflow.
#[derive(Clone, Copy)]
struct TimeTag {
    offset: u64,
    seconds: f64,
    fraction_s: f64,
}

/// Samples with no overflow among them.
pub struct Run {
    /// Where it begins in what was read.
    pub start: usize,
    /// How many samples the radio had taken before it, if the server counts them.
    pub count: Option<u64>,
    pub follows_overflow: bool,
}

pub struct Subscriber<R, W> {
    socket: Socket<R, W>,
    sample_rate: f64,
    last_tag: Option<TimeTag>,
    /// The samples that the radio's overflows are known to have cost.
    lost: u64,
}

impl<R: Read, W: Write> Subscriber<R, W> {
    pub fn start(reader: R, writer: W, sample_rate: f64) -> Result<Self> {
        let mut socket = Socket::start(reader, writer, Role::Subscriber)?;
        socket.write(SUBSCRIBE_TO_ALL)?;
        Ok(Self {
            socket,
            sample_rate,
            last_tag: None,
            lost: 0,
        })
    }

    /// Replaces `samples` with one message's. Any that is no usable number is NaN.
    pub fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<Vec<Run>> {
        let message = self.socket.read()?;
        let (count, tags, bytes) = match split_tags(message) {
            Some((count, tags, bytes)) => (Some(count), tags, bytes),
            None => (None, Vec::new(), message),
        };
        samples.clear();
        SampleFormat::CF32_LE.decode(bytes, samples);
        let unusable = (samples.iter_mut())
            .filter(|sample| !(..MAX_SAMPLE).contains(&sample.l1_norm()))
            .map(|sample| *sample = f32::NAN.into())
            .count();
        ensure!(
            bytes.len() % SampleFormat::CF32_LE.bytes_per_sample() == 0
                && unusable < MANY_UNUSABLE.max(samples.len() / 8),
            "it sent what is no complex floats, or much NaN; set the sink's type to complex"
        );
        let run = |start: usize, lost: u64, follows_overflow| Run {
            start,
            count: count.map(|count| count.wrapping_add(lost).wrapping_add(start as u64)),
            follows_overflow,
        };
        let mut runs = vec![run(0, self.lost, false)];
        for tag in tags {
            let start = tag.offset.wrapping_sub(count.unwrap_or(0));
            let rest = runs[runs.len() - 1].start as u64..samples.len() as u64;
            if rest.contains(&start) && self.is_overflow(tag) {
                runs.push(run(start as usize, self.lost, true));
            }
        }
        Ok(runs)
    }

    /// A subscriber that joins late has missed the first tag, and cannot tell how long its first overflow was.
    fn is_overflow(&mut self, tag: TimeTag) -> bool {
        let Some(last) = self.last_tag.replace(tag) else {
            return tag.offset > 0;
        };
        let elapsed_s = (tag.seconds - last.seconds) + (tag.fraction_s - last.fraction_s);
        let missing = elapsed_s * self.sample_rate - tag.offset.wrapping_sub(last.offset) as f64;
        self.lost = self.lost.wrapping_add(missing.round() as u64);
        missing >= 0.5
    }
}

/// The count of samples in a header, its `rx_time` tags, and what follows it.
fn split_tags(message: &[u8]) -> Option<(u64, Vec<TimeTag>, &[u8])> {
    let mut rest = message.strip_prefix(TAGS_MAGIC)?;
    let number = |rest: &mut &[u8]| Some(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?));
    let (count, mut tags) = (number(&mut rest)?, Vec::new());
    for _ in 0..number(&mut rest)? {
        let offset = number(&mut rest)?;
        let is_time = pmt::is_symbol(rest, b"rx_time");
        pmt::skip(&mut rest)?;
        if let (true, Value::TwoNumbers(seconds, fraction_s)) = (is_time, pmt::value(&mut rest)?) {
            tags.push(TimeTag {
                offset,
                seconds,
                fraction_s,
            });
        }
        // Skip the tag's source.
        pmt::skip(&mut rest)?;
    }
    Some((count, tags, rest))
}

//! The chunks of a WAV file that come before its samples.

use std::io::{self, ErrorKind, Read};
use std::path::Path;

use crate::error::RecordingError;
use crate::format::SampleFormat;

/// As much of a chunk as holds every field that we use.
const FIELD_BYTES: u64 = 1 << 14;
const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Header {
    /// The format of one of the file's channels, which is real.
    pub format: SampleFormat,
    pub channels: usize,
    pub sample_rate: Option<f64>,
    pub centre_hz: Option<f64>,
    /// What the header claims, which a recorder that was killed leaves wrong.
    pub data_bytes: u64,
    /// How much it claims to follow the samples.
    pub tail_bytes: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum WavError {
    #[error("it has no WAV header; if it is raw samples, give --format and --sample-rate")]
    NotWav,
    #[error("its WAV header ends before any samples; check that the recorder wrote to it")]
    CutShort,
    #[error("its WAV header has no usable fmt chunk before the samples; save it again")]
    NoFormat,
    #[error("its WAV encoding is {tag:#x} with {bits} bits; convert it to PCM or float")]
    Encoding { tag: u64, bits: u64 },
    #[error("its {0} channels do not pair up as I and Q; leave out --format, or give a real one")]
    Unpaired(usize),
    #[error(transparent)]
    Io(io::Error),
}

impl WavError {
    pub fn of(self, path: &Path) -> RecordingError {
        RecordingError::Container {
            message: format!("cannot read {path:?}: {self}"),
            is_bad_call: matches!(self, Self::Unpaired(_)),
        }
    }
}

impl From<io::Error> for WavError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof => Self::CutShort,
            _ => Self::Io(error),
        }
    }
}

pub fn is_wav(head: &[u8]) -> bool {
    matches!(head.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && head.get(8..12) == Some(b"WAVE")
}

impl Header {
    /// Leaves `input` at the first sample.
    pub fn read(input: &mut impl Read) -> Result<Self, WavError> {
        let mut input = input.take(u64::MAX);
        let mut start = [0; 12];
        input.read_exact(&mut start)?;
        if !is_wav(&start) {
            return Err(WavError::NotWav);
        }
        let (mut fmt, mut ds64, mut auxi) = (Vec::new(), Vec::new(), Vec::new());
        let mut follows_odd = false;
        let short_data_bytes = loop {
            let (id, size) = read_chunk_header(&mut input, follows_odd)?;
            let kept = match &id {
                b"data" => break size,
                b"fmt " => &mut fmt,
                b"ds64" => &mut ds64,
                b"auxi" => &mut auxi,
                _ => &mut Vec::new(),
            };
            let mut body = input.by_ref().take(size);
            kept.clear();
            body.by_ref().take(FIELD_BYTES).read_to_end(kept)?;
            io::copy(&mut body, &mut io::sink())?;
            follows_odd = size % 2 == 1;
        };
        let widened = |short: u64, at| match short == u64::from(u32::MAX) {
            true => number(&ds64, at, 8).unwrap_or(short),
            false => short,
        };
        let data_bytes = widened(short_data_bytes, 8);
        let riff_bytes = widened(number(&start, 4, 4).unwrap_or(0), 0);
        let riff_bytes_read = u64::MAX - input.limit() - 8;
        let (format, channels) = encoding(&fmt)?;
        Ok(Self {
            format,
            channels,
            sample_rate: hertz(&fmt, 4),
            centre_hz: centre_hz(&auxi).or_else(|| centre_hz_in_xml(&auxi)),
            data_bytes,
            tail_bytes: riff_bytes.saturating_sub(data_bytes.saturating_add(riff_bytes_read)),
        })
    }
}

/// A chunk of odd length should be padded, and not every writer does it.
fn read_chunk_header(input: &mut impl Read, follows_odd: bool) -> io::Result<([u8; 4], u64)> {
    let mut bytes = [0; 8];
    input.read_exact(&mut bytes)?;
    if follows_odd && !bytes[0].is_ascii_alphanumeric() {
        bytes.rotate_left(1);
        input.read_exact(&mut bytes[7..])?;
    }
    let [a, b, c, d, size @ ..] = bytes;
    Ok(([a, b, c, d], u32::from_le_bytes(size).into()))
}

fn encoding(fmt: &[u8]) -> Result<(SampleFormat, usize), WavError> {
    let field = |at| number(fmt, at, 2).ok_or(WavError::NoFormat);
    let (channels, frame_bytes, bits) = (field(2)?, field(12)?, field(14)?);
    let tag = match field(0)? {
        EXTENSIBLE => field(24)?,
        tag => tag,
    };
    // Fewer bits than the frame has room for sit at the top, so they need no scaling.
    let room = frame_bytes
        .checked_div(channels)
        .ok_or(WavError::NoFormat)?;
    let format = match (tag, room.max(bits.div_ceil(8))) {
        (PCM, 1) => "ru8".parse().ok(),
        (PCM, 3) => Some(SampleFormat::RI24_LE),
        (PCM, bytes) => format!("ri{}", bytes * 8).parse().ok(),
        (FLOAT, bytes) => format!("rf{}", bytes * 8).parse().ok(),
        _ => None,
    };
    Ok((
        format.ok_or(WavError::Encoding { tag, bits })?,
        channels as usize,
    ))
}

/// SDR#, HDSDR and SpectraVue put the centre frequency after two dates.
fn centre_hz(auxi: &[u8]) -> Option<f64> {
    let (year, month) = (number(auxi, 0, 2)?, number(auxi, 2, 2)?);
    hertz(auxi, 32).filter(|_| year < 3000 && month <= 12)
}

/// SDR Console fills the same chunk with XML. Without its zeros, UTF-16 reads as ASCII does.
fn centre_hz_in_xml(auxi: &[u8]) -> Option<f64> {
    let text = String::from_utf8_lossy(auxi).replace('\0', "");
    let (_, rest) = text.split_once("RadioCenterFreq=")?;
    let (value, _) = rest.strip_prefix(['"', '\''])?.split_once(['"', '\''])?;
    (value.parse().ok()).filter(|&hz: &f64| hz.is_finite() && hz > 0.0)
}

fn hertz(chunk: &[u8], at: usize) -> Option<f64> {
    number(chunk, at, 4)
        .filter(|&hz| hz > 0)
        .map(|hz| hz as f64)
}

/// A little-endian field of `bytes` bytes.
pub fn number(chunk: &[u8], at: usize, bytes: usize) -> Option<u64> {
    let field = chunk.get(at..at + bytes)?.iter().rev();
    Some(field.fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

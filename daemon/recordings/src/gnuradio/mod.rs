//! GNU Radio's File Meta Sink: segments of samples, each with a header before it or in a `.hdr`.

mod header;
pub mod pmt;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use self::header::Header;
pub use self::header::is_header;
use crate::chunk::GapCause;
use crate::error::RecordingError;
use crate::layout::{Container, Layout, Segment};
use crate::parameters::{Parameters, Sourced, is_same_rate};
use crate::stream::{MAGIC_BYTES, Stream};
use rollcall_files::paths::add_extension;

const ORIGIN: &str = "the GNU Radio header";
/// As much of a header as is searched for the frequency.
const READ_BYTES: u64 = 4096;
const MAX_SEGMENTS: usize = 2_000_000;
/// A longer jump in time means that the clock was set, not that the radio overflowed.
const MAX_GAP_S: f64 = 3600.0;

/// The samples that `path` describes, if it holds detached headers.
pub fn samples_of(path: &Path) -> Option<PathBuf> {
    (path.extension()? == "hdr" && holds_headers(path)).then(|| path.with_extension(""))
}

/// The detached headers of the samples at `path`, if they have any.
pub fn headers_of(path: &Path) -> Option<PathBuf> {
    Some(add_extension(path, "hdr")).filter(|headers| holds_headers(headers))
}

fn holds_headers(path: &Path) -> bool {
    let mut head = [0; MAGIC_BYTES];
    let mut read = || File::open(path)?.read_exact(&mut head);
    path.is_file() && read().is_ok() && is_header(&head)
}

/// `detached` is the file of headers, unless they are among the samples.
pub fn layout(
    path: &Path,
    stream: Stream,
    detached: Option<PathBuf>,
) -> Result<Layout, RecordingError> {
    let mut layout = Layout::raw(path.into(), stream);
    let is_inline = detached.is_none();
    // SigMF's metadata for a plain file has no room for headers among the samples.
    if is_inline
        && let Container::Stream = std::mem::replace(&mut layout.container, Container::Stream)
    {
        let why = "GNU Radio's inline headers are read only from a plain file; save or unpack it";
        return Err(RecordingError::faulty(path, why));
    }
    let source = detached.as_deref().unwrap_or(path);
    let (headers, cut_at) = scan(source, is_inline).map_err(RecordingError::reading(source))?;
    describe(&mut layout, &headers, is_inline)
        .map_err(|why| RecordingError::faulty(source, why))?;
    if let Some(length) = cut_at {
        (layout.warnings).push(format!("{source:?} is cut short; reading what is there"));
        if is_inline {
            layout.stream.limit_to(length);
        }
    }
    layout.companion = detached;
    Ok(layout)
}

/// Every whole header, and where the usable part of the file ends if it was cut short.
fn scan(path: &Path, is_inline: bool) -> io::Result<(Vec<Header>, Option<u64>)> {
    let mut file = File::open(path)?;
    let length = file.metadata()?.len();
    let (mut headers, mut bytes, mut at) = (Vec::<Header>::new(), Vec::new(), 0);
    while at < length {
        bytes.clear();
        file.seek(SeekFrom::Start(at))?;
        (&mut file).take(READ_BYTES).read_to_end(&mut bytes)?;
        let Some(header) = Header::parse(&bytes) else {
            return match headers.last() {
                // The flowgraph was killed before it could note the last segment's length.
                Some(last) if is_inline && last.data_bytes == 0 && !is_header(&bytes) => {
                    Ok((headers, None))
                }
                Some(last) if length - at < last.header_bytes => Ok((headers, Some(at))),
                _ => Err(io::Error::other(format!(
                    "its GNU Radio header at byte {at} is damaged or cut short"
                ))),
            };
        };
        if header.header_bytes > length - at {
            return Ok((headers, Some(at)));
        }
        if headers.len() == MAX_SEGMENTS {
            let why = format!("it has over {MAX_SEGMENTS} segments; record fewer tags");
            return Err(io::Error::other(why));
        }
        headers.push(header);
        let data_bytes = if is_inline { header.data_bytes } else { 0 };
        at = (at + header.header_bytes).saturating_add(data_bytes);
    }
    Ok((headers, (at > length).then_some(length)))
}

fn describe(layout: &mut Layout, headers: &[Header], is_inline: bool) -> Result<(), &'static str> {
    let mut filled = headers.iter().filter(|header| header.data_bytes > 0);
    let first = filled.clone().next().or(headers.last());
    let first = first.ok_or("its GNU Radio header is cut short")?;
    let format = (first.format)
        .ok_or("its items are vectors or 64-bit integers; record a stream of complex samples")?;
    let rate = first.sample_rate.unwrap_or(0.0);
    let is_alike = |header: &Header| {
        header.format == first.format && is_same_rate(rate, header.sample_rate.unwrap_or(0.0))
    };
    if !filled.clone().all(is_alike) {
        return Err("its sample rate or type changes; record each to a file of its own");
    }
    if filled.any(|header| header.centre_hz != first.centre_hz) {
        let warning = "the radio was retuned during the recording, which is not followed";
        layout.warnings.push(warning.into());
    }
    layout.parameters = Parameters {
        format: Sourced::stated(Some(format), ORIGIN),
        sample_rate: Sourced::stated(first.sample_rate, ORIGIN),
        centre_hz: Sourced::stated(first.centre_hz, ORIGIN),
        offset_hz: None,
    };
    let (mut clock, mut data_bytes) = (Clock { rate, origin: None }, 0_u64);
    for header in headers {
        let position = data_bytes / format.bytes_per_sample() as u64;
        layout.segments.push_back(Segment {
            position,
            header_bytes: if is_inline { header.header_bytes } else { 0 },
            gap_samples: (header.time_s).map_or(0, |time_s| clock.gap_before(position, time_s)),
            gap_cause: GapCause::Overflow,
            ..Segment::default()
        });
        data_bytes = data_bytes.saturating_add(header.data_bytes);
    }
    Ok(())
}

/// Finds overflows by the times of the segments.
///
/// A segment that is started by a tag repeats the time of the one before, so each is compared with the last trusted
/// time, and not with the previous segment's.
struct Clock {
    rate: f64,
    origin: Option<(u64, (f64, f64))>,
}

impl Clock {
    fn gap_before(&mut self, position: u64, time_s: (f64, f64)) -> u64 {
        let (start, start_s) = *self.origin.get_or_insert((position, time_s));
        let elapsed_s = (time_s.0 - start_s.0) + (time_s.1 - start_s.1);
        let missing = (elapsed_s * self.rate - (position - start) as f64).round();
        if missing < 2.0 {
            return 0;
        }
        self.origin = Some((position, time_s));
        match position > start && missing <= MAX_GAP_S * self.rate {
            true => missing as u64,
            false => 0,
        }
    }
}

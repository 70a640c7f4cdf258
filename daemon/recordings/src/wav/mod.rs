//! WAV files: I and Q as left and right, or one real channel.

mod data;
mod header;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;

use self::data::{Samples, samples_beyond};
pub use self::header::is_wav;
use self::header::{Header, WavError};
use crate::error::RecordingError;
use crate::format::SampleFormat;
use crate::layout::{Container, Framing, Layout};
use crate::parameters::{Parameters, Sourced};
use crate::stream::Stream;

const ORIGIN: &str = "the WAV header";

/// `chosen` is the user's format, which decides whether the file's channels pair up as I and Q.
pub fn layout(
    path: &Path,
    mut stream: Stream,
    chosen: Option<SampleFormat>,
) -> Result<Layout, RecordingError> {
    let container = Container::of_raw(path, &stream);
    let file_bytes = stream.remaining().unwrap_or(0);
    let header = Header::read(&mut stream).map_err(|error| error.of(path))?;
    let container = match (container, stream.remaining()) {
        // Framing is described in SigMF's terms, and SigMF has no 24-bit type.
        (Container::Plain(_), Some(rest)) if header.format != SampleFormat::RI24_LE => {
            let framing = framing(path, &header, file_bytes - rest, rest);
            Container::Plain(framing.map_err(RecordingError::reading(path))?)
        }
        _ => Container::Stream,
    };
    let is_real = chosen.map_or(header.channels % 2 == 1, SampleFormat::is_real);
    // A single channel may hold I and Q in turn.
    if !is_real && header.channels % 2 == 1 && header.channels > 1 {
        return Err(WavError::Unpaired(header.channels).of(path));
    }
    if stream.remaining() != Some(header.data_bytes) {
        let samples = Samples::new(stream, &header, path);
        stream = Stream::of_reader(samples, path).map_err(RecordingError::reading(path))?;
    }
    Ok(Layout {
        container,
        channels: if is_real {
            header.channels
        } else {
            header.channels.div_ceil(2)
        },
        parameters: Parameters {
            format: Sourced::stated(Some(header.format.with_real(is_real)), ORIGIN),
            sample_rate: Sourced::stated(header.sample_rate, ORIGIN),
            centre_hz: Sourced::stated(header.centre_hz, ORIGIN),
            offset_hz: None,
        },
        ..Layout::raw(path.into(), stream)
    })
}

/// `rest` is how many bytes follow the header.
fn framing(path: &Path, header: &Header, header_bytes: u64, rest: u64) -> io::Result<Framing> {
    let claimed = header.data_bytes.min(rest);
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(header_bytes + claimed))?;
    let has_more = samples_beyond(&mut file, header)?.is_some();
    let trailing_bytes = if has_more { 0 } else { rest - claimed };
    Ok(Framing {
        header_bytes,
        trailing_bytes,
    })
}

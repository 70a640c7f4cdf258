//! WAV files: I and Q as left and right, or one real channel.

mod header;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

pub use self::header::{Header, WavError, is_wav};
use super::{Container, Fact, Facts, Framing, Layout, RecordingError, SampleFormat, Stream};

const ORIGIN: &str = "the WAV header";
/// Taggers append these, at times without mending the file's length.
const TAGS: [&[u8]; 5] = [b"LIST", b"id3 ", b"ID3", b"auxi", b"JUNK"];

/// `chosen` is the user's format, which decides whether the file's channels pair up as I and Q.
pub fn layout(
    path: &Path,
    mut stream: Stream,
    chosen: Option<SampleFormat>,
) -> Result<Layout, RecordingError> {
    let container = Container::of_raw(path, &stream);
    let file_bytes = stream.remaining().unwrap_or(0);
    let refusal = |cause| RecordingError::Wav {
        path: path.into(),
        cause,
    };
    let header = Header::read(&mut stream).map_err(refusal)?;
    let container = match (container, stream.remaining()) {
        // SigMF, in whose terms a file's framing is told, has no 24-bit type.
        (Container::Plain(_), Some(rest)) if header.format != SampleFormat::RI24_LE => {
            let framing = framing(path, &header, file_bytes - rest, rest);
            Container::Plain(framing.map_err(RecordingError::reading(path))?)
        }
        _ => Container::Stream,
    };
    let is_real = chosen.map_or(header.channels % 2 == 1, SampleFormat::is_real);
    // A single channel may hold I and Q in turn.
    if !is_real && header.channels % 2 == 1 && header.channels > 1 {
        return Err(refusal(WavError::Unpaired(header.channels)));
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
        facts: Facts {
            format: Fact::stated(Some(header.format.with_real(is_real)), ORIGIN),
            sample_rate: Fact::stated(header.sample_rate, ORIGIN),
            centre_hz: Fact::stated(header.centre_hz, ORIGIN),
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

/// Reads a little from the claimed end of the samples, and returns that if it is more of them.
fn samples_beyond(input: &mut impl Read, header: &Header) -> io::Result<Option<Vec<u8>>> {
    let padding = (header.data_bytes % 2) as usize;
    let mut next = Vec::new();
    input.take(8 + padding as u64).read_to_end(&mut next)?;
    let is_chunk = |at: usize| begins_chunk(&next[at..], header.tail_bytes);
    let is_end = next.len() <= padding || is_chunk(padding) || is_chunk(0);
    Ok((!is_end).then_some(next))
}

/// The content of the data chunk. Its claimed length holds only if the file ends there, or
/// another chunk begins.
pub struct Samples<R> {
    input: io::Take<R>,
    /// The header, until its claim has been put to the test.
    untested: Option<Header>,
    /// What the test read, if that proved to be samples.
    beyond: Cursor<Vec<u8>>,
    path: PathBuf,
}

impl<R: Read> Samples<R> {
    /// `input` is at the first sample. `path` is for messages.
    pub fn new(input: R, header: &Header, path: &Path) -> Self {
        Self {
            input: input.take(header.data_bytes),
            untested: Some(*header),
            beyond: Cursor::default(),
            path: path.into(),
        }
    }

    fn test_claim(&mut self, header: &Header) -> io::Result<()> {
        if self.input.limit() == 0 {
            let Some(next) = samples_beyond(self.input.get_mut(), header)? else {
                return Ok(());
            };
            self.beyond = Cursor::new(next);
            self.input.set_limit(u64::MAX);
        }
        tracing::warn!(
            "the WAV header of {:?} has the wrong length, as when a recorder is killed; \
             reading to the end of the file",
            self.path
        );
        Ok(())
    }
}

impl<R: Read> Read for Samples<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = (&mut self.beyond).chain(&mut self.input).read(out)?;
            match self.untested.take_if(|_| count == 0 && !out.is_empty()) {
                Some(header) => self.test_claim(&header)?,
                None => return Ok(count),
            }
        }
    }
}

/// Samples can spell a name, so one that we do not know must also fit the `room` that is claimed.
fn begins_chunk(bytes: &[u8], room: u64) -> bool {
    let is_letter = |byte: &u8| byte.is_ascii_graphic() || *byte == b' ';
    let fits = header::number(bytes, 4, 4).is_some_and(|size| size + 8 <= room);
    TAGS.iter().any(|tag| bytes.starts_with(tag)) || fits && bytes[..4].iter().all(is_letter)
}

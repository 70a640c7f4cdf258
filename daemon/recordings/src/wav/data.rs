//! The data chunk, whose length in the header is often wrong.

use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use super::header::{self, Header};

/// Tag editors append these, sometimes without updating the file's length.
const TAGS: [&[u8]; 5] = [b"LIST", b"id3 ", b"ID3", b"auxi", b"JUNK"];

/// Reads a little past the claimed end of the samples, and returns those bytes if they are more samples.
pub fn samples_beyond(input: &mut impl Read, header: &Header) -> io::Result<Option<Vec<u8>>> {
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
    /// The header, until its length has been checked.
    unchecked: Option<Header>,
    /// What the check read, if that proved to be samples.
    beyond: Cursor<Vec<u8>>,
    path: PathBuf,
}

impl<R: Read> Samples<R> {
    /// `input` is at the first sample. `path` is for messages.
    pub fn new(input: R, header: &Header, path: &Path) -> Self {
        Self {
            input: input.take(header.data_bytes),
            unchecked: Some(*header),
            beyond: Cursor::default(),
            path: path.into(),
        }
    }

    fn check_length(&mut self, header: &Header) -> io::Result<()> {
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
            match self.unchecked.take_if(|_| count == 0 && !out.is_empty()) {
                Some(header) => self.check_length(&header)?,
                None => return Ok(count),
            }
        }
    }
}

/// Samples can spell a chunk id by chance, so a chunk that we do not know must also fit the claimed `room`.
fn begins_chunk(bytes: &[u8], room: u64) -> bool {
    let is_letter = |byte: &u8| byte.is_ascii_graphic() || *byte == b' ';
    let fits = header::number(bytes, 4, 4).is_some_and(|size| size + 8 <= room);
    TAGS.iter().any(|tag| bytes.starts_with(tag)) || fits && bytes[..4].iter().all(is_letter)
}

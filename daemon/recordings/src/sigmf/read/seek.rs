//! Seeks forwards by reading, which works in a compressed stream too.

use std::io::{self, Read, Seek, SeekFrom};

use crate::stream::Stream;

pub fn skip(stream: &mut Stream, bytes: u64) -> io::Result<u64> {
    io::copy(&mut stream.take(bytes), &mut io::sink())
}

pub struct ForwardSeek {
    stream: Stream,
    position: u64,
}

impl ForwardSeek {
    pub fn new(stream: Stream) -> Self {
        Self {
            stream,
            position: 0,
        }
    }
}

impl Read for ForwardSeek {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for ForwardSeek {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(bytes @ 0..) = to else {
            return Err(io::ErrorKind::NotSeekable.into());
        };
        self.position += skip(&mut self.stream, bytes as u64)?;
        Ok(self.position)
    }
}

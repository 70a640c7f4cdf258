//! The bytes of a file, a pipe or standard input, unpacked if they are compressed.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, IsTerminal, Read, Seek};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use crate::compression::{self, Compression};
use crate::error::RecordingError;

/// The path that stands for standard input.
pub const STANDARD_INPUT: &str = "-";
/// Enough to tell any container by.
pub const MAGIC_BYTES: usize = 12;

const BLOCK_BYTES: usize = 1 << 18;
const BLOCKS_AHEAD: usize = 8;

enum Input {
    /// A regular file that is not compressed.
    File(File),
    /// All else is read by a thread, so that we can stop waiting for it.
    Thread(Receiver<io::Result<Vec<u8>>>),
}

/// As a [`Read`] it blocks, unless [`Stream::wait`] has just said that it will not.
pub struct Stream {
    input: Input,
    /// Fetched and not yet read.
    buffer: Cursor<Vec<u8>>,
    is_at_end: bool,
    /// How many more bytes may be read.
    limit: u64,
    /// Bytes at the end that are never read.
    trailer_bytes: usize,
    /// Whether the length is known, so that `limit` is exact.
    has_length: bool,
}

impl Stream {
    pub fn open(path: &Path) -> Result<Self, RecordingError> {
        let file = open_file(path)?;
        Self::of_file(file, path).map_err(RecordingError::reading(path))
    }

    /// Unpacks whatever `input` gives, such as a member of an archive. `path` is for messages.
    pub fn of_reader(input: impl Read + Send + 'static, path: &Path) -> io::Result<Self> {
        let (sender, blocks) = crossbeam_channel::bounded(BLOCKS_AHEAD);
        let path = PathBuf::from(path);
        let thread = std::thread::Builder::new().name("unpack".into());
        // The thread logs to the same subscriber as its caller, even if that is not the global one.
        let log = tracing::dispatcher::get_default(Clone::clone);
        thread.spawn(move || {
            let _log = tracing::dispatcher::set_default(&log);
            if let Err(error) = unpack(input, &path, &sender) {
                sender.send(Err(error)).ok();
            }
        })?;
        Ok(Self::new(Input::Thread(blocks), None))
    }

    fn of_file(mut file: File, path: &Path) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if metadata.is_file() {
            let start = file.stream_position()?;
            let compression =
                Compression::sniff(&mut file, compression::has_extension(path), &mut vec![])?;
            file.seek(io::SeekFrom::Start(start))?;
            if compression.is_none() {
                let length = metadata.len().saturating_sub(start);
                return Ok(Self::new(Input::File(file), Some(length)));
            }
        }
        Self::of_reader(file, path)
    }

    fn new(input: Input, length: Option<u64>) -> Self {
        Self {
            input,
            buffer: Cursor::default(),
            is_at_end: false,
            limit: length.unwrap_or(u64::MAX),
            trailer_bytes: 0,
            has_length: length.is_some(),
        }
    }

    /// The bytes that are left, which only a plain file can tell.
    pub fn remaining(&self) -> Option<u64> {
        self.has_length.then_some(self.limit)
    }

    /// Ends the stream after at most `bytes` more.
    pub fn limit_to(&mut self, bytes: u64) {
        self.limit = self.limit.min(bytes);
    }

    /// Ends the stream `bytes` early. Unless it is a plain file, that many wait in memory.
    pub fn exclude_trailer(&mut self, bytes: usize) {
        match self.has_length {
            true => self.limit = self.limit.saturating_sub(bytes as u64),
            false => self.trailer_bytes = bytes,
        }
    }

    /// The next `bytes`, or all that are left, without consuming them.
    pub fn peek(&mut self, bytes: usize) -> io::Result<&[u8]> {
        while !self.has(bytes) {
            self.fetch(None)?;
        }
        let available = self.available();
        Ok(&available[..bytes.min(available.len())])
    }

    /// Whether `bytes` more, or the end, came within `timeout`.
    pub fn wait(&mut self, bytes: usize, timeout: Duration) -> io::Result<bool> {
        let deadline = Instant::now() + timeout;
        while !self.has(bytes) && self.fetch(Some(deadline))? {}
        Ok(self.has(bytes))
    }

    /// What can be read without waiting.
    pub fn available(&self) -> &[u8] {
        let buffer = &self.buffer.get_ref()[self.buffer.position() as usize..];
        let free = buffer.len().saturating_sub(self.trailer_bytes);
        &buffer[..self.limit.min(free as u64) as usize]
    }

    /// Passes over `bytes` of what is [available](Self::available).
    pub fn consume(&mut self, bytes: usize) {
        self.buffer
            .set_position(self.buffer.position() + bytes as u64);
        self.limit -= bytes as u64;
    }

    fn has(&self, bytes: usize) -> bool {
        self.is_at_end || self.available().len() as u64 >= self.limit.min(bytes as u64)
    }

    /// Adds a block to the buffer, or finds the end. False if the deadline came first.
    fn fetch(&mut self, deadline: Option<Instant>) -> io::Result<bool> {
        let consumed = self.buffer.position() as usize;
        self.buffer.set_position(0);
        let buffer = self.buffer.get_mut();
        buffer.drain(..consumed);
        match &mut self.input {
            Input::File(file) => {
                buffer.reserve(BLOCK_BYTES);
                self.is_at_end = file.take(BLOCK_BYTES as u64).read_to_end(buffer)? == 0;
            }
            Input::Thread(blocks) => {
                let received = match deadline {
                    Some(deadline) => blocks.recv_deadline(deadline),
                    None => blocks.recv().map_err(RecvTimeoutError::from),
                };
                match received {
                    Ok(block) => buffer.extend_from_slice(&block?),
                    Err(RecvTimeoutError::Disconnected) => self.is_at_end = true,
                    Err(RecvTimeoutError::Timeout) => return Ok(false),
                }
            }
        }
        Ok(true)
    }
}

impl Read for Stream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.peek(1)?;
        let count = self.available().read(out)?;
        self.consume(count);
        Ok(count)
    }
}

fn open_file(path: &Path) -> Result<File, RecordingError> {
    let opened = match path == Path::new(STANDARD_INPUT) {
        true => io::stdin().as_fd().try_clone_to_owned().map(File::from),
        false => File::open(path),
    };
    match opened {
        Ok(file) if file.is_terminal() => Err(RecordingError::Terminal),
        Ok(file) if file.metadata().is_ok_and(|metadata| metadata.is_dir()) => {
            Err(RecordingError::Directory(path.into()))
        }
        Ok(file) => Ok(file),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            Err(RecordingError::Missing(path.into()))
        }
        Err(error) => Err(RecordingError::reading(path)(error)),
    }
}

/// Sends the content of `input` until it ends or nobody listens.
fn unpack(
    mut input: impl Read,
    path: &Path,
    blocks: &Sender<io::Result<Vec<u8>>>,
) -> io::Result<()> {
    let mut head = Vec::new();
    let compression = Compression::sniff(&mut input, compression::has_extension(path), &mut head)?;
    let input = Cursor::new(head).chain(input);
    let Some(compression) = compression else {
        return forward(input, blocks);
    };
    match forward(compression.decoder(input)?, blocks) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
            tracing::warn!("the compressed data of {path:?} is cut short; reading what is there");
            Ok(())
        }
        outcome => outcome.map_err(|error| compression.explain(error)),
    }
}

fn forward(mut input: impl Read, blocks: &Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut block = vec![0; BLOCK_BYTES];
    loop {
        match input.read(&mut block) {
            Ok(0) => return Ok(()),
            Ok(count) if blocks.send(Ok(block[..count].to_vec())).is_ok() => {}
            Ok(_) => return Ok(()),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

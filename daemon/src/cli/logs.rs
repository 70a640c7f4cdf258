//! Reads a log of events line by line, however it was kept.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, ensure};
use encoding_rs_io::DecodeReaderBytes;
use rollcall_recordings::unpacked;

/// Far above the end of a round with the largest table.
const MAX_LINE_BYTES: u64 = 16 << 20;

/// It may be compressed, or have a byte-order mark.
pub fn open(path: &Path) -> anyhow::Result<Lines<impl BufRead + use<>>> {
    let unreadable = || format!("cannot read {path:?}");
    let content = File::open(path)
        .and_then(unpacked)
        .with_context(unreadable)?;
    let (mut rest, mut head) = (DecodeReaderBytes::new(content), Vec::new());
    (rest.by_ref().take(64).read_to_end(&mut head)).with_context(unreadable)?;
    let mut marks = head.iter().filter(|byte| byte.is_ascii_graphic());
    ensure!(
        !matches!(
            (marks.next(), marks.next()),
            (Some(b'['), Some(b'{' | b'"'))
        ),
        "{path:?} is a JSON array; give one event a line, as `jq -c '.[]'` writes them"
    );
    Ok(Lines::new(BufReader::new(
        io::Cursor::new(head).chain(rest),
    )))
}

pub struct Lines<R> {
    input: R,
    bytes: Vec<u8>,
    text: String,
    /// The number of the last line read, from 1.
    pub number: u64,
}

impl<R: BufRead> Lines<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            bytes: Vec::new(),
            text: String::new(),
            number: 0,
        }
    }

    /// The next line that has a brace, from that brace on, since a journal adds a prefix of its own.
    pub fn next_json(&mut self) -> io::Result<Option<&str>> {
        loop {
            self.bytes.clear();
            if (&mut self.input)
                .take(MAX_LINE_BYTES)
                .read_until(b'\n', &mut self.bytes)?
                == 0
            {
                return Ok(None);
            }
            self.number += 1;
            if let Some(start) = self.bytes.iter().position(|&byte| byte == b'{') {
                self.text.clear();
                self.text += &String::from_utf8_lossy(&self.bytes[start..]);
                return Ok(Some(&self.text));
            }
        }
    }
}

//! A JSON file whose last list grows, and which is whole whenever the process is killed.
//!
//! The list ends in padding, and an entry overwrites some of it. When the padding runs out, a copy
//! with more takes the file's place. So an entry costs the same however long the list is.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rollcall_files::atomic::TempFile;
use rollcall_files::paths::add_extension;

/// A kill can cut a write short, but only where it passes from one page to the next.
const PAGE_BYTES: u64 = 4096;
const TAIL: &str = "\n]\n}\n";

pub struct GrowingDocument {
    path: PathBuf,
    file: File,
    /// Where the padding begins and ends.
    used: u64,
    capacity: u64,
    is_empty: bool,
}

impl GrowingDocument {
    /// `head` is an object's text, up to the bracket that opens its last list.
    pub fn create(path: &Path, head: &str) -> io::Result<Self> {
        let used = head.len() as u64;
        Ok(Self {
            path: path.into(),
            file: replace(path, head.as_bytes(), PAGE_BYTES)?,
            used,
            capacity: used + PAGE_BYTES,
            is_empty: true,
        })
    }

    /// `entry` must be shorter than a page.
    pub fn append(&mut self, entry: &str) -> io::Result<()> {
        let text = format!("{}\n{entry}", if self.is_empty { "" } else { "," });
        let length = text.len() as u64;
        let next_page = (self.used + 1).next_multiple_of(PAGE_BYTES);
        let start = match self.used + length <= next_page {
            true => self.used,
            false => next_page,
        };
        if start + length > self.capacity {
            self.set_padding(start + length)?;
        }
        self.file.write_all_at(text.as_bytes(), start)?;
        (self.used, self.is_empty) = (start + length, false);
        Ok(())
    }

    /// Gives up the padding, and flushes.
    pub fn trim(&mut self) -> io::Result<()> {
        self.set_padding(0)?;
        self.file.sync_data()
    }

    fn set_padding(&mut self, padding: u64) -> io::Result<()> {
        let content = File::open(&self.path)?.take(self.used);
        self.file = replace(&self.path, content, padding)?;
        self.capacity = self.used + padding;
        Ok(())
    }
}

/// Puts `content`, `padding` and the tail at `path` in one step, or leaves it as it was.
fn replace(path: &Path, content: impl Read, padding: u64) -> io::Result<File> {
    TempFile::create(add_extension(path, "tmp"))?.commit(path, |file| {
        io::copy(&mut content.chain(io::repeat(b' ').take(padding)), file)?;
        file.write_all(TAIL.as_bytes())
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn the_file_is_whole_after_every_entry_and_no_entry_spans_two_pages() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("list.json");
        let read = || serde_json::from_slice::<Value>(&fs::read(&path).unwrap()).unwrap();
        let mut document = GrowingDocument::create(&path, "{\"list\": [").unwrap();
        let mut entries = Vec::new();
        for length in 0..300 {
            assert_eq!(read(), json!({"list": entries}));
            entries.push("x".repeat(length));
            document.append(&format!("{:?}", entries[length])).unwrap();
        }
        document.trim().unwrap();
        assert_eq!(read(), json!({"list": entries}));
        for page in fs::read(&path).unwrap().chunks(PAGE_BYTES as usize) {
            assert_eq!(page.iter().filter(|&&byte| byte == b'"').count() % 2, 0);
        }
        assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    }
}

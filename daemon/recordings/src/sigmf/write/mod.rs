//! Writes SigMF pairs as a stream. The pair on disk is valid at every moment, so a kill loses
//! nothing that was written.

mod growing;
mod header;

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use num_complex::Complex32;
use serde_json::Value;

use self::growing::GrowingDocument;
pub use self::header::{Header, TrueBurst};
use super::capture::Capture;
use super::pair::Pair;
use crate::format::SampleFormat;

/// The one list of the metadata that grows with the samples.
pub enum GrowingList {
    /// For a stream with gaps.
    Captures,
    /// For a stream without, which is one capture.
    Annotations,
}

/// A pair that is being written. If it never gets a sample, it is removed again.
pub struct Writer {
    pair: Pair,
    format: SampleFormat,
    data: File,
    meta: GrowingDocument,
    samples: u64,
    bytes: Vec<u8>,
}

impl Writer {
    /// Fails, touching nothing, if either file exists.
    pub fn create(pair: Pair, header: &Header, growing: GrowingList) -> io::Result<Self> {
        if pair.existing().next().is_some() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let (fixed, list) = match growing {
            GrowingList::Captures => ("\"annotations\": []".into(), "captures"),
            GrowingList::Annotations => {
                let capture = header.capture(Capture {
                    start: Some(0),
                    global_index: Some(0),
                    ..Capture::default()
                });
                (format!("\"captures\": [{capture}]"), "annotations")
            }
        };
        let head = format!(
            "{{\n\"global\": {:#},\n{fixed},\n\"{list}\": [",
            header.global()
        );
        let data = File::create_new(&pair.data)?;
        let meta = GrowingDocument::create(&pair.meta, &head).inspect_err(|_| {
            // The first error is the one to report.
            let _ = fs::remove_file(&pair.data);
        })?;
        Ok(Self {
            pair,
            format: header.format,
            data,
            meta,
            samples: 0,
            bytes: Vec::new(),
        })
    }

    /// How many samples have been written.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// Adds to the [`GrowingList`].
    pub fn append_entry(&mut self, entry: &Value) -> io::Result<()> {
        self.meta.append(&entry.to_string())
    }

    /// Writes all of `samples`, or none.
    pub fn write(&mut self, samples: &[Complex32]) -> io::Result<()> {
        self.bytes.clear();
        self.format.encode(samples, &mut self.bytes);
        let length = self.samples * self.format.bytes_per_sample() as u64;
        self.data
            .write_all_at(&self.bytes, length)
            .inspect_err(|_| {
                // A full disk may have taken half a sample.
                let _ = self.data.set_len(length);
            })?;
        self.samples += samples.len() as u64;
        Ok(())
    }

    /// Tidies the metadata, and reports the errors that a disk keeps until it is flushed.
    pub fn finish(mut self) -> io::Result<()> {
        self.meta.trim()?;
        self.data.sync_data()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if self.samples == 0 {
            // An empty pair that stays does no harm beyond being refused by its readers.
            let _ = self.pair.remove();
        }
    }
}

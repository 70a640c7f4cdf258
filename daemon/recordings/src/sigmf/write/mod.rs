//! Writes SigMF pairs as a stream. The pair on disk is valid at every moment, so a kill loses
//! nothing that was written.

mod growing;
mod metadata;

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use num_complex::Complex32;
use serde_json::Value;

use self::growing::GrowingDocument;
pub use self::metadata::{Capture, Header, Truth, half_width_hz, key, without_nulls};
use crate::SampleFormat;

pub const META_EXTENSION: &str = "sigmf-meta";
pub const DATA_EXTENSION: &str = "sigmf-data";

/// The two files of a recording.
#[derive(Clone, Debug)]
pub struct Pair {
    pub data: PathBuf,
    pub meta: PathBuf,
}

impl Pair {
    /// `name` is either file, or what they have in common.
    pub fn named(name: &Path) -> Self {
        let is_ours = |extension| extension == META_EXTENSION || extension == DATA_EXTENSION;
        let stem = match name.extension().is_some_and(is_ours) {
            true => name.with_extension(""),
            false => name.into(),
        };
        Self {
            data: with_suffix(&stem, DATA_EXTENSION),
            meta: with_suffix(&stem, META_EXTENSION),
        }
    }

    /// Those of the two that are there.
    pub fn existing(&self) -> impl Iterator<Item = &PathBuf> {
        let files = [&self.meta, &self.data].into_iter();
        files.filter(|path| path.symlink_metadata().is_ok())
    }

    pub fn remove(&self) -> io::Result<()> {
        self.existing().try_for_each(fs::remove_file)
    }
}

/// Unlike `with_extension`, this keeps what follows a dot in the name.
fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.extend([".", suffix].map(AsRef::<std::ffi::OsStr>::as_ref));
    name.into()
}

/// The one list of the metadata that grows with the samples.
pub enum Listing {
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
    pub fn create(pair: Pair, header: &Header, listing: Listing) -> io::Result<Self> {
        if pair.existing().next().is_some() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let (fixed, list) = match listing {
            Listing::Captures => ("\"annotations\": []".into(), "captures"),
            Listing::Annotations => {
                let capture = header.capture(&Capture::default());
                (format!("\"captures\": [{capture}]"), "annotations")
            }
        };
        let head = format!(
            "{{\n\"global\": {:#},\n{fixed},\n\"{list}\": [",
            header.global()
        );
        let data = File::create_new(&pair.data)?;
        let meta = GrowingDocument::create(&pair.meta, &head).inspect_err(|_| {
            // The first error is the one to tell.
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

    /// Adds to the [`Listing`].
    pub fn list(&mut self, entry: &Value) -> io::Result<()> {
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

//! Writes SigMF pairs as a stream. The pair on disk is valid at every moment, so a kill loses
//! nothing that was written.

mod growing;
mod header;

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use num_complex::Complex32;

use self::growing::GrowingDocument;
pub use self::header::{Header, TrueBurst};
use super::capture::Capture;
use super::pair::Pair;

/// The one list of the metadata that grows with the samples.
pub enum GrowingList {
    /// For a stream with gaps.
    Captures,
    /// For a stream without gaps, which is one capture.
    Annotations,
}

/// A pair that is being written. If it never gets a sample, it is removed again.
pub struct Writer {
    pair: Pair,
    header: Header,
    data: File,
    meta: GrowingDocument,
    /// The bursts whose ends have not been written. An annotation must lie within the samples.
    unfinished: VecDeque<TrueBurst>,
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
            header: header.clone(),
            data,
            meta,
            unfinished: VecDeque::new(),
            samples: 0,
            bytes: Vec::new(),
        })
    }

    /// How many samples have been written.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// Adds to [`GrowingList::Captures`].
    pub fn add_capture(&mut self, capture: Capture) -> io::Result<()> {
        self.meta.append(&self.header.capture(capture).to_string())
    }

    /// Adds to [`GrowingList::Annotations`] the bursts that start in what has been written, in order.
    pub fn add_bursts(&mut self, bursts: Vec<TrueBurst>) -> io::Result<()> {
        self.unfinished.extend(bursts);
        let written_s = self.samples as f64 / self.header.sample_rate;
        self.annotate_up_to(written_s - self.header.air.burst_s())
    }

    fn annotate_up_to(&mut self, last_start_s: f64) -> io::Result<()> {
        let due = (self.unfinished).partition_point(|burst| burst.time_s <= last_start_s);
        self.unfinished.drain(..due).try_for_each(|burst| {
            let annotation = self.header.annotation(&burst, self.samples);
            self.meta.append(&annotation.to_string())
        })
    }

    /// Writes all of `samples`, or none.
    pub fn write(&mut self, samples: &[Complex32]) -> io::Result<()> {
        self.bytes.clear();
        self.header.format.encode(samples, &mut self.bytes);
        let length = self.samples * self.header.format.bytes_per_sample() as u64;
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
        self.annotate_up_to(f64::INFINITY)?;
        self.meta.trim()?;
        self.data.sync_data()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if self.samples == 0 {
            // If removal fails, the empty pair does no harm: readers merely refuse it.
            let _ = self.pair.remove();
        }
    }
}

#[cfg(test)]
mod tests {
    use rollcall_dsp::Profile;
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn no_annotation_ever_ends_after_the_samples() {
        let folder = tempfile::tempdir().unwrap();
        let pair = Pair::named(&folder.path().join("cut"));
        let header = Header {
            description: String::new(),
            format: "ci8".parse().unwrap(),
            sample_rate: 1e6,
            offset_hz: 0.0,
            frequency_hz: None,
            own_node: None,
            air: Profile::default(),
        };
        let counts = || -> Value {
            let meta: Value = serde_json::from_slice(&fs::read(&pair.meta).unwrap()).unwrap();
            let annotations = meta["annotations"].as_array().unwrap().iter();
            annotations
                .map(|a| a["core:sample_count"].clone())
                .collect()
        };
        let burst_at = |time_s| TrueBurst {
            node: 1,
            time_s,
            cfo_hz: 0.0,
            snr_db: None,
        };
        let mut writer = Writer::create(pair.clone(), &header, GrowingList::Annotations).unwrap();
        writer.write(&[Complex32::ZERO; 2000]).unwrap();
        let bursts = vec![burst_at(0.5e-3), burst_at(1.5e-3)];
        writer.add_bursts(bursts).unwrap();
        assert_eq!(counts(), json!([1016]));
        writer.finish().unwrap();
        assert_eq!(counts(), json!([1016, 500]));
    }
}

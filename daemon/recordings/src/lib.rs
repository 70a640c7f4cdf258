//! Reads, writes and annotates SigMF, WAV and raw recordings.
//!
//! This is a part of the `rollcall` binary, and promises nothing to other programs.

#![allow(missing_docs, reason = "public only to the daemon")]
pub mod annotate;
pub mod atomic;
mod checks;
mod chunk;
mod compression;
mod description;
mod error;
mod facts;
mod floats;
mod format;
mod layout;
pub mod name;
mod reader;
pub mod sigmf;
mod sniff;
mod storage;
mod stream;
#[cfg(test)]
mod tests;
pub mod text;
mod wav;

pub use chunk::{Chunk, GapCause};
pub use error::RecordingError;
use facts::{Fact, Facts, is_same_rate};
pub use format::SampleFormat;
use layout::{Layout, Seam};
use reader::{MAGIC_BYTES, is_sample_rate};
pub use reader::{Recording, RecordingSettings};
use sigmf::{MAX_METADATA_BYTES, mend_json};
pub use storage::Storage;
use storage::{Captures, Container, Framing};
use stream::Stream;

/// Property tests draw the same cases in every run, so that none fails by chance.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    }
}

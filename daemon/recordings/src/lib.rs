//! Reads, writes and annotates SigMF, WAV and raw recordings, and reads those of other programs.
//!
//! Each module uses only those listed after it.
//!
//! | Modules | Job |
//! |---|---|
//! | `recording` | streams an open recording as complex samples |
//! | `container` | tells which kind of file it is. A new format is added here |
//! | `sigmf`, `wav`, `sdriq`, `portapack`, `gnuradio`, `array`, `columns` | one format each, which they turn into a `Layout` |
//! | `storage`, `description` | what follows from the layout, the settings and the file's name |
//! | `layout`, `file_name`, `settings`, `parameters` | what the container, the name and the user say |
//! | `stream`, `compression` | the bytes of a file or a pipe |
//! | `format`, `chunk`, `error` | plain types |
//!
//! This is a part of the `rollcall` binary, and promises nothing to other programs.

#![allow(missing_docs, reason = "public only to the daemon")]

mod array;
mod chunk;
mod columns;
mod compression;
mod container;
mod description;
mod error;
pub mod file_name;
mod format;
mod gnuradio;
mod layout;
mod parameters;
mod portapack;
mod recording;
mod sdriq;
mod settings;
pub mod sigmf;
mod storage;
mod stream;
#[cfg(test)]
mod testing;
mod wav;

pub use chunk::{Chunk, GapCause};
pub use compression::unpacked;
pub use error::RecordingError;
pub use format::SampleFormat;
pub use gnuradio::pmt;
pub use recording::Recording;
pub use settings::RecordingSettings;
pub use storage::Storage;

/// Property tests draw the same cases in every run, so that none fails by chance.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    }
}

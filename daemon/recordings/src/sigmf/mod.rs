//! SigMF: reading it as anyone writes it, writing our own, and annotating other people's.
//!
//! `read`, `write` and `annotate` share the keys, objects and file names of the other modules.

pub mod annotate;
mod annotation;
mod capture;
mod global;
mod json;
pub mod key;
mod names;
mod pair;
mod read;
mod write;

pub use capture::Capture;
pub use names::DATA_EXTENSION;
pub use pair::Pair;
pub(crate) use read::{layout, profile};
pub use write::{GrowingList, Header, TrueBurst, Writer};

/// Room for about a million annotations.
const MAX_METADATA_BYTES: u64 = 256 << 20;

//! SigMF: reading it as anyone writes it, and writing our own.

mod read;
mod write;

pub(crate) use read::{MAX_METADATA_BYTES, SigmfError, layout, mend_json, profile};
pub use write::*;

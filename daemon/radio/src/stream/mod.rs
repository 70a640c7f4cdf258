//! The receive stream, in the daemon: its gaps, its timing and its level. It does no I/O.

pub mod agc;
pub mod level;
mod reassembly;
pub mod slots;
pub mod timeline;
pub mod timestamps;

pub use self::reassembly::{GapCause, RxBuffer, Segment, Stream};

//! The daemon's side: starts the radio's process, watches it, and starts another when it fails.

mod log_limiter;
mod opener;
mod process;
mod radio;
mod session;

pub use self::radio::{Chunk, Radio};

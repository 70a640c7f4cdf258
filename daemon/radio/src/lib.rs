//! SoapySDR and network radios, for the `rollcall` binary alone: nothing here is promised to other programs.
//!
//! Drivers hang, abort and cache dead devices, so the device lives in a child process of this
//! same binary. Each module uses only those in the rows below it:
//!
//! | Module | Job |
//! |---|---|
//! | `supervisor`, `child`, [`probe`] | the daemon's side, the radio's process, and finding radios |
//! | `transmit` | from a slot to the samples of its burst |
//! | `stream`, [`ipc`] | the receive stream's gaps, timing and level; spawning, frames and messages |
//! | `hardware`, [`monitor`] | drivers, boards, settings, limits and advice; the state that other threads read |
//! | [`backoff`], [`clock`] | retry delays, and the host's clocks |
#![allow(missing_docs, reason = "public only to the daemon")]
// Without SoapySDR nothing sends timed bursts, or asks a driver about itself.
#![cfg_attr(not(feature = "soapy"), allow(dead_code))]

pub mod backoff;
mod child;
pub mod clock;
mod hardware;
pub mod ipc;
pub mod monitor;
pub mod probe;
mod stream;
mod supervisor;
mod transmit;

#[cfg(fuzzing)]
pub use child::network::subscriber::Subscriber;
pub use child::serve;
pub use hardware::in_use::{ChainInUse, InUse};
pub use hardware::limits;
pub use hardware::network::Protocol;
pub use hardware::settings::{PathSettings, RadioSettings, TransmitSettings, validate_args};
pub use ipc::SUBCOMMAND;
pub use stream::GapCause;
pub use stream::timeline::rescale;
pub use supervisor::{Chunk, Radio};

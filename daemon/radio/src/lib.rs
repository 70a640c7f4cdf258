//! SoapySDR radios, for the `rollcall` binary alone: nothing here is promised to other programs.
//!
//! Drivers hang, abort and cache dead devices, so the device lives in a child process of this
//! same binary. The modules that need SoapySDR run there, the rest in the daemon, and `wire` joins
//! them.
#![allow(missing_docs, reason = "public only to the daemon")]
// Without SoapySDR there is no child, and nothing builds its half of what the two share.
#![cfg_attr(not(feature = "soapy"), allow(dead_code))]

#[cfg(feature = "soapy")]
mod bursts;
#[cfg(feature = "soapy")]
mod device;
pub mod driver_log;
pub mod drivers;
pub mod fit;
#[cfg(feature = "soapy")]
mod host;
mod level;
pub mod monitor;
mod opener;
pub mod probe;
mod process;
mod radio;
mod sender;
mod session;
mod settings;
#[cfg(feature = "soapy")]
mod setup;
mod slots;
mod stamps;
mod stream;
mod timeline;
#[cfg(feature = "soapy")]
mod transmitter;
pub mod wire;

use anyhow::Result;

pub use radio::{Chunk, Radio};
pub use settings::{PathSettings, SoapySettings, TransmitSettings, validate_args};
pub use stream::GapCause;
pub use timeline::rescale;

/// The hidden subcommand that must call [`serve`].
pub const HOST_SUBCOMMAND: &str = "radio-host";

/// Runs the child process's side, until the daemon hangs up.
pub fn serve() -> Result<()> {
    #[cfg(feature = "soapy")]
    return host::serve();
    #[cfg(not(feature = "soapy"))]
    anyhow::bail!(settings::NOT_BUILT)
}

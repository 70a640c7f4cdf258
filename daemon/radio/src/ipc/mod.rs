//! How the daemon starts a child process and talks to it.

pub mod driver_log;
pub mod frame;
pub mod message;
pub mod spawn;

/// The hidden subcommand that runs a radio's process.
pub const SUBCOMMAND: &str = "radio-host";

//! Finds radios, asks each what it can do, and judges that against a profile.
//!
//! Drivers hang and abort, so every query goes to a process of its own, with a deadline.

#[cfg(feature = "soapy")]
mod child;
mod naming;
mod query;
mod verdict;

use std::time::Duration;

pub use self::naming::Found;
pub use self::query::{DeviceInfo, SUBCOMMAND};
use self::query::{Listing, Query, ask};
pub use self::verdict::{Requirements, Support, Verdict};

pub const NOT_BUILT: &str =
    "this rollcall was built without SoapySDR; build it with its default features";

/// Searches that stay on this computer. Pluto's driver always searches the network too, and so
/// does UHD's unless it is given a type.
pub const LOCAL_SEARCHES: [&str; 8] = [
    "driver=rtlsdr",
    "driver=hackrf",
    "driver=airspy",
    "driver=bladerf",
    "driver=lime",
    "driver=uhd,type=b200",
    "driver=uhd,type=b100",
    "driver=uhd,type=usrp1",
];

/// Runs the child process's side. [`SUBCOMMAND`] must call it.
pub fn serve() -> anyhow::Result<()> {
    #[cfg(feature = "soapy")]
    return child::serve();
    #[cfg(not(feature = "soapy"))]
    anyhow::bail!(NOT_BUILT)
}

/// The radios that `search` finds.
pub fn find(search: &str, limit: Duration) -> anyhow::Result<Vec<Found>> {
    let listings: Vec<Listing> = ask(&Query::Find(naming::widened(search)), limit)?;
    Ok(naming::select(search, &listings))
}

/// Opens the radio. It sets nothing, and opens no stream.
pub fn inspect(args: &str, channel: usize, limit: Duration) -> anyhow::Result<DeviceInfo> {
    let args = args.into();
    ask(&Query::Inspect { args, channel }, limit)
}

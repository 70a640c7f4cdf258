//! Finds radios, asks each what it can do, and judges that against a profile.
//!
//! Drivers hang and abort, so every query goes to a process of its own, with a deadline.

#[cfg(feature = "soapy")]
mod child;
mod query;
mod verdict;

use std::time::Duration;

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

/// The arguments that open each radio that `search` finds.
pub fn find(search: &str, limit: Duration) -> anyhow::Result<Vec<String>> {
    let listings: Vec<Listing> = ask(&Query::Find(search.into()), limit)?;
    Ok(listings
        .iter()
        .map(|found| args_of(search, found))
        .collect())
}

/// Opens the radio. It sets nothing, and opens no stream.
pub fn inspect(args: &str, channel: usize, limit: Duration) -> anyhow::Result<DeviceInfo> {
    let args = args.into();
    ask(&Query::Inspect { args, channel }, limit)
}

/// `search`, narrowed to one radio by what will still hold after it is plugged in again.
fn args_of(search: &str, found: &Listing) -> String {
    let pairs = search.split(',').map(str::trim);
    let mut pairs: Vec<String> = pairs
        .filter(|pair| !pair.is_empty())
        .map(String::from)
        .collect();
    let usable = |key: &&str| {
        found
            .get(*key)
            .is_some_and(|value| !value.is_empty() && !value.contains(','))
    };
    let route = ["driver", "remote", "remote:driver", "type"]
        .into_iter()
        .filter(usable);
    let identity = ["serial", "hostname", "addr", "uri"]
        .into_iter()
        .find(usable);
    for key in route.chain(identity) {
        let sets_key = |pair: &String| pair.split('=').next().map(str::trim) == Some(key);
        if !pairs.iter().any(sets_key) {
            pairs.push(format!("{key}={}", found[key]));
        }
    }
    pairs.join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_radio_is_named_by_the_search_and_its_most_stable_identifier() {
        for (search, found, expected) in [
            (
                "",
                "driver=plutosdr uri=usb:1.4.5 serial=10 label=x",
                "driver=plutosdr,serial=10",
            ),
            (
                "driver=plutosdr",
                "driver=plutosdr uri=ip:a serial=",
                "driver=plutosdr,uri=ip:a",
            ),
            (
                "driver=x, serial =7,",
                "driver=x serial=007",
                "driver=x,serial =7",
            ),
            ("driver=x", "serial=1,driver=y", "driver=x"),
        ] {
            let pairs = found.split(' ').filter_map(|pair| pair.split_once('='));
            let found = pairs
                .map(|(key, value)| (key.into(), value.into()))
                .collect();
            assert_eq!(args_of(search, &found), expected);
        }
    }
}

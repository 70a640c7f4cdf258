//! Finds radios, asks each what it can do, and judges that against a profile.
//!
//! Drivers hang and abort, so every question goes to a process of its own, with a deadline.

mod child;
#[cfg(feature = "soapy")]
mod device;
mod verdict;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::child::{HOST_SUBCOMMAND, NOT_BUILT, serve};
use self::child::{Question, ask};
pub use self::verdict::{Ability, Verdict, Wish};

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

/// What a search says of one radio.
type Listing = BTreeMap<String, String>;

/// What an opened radio says of itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Facts {
    pub driver_key: String,
    pub hardware_key: String,
    pub receive_channels: usize,
    pub transmit_channels: usize,
    pub sample_rates: Vec<RangeInclusive<f64>>,
    pub frequencies_hz: Vec<RangeInclusive<f64>>,
    pub antennas: Vec<String>,
    pub gains: Vec<String>,
    pub clock_sources: Vec<String>,
    pub time_sources: Vec<String>,
}

/// The arguments that open each radio that `search` finds.
pub fn find(search: &str, limit: Duration) -> anyhow::Result<Vec<String>> {
    let listings: Vec<Listing> = ask(&Question::Find(search.into()), limit)?;
    Ok(listings
        .iter()
        .map(|found| args_of(search, found))
        .collect())
}

/// Opens the radio. It sets nothing, and opens no stream.
pub fn inspect(args: &str, channel: usize, limit: Duration) -> anyhow::Result<Facts> {
    let args = args.into();
    ask(&Question::Inspect { args, channel }, limit)
}

/// `search`, narrowed to one radio by what will still hold after it is plugged in again.
fn args_of(search: &str, found: &Listing) -> String {
    let pieces = search.split(',').map(str::trim);
    let mut pieces: Vec<String> = pieces
        .filter(|piece| !piece.is_empty())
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
        let sets_key = |piece: &String| piece.split('=').next().map(str::trim) == Some(key);
        if !pieces.iter().any(sets_key) {
            pieces.push(format!("{key}={}", found[key]));
        }
    }
    pieces.join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_radio_is_named_by_the_search_and_its_most_lasting_mark() {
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

//! Builds device arguments for a radio that still work after it is plugged in again.

use super::query::{DeviceInfo, Listing};
use crate::hardware::board::{ONLY_USB_URI, fits_in_args, has_usb_address, with_value};
use crate::hardware::settings::value_in;

/// Where a Pluto answers until its owner renames it. With `hostname=` instead, the driver's search
/// would list the boards on USB too, and one of those might open.
const FACTORY_URI: &str = "ip:pluto.local";

/// One radio that a search found.
#[derive(Debug, PartialEq)]
pub struct Found {
    /// What opens it now.
    pub args: String,
    /// It is identified by a USB address, and so are other radios that were found.
    pub shares_usb: bool,
}

impl Found {
    /// The arguments for a config. `info` is what the radio said, if it opened.
    pub fn lasting_args(&self, info: Option<&DeviceInfo>) -> String {
        if !has_usb_address(&self.args) {
            return self.args.clone();
        }
        let uri = match self.shares_usb {
            true => FACTORY_URI,
            false => ONLY_USB_URI,
        };
        let args = with_value(&self.args, "uri", Some(uri));
        // The driver ignores `serial=`, but we check the open board against it.
        match info.and_then(|info| info.serial.as_deref()) {
            Some(serial) if value_in(&args, "serial").is_none() => {
                with_value(&args, "serial", Some(serial))
            }
            _ => args,
        }
    }
}

/// The search to give the driver. It would match nothing to `uri=usb:`, and a full address would hide whether there
/// are other boards.
pub fn widened(search: &str) -> String {
    match usb_uri(search) {
        Some(_) => with_value(search, "uri", None),
        None => search.into(),
    }
}

/// Those of `listings` that `search` means.
pub fn select(search: &str, listings: &[Listing]) -> Vec<Found> {
    let uri = |found: &Listing| found.get("uri").cloned().unwrap_or_default();
    let is_on_usb = |found: &&Listing| uri(found).starts_with(ONLY_USB_URI);
    let boards_on_usb = listings.iter().filter(is_on_usb).count();
    let is_meant = |found: &&Listing| match usb_uri(search) {
        Some(ONLY_USB_URI) => is_on_usb(found),
        Some(address) => uri(found) == address,
        None => true,
    };
    let name = |found| {
        let args = args_of(&widened(search), found);
        Found {
            shares_usb: boards_on_usb > 1 && has_usb_address(&args),
            args,
        }
    };
    listings.iter().filter(is_meant).map(name).collect()
}

fn usb_uri(search: &str) -> Option<&str> {
    value_in(search, "uri").filter(|uri| uri.starts_with(ONLY_USB_URI))
}

/// `search`, narrowed to one radio, by the most lasting identifier that it has.
fn args_of(search: &str, found: &Listing) -> String {
    let pairs = search.split(',').map(str::trim);
    let mut pairs: Vec<String> = pairs
        .filter(|pair| !pair.is_empty())
        .map(String::from)
        .collect();
    let usable = |key: &&str| found.get(*key).is_some_and(|value| fits_in_args(value));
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

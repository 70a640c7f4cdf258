//! Tells one board from another, so that a retry never opens somebody else's.

use serde::{Deserialize, Serialize};

use super::settings::value_in;

/// libiio takes this for the only board on USB.
pub const ONLY_USB_URI: &str = "usb:";

/// The board that some arguments opened first, and so the only one that they may open again.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Board {
    pub args: String,
    /// As a search gave it, and so as `serial=` must spell it.
    pub listed_serial: Option<String>,
    /// As the open device gave it.
    pub reported_serial: Option<String>,
}

impl Board {
    pub fn serial(&self) -> Option<&str> {
        let known = (self.listed_serial.as_deref()).or(self.reported_serial.as_deref());
        known.or_else(|| value_in(&self.args, "serial"))
    }

    /// The arguments that open it again.
    pub fn narrowed_args(&self) -> String {
        match &self.listed_serial {
            Some(serial) => with_value(&self.args, "serial", Some(serial)),
            None => self.args.clone(),
        }
    }

    /// Where else to look for a board that is named by its USB address, and can be recognised.
    pub fn replugged_args(&self) -> Option<String> {
        let can_follow = has_usb_address(&self.args) && self.reported_serial.is_some();
        can_follow.then(|| with_value(&self.narrowed_args(), "uri", Some(ONLY_USB_URI)))
    }
}

/// Whether `args` hold a bus and an address, which change each time the board is plugged in.
pub fn has_usb_address(args: &str) -> bool {
    value_in(args, "uri").is_some_and(|uri| uri.starts_with(ONLY_USB_URI) && uri != ONLY_USB_URI)
}

/// `args` with `key` set to `value`, or without it.
pub fn with_value(args: &str, key: &str, value: Option<&str>) -> String {
    let is_kept = |pair: &&str| pair.split('=').next().map(str::trim) != Some(key);
    let pairs = args.split(',').map(str::trim).filter(|p| !p.is_empty());
    let added = value.map(|value| format!("{key}={value}"));
    let pairs: Vec<&str> = pairs.filter(is_kept).chain(added.as_deref()).collect();
    pairs.join(",")
}

/// Whether a driver's text can be a value in device arguments, which have no escapes.
pub fn fits_in_args(value: &str) -> bool {
    !value.trim().is_empty() && !value.contains(|c: char| c == ',' || c.is_control())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_board_is_followed_to_another_usb_address_only_if_it_can_be_recognised() {
        let mut board = Board {
            args: " uri = usb:1.4.5,driver=plutosdr,".into(),
            ..Board::default()
        };
        assert_eq!(board.replugged_args(), None);
        board.reported_serial = Some("10".into());
        assert_eq!(board.replugged_args().unwrap(), "driver=plutosdr,uri=usb:");
        board.args = "driver=plutosdr,uri=ip:pluto.local".into();
        assert_eq!(board.replugged_args(), None);
    }
}

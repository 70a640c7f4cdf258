//! Works out a node's address from its computer, since anything on the disk is the same in every clone of an image.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use ring::digest::{SHA256, digest};
use rollcall_protocol::Address;

/// `instance` tells the daemons of one computer apart.
pub fn derive(instance: &[u8]) -> Address {
    let name = || rustix::system::uname().nodename().to_bytes().into();
    let computer = hardware_id(Path::new("/sys")).unwrap_or_else(name);
    let hash = digest(&SHA256, &[&computer, &b"\0"[..], instance].concat());
    Address(
        hash.as_ref()
            .iter()
            .take(4)
            .fold(0, |word, &byte| word << 8 | u32::from(byte)),
    )
}

/// A board's serial number, or else its lowest factory-set MAC address. Any user can read either.
fn hardware_id(sys: &Path) -> Option<Vec<u8>> {
    let serial = fs::read(sys.join("firmware/devicetree/base/serial-number")).ok();
    // Some boot loaders give every board a row of zeros.
    serial
        .filter(|serial| serial.iter().any(|byte| !b"0\0".contains(byte)))
        .or_else(|| {
            let interfaces = fs::read_dir(sys.join("class/net")).ok()?.flatten();
            let permanent = interfaces.filter_map(|interface| {
                let device = interface.path().join("device").canonicalize().ok()?;
                let read = |name| fs::read(interface.path().join(name)).ok();
                // A USB adapter can be unplugged, so it is the last choice.
                let is_usb = device
                    .as_os_str()
                    .as_bytes()
                    .windows(4)
                    .any(|part| part == b"/usb");
                (read("addr_assign_type")? == b"0\n").then_some((is_usb, read("address")?))
            });
            permanent.min().map(|(_, address)| address)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_serial_number_comes_first_and_then_the_lowest_built_in_mac() {
        let sys = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = sys.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        let found = || hardware_id(sys.path()).map(|id| String::from_utf8(id).unwrap());
        assert_eq!(found(), None);
        for (name, device, kind, mac) in [
            ("docker0", "", "0", "01"),
            ("random", "pci", "1", "02"),
            ("dongle", "usb1", "0", "03"),
            ("eth1", "pci", "0", "05"),
            ("eth0", "pci", "0", "04"),
        ] {
            write(
                &format!("class/net/{name}/addr_assign_type"),
                &format!("{kind}\n"),
            );
            write(&format!("class/net/{name}/address"), mac);
            if !device.is_empty() {
                write(&format!("devices/{device}/uevent"), "");
                let link = sys.path().join(format!("class/net/{name}/device"));
                std::os::unix::fs::symlink(sys.path().join("devices").join(device), link).unwrap();
            }
        }
        for (serial, id) in [("0000\0", "04"), ("a1\0", "a1\0")] {
            write("firmware/devicetree/base/serial-number", serial);
            assert_eq!(found().as_deref(), Some(id));
        }
    }
}

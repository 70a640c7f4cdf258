//! Opens the board that was meant, and no other.

use anyhow::{Result, anyhow, bail};
use soapysdr::Device;

use super::checks::describe;
use crate::hardware::board::{Board, fits_in_args};
use crate::hardware::drivers::Driver;
use crate::hardware::settings::{driver_in, value_in};

/// What drivers call the serial of an open device.
const SERIAL_KEYS: [&str; 5] = [
    "serial",
    "mboard_serial",
    "hw_serial",
    "usb,serial",
    "boardSerialNumber",
];

/// Opens the device that `args` name, and sets nothing. If they have opened a board before, it must be that one,
/// `first`.
pub fn open(args: &str, first: Option<Board>) -> Result<(Device, Driver, Board)> {
    let (device, mut board) = match first {
        Some(board) => (reopen(&board)?, board),
        None => {
            let board = Board {
                args: args.into(),
                listed_serial: listed_serial(args),
                reported_serial: None,
            };
            // Radios on a network may answer the next search in another order.
            let opened = Device::new(board.narrowed_args().as_str());
            (opened.map_err(not_opened)?, board)
        }
    };
    let keys = [device.driver_key(), device.hardware_key()].map(Result::unwrap_or_default);
    let driver = Driver::identify([&keys[0], &keys[1], driver_in(args)]);
    let Some(serial) = reported_serial(&device) else {
        return Ok((device, driver, board));
    };
    let differs = |wanted: &&str| !wanted.eq_ignore_ascii_case(&serial);
    let named = value_in(args, "serial").filter(|_| driver.ignores_serial);
    if let Some(named) = named.filter(differs) {
        bail!(
            "the board that answers has serial {serial}, not {named}; \
             plug in the right one, or name it by uri=ip:HOSTNAME"
        );
    }
    if let Some(first) = board.reported_serial.as_deref().filter(differs) {
        bail!(
            "the board that answers has serial {serial}, and the one first opened had {first}; \
             plug that one in, or restart rollcall to use another"
        );
    }
    board.reported_serial = Some(serial);
    Ok((device, driver, board))
}

fn reopen(board: &Board) -> Result<Device> {
    let opened = Device::new(board.narrowed_args().as_str()).or_else(|error| {
        let replugged = board.replugged_args().ok_or(error)?;
        Device::new(replugged.as_str())
    });
    opened.map_err(|error| match &board.listed_serial {
        Some(serial) => anyhow!(
            "{} (only serial {serial} will do; restart rollcall to use another)",
            not_opened(error)
        ),
        None => not_opened(error),
    })
}

fn not_opened(error: soapysdr::Error) -> anyhow::Error {
    anyhow!(
        "{}; check that it is plugged in, that no other program has it, \
         and that its SoapySDR module is installed",
        describe(error)
    )
}

/// The serial of the first radio found, which is the one that SoapySDR opens. Some drivers give a serial nowhere else.
fn listed_serial(args: &str) -> Option<String> {
    if value_in(args, "serial").is_some() {
        return None;
    }
    let found = soapysdr::enumerate(args).ok()?;
    let serial = found.first()?.get("serial")?;
    fits_in_args(serial).then(|| serial.into())
}

pub fn reported_serial(device: &Device) -> Option<String> {
    let info = device.hardware_info().ok()?;
    let mut serials = SERIAL_KEYS.iter().filter_map(|key| info.get(key));
    let serial = serials.find(|serial| fits_in_args(serial))?;
    Some(serial.trim().into())
}

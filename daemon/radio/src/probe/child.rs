//! The child process's side: the calls into SoapySDR.

use std::io;
use std::ops::RangeInclusive;
use std::thread;

use anyhow::{Context, Result};
use rustix::process::{Signal, getpid, kill_process};
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Args, Device, Error, Range};

use super::query::{DeviceInfo, Listing, Query, SUBCOMMAND};
use crate::child::{identity, readback};
use crate::ipc::frame;
use crate::ipc::spawn::take_socket;

pub fn serve() -> Result<()> {
    let socket = take_socket()
        .with_context(|| format!("{SUBCOMMAND} is internal to rollcall; use `rollcall probe`"))?;
    let query = frame::read(&socket)?.message;
    let mut parent = socket.try_clone()?;
    thread::Builder::new().spawn(move || {
        // However the parent ends, its socket closes, and we end even if the driver is stuck.
        let _ = io::copy(&mut parent, &mut io::sink());
        kill_process(getpid(), Signal::KILL)
    })?;
    match query {
        Query::Find(search) => {
            let listings = find(&search).map_err(|error| error.message);
            frame::write(&socket, &listings, &[])?;
        }
        Query::Inspect { args, channel } => {
            // The radio is closed only after the answer is sent, because closing it may hang or abort.
            let opened = Device::new(args.as_str());
            let info = match &opened {
                Ok(device) => inspect(device, channel).map_err(|error| error.message),
                Err(error) => Err(format!(
                    "{}; check that no other program has it",
                    error.message
                )),
            };
            frame::write(&socket, &info, &[])?;
        }
    }
    Ok(())
}

fn find(search: &str) -> Result<Vec<Listing>, Error> {
    let listing = |found: &Args| {
        found
            .iter()
            .map(|(key, value)| (key.into(), value.into()))
            .collect()
    };
    Ok(soapysdr::enumerate(search)?.iter().map(listing).collect())
}

fn inspect(device: &Device, channel: usize) -> Result<DeviceInfo, Error> {
    let mut info = DeviceInfo {
        driver_key: device.driver_key()?,
        hardware_key: device.hardware_key()?,
        serial: identity::reported_serial(device),
        receive_channels: device.num_channels(Rx)?,
        transmit_channels: device.num_channels(Tx)?,
        clock_sources: device.list_clock_sources().unwrap_or_default(),
        time_sources: device.list_time_sources().unwrap_or_default(),
        ..DeviceInfo::default()
    };
    if channel < info.receive_channels {
        info.sample_rates = spans(device.get_sample_rate_range(Rx, channel));
        info.frequencies_hz = spans(device.frequency_range(Rx, channel));
        info.antennas = device.antennas(Rx, channel).unwrap_or_default();
        info.gains = device.list_gains(Rx, channel).unwrap_or_default();
        info.receive = readback::chain(device, Rx, channel);
    }
    info.transmit =
        (channel < info.transmit_channels).then(|| readback::chain(device, Tx, channel));
    Ok(info)
}

/// Empty if the driver does not say.
fn spans(ranges: Result<Vec<Range>, Error>) -> Vec<RangeInclusive<f64>> {
    let spans = ranges
        .unwrap_or_default()
        .into_iter()
        .map(|range| range.minimum..=range.maximum);
    let is_valid = |span: &RangeInclusive<f64>| {
        !span.is_empty() && (span.end() - span.start()).is_finite() && *span.end() > 0.0
    };
    spans.filter(is_valid).collect()
}

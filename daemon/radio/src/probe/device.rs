//! The child process's side: the calls into SoapySDR.

use std::io;
use std::ops::RangeInclusive;
use std::thread;

use anyhow::{Context, Result};
use rustix::process::{Signal, getpid, kill_process};
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Args, Device, Error, Range};

use super::child::{HOST_SUBCOMMAND, Question, read_line, write_line};
use super::{Facts, Listing};
use crate::host::take_socket;

pub fn serve() -> Result<()> {
    let socket = take_socket().with_context(|| {
        format!("{HOST_SUBCOMMAND} is internal to rollcall; use `rollcall probe`")
    })?;
    let question = read_line(&socket)?;
    let mut parent = socket.try_clone()?;
    thread::Builder::new().spawn(move || {
        // However the parent ends, its socket closes, and we end even if the driver is stuck.
        let _ = io::copy(&mut parent, &mut io::sink());
        kill_process(getpid(), Signal::KILL)
    })?;
    match question {
        Question::Find(search) => {
            write_line(&socket, &find(&search).map_err(|error| error.message))?
        }
        Question::Inspect { args, channel } => {
            // The radio outlives the answer, because closing it may hang or abort.
            let opened = Device::new(args.as_str());
            let facts = match &opened {
                Ok(device) => inspect(device, channel).map_err(|error| error.message),
                Err(error) => Err(format!(
                    "{}; check that no other program has it",
                    error.message
                )),
            };
            write_line(&socket, &facts)?;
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

fn inspect(device: &Device, channel: usize) -> Result<Facts, Error> {
    let mut facts = Facts {
        driver_key: device.driver_key()?,
        hardware_key: device.hardware_key()?,
        receive_channels: device.num_channels(Rx)?,
        transmit_channels: device.num_channels(Tx)?,
        clock_sources: device.list_clock_sources().unwrap_or_default(),
        time_sources: device.list_time_sources().unwrap_or_default(),
        ..Facts::default()
    };
    if channel < facts.receive_channels {
        facts.sample_rates = spans(device.get_sample_rate_range(Rx, channel));
        facts.frequencies_hz = spans(device.frequency_range(Rx, channel));
        facts.antennas = device.antennas(Rx, channel).unwrap_or_default();
        facts.gains = device.list_gains(Rx, channel).unwrap_or_default();
    }
    Ok(facts)
}

/// Empty if the driver does not say.
fn spans(ranges: Result<Vec<Range>, Error>) -> Vec<RangeInclusive<f64>> {
    let spans = ranges
        .unwrap_or_default()
        .into_iter()
        .map(|range| range.minimum..=range.maximum);
    let is_sound = |span: &RangeInclusive<f64>| {
        !span.is_empty() && (span.end() - span.start()).is_finite() && *span.end() > 0.0
    };
    spans.filter(is_sound).collect()
}

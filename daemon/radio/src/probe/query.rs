//! Puts one query to SoapySDR in a child process: one frame each way.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::hardware::in_use::ChainInUse;
use crate::ipc::spawn::{LOG_LIMIT, spawn_child};
use crate::ipc::{driver_log, frame};

/// The hidden subcommand that answers a query.
pub const SUBCOMMAND: &str = "probe-host";

/// How long a driver gets to close its radio, once it has answered.
const CLOSE_LIMIT: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
pub enum Query {
    Find(String),
    Inspect { args: String, channel: usize },
}

/// What a search says of one radio.
pub type Listing = BTreeMap<String, String>;

/// What an opened radio says of itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DeviceInfo {
    pub driver_key: String,
    pub hardware_key: String,
    pub serial: Option<String>,
    pub receive_channels: usize,
    pub transmit_channels: usize,
    pub sample_rates: Vec<RangeInclusive<f64>>,
    pub frequencies_hz: Vec<RangeInclusive<f64>>,
    pub antennas: Vec<String>,
    pub gains: Vec<String>,
    /// Both chains, as the driver leaves them.
    pub receive: ChainInUse,
    pub transmit: Option<ChainInUse>,
    pub clock_sources: Vec<String>,
    pub time_sources: Vec<String>,
}

pub fn ask<T: DeserializeOwned>(query: &Query, limit: Duration) -> Result<T> {
    let (mut child, socket, output_ended) =
        spawn_child(SUBCOMMAND).context("cannot start the driver's process")?;
    let answer = (socket.set_read_timeout(Some(limit)))
        .and_then(|()| frame::write(&socket, query, &[]))
        .and_then(|()| frame::read::<Result<T, String>>(&socket))
        .map(|frame| frame.message);
    if answer.is_ok() && socket.set_read_timeout(Some(CLOSE_LIMIT)).is_ok() {
        // This returns when the child ends, or its time is up.
        let _ = (&socket).read(&mut [0]);
    }
    // Both results can be ignored: the kill fails only if the child has gone, and the wait only lets its log drain.
    let _ = child.kill();
    let _ = output_ended.recv_timeout(LOG_LIMIT);
    match answer {
        Ok(answer) => answer.map_err(|reason| anyhow!(driver_log::plain_line(&reason))),
        // A process that is stuck in the kernel outlasts even a kill, so it is not waited for.
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            bail!(
                "its driver did not answer in {limit:?}; check its cable and power, or raise --timeout"
            )
        }
        Err(_) => bail!("its driver's process ended ({})", child.wait()?),
    }
}

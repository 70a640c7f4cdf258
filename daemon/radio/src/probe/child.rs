//! Puts one question to SoapySDR in a child process: a line of JSON each way, over a socket.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::driver_log;
use crate::process::{LOG_LIMIT, spawn_host};

/// The hidden subcommand that must call [`serve`].
pub const HOST_SUBCOMMAND: &str = "probe-host";
pub const NOT_BUILT: &str =
    "this rollcall was built without SoapySDR; build it with its default features";

/// How long a driver gets to close its radio, once it has answered.
const CLOSE_LIMIT: Duration = Duration::from_secs(2);
const LONGEST_LINE_BYTES: u64 = 1 << 22;

#[derive(Serialize, Deserialize)]
pub enum Question {
    Find(String),
    Inspect { args: String, channel: usize },
}

/// Runs the child process's side.
pub fn serve() -> Result<()> {
    #[cfg(feature = "soapy")]
    return super::device::serve();
    #[cfg(not(feature = "soapy"))]
    bail!(NOT_BUILT)
}

pub fn ask<T: DeserializeOwned>(question: &Question, limit: Duration) -> Result<T> {
    let (mut child, socket, output_ended) =
        spawn_host(HOST_SUBCOMMAND).context("cannot start the driver's process")?;
    let answer = (socket.set_read_timeout(Some(limit)))
        .and_then(|()| write_line(&socket, question))
        .and_then(|()| read_line::<Result<T, String>>(&socket));
    if answer.is_ok() && socket.set_read_timeout(Some(CLOSE_LIMIT)).is_ok() {
        // This returns when the child ends, or its time is up.
        let _ = (&socket).read(&mut [0]);
    }
    // The first fails only if the child has gone already, and the second only tells of the end.
    let _ = child.kill();
    let _ = output_ended.recv_timeout(LOG_LIMIT);
    match answer {
        Ok(answer) => answer.map_err(|reason| anyhow!(driver_log::printable(&reason))),
        // A process that is stuck in the kernel outlasts even a kill, so it is not waited for.
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            bail!(
                "its driver did not answer in {limit:?}; check its cable and power, or raise --timeout"
            )
        }
        Err(_) => bail!("its driver's process ended ({})", child.wait()?),
    }
}

pub fn write_line(mut socket: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    writeln!(socket, "{}", serde_json::to_string(message)?)
}

pub fn read_line<T: DeserializeOwned>(socket: &UnixStream) -> io::Result<T> {
    let mut line = String::new();
    BufReader::new(socket.take(LONGEST_LINE_BYTES)).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

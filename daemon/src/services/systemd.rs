//! Tells systemd how the daemon is, by the protocol of `sd_notify(3)`.
//!
//! The sd-notify crate is not used: it cannot reach an abstract socket, and may block for ever.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;
use std::time::Duration;
use std::{env, io, process};

use anyhow::Context;
use rollcall_protocol::Phase;
use rollcall_radio::clock::monotonic_s;

use crate::services::worker::Worker;
use crate::status::hub::Hub;
use crate::status::snapshot::Snapshot;

const SEND_LIMIT: Duration = Duration::from_millis(250);
/// How often the status is looked at, unless the watchdog needs more.
const INTERVAL: Duration = Duration::from_secs(1);
/// So that a few moments of looking stuck never add up to a restart.
const FEEDS_PER_TIMEOUT: u32 = 4;

/// The service manager, if one is listening. Without one, every call does nothing.
pub struct Manager(Option<(Arc<Socket>, Worker)>);

impl Manager {
    /// From now on the status line is kept current, and the watchdog fed.
    pub fn connect(hub: Hub) -> anyhow::Result<Self> {
        let Some(socket) = Socket::from_environment().context("cannot use NOTIFY_SOCKET")? else {
            return Ok(Self(None));
        };
        let socket = Arc::new(socket);
        let reporting = report(socket.clone(), hub, watchdog_timeout());
        let reporter = Worker::spawn_without_io("systemd", async |stop| {
            tokio::select! {
                _ = stop => {}
                () = reporting => {}
            }
        })?;
        Ok(Self(Some((socket, reporter))))
    }

    pub fn ready(&self) {
        self.send("READY=1");
    }

    pub fn reloading(&self) {
        let now_us = (monotonic_s() * 1e6) as u64;
        self.send(&format!("RELOADING=1\nMONOTONIC_USEC={now_us}"));
    }

    pub fn stopping(self) {
        self.send("STOPPING=1");
    }

    fn send(&self, message: &str) {
        if let Some((socket, _)) = &self.0 {
            socket.send(message);
        }
    }
}

struct Socket {
    socket: UnixDatagram,
    manager: SocketAddr,
}

impl Socket {
    fn from_environment() -> io::Result<Option<Self>> {
        let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else {
            return Ok(None);
        };
        let manager = match name.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name)?,
            None => SocketAddr::from_pathname(name)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(SEND_LIMIT))?;
        Ok(Some(Self { socket, manager }))
    }

    /// Tells whether `message` was taken.
    fn send(&self, message: &str) -> bool {
        let sent = self.socket.send_to_addr(message.as_bytes(), &self.manager);
        sent.inspect_err(|error| tracing::warn!("cannot notify systemd: {error}"))
            .is_ok()
    }
}

/// `None` if there is no watchdog, or if it watches another process.
fn watchdog_timeout() -> Option<Duration> {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(process::id()));
    let timeout_us = number("WATCHDOG_USEC").filter(|&timeout_us| is_ours && timeout_us > 0);
    timeout_us.map(Duration::from_micros)
}

async fn report(socket: Arc<Socket>, hub: Hub, watchdog: Option<Duration>) {
    let interval = watchdog.map_or(INTERVAL, |limit| INTERVAL.min(limit / FEEDS_PER_TIMEOUT));
    let mut shown = String::new();
    loop {
        let snapshot = hub.snapshot();
        let stuck_part = snapshot.stuck_part();
        let status = match stuck_part {
            Some(part) => format!("stuck in {part}"),
            None => status_line(&snapshot),
        };
        if status != shown && socket.send(&format!("STATUS={status}")) {
            shown = status;
        }
        if watchdog.is_some() && stuck_part.is_none() {
            socket.send("WATCHDOG=1");
        }
        tokio::time::sleep(interval).await;
    }
}

/// It holds no user's text, so nothing in it can pass for another line of the protocol.
fn status_line(snapshot: &Snapshot) -> String {
    let activity = match snapshot.discovery.phase {
        _ if !snapshot.is_radio_up() => "waiting for the radio",
        Phase::Discovering => "discovering",
        Phase::Sleeping => "sleeping until the next round",
        _ => "listening between rounds",
    };
    let neighbors = match snapshot.discovery.neighbors.len() {
        1 => "1 neighbor".into(),
        count => format!("{count} neighbors"),
    };
    match snapshot.discovery.reloads.refusal {
        Some(_) => format!("{activity}, {neighbors}; the last reload was refused"),
        None => format!("{activity}, {neighbors}"),
    }
}

//! Shares out the limit on open files: the process's own needs first, and the rest to clients.

use std::fs;
use std::sync::OnceLock;

use anyhow::ensure;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// A runtime that has sockets or signals.
const RUNTIME: u64 = 4;
/// The signals' pipe, their runtime, the main one, and our copy of standard output.
const BASE: u64 = 2 + 2 * RUNTIME + 1;
/// Seven to start a driver's process, and two that the threads of the last may still hold.
const RADIO: u64 = 9;
/// The samples, the metadata, and two to rewrite that.
const RECORDER: u64 = 4;
/// The directory's lock, and a file in it.
const STATE: u64 = 2;
/// The connection, or two to look up the broker's name.
const MQTT: u64 = RUNTIME + 2;
/// Its input, its output, and two to start it.
const HOOK: u64 = 5;
const SYSTEMD: u64 = 1;
/// A new source and state directory, held beside the old ones, and a file being read.
const RELOAD: u64 = 3;
/// HTTP and the control socket.
const SERVERS: u64 = 2;
/// The listener, and a client that waits for room.
const SERVER: u64 = RUNTIME + 2;
/// All that the daemon can hold at once. It ignores the config, since a reload may turn on any part.
const DAEMON: u64 =
    BASE + RADIO + RECORDER + STATE + MQTT + HOOK + SYSTEMD + RELOAD + SERVERS * SERVER;

/// For each server: an event stream, and two requests.
const MIN_CLIENTS: u64 = 3;
pub const MAX_CLIENTS: usize = 96;

/// What `run` needs, beside those that it was started with.
pub const FOR_DAEMON: u64 = DAEMON + SERVERS * MIN_CLIENTS;
/// Likewise for a command that opens a few files or a driver's process.
pub const FOR_COMMAND: u64 = BASE + RADIO;

/// Fails unless `needed` more descriptors can be opened. Call it before opening any: running out later gives an
/// error about whatever was being opened, and makes Tokio panic.
pub fn reserve(needed: u64) -> anyhow::Result<()> {
    let needed = inherited() + needed;
    raise_limit_towards(needed + DAEMON + SERVERS * MAX_CLIENTS as u64);
    let limit = limit();
    ensure!(
        limit >= needed,
        "the limit on open files is {limit}, and this needs {needed}; \
         raise it with `ulimit -n`, or LimitNOFILE= in a systemd unit"
    );
    Ok(())
}

/// How many connections each server may hold now. The limit can be changed from outside.
pub fn clients_per_server() -> usize {
    let share = limit().saturating_sub(inherited() + DAEMON) / SERVERS;
    share.clamp(MIN_CLIENTS, MAX_CLIENTS as u64) as usize
}

/// How many of the `wanted` connections a command may hold at once. Each takes two while its host is looked up.
pub fn room_for_connections(wanted: usize) -> usize {
    let own = inherited() + FOR_COMMAND;
    raise_limit_towards(own + 2 * wanted as u64);
    (limit().saturating_sub(own) / 2).clamp(1, wanted.max(1) as u64) as usize
}

pub fn limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

fn raise_limit_towards(wanted: u64) {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = Some(wanted.min(maximum.unwrap_or(u64::MAX)).max(limit()));
    // If raising it is not allowed, the present limit may be enough.
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}

/// How many were open when this was first asked.
fn inherited() -> u64 {
    const STANDARD_STREAMS: u64 = 3;
    static COUNT: OnceLock<u64> = OnceLock::new();
    *COUNT.get_or_init(|| match fs::read_dir("/proc/self/fd") {
        // The listing has its own descriptor in it.
        Ok(open) => open.skip(1).count() as u64,
        Err(_) => STANDARD_STREAMS,
    })
}

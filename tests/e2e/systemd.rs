//! What systemd sees: the notify protocol, on a socket of the test's own, and the journal's lines.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread;

use rustix::process::Signal;

use crate::support::{Daemon, Scratch, light_network, poll};

const FEED: &str = "WATCHDOG=1";

/// Stands in for systemd, and keeps every line that it is sent.
struct Manager {
    name: String,
    lines: Arc<Mutex<Vec<String>>>,
}

impl Manager {
    fn at_path(scratch: &Scratch) -> Self {
        let path = scratch.path().join("notify");
        Self::on(UnixDatagram::bind(&path), path.display().to_string())
    }

    fn with_abstract_name(scratch: &Scratch) -> Self {
        let name = scratch.path().display().to_string();
        let address = SocketAddr::from_abstract_name(&name).unwrap();
        Self::on(UnixDatagram::bind_addr(&address), format!("@{name}"))
    }

    fn on(socket: io::Result<UnixDatagram>, name: String) -> Self {
        let (socket, lines) = (socket.unwrap(), Arc::<Mutex<Vec<String>>>::default());
        let received = lines.clone();
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length) = socket.recv(&mut buffer) {
                let message = str::from_utf8(&buffer[..length]).unwrap();
                (received.lock().unwrap()).extend(message.lines().map(String::from));
            }
        });
        Self { name, lines }
    }

    fn watch<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        (command.env("NOTIFY_SOCKET", &self.name)).env("WATCHDOG_USEC", "200000")
    }

    fn lines(&self) -> Vec<String> {
        self.lines.lock().unwrap().clone()
    }

    /// Waits for a line with this start at index `from` or later, and returns its index.
    #[track_caller]
    fn wait_for(&self, start: &str, from: usize) -> usize {
        let find = || (self.lines().iter().skip(from)).position(|line| line.starts_with(start));
        from + poll(find).unwrap_or_else(|| panic!("no {start} in {:?}", self.lines()))
    }

    /// Waits for feeds that span longer than it takes to be called stuck.
    #[track_caller]
    fn wait_for_steady_feeding(&self, from: usize) {
        (0..80).fold(from, |from, _| self.wait_for(FEED, from) + 1);
    }
}

#[test]
fn it_is_ready_once_it_serves_and_tells_of_each_reload_and_of_its_stop() {
    let scratch = Scratch::new();
    let manager = Manager::with_abstract_name(&scratch);
    let daemon = Daemon::spawn(manager.watch(&mut scratch.run_command(&light_network("", ""))));
    let ready = manager.wait_for("READY=1", 0);
    assert_eq!(daemon.get("/metrics").0, 200);
    manager.wait_for("STATUS=listening between rounds, 2 neighbors", 0);

    scratch.write("rollcall.toml", "[air");
    daemon.signal(Signal::HUP);
    let reloading = manager.wait_for("RELOADING=1", ready);
    assert_eq!(manager.wait_for("MONOTONIC_USEC=", ready), reloading + 1);
    manager.wait_for("READY=1", reloading);
    let refused = "STATUS=listening between rounds, 2 neighbors; the last reload was refused";
    manager.wait_for(refused, reloading);

    daemon.terminate().assert_success();
    manager.wait_for("STOPPING=1", reloading);
}

#[test]
fn planned_sleep_feeds_the_watchdog() {
    let scratch = Scratch::new();
    let manager = Manager::at_path(&scratch);
    let sleepy = "after_round = \"sleep\"\nquiet_slots = 20\nround_interval_s = 1e5";
    let _daemon =
        Daemon::spawn(manager.watch(&mut scratch.run_command(&light_network(sleepy, ""))));
    manager.wait_for_steady_feeding(manager.wait_for("STATUS=sleeping", 0));
}

#[cfg(feature = "soapy")]
#[test]
fn a_missing_radio_is_reported_and_feeds_the_watchdog() {
    let (scratch, radio) = (
        Scratch::new(),
        crate::support::test_radio::TestRadio::new(""),
    );
    let manager = Manager::at_path(&scratch);
    radio.break_with("absent");
    let daemon = Daemon::spawn(manager.watch(&mut radio.command("")));
    manager.wait_for("READY=1", 0);
    manager.wait_for_steady_feeding(manager.wait_for("STATUS=waiting for the radio", 0));
    assert_eq!(daemon.get("/healthz").0, 503);
    radio.mend();
    manager.wait_for("STATUS=discovering", 0);
}

#[test]
fn a_stuck_protocol_task_starves_the_watchdog_until_it_moves_again() {
    let scratch = Scratch::new();
    let manager = Manager::at_path(&scratch);
    // An endless recording waits for whoever reads the events, and here nobody does at first.
    let config = light_network("quiet_slots = 1\nround_interval_s = 0.005", "")
        + "\n[radio]\nsource = \"file\"\npath = \"/dev/urandom\"\nformat = \"ci8\"\nsample_rate = 2e5";
    let (mut events, stdout) = io::pipe().unwrap();
    let mut command = scratch.run_command(&config);
    let _daemon = Daemon::spawn_writing_to(manager.watch(command.arg("--json")), stdout);
    drop(command);
    let stuck = manager.wait_for("STATUS=stuck in the protocol task", 0);

    thread::spawn(move || io::copy(&mut events, &mut io::sink()));
    manager.wait_for(FEED, stuck);
    assert!(
        manager.lines()[stuck + 1].starts_with("STATUS="),
        "it was fed while stuck"
    );
}

#[test]
fn the_watchdog_of_another_process_is_not_fed() {
    let scratch = Scratch::new();
    let manager = Manager::at_path(&scratch);
    let mut command = scratch.run_command(&light_network("", ""));
    let _daemon = Daemon::spawn(manager.watch(&mut command).env("WATCHDOG_PID", "1"));
    manager.wait_for("STATUS=listening between rounds", 0);
    assert!(!manager.lines().contains(&FEED.into()));
}

#[test]
fn the_journal_gets_priorities_and_any_other_file_gets_words() {
    for (is_journal, info, error) in [(true, "<6>", "<3>"), (false, " INFO ", "ERROR ")] {
        let scratch = Scratch::new();
        let log = scratch.write("log", "");
        let inode = fs::metadata(&log).unwrap();
        let stream = format!("{}:{}", inode.dev(), inode.ino() + u64::from(!is_journal));
        let mut command = scratch.run_command(&light_network("", ""));
        command.env("JOURNAL_STREAM", stream);
        let daemon = Daemon::spawn_logging_to(&mut command, File::create(&log).unwrap());
        let line_with = |words: &str| {
            let mut text = String::new();
            File::open(&log).unwrap().read_to_string(&mut text).unwrap();
            assert!(!text.contains('\x1b'), "{text}");
            text.lines()
                .find(|line| line.contains(words))
                .map(String::from)
        };
        assert!(poll(|| line_with("simulated")).unwrap().starts_with(info));
        scratch.write("rollcall.toml", "\"\\n<0>\\u001b[31m\" = 1");
        daemon.signal(Signal::HUP);
        assert!(poll(|| line_with("<0>")).unwrap().starts_with(error));
    }
}

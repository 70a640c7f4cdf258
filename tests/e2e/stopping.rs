//! Every way that the daemon ends.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Write};
use std::net::TcpStream;
use std::process::Stdio;

use rustix::io::ioctl_fionbio;
use rustix::process::Signal;

use crate::support::{Daemon, Scratch, finish, light_network};

/// A pipe with no room left, and its other end, which nobody reads.
fn full_pipe() -> (PipeWriter, PipeReader) {
    let (reader, mut writer) = io::pipe().unwrap();
    ioctl_fionbio(&writer, true).unwrap();
    while writer.write(&[b'\n'; 4096]).is_ok() {}
    ioctl_fionbio(&writer, false).unwrap();
    (writer, reader)
}

fn spawn_writing_to(scratch: &Scratch, stdout: impl Into<Stdio>) -> Daemon {
    // Busy air at the default chip rate makes for many writes, and a small search keeps it cheap.
    let config = "air = { nodes = 2, max_cfo_hz = 0 }\nsim.protocol.quiet_slots = 1e6";
    let mut command = scratch.run_command(config);
    Daemon::spawn_writing_to(command.arg("--json"), stdout)
}

#[test]
fn a_signal_ends_it_with_a_summary_even_while_a_client_stalls() {
    for signal in [Signal::TERM, Signal::INT] {
        let scratch = Scratch::new();
        let daemon = scratch.start(&light_network("", ""));
        let mut client = TcpStream::connect(daemon.address()).unwrap();
        client.write_all(b"GET /metr").unwrap();
        daemon.wait_for_events("neighbor_up", 2);
        daemon.signal(signal);
        let finished = daemon.wait();
        let detections = finished.events("detection").len();
        assert_eq!(finished.summary()["detections"], detections);
    }
}

#[test]
fn a_time_limit_ends_it_with_a_summary() {
    let scratch = Scratch::new();
    let mut command = scratch.run_command(&light_network("", ""));
    let summary = finish(command.args(["--json", "--for", "1s"])).summary();
    assert!(summary["samples"].as_u64().unwrap() > 0);
}

#[test]
fn a_blocked_output_stops_neither_discovery_nor_a_signal() {
    let (stdout, _unread) = full_pipe();
    let scratch = Scratch::new();
    let daemon = spawn_writing_to(&scratch, stdout);
    daemon.wait_for_metric("rollcall_events_dropped_total", |dropped| dropped > 0.0);
    let detections = daemon.metric("rollcall_detections_total").unwrap();
    daemon.wait_for_metric("rollcall_detections_total", |now| now > detections + 20.0);
    let finished = daemon.terminate();
    let log = &finished.assert_success().stderr;
    assert_eq!(log.matches("being dropped").count(), 1, "{log}");
}

#[test]
fn a_full_disk_is_a_failure() {
    let stdout = File::options().write(true).open("/dev/full").unwrap();
    let scratch = Scratch::new();
    let finished = spawn_writing_to(&scratch, stdout).wait();
    assert_eq!(finished.status.code(), Some(1));
    assert!(finished.stderr.contains("cannot write to standard output"));
}

//! Every way that the daemon ends.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use rustix::io::ioctl_fionbio;
use rustix::process::Signal;

use crate::support::{Daemon, Finished, Scratch, finish, light_network};

/// A pipe with no room left, and its other end, which nobody reads.
fn full_pipe() -> (PipeWriter, PipeReader) {
    let (reader, mut writer) = io::pipe().unwrap();
    ioctl_fionbio(&writer, true).unwrap();
    while writer.write(&[b'\n'; 4096]).is_ok() {}
    ioctl_fionbio(&writer, false).unwrap();
    (writer, reader)
}

fn full_disk() -> File {
    File::options().write(true).open("/dev/full").unwrap()
}

/// A config whose source is a short recording.
fn replay(scratch: &Scratch) -> String {
    let (recording, _) = scratch.record(&Default::default(), 0.05);
    format!("[radio]\nsource = 'file'\npath = {recording:?}")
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
fn a_blocked_output_holds_up_neither_a_time_limit_nor_the_last_round() {
    let scratch = Scratch::new();
    let once = light_network("after_round = 'exit'\nquiet_slots = 20", "");
    for (config, limit) in [
        (light_network("", ""), "500ms"),
        (once, "1h"),
        (replay(&scratch), "500ms"),
    ] {
        let (stdout, _unread) = full_pipe();
        let mut command = scratch.run_command(&config);
        let command = command.args(["--json", "--for", limit]);
        let finished = Daemon::spawn_writing_to(command, stdout).wait();
        let log = &finished.assert_success().stderr;
        assert!(log.contains("lacks the last events"), "{log}");
    }
}

#[test]
fn a_recording_with_no_time_limit_waits_for_a_late_reader() {
    let (stdout, mut reader) = full_pipe();
    let scratch = Scratch::new();
    let config = replay(&scratch);
    let daemon = Daemon::spawn_writing_to(scratch.run_command(&config).arg("--json"), stdout);
    let address = daemon.address();
    daemon.wait_for("the services to end", |_| TcpStream::connect(address).err());
    let mut output = String::new();
    reader.read_to_string(&mut output).unwrap();
    assert!(output.lines().last().unwrap().contains("summary"));
    daemon.wait().assert_success();
}

#[test]
fn a_full_disk_drops_live_events_and_is_a_failure_at_the_end() {
    let scratch = Scratch::new();
    let daemon = spawn_writing_to(&scratch, full_disk());
    daemon.wait_for_metric("rollcall_events_dropped_total", |dropped| dropped > 20.0);
    daemon.wait_for("health", |daemon| {
        (daemon.get("/healthz").0 == 200).then_some(())
    });
    let finished = daemon.terminate();
    assert_eq!(finished.stderr.matches("being dropped").count(), 1);
    assert_failed_to_write(&finished);
}

#[test]
fn a_full_disk_ends_a_replay_at_once() {
    let scratch = Scratch::new();
    let mut endless = scratch.pipe("air.cu8");
    endless.write_all(&[127; 4096]).unwrap();
    let config = "[radio]\nsource = 'file'\npath = 'air.cu8'\nsample_rate = 1e6";
    let daemon = Daemon::spawn_writing_to(&mut scratch.run_command(config), full_disk());
    assert_failed_to_write(&daemon.wait());
}

#[track_caller]
fn assert_failed_to_write(finished: &Finished) {
    assert_eq!(finished.status.code(), Some(1), "{finished:?}");
    assert!(finished.stderr.contains("cannot write to standard output"));
}

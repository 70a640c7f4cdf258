//! No fault of a driver needs a person.

use std::fs;
use std::time::Instant;

use rustix::process::{Pid, Signal, kill_process};

use super::*;
use crate::support::test_radio::is_running;

fn start_and_find_all(radio: &TestRadio, settings: &str) -> Daemon {
    let daemon = radio.start_with(settings);
    daemon.wait_for_events("neighbor_up", 3);
    daemon
}

#[track_caller]
pub fn wait_until_down(daemon: &Daemon) {
    daemon.wait_for("the radio to be down", |daemon| {
        (daemon.metric(RADIO_UP) == Some(0.0) && daemon.get("/healthz").0 == 503).then_some(())
    });
}

/// Waits until the scene is heard after a downtime that lasts past `time_s`, and returns its end.
#[track_caller]
pub fn wait_for_recovery(daemon: &Daemon, time_s: f64) -> f64 {
    let end_s = wait_for_gap(daemon, "downtime", time_s).end_s();
    wait_to_hear_all(daemon, end_s);
    daemon.wait_for("health", |daemon| {
        (daemon.get("/healthz").0 == 200).then_some(())
    });
    assert_eq!(nodes(&daemon.neighbors()), scene::NODES);
    assert_eq!(daemon.events("neighbor_down"), [] as [Value; 0]);
    end_s
}

#[track_caller]
fn assert_only_the_last_process_runs(radio: &TestRadio) {
    let mut pids = radio.pids();
    pids.retain(|&pid| is_running(pid));
    assert_eq!(pids, [radio.pid()]);
}

/// Whether every thread of a process waits for something.
fn is_asleep(pid: Pid) -> bool {
    let is_waiting = |task: fs::DirEntry| {
        let status = fs::read_to_string(task.path().join("status"));
        status.is_ok_and(|text| text.contains("State:\tS"))
    };
    fs::read_dir(format!("/proc/{}/task", pid.as_raw_nonzero()))
        .is_ok_and(|mut tasks| tasks.all(|task| task.is_ok_and(is_waiting)))
}

/// The process that has reopened the radio, for as long as its stream is active.
fn reopened_reader(radio: &TestRadio) -> Option<Pid> {
    let pids = radio.pids();
    let journal = radio.journal();
    let mut sessions = journal.split(|line| line.starts_with("open "));
    let calls = sessions.nth(pids.len())?;
    let has = |call: &str| calls.iter().any(|line| line == call);
    let is_reading = has("activate rx") && !has("deactivate rx");
    pids.into_iter().skip(1).last().filter(|_| is_reading)
}

/// Waits until the daemon and one reader of a dead stream have been seen asleep ten times.
/// A thread in a busy loop is always runnable, however fast or loaded the machine is.
#[track_caller]
fn wait_to_see_no_busy_loop(daemon: &Daemon, radio: &TestRadio) {
    let mut seen_asleep = Vec::new();
    daemon.wait_for("every thread to sleep between reads", |daemon| {
        let reader = reopened_reader(radio)?;
        if is_asleep(daemon.pid()) && is_asleep(reader) {
            seen_asleep.push(reader);
        }
        seen_asleep.ends_with(&[reader; 10]).then_some(())
    });
}

#[test]
fn a_stream_that_stays_dead_is_reported_and_retried_without_spinning_or_flooding() {
    let faults = [
        "silence",
        "timeouts",
        "empty_reads",
        "overflows",
        "corruption",
        "stream_error",
    ];
    for_each(faults, |fault| {
        let radio = TestRadio::new("");
        let daemon = start_and_find_all(&radio, "");
        let lines_before = daemon.log().lines().count();

        radio.break_with(fault);
        wait_to_see_no_busy_loop(&daemon, &radio);
        radio.wait_for_calls(&daemon, "activate rx", 3);
        let lines = daemon.log().lines().count() - lines_before;
        assert!(lines < 10, "{}", daemon.log());
        wait_until_down(&daemon);
        assert_eq!(nodes(&daemon.neighbors()), scene::NODES);

        radio.mend();
        wait_for_recovery(&daemon, 0.0);
        assert!(daemon.metric(REOPENS) >= Some(1.0));
        assert!(radio_gaps(&daemon).len() < 10);
    });
}

#[test]
fn no_error_code_leaves_the_radio_healthy() {
    let faults = [
        "not_supported",
        "time_error",
        "underflow",
        "unknown_error",
        "throw",
        "overcount",
    ];
    for_each(faults, |fault| {
        let radio = TestRadio::new("");
        let daemon = start_and_find_all(&radio, "");
        radio.break_with(fault);
        wait_until_down(&daemon);
        radio.mend();
        wait_for_recovery(&daemon, 0.0);
    });
}

#[test]
fn a_driver_that_hangs_aborts_or_wedges_is_replaced() {
    let faults = [
        "hang_in_read",
        "timeouts hang_in_deactivate",
        "stream_error hang_in_close",
        "abort",
        "stream_error abort_in_close",
        "overflow silence",
    ];
    for_each(faults, |faults| {
        let radio = TestRadio::new("model=uhd");
        let daemon = start_and_find_all(&radio, "");
        radio.break_once_with(faults);
        wait_for_recovery(&daemon, 0.0);
        assert_eq!(daemon.metric(REOPENS), Some(1.0));
        assert_eq!(radio.pids().len(), 2);
        assert_only_the_last_process_runs(&radio);
        daemon.terminate().summary();
    });
}

#[test]
fn every_model_comes_back_after_an_unplug() {
    let models = ["rtlsdr", "hackrf", "pluto", "uhd", "bladerf", "lime"];
    for_each(models, |model| {
        let rate = if model == "hackrf" { 1e6 } else { 250e3 };
        let radio = TestRadio::sampling_at(rate, &format!("model={model}")).asked_for(rate);
        let daemon = start_and_find_all(&radio, "");
        radio.break_with("unplugged");
        wait_until_down(&daemon);
        radio.wait_for_calls(&daemon, "open", 2);
        radio.mend();
        wait_for_recovery(&daemon, 0.0);
        assert_only_the_last_process_runs(&radio);
    });
}

#[test]
fn a_radio_that_is_absent_at_the_start_is_waited_for_with_backoff() {
    let radio = TestRadio::new("");
    radio.break_with("absent");
    let started = Instant::now();
    let daemon = radio.start();
    radio.wait_for_calls(&daemon, "open", 6);
    assert!(
        started.elapsed().as_secs_f64() > 2.0,
        "it does not back off"
    );
    assert_eq!(daemon.get("/healthz").0, 503);
    assert_eq!(daemon.metric(RADIO_UP), Some(0.0));
    assert_eq!(daemon.neighbors(), [] as [Value; 0]);
    let log = daemon.log();
    assert!(log.contains("driver: no test radio on the bus"), "{log}");
    assert!(log.contains("check that it is plugged in"), "{log}");

    radio.mend();
    wait_to_hear_all(&daemon, 0.0);
    daemon.wait_for_metric(RADIO_UP, |up| up == 1.0);
}

#[test]
fn downtime_is_not_quiet_and_expires_nobody() {
    let radio = TestRadio::new("");
    // Either would run out during the downtime, if that counted.
    let daemon = start_and_find_all(&radio, "[protocol]\nttl_s = 1\nquiet_slots = 120");
    radio.break_with("unplugged");
    radio.wait_for_calls(&daemon, "open", 5);
    radio.mend();
    wait_for_recovery(&daemon, 0.0);
    let downtime = wait_for_gap(&daemon, "downtime", 0.0);
    assert!(downtime.duration_s > 120.0 * SLOT_S);
    let round = &daemon.wait_for_events("round_end", 1)[0];
    let listened_s = number(round, "time_s") - downtime.duration_s;
    assert!(listened_s >= 120.0 * SLOT_S, "{round}");
    assert_eq!(daemon.events("neighbor_up").len(), 3);
}

#[test]
fn fault_after_fault_leaves_nothing_behind() {
    let radio = TestRadio::new("model=uhd");
    let daemon = start_and_find_all(&radio, "");
    let descriptors = || {
        let directory = format!("/proc/{}/fd", daemon.pid().as_raw_nonzero());
        fs::read_dir(directory).unwrap().count()
    };
    let before = descriptors();
    let mut time_s = 0.0;
    for cycle in 0..6 {
        match cycle % 3 {
            0 => radio.break_once_with("stream_error"),
            1 => radio.break_once_with("abort"),
            _ => kill_process(radio.pid(), Signal::KILL).unwrap(),
        }
        time_s = wait_for_recovery(&daemon, time_s + 1e-3);
    }
    assert_eq!(daemon.metric(REOPENS), Some(6.0));
    assert_only_the_last_process_runs(&radio);
    // The test's last connection may not have been closed yet.
    daemon.wait_for("descriptors to close", |_| {
        (descriptors() <= before).then_some(())
    });
}

#[test]
fn sending_resumes_after_the_transmitter_hangs_or_fails() {
    let cases = [
        ("uhd", "hang_in_write"),
        ("lime", "write_error"),
        ("plain", "empty_writes"),
        ("pluto", "write_error"),
    ];
    for_each(cases, |(model, fault)| {
        let radio = TestRadio::new(&format!("model={model}"));
        let daemon = radio.start_with(&sending_as(1, ""));
        radio.wait_for_bursts(&daemon, 1);
        radio.break_once_with(fault);
        radio.wait_for_calls(&daemon, "open", 2);
        radio.wait_for_bursts(&daemon, radio.bursts().len() + 3);
        if fault != "hang_in_write" {
            assert!(daemon.metric(&bursts_that_were("failed")) >= Some(1.0));
        }
    });
}

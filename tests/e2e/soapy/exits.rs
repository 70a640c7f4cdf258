//! However the daemon ends, the radio is closed and its process goes too.

use std::os::unix::process::CommandExt;

use rustix::process::{Signal, kill_process, kill_process_group};

use super::{Station, for_each, sending_as};
use crate::support::Daemon;
use crate::support::test_radio::TestRadio;

#[track_caller]
pub fn assert_closed_in_order(radio: &TestRadio) {
    radio.wait_for_processes_to_end();
    let journal = radio.journal();
    assert_eq!(
        journal[journal.len() - 3..],
        ["deactivate rx", "close_stream rx", "close"]
    );
}

#[test]
fn ctrl_c_is_a_clean_exit() {
    let radio = TestRadio::new("");
    let daemon = Daemon::spawn(radio.command("").process_group(0));
    daemon.wait_for_events("detection", 1);
    kill_process_group(daemon.pid(), Signal::INT).unwrap();
    daemon.wait().summary();
    assert_closed_in_order(&radio);
}

#[test]
fn the_radios_process_leaves_a_service_managers_sigterm_to_the_daemon() {
    let radio = TestRadio::new("");
    let daemon = radio.start();
    daemon.wait_for_events("detection", 1);
    kill_process(radio.pid(), Signal::TERM).unwrap();
    daemon.terminate().summary();
    assert_closed_in_order(&radio);
}

#[test]
fn a_killed_daemon_still_closes_its_radio() {
    let radio = TestRadio::new("");
    let daemon = radio.start();
    daemon.wait_for_events("detection", 1);
    daemon.signal(Signal::KILL);
    assert_closed_in_order(&radio);
}

/// Lime and Pluto radiate a carrier for as long as the transmit stream is open.
#[test]
fn every_exit_closes_the_transmit_stream() {
    #[track_caller]
    fn assert_closed(radio: &TestRadio) {
        radio.wait_for_processes_to_end();
        assert_eq!(radio.calls("setup_stream tx").len(), 1);
        assert_eq!(radio.calls("close_stream tx").len(), 1);
    }
    for_each([Signal::TERM, Signal::INT, Signal::KILL], |signal| {
        let radio = TestRadio::new("model=lime");
        let Station { daemon, radio } = Station::start(radio, &sending_as(1, ""));
        radio.wait_for_bursts(&daemon, 1);
        daemon.signal(signal);
        assert_closed(&radio);
    });
    let radio = TestRadio::new("model=pluto");
    let one_round = sending_as(1, "") + "\nmax_round_slots = 20\nafter_round = \"exit\"";
    radio.start_with(&one_round).wait().assert_success();
    assert_closed(&radio);
}

#[test]
fn a_hung_driver_never_outlives_the_daemon() {
    let faults = [
        ("open", "hang"),
        ("read", "hang"),
        ("write", "hang"),
        ("deactivate", "activate rx"),
        ("close", "activate rx"),
    ];
    for signal in [Signal::TERM, Signal::KILL] {
        for_each(faults, |(call, reached)| {
            let radio = TestRadio::new(&format!("fault=hang_in_{call}"));
            let daemon = radio.start_with(&sending_as(1, ""));
            radio.wait_for_calls(&daemon, reached, 1);
            daemon.signal(signal);
            let finished = daemon.wait();
            if signal == Signal::TERM {
                finished.assert_success();
            }
            radio.wait_for_processes_to_end();
            assert!(!radio.calls("hang").is_empty());
        });
    }
}

#[test]
fn a_signal_is_honoured_at_every_step_of_a_recovery() {
    let steps = [
        ("absent", "open", 3),
        ("stream_error+hang_in_close", "hang", 1),
        ("stream_error", "close", 1),
        ("stream_error", "activate rx", 2),
        ("abort_in_close", "activate rx", 1),
    ];
    for_each(steps, |(faults, call, count)| {
        let radio = TestRadio::new(&format!("fault={faults}"));
        let daemon = radio.start();
        radio.wait_for_calls(&daemon, call, count);
        daemon.terminate().summary();
        radio.wait_for_processes_to_end();
    });
}

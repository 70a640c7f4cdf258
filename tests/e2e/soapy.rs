//! Receiving through the real libSoapySDR, from the driver in `tests/driver`.

use std::os::unix::process::CommandExt;

use rustix::process::{Signal, kill_process, kill_process_group};
use serde_json::{Value, json};

use crate::support::test_radio::TestRadio;
use crate::support::{Daemon, Finished, Scratch, finish, nodes, rollcall, scene};

/// Waits until every node of the scene has been detected after `time_s`.
fn wait_to_hear_all(daemon: &Daemon, time_s: f64) -> Vec<Value> {
    daemon.wait_for("every node's burst", |daemon| {
        let mut detections = daemon.events("detection");
        detections.retain(|detection| detection["time_s"].as_f64().unwrap() > time_s);
        let heard = nodes(&detections);
        let all = scene::NODES.iter().all(|node| heard.contains(node));
        all.then_some(detections)
    })
}

/// The start and the length of the first gap with this cause.
fn wait_for_gap(daemon: &Daemon, cause: &str) -> (f64, f64) {
    let gap = daemon.wait_for(cause, |daemon| {
        let gaps = daemon.events("gap");
        gaps.into_iter().find(|gap| gap["cause"] == cause)
    });
    let field = |key: &str| gap[key].as_f64().unwrap();
    (field("time_s"), field("duration_s"))
}

#[track_caller]
fn assert_closed_in_order(radio: &TestRadio) {
    let journal = radio.journal();
    assert_eq!(
        journal[journal.len() - 3..],
        ["deactivate rx", "close_stream rx", "close"]
    );
    radio.wait_for_process_to_end();
}

#[track_caller]
fn assert_failed(finished: &Finished, cause: &str) {
    assert_eq!(finished.status.code(), Some(1), "{finished:?}");
    let last_line = finished.stderr.lines().last().unwrap();
    assert!(last_line.contains(cause), "no {cause:?} in {last_line}");
}

#[test]
fn neighbors_are_found_by_a_radio_that_only_listens_on_the_frequency() {
    let radio = TestRadio::new("");
    let daemon = Daemon::spawn(&mut radio.command("[node]\nid = 1"));
    daemon.wait_for_events("neighbor_up", 3);
    scene::assert_heard(&wait_to_hear_all(&daemon, 0.0));
    assert_eq!(daemon.metric("rollcall_radio_up"), Some(1.0));
    assert_ne!(radio.pid(), daemon.pid());

    assert_eq!(
        daemon.terminate().summary()["neighbors"],
        json!(scene::NODES)
    );
    assert_closed_in_order(&radio);
    let journal = radio.journal();
    let setup = &journal[1..journal.len() - 3];
    assert_eq!(
        setup,
        [
            "rate rx 200000",
            "tune rx RF 915000000",
            "setup_stream rx CF32 0",
            "activate rx"
        ]
    );
}

#[test]
fn the_rate_that_the_radio_really_gives_is_used() {
    let radio = TestRadio::sampling_at(250e3, "");
    let daemon = radio.start();
    scene::assert_heard(&wait_to_hear_all(&daemon, 0.0));
    assert!(daemon.log().contains("250000"), "{}", daemon.log());
}

#[test]
fn a_driver_that_prints_spoils_neither_samples_nor_events_nor_the_log() {
    let radio = TestRadio::new("chatty=1");
    let daemon = radio.start();
    scene::assert_heard(&wait_to_hear_all(&daemon, 1.0));
    daemon.wait_for("the driver to be silenced", |daemon| {
        daemon.log().find("prints too much")
    });
    let finished = daemon.terminate();
    finished.assert_success();
    assert!(!finished.stdout.contains("chatter"));
    assert!(
        finished
            .stderr
            .contains("driver: chatter from the driver\n")
    );
}

#[test]
fn an_overflow_is_a_gap_and_listening_goes_on() {
    let radio = TestRadio::new("fault=overflow,fault_after=204800");
    let daemon = radio.start();
    let (start_s, duration_s) = wait_for_gap(&daemon, "overflow");
    assert!((start_s - 1.024).abs() < 1e-6, "{start_s}");
    // A quarter of a second was lost. The clock measures it, so load can only stretch it much.
    assert!(duration_s > 0.1, "{duration_s}");
    wait_to_hear_all(&daemon, start_s + duration_s);
    daemon.terminate().assert_success();
    let journal = radio.journal();
    assert_eq!(
        journal.iter().filter(|call| *call == "activate rx").count(),
        1
    );
}

#[test]
fn an_overflow_before_the_first_sample_loses_no_time() {
    let radio = TestRadio::new("fault=overflow");
    let daemon = radio.start();
    assert_eq!(wait_for_gap(&daemon, "overflow"), (0.0, 0.0));
    wait_to_hear_all(&daemon, 0.0);
}

#[test]
fn the_radio_idles_through_a_sleep_longer_than_a_stall() {
    let radio = TestRadio::new("");
    let settings = "[protocol]\nquiet_slots = 20\nafter_round = \"sleep\"\nround_interval_s = 4";
    let daemon = Daemon::spawn(&mut radio.command(settings));
    let (start_s, duration_s) = wait_for_gap(&daemon, "sleep");
    assert!(duration_s > 0.0);
    wait_to_hear_all(&daemon, start_s + duration_s);
    assert_eq!(
        radio.journal()[4..7],
        ["activate rx", "deactivate rx", "activate rx"]
    );
    daemon.terminate().assert_success();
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
    radio.wait_for_process_to_end();
    assert_closed_in_order(&radio);
}

#[test]
fn a_hung_driver_never_outlives_the_daemon() {
    for (fault, reached) in [("open", "hang"), ("read", "hang"), ("close", "activate rx")] {
        for signal in [Signal::TERM, Signal::KILL] {
            let radio = TestRadio::new(&format!("fault=hang_in_{fault}"));
            let daemon = radio.start();
            radio.wait_for_call(&daemon, reached);
            daemon.signal(signal);
            let finished = daemon.wait();
            if signal == Signal::TERM {
                finished.assert_success();
            }
            radio.wait_for_process_to_end();
            assert_eq!(radio.journal().last().unwrap(), "hang");
        }
    }
}

#[test]
fn a_radio_that_stalls_or_fails_ends_the_daemon_with_the_cause() {
    let runs = [
        ("timeouts", "no samples"),
        ("empty_reads", "no samples"),
        ("overflows", "no samples"),
        ("hang_in_read", "no samples"),
        ("stream_error", "StreamError"),
        ("overcount", "more samples"),
        ("abort", "SIGABRT"),
    ]
    .map(|(fault, cause)| {
        let radio = TestRadio::new(&format!("fault={fault},fault_after=20000"));
        (radio.start(), radio, cause)
    });
    for (daemon, radio, cause) in runs {
        assert_failed(&daemon.wait(), cause);
        radio.wait_for_process_to_end();
    }
}

#[test]
fn a_radio_that_cannot_be_set_up_gives_the_cause_and_the_fix() {
    let absent = TestRadio::new("fault=absent").start().wait();
    assert_failed(&absent, "the test radio; check that it is plugged in");
    assert!(absent.stderr.contains("driver: no test radio on the bus"));

    assert_failed(
        &TestRadio::new("rate=-1").start().wait(),
        "radio.sample_rate",
    );

    let mut radio = TestRadio::new("");
    radio.frequency_hz = 915.0;
    assert_failed(&radio.start().wait(), "covers 24000000 to 1766000000 Hz");
}

#[test]
fn check_wants_a_driver_named_and_opens_nothing() {
    let scratch = Scratch::new();
    let check = |args: &str| {
        let radio = "[radio]\nsource = \"soapy\"\nfrequency_hz = 915e6\nsample_rate = 1e6";
        let config = scratch.write("radio.toml", format!("{radio}\nargs = \"{args}\""));
        finish(rollcall().arg("check").arg("--config").arg(config))
    };
    check("driver=not_installed").assert_success();
    check("serial=0001").assert_refused(2, &["args", "driver="]);
    check("rtlsdr").assert_refused(2, &["args", "driver="]);
}

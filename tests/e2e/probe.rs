//! `rollcall probe`, always on a named driver, so that nothing searches the network.

use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::test_radio::{TestRadio, with_test_driver};
use crate::support::{Daemon, Finished, Scratch, finish, rollcall, scene};

fn probe(args: &str) -> Command {
    let mut command = rollcall();
    with_test_driver(&mut command).args(["probe", args]);
    command
}

fn only_radio(finished: &Finished) -> Value {
    let answer: Value = serde_json::from_str(&finished.stdout).unwrap();
    let [radio] = answer["radios"]
        .as_array()
        .unwrap()
        .clone()
        .try_into()
        .unwrap();
    radio
}

/// What is said of the test radio as `model`, for `config`.
fn judge(model: &str, config: &str) -> Value {
    let scratch = Scratch::new();
    let mut command = probe(&format!("driver=rollcall_test,model={model}"));
    command
        .args(["--json", "--config"])
        .arg(scratch.write("a.toml", config));
    only_radio(finish(&mut command).assert_success())
}

#[track_caller]
fn assert_says(ability: &Value, able: bool, words: &str) {
    assert_eq!(ability["able"], able, "{ability}");
    assert!(
        ability["detail"].as_str().unwrap().contains(words),
        "{ability}"
    );
}

#[test]
fn each_family_is_told_how_it_can_run_the_default_profile() {
    for (model, driver, rate, can_send, how) in [
        ("rtlsdr", "rtlsdr", "at 1000000 ", false, "only receives"),
        ("hackrf", "hackrf", "at 8000000 ", false, "slot_chips = "),
        ("pluto", "plutosdr", "at 1000000 ", true, "untimed"),
        ("uhd", "uhd", "at 1000000 ", true, "timed"),
        ("bladerf", "bladerf", "at 2000000 ", true, "timed"),
        ("lime", "lime", "at 1000000 ", true, "timed"),
        ("plain", "unknown", "at 1000000 ", true, "untimed"),
    ] {
        let radio = judge(model, "");
        assert_eq!(radio["driver"], driver);
        assert_says(&radio["receive"], true, rate);
        assert_says(&radio["transmit"], can_send, how);
        assert_eq!(
            radio["transmit"].to_string().contains("untimed"),
            how == "untimed"
        );
    }
}

#[test]
fn the_slot_that_is_advised_works() {
    let refusal = judge("hackrf", "")["transmit"]["detail"].to_string();
    let (_, advice) = refusal.split_once("slot_chips = ").unwrap();
    let air = format!("[air]\nslot_chips = {}", advice.split(' ').next().unwrap());
    assert_says(&judge("hackrf", &air)["transmit"], true, "turns around");
}

#[test]
fn what_a_radio_cannot_receive_gets_a_reason_and_no_config() {
    let far = "[radio]\nsource = 'soapy'\nargs = 'driver=rollcall_test'\nfrequency_hz = 2.4e9";
    for (config, advice) in [
        ("[air]\nchip_rate = 4e6", "chip_rate = 3200000"),
        ("[air]\ntiming = 'shared'", "guard_chips = "),
        (far, "cannot tune"),
    ] {
        let radio = judge("rtlsdr", config);
        assert_says(&radio["receive"], false, advice);
        assert!(radio["config"].is_null());
    }
    let shared = judge("uhd", "[air]\ntiming = 'shared'");
    assert!(
        shared["config"]
            .as_str()
            .unwrap()
            .contains("time_source = \"external\"")
    );
}

#[test]
fn the_config_shown_runs_as_pasted() {
    let scratch = Scratch::new();
    // The 200000 samples a second of this profile are fewer than an RTL-SDR gives.
    let mut command = probe(&format!(
        "driver=rollcall_test,model=rtlsdr,{}",
        scene::on_air(&scratch, 225_001.0)
    ));
    let shown = finish(
        command
            .arg("--config")
            .arg(scratch.write("air.toml", scene::air())),
    );
    let text = &shown.assert_success().stdout;
    assert!(
        text.contains("R820T") && text.contains("24 to 1764 MHz"),
        "{text}"
    );

    let pasted = &text[text.find("[radio]").unwrap()..];
    let mut run = scratch.run_command(&(scene::air() + pasted));
    let daemon = Daemon::spawn(with_test_driver(&mut run).arg("--json"));
    daemon.wait_for_events("neighbor_up", scene::NODES.len());
    assert_eq!(
        daemon.terminate().summary()["neighbors"],
        serde_json::json!(scene::NODES)
    );
}

#[test]
fn a_radio_is_opened_and_closed_and_nothing_else() {
    let radio = TestRadio::new("model=lime");
    let shown = finish(&mut probe(&radio.args));
    assert!(
        shown
            .assert_success()
            .stdout
            .contains("\n# transmit = true")
    );
    assert_eq!(radio.journal()[1..], ["close"]);
}

#[test]
fn a_driver_that_fails_to_close_costs_no_answer() {
    for fault in ["hang_in_close", "abort_in_close"] {
        let radio = TestRadio::new(&format!("fault={fault}"));
        let finished = finish(probe(&radio.args).arg("--json"));
        assert_says(
            &only_radio(finished.assert_success())["receive"],
            true,
            "samples",
        );
        radio.wait_for_processes_to_end();
    }
}

#[test]
fn a_radio_that_does_not_open_is_listed_with_the_reason() {
    for (fault, timeout, reason) in [
        ("absent", "60s", "unable to open"),
        ("hang_in_open", "3s", "--timeout"),
    ] {
        let radio = TestRadio::new(&format!("fault={fault}"));
        let finished = finish(probe(&radio.args).args(["--json", "--timeout", timeout]));
        assert_eq!(finished.status.code(), Some(1));
        assert!(
            only_radio(&finished)["error"]
                .as_str()
                .unwrap()
                .contains(reason)
        );
        radio.wait_for_processes_to_end();
    }
}

#[test]
fn neither_process_waits_for_the_other_once_it_is_dead() {
    for is_the_child_killed in [true, false] {
        let radio = TestRadio::new("fault=hang_in_open");
        let running = Daemon::spawn(probe(&radio.args).args(["--timeout", "1h"]));
        radio.wait_for_calls(&running, "hang", 1);
        let victim = if is_the_child_killed {
            radio.pid()
        } else {
            running.pid()
        };
        rustix::process::kill_process(victim, Signal::KILL).unwrap();
        radio.wait_for_processes_to_end();
        assert_eq!(
            running.wait().stdout.contains("process ended"),
            is_the_child_killed
        );
    }
}

#[test]
fn arguments_that_find_nothing_or_could_find_anything_are_refused() {
    finish(&mut probe("driver=no_such_driver")).assert_refused(1, &["no_such_driver", "module"]);
    finish(&mut probe("driver=rollcall_test,0001")).assert_refused(2, &["ARGS", "key=value"]);
}

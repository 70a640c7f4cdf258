//! SIGHUP: what changes live, what restarts the pipeline, and what is refused.

use std::net::TcpListener;
use std::time::Instant;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Daemon, Scratch, light_network, nodes};

const ENDLESS: &str = "quiet_slots = 1e9";

/// A daemon that knows nodes 2 and 5.
fn running(scratch: &Scratch, config: &str) -> Daemon {
    let daemon = scratch.start(config);
    daemon.wait_for_events("neighbor_up", 2);
    daemon
}

fn reload(scratch: &Scratch, daemon: &Daemon, config: &str) {
    scratch.run_command(config);
    daemon.reload("applied");
}

fn restarts(daemon: &Daemon) -> Option<f64> {
    daemon.metric("rollcall_gaps_total{cause=\"reload\"}")
}

fn time_s(event: &Value) -> f64 {
    event["time_s"].as_f64().unwrap()
}

/// The gap of the first restart, as the time at which it ends.
fn resumed_s(daemon: &Daemon) -> f64 {
    daemon.wait_for("the reload's gap", |daemon| {
        let mut gaps = daemon.events("gap").into_iter();
        let gap = gaps.find(|gap| gap["cause"] == "reload")?;
        Some(time_s(&gap) + gap["duration_s"].as_f64().unwrap())
    })
}

/// Restarts the pipeline 50 times, with the `[detector]` tables that it gives `write` in turn.
/// Stream time began after `spawned`, and before this call.
fn assert_restarts_keep_to_the_clock(
    daemon: &Daemon,
    spawned: Instant,
    slot_s: f64,
    write: impl Fn(&str),
) {
    let called = Instant::now();
    let mut least_s = 0.0;
    for kind in ["matched-filter", "rst-map"].repeat(25) {
        write(&format!("[detector]\nkind = '{kind}'"));
        least_s = called.elapsed().as_secs_f64();
        daemon.reload("applied");
    }
    let most_s = spawned.elapsed().as_secs_f64() + slot_s;
    let last = daemon.wait_for("the last reload's round", |daemon| {
        let starts = daemon.events("round_start").into_iter();
        starts.filter(|start| start["reason"] != "newcomer").nth(50)
    });
    let expected = least_s * 0.999..=most_s;
    assert!(expected.contains(&time_s(&last)), "{last}, {expected:?}");
}

#[test]
fn stream_time_keeps_to_the_clock_through_reloads_faster_than_slots() {
    let (scratch, spawned) = (Scratch::new(), Instant::now());
    let config = light_network(ENDLESS, "").replace("slot_chips = 500", "slot_chips = 20000");
    let daemon = running(&scratch, &config);
    assert_restarts_keep_to_the_clock(&daemon, spawned, 0.2, |detector| {
        scratch.run_command(&format!("{config}\n{detector}"));
    });
    let heard = daemon.events("detection").len();
    let bursts = daemon.wait_for_events("detection", heard + 3);
    assert!(time_s(bursts.last().unwrap()) < spawned.elapsed().as_secs_f64());
}

#[test]
fn the_protocol_changes_live_and_keeps_its_table() {
    let scratch = Scratch::new();
    let daemon = running(&scratch, &light_network(ENDLESS, ""));
    reload(&scratch, &daemon, &light_network("quiet_slots = 20", ""));
    let round = &daemon.wait_for_events("round_end", 1)[0];
    assert_eq!(
        (&round["reason"], &round["neighbors"]),
        (&"quiet".into(), &2.into())
    );
    assert_eq!(restarts(&daemon), Some(0.0));
    assert_eq!(daemon.events("neighbor_up").len(), 2);
}

#[test]
fn another_radio_keeps_the_table_the_counts_and_the_time() {
    let scratch = Scratch::new();
    let daemon = running(&scratch, &light_network(ENDLESS, ""));
    let samples = daemon.wait_for_metric("rollcall_samples_total", |count| count > 2e5);
    let network = light_network(ENDLESS, "{ id = 9, distance_m = 15 }");
    let config = format!("{network}\n[radio]\nsample_rate = 250e3\n[node]\nid = 3");
    reload(&scratch, &daemon, &config);
    assert!(daemon.metric("rollcall_samples_total").unwrap() > samples);

    let newcomer = &daemon.wait_for_events("neighbor_up", 3)[2];
    assert_eq!(newcomer["node"], 9);
    assert!(resumed_s(&daemon) > 1.0 && time_s(newcomer) >= resumed_s(&daemon));
    assert_eq!(nodes(&daemon.neighbors()), [2, 5, 9]);
    daemon.wait_for_metric("rollcall_bursts_scheduled_total", |count| count > 0.0);
    let finished = daemon.terminate();
    assert_eq!(finished.events("neighbor_down"), [] as [Value; 0]);
    for burst in finished.events("detection") {
        let slots = time_s(&burst) / 5e-3;
        let into_slot = slots - burst["slot"].as_f64().unwrap();
        assert!((-0.01..1.01).contains(&into_slot), "{burst}");
    }
}

#[test]
fn another_search_effort_restarts_the_pipeline_and_keeps_the_table() {
    let scratch = Scratch::new();
    let config = light_network(ENDLESS, "");
    let daemon = running(&scratch, &config);
    for (effort, expected) in [("1", 0.0), ("4", 1.0), ("4.0", 1.0), ("0.25", 2.0)] {
        let detector = format!("[detector]\nsearch_effort = {effort}");
        reload(&scratch, &daemon, &format!("{config}\n{detector}"));
        assert_eq!(restarts(&daemon), Some(expected), "{effort}");
    }
    daemon.wait_for_events("detection", daemon.events("detection").len() + 10);
    assert_eq!(nodes(&daemon.neighbors()), [2, 5]);
}

#[test]
fn another_profile_empties_the_table() {
    let scratch = Scratch::new();
    let config = light_network(ENDLESS, "");
    let daemon = running(&scratch, &config);
    let other_codes = config.replace("degree = 6", "degree = 5");
    reload(&scratch, &daemon, &other_codes.replace("id = 5", "id = 6"));
    assert_eq!(nodes(&daemon.wait_for_events("neighbor_down", 2)), [2, 5]);
    daemon.wait_for_events("neighbor_up", 4);
    assert_eq!(nodes(&daemon.neighbors()), [2, 6]);
}

#[test]
fn a_round_that_a_reload_starts_says_so() {
    let scratch = Scratch::new();
    let config = light_network(ENDLESS, "");
    let daemon = running(&scratch, &config);
    reload(&scratch, &daemon, &format!("node.id = 3\n{config}"));
    reload(
        &scratch,
        &daemon,
        &config.replace("degree = 6", "degree = 5"),
    );
    let starts = daemon.wait_for_events("round_start", 3);
    let reasons: Vec<_> = starts.iter().map(|start| &start["reason"]).collect();
    assert_eq!(reasons, ["startup", "reload", "reload"]);
}

#[test]
fn a_sleeping_daemon_wakes_for_new_settings_and_for_a_new_radio() {
    let scratch = Scratch::new();
    let sleepy = |interval_s: f64, more| {
        let protocol = "after_round = \"sleep\"\ntarget_neighbors = 2\nquiet_slots = 1e9";
        light_network(
            &format!("{protocol}\nround_interval_s = {interval_s}"),
            more,
        )
    };
    let daemon = scratch.start(&sleepy(1e5, ""));
    daemon.wait_for_events("round_end", 1);
    reload(
        &scratch,
        &daemon,
        &sleepy(1e5, "{ id = 9, distance_m = 15 }"),
    );
    daemon.wait_for_events("round_end", 2);
    reload(
        &scratch,
        &daemon,
        &sleepy(0.2, "{ id = 9, distance_m = 15 }"),
    );
    daemon.wait_for_events("round_end", 4);
    assert_eq!(restarts(&daemon), Some(1.0));
}

#[test]
fn a_bad_file_is_refused_whole_and_the_old_one_keeps_running() {
    let scratch = Scratch::new();
    let daemon = running(&scratch, &light_network(ENDLESS, ""));
    let short = light_network("quiet_slots = 20", "");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap();
    for (fault, cause) in [
        ("[radio\n", "rollcall.toml:"),
        ("[node]\nid = 99", "[node] id"),
        (
            "[detector]\nsearch_effort = 101",
            "[detector] search_effort",
        ),
        (
            "[radio]\nsource = \"file\"\npath = \"absent.cu8\"",
            "absent.cu8",
        ),
        (&format!("[http]\nlisten = \"{taken}\""), "cannot listen"),
    ] {
        scratch.write("rollcall.toml", format!("{short}\n{fault}"));
        daemon.reload("refused");
        daemon.wait_for(cause, |daemon| {
            let is_refusal = |line: &str| line.starts_with("ERROR") && line.contains(cause);
            daemon.log().lines().any(is_refusal).then_some(())
        });
        assert_eq!(daemon.metric("rollcall_config_refused"), Some(1.0));
    }
    let heard = daemon.events("detection").len();
    daemon.wait_for_events("detection", heard + 50);
    assert_eq!(daemon.events("round_end"), [] as [Value; 0]);
    assert_eq!(restarts(&daemon), Some(0.0));

    reload(&scratch, &daemon, &short);
    assert_eq!(daemon.metric("rollcall_config_refused"), Some(0.0));
    daemon.wait_for_events("round_end", 1);
}

#[test]
fn a_storm_of_reloads_does_not_keep_it_from_stopping() {
    let scratch = Scratch::new();
    let daemon = running(&scratch, &light_network(ENDLESS, ""));
    for rate in 200..220 {
        let network = light_network(ENDLESS, "");
        scratch.run_command(&format!("{network}\n[radio]\nsample_rate = {rate}e3"));
        daemon.signal(Signal::HUP);
    }
    daemon.terminate().assert_success();
}

#[cfg(feature = "soapy")]
mod on_a_radio {
    use super::*;
    use crate::support::test_radio::TestRadio;

    #[test]
    fn the_old_device_is_closed_before_the_new_one_opens_and_sending_stops_when_told() {
        let mut radio = TestRadio::new("model=uhd");
        let sending = format!("transmit = true\n[node]\nid = 3\n[protocol]\n{ENDLESS}");
        let daemon = radio.start_with(&sending);
        radio.wait_for_bursts(&daemon, 3);

        radio.frequency_hz = 868e6;
        radio.command(&sending);
        daemon.reload("applied");
        assert!(!crate::support::test_radio::is_running(radio.pids()[0]));
        radio.wait_for_bursts(&daemon, radio.bursts().len() + 3);
        assert!(
            radio
                .journal()
                .iter()
                .any(|call| call.contains("868000000"))
        );

        radio.command("[node]\nid = 3");
        daemon.reload("applied");
        let sent = radio.bursts().len();
        daemon.wait_for_events("detection", daemon.events("detection").len() + 30);
        assert_eq!(radio.bursts().len(), sent);
    }

    #[test]
    fn what_only_the_open_device_can_refuse_is_taken_back() {
        let radio = TestRadio::new("model=uhd");
        let daemon = radio.start();
        daemon.wait_for_events("neighbor_up", 1);
        radio.command("antenna = \"none such\"");
        daemon.reload("refused");
        assert!(daemon.wait_for("the reason", |daemon| {
            let log = daemon.log();
            Some(
                log.lines()
                    .find(|line| line.starts_with("ERROR"))?
                    .contains("none such"),
            )
        }));
        daemon.wait_for_events("detection", daemon.events("detection").len() + 30);
        daemon.terminate().assert_success();
    }

    /// A daemon whose radio ran with `settings`, and is now unplugged.
    fn unplugged(radio: &TestRadio, settings: &str) -> Daemon {
        let daemon = radio.start_with(settings);
        daemon.wait_for_events("neighbor_up", 1);
        radio.break_with("unplugged");
        daemon.wait_for_metric("rollcall_radio_up", |up| up == 0.0);
        daemon
    }

    fn assert_goes_back_once_plugged_in(radio: &TestRadio, daemon: Daemon) {
        radio.mend();
        daemon.wait_for("the refusal", |daemon| {
            daemon.log().contains("is refused").then_some(())
        });
        daemon.wait_for_events("detection", daemon.events("detection").len() + 30);
        assert_eq!(daemon.metric("rollcall_config_refused"), Some(1.0));
        daemon.terminate().assert_success();
    }

    #[test]
    fn stream_time_keeps_to_the_clock_through_reloads_while_it_is_away() {
        let (radio, spawned) = (TestRadio::new("model=uhd"), Instant::now());
        let endless = format!("[protocol]\n{ENDLESS}");
        let daemon = unplugged(&radio, &endless);
        assert_restarts_keep_to_the_clock(&daemon, spawned, 0.025, |detector| {
            radio.command(&format!("{endless}\n{detector}"));
        });
    }

    #[test]
    fn settings_that_never_opened_the_radio_are_not_gone_back_to() {
        let radio = TestRadio::new("model=uhd");
        let daemon = unplugged(&radio, "");
        for more in ["", "[node]\nid = 3", "[node]\nid = 4"] {
            radio.command(&format!("antenna = 'nope'\n{more}"));
            daemon.reload("applied");
        }
        assert_goes_back_once_plugged_in(&radio, daemon);
    }

    #[test]
    fn it_goes_back_even_if_another_daemon_has_taken_the_old_directory() {
        let (radio, other) = (TestRadio::new("model=uhd"), Scratch::new());
        let keeping = format!("[node]\nstate_dir = {:?}", other.path().join("state"));
        let daemon = unplugged(&radio, &keeping);
        radio.command("antenna = 'nope'");
        daemon.reload("applied");
        let _other = running(&other, &format!("{keeping}\n{}", light_network("", "")));
        assert_goes_back_once_plugged_in(&radio, daemon);
    }
}

#[test]
fn a_retune_empties_the_table_and_no_saved_one_comes_back_on_another_frequency() {
    let on = |hertz: &str, more| {
        let network = light_network(ENDLESS, more);
        format!("node.state_dir = 'state'\nradio.frequency_hz = {hertz}\n{network}")
    };
    let scratch = Scratch::new();
    let daemon = scratch.start(&on("868e6", "{ id = 9, distance_m = 10 }"));
    daemon.wait_for_events("neighbor_up", 3);
    reload(&scratch, &daemon, &on("915e6", ""));
    daemon.wait_for_events("neighbor_up", 5);
    assert_eq!(nodes(&daemon.neighbors()), [2, 5]);
    let finished = daemon.terminate();
    let frequencies = |kind| {
        Vec::from_iter(
            finished
                .events(kind)
                .iter()
                .map(|event| event["frequency_hz"].as_f64().unwrap()),
        )
    };
    assert_eq!(
        frequencies("neighbor_up"),
        [868e6, 868e6, 868e6, 915e6, 915e6]
    );
    assert_eq!(frequencies("neighbor_down"), [868e6; 3]);
    assert_eq!(frequencies("round_start"), [868e6, 915e6]);
    assert_eq!(frequencies("summary"), [915e6]);

    for (hertz, restored) in [("915e6", 2), ("868e6", 0)] {
        let silent = on(hertz, "") + "\nprotocol.p_transmit = 0";
        let daemon = scratch.start(&silent);
        daemon.wait_for_events("round_start", 1);
        assert_eq!(daemon.neighbors().len(), restored);
    }
}

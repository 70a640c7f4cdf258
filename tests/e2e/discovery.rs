//! The daemon on a simulated network: rounds, the table, and what follows a round.

use std::time::Instant;

use rollcall_dsp::Profile;
use rollcall_sim::{Gateway, Settings, Simulator};
use serde_json::{Value, json};

use crate::support::{Scratch, finish, light_network, nodes};

fn seconds(event: &Value, field: &str) -> f64 {
    event[field].as_f64().unwrap()
}

#[test]
fn the_built_in_network_is_found_whole_and_the_round_ends_early() {
    let truth = Simulator::new(
        &Settings::default(),
        &Profile::default(),
        &Gateway::new(1e6),
    );
    let mut expected: Vec<u64> = (truth.unwrap().nodes().iter().map(|n| n.id.into())).collect();
    expected.sort_unstable();

    let scratch = Scratch::new();
    let daemon = scratch.start("");
    let round = &daemon.wait_for_events("round_end", 1)[0];
    assert_eq!(round["reason"], "quiet");
    assert_eq!(round["neighbors"], expected.len());
    assert_eq!(nodes(round["table"].as_array().unwrap()), expected);
    assert_eq!(nodes(&daemon.events("neighbor_up")), expected);
    assert_eq!(daemon.terminate().summary()["neighbors"], json!(expected));
}

#[test]
fn a_node_with_an_id_sends_and_its_pace_is_exported() {
    let auto = "p_transmit = 'auto'\nquiet_slots = 'auto'\nmiss_risk = 1e-6";
    let network = light_network(auto, "{ id = 9, distance_m = 15 }");
    let scratch = Scratch::new();
    let daemon = scratch.start(&format!("node.id = 7\n{network}"));
    assert_eq!(daemon.wait_for_events("round_end", 1)[0]["reason"], "quiet");
    daemon.wait_for_metric("rollcall_neighbors", |count| count == 3.0);
    daemon.wait_for_metric("rollcall_phase{phase=\"maintaining\"}", |on| on == 1.0);
    daemon.wait_for_metric("rollcall_bursts_scheduled_total", |bursts| bursts > 40.0);
    let [p_transmit, quiet_slots, announce_slots] =
        ["p_transmit_ratio", "quiet_slots", "announce_slots"]
            .map(|name| daemon.metric(&format!("rollcall_{name}")).expect(name));
    // Nothing is crowded out: 0.75^49 is the first power below 1e-6, and 0.3 s are 60 slots.
    assert_eq!((p_transmit, quiet_slots), (0.5, 49.0 + 60.0));
    assert!(announce_slots > 100.0, "{announce_slots}");
}

#[test]
fn a_newcomer_starts_a_round_and_takes_its_series_along_when_it_leaves() {
    let visitor = "{ id = 9, distance_m = 10, join_s = 3, leave_s = 6 }";
    let scratch = Scratch::new();
    let daemon = scratch.start(&light_network("quiet_slots = 50\nttl_s = 2", visitor));
    let series = "rollcall_neighbor_snr_decibels{node=\"9\"}";
    daemon.wait_for_metric(series, |snr_db| snr_db > 20.0);

    let gone = &daemon.wait_for_events("neighbor_down", 1)[0];
    assert_eq!(gone["node"], 9);
    assert!(seconds(gone, "time_s") >= seconds(gone, "last_heard_s") + 1.99);
    assert!(!daemon.get("/metrics").1.contains("node=\"9\""));
    assert_eq!(nodes(&daemon.neighbors()), [2, 5]);
    let starts = daemon.events("round_start");
    let is_for_visitor = |s: &Value| s["reason"] == "newcomer" && seconds(s, "time_s") >= 3.0;
    assert!(starts.iter().any(is_for_visitor), "{starts:?}");
}

#[test]
fn a_sleeping_node_reads_nothing_and_is_healthy() {
    let protocol = "quiet_slots = 50\nafter_round = 'sleep'\nround_interval_s = 1e6";
    let scratch = Scratch::new();
    let daemon = scratch.start(&light_network(protocol, ""));
    daemon.wait_for_metric("rollcall_phase{phase=\"sleeping\"}", |on| on == 1.0);

    // Longer than a silent source is tolerated when it is awake.
    let mut last_change = (None, Instant::now());
    daemon.wait_for("three seconds without a sample", |daemon| {
        let samples = daemon.metric("rollcall_samples_total");
        if samples != last_change.0 {
            last_change = (samples, Instant::now());
        }
        (last_change.1.elapsed().as_secs() >= 3).then_some(())
    });
    assert_eq!(daemon.get("/healthz").0, 200);
    assert_eq!(daemon.metric("rollcall_radio_up"), Some(1.0));
    assert_eq!(daemon.terminate().summary()["neighbors"], json!([2, 5]));
}

#[test]
fn a_sleep_longer_than_the_ttl_ends_in_a_new_round_and_expires_nobody() {
    let protocol = "quiet_slots = 100\nafter_round = 'sleep'\nround_interval_s = 3\nttl_s = 2";
    let scratch = Scratch::new();
    let daemon = scratch.start(&light_network(protocol, ""));
    let rounds = daemon.wait_for_events("round_end", 2);
    let woke = &daemon.events("round_start")[1];
    assert_eq!(woke["reason"], "timer");
    let slept_s = seconds(woke, "time_s") - seconds(&rounds[0], "time_s");
    assert!((slept_s - 3.0).abs() < 1e-6, "{slept_s}");
    assert!(
        daemon
            .events("gap")
            .iter()
            .any(|gap| gap["cause"] == "sleep")
    );
    assert_eq!(rounds[1]["neighbors"], 2);
    assert_eq!(daemon.events("neighbor_down").len(), 0);
}

#[test]
fn a_script_gets_one_round_and_an_exit() {
    let scratch = Scratch::new();
    let config = light_network("after_round = 'exit'\ntarget_neighbors = 2", "");
    let finished = scratch.start(&config).wait();
    assert_eq!(finished.summary()["neighbors"], json!([2, 5]));
    let rounds = finished.events("round_end");
    assert_eq!((rounds.len(), &rounds[0]["reason"]), (1, &json!("target")));
}

#[test]
fn people_get_a_line_for_each_neighbor_and_one_table() {
    let config = light_network("after_round = 'exit'\nquiet_slots = 100", "");
    let finished = finish(&mut Scratch::new().run_command(&config));
    let text = &finished.assert_success().stdout;
    assert!(
        text.contains("+ node 2 ") && text.contains("+ node 5 "),
        "{text}"
    );
    assert!(
        text.contains("with 2 neighbors: early termination"),
        "{text}"
    );
    let (_, table) = text.split_once("last heard s\n").unwrap();
    let rows = table.lines().take_while(|line| !line.is_empty());
    let ids: Vec<_> = rows
        .filter_map(|row| row.split_whitespace().next())
        .collect();
    assert_eq!(ids, ["2", "5"]);
    assert_eq!(text.matches("last heard s").count(), 1);
    assert!(!format!("{text}{}", finished.stderr).contains('\x1b'));
}

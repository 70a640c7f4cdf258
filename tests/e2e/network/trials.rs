//! Rounds that start together, and the discovery curve in their logs.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::process::Signal;

use super::*;

const SLOT_S: f64 = 0.015;
const TRIANGLE: &str = "{ id = 1, x_m = 0 }, { id = 2, x_m = 10 }, { id = 3, y_m = 10 }";

#[test]
fn aligned_rounds_start_afresh_on_all_nodes_and_curve_reads_their_log() {
    let protocol = "[protocol]\nalign_rounds = true\nfresh_rounds = true\nround_interval_s = 1";
    let testbed = Testbed::start(&config(protocol, TRIANGLE, &[]));
    testbed.daemon.wait_for_events("round_end", 21);
    let finished = testbed.daemon.terminate();
    let mut starts = finished.events("round_start");
    starts.retain(|start| start["reason"] == "timer");
    assert!(starts.len() >= 18);
    for start in starts {
        let unix_s = number(&start, "unix_time_s");
        assert!(
            (unix_s - unix_s.round()).abs() < SLOT_S && start["fresh"] == true,
            "{start}"
        );
    }
    // Each discovery is the first detection of its round.
    let detections = finished.events("detection");
    for end in finished.events("round_end") {
        for found in end["discoveries"].as_array().unwrap() {
            let start = (finished.events("round_start").into_iter()).find(|start| {
                (&start["receiver"], &start["round"]) == (&end["receiver"], &end["round"])
            });
            let time_s = number(&start.unwrap(), "time_s") + number(found, "after_s");
            let is_it = |burst: &Value| {
                (&burst["node"], &burst["receiver"]) == (&found["node"], &end["receiver"])
                    && (number(burst, "time_s") - time_s).abs() < SLOT_S
            };
            assert!(detections.iter().any(is_it), "{found} in {end}");
        }
    }
    let log = testbed.scratch.write("log", &finished.stdout);
    let curve = run(&["curve", "--json", log.to_str().unwrap()]);
    let curve: Value = serde_json::from_str(&curve.assert_success().stdout).unwrap();
    assert_eq!(
        (&curve["receivers"], &curve["neighbors"]),
        (&json!(3), &json!(2))
    );
    assert!(number(&curve, "trials") >= 6.0);
}

/// Two trials of two receivers, worked by hand. The logs have a journal's prefix and a torn line.
#[test]
fn the_curve_is_the_mean_over_trials_of_the_share_of_links_found() {
    let round = |receiver: &str, round: u32, found: &[(u32, u32)]| {
        let found = found
            .iter()
            .map(|(node, slots)| json!({"node": node, "after_s": 0, "slots": slots}));
        let mut event = json!({
            "receiver": receiver, "round": round, "time_s": 0, "unix_time_s": 10 * round, "reason": "timer",
            "fresh": true, "slots": 99, "neighbors": 0, "table": [], "p_transmit": 0.5, "slot_s": 0.005,
            "discoveries": Value::from_iter(found),
        });
        let lines = ["round_start", "round_end"].map(|kind| {
            event["event"] = kind.into();
            format!("Jan 1 host rollcall[7]: {event}\r\n")
        });
        lines.concat()
    };
    let scratch = Scratch::new();
    let a = scratch.write(
        "a",
        round("a", 1, &[(2, 1)]) + &round("a", 2, &[(2, 3)]) + "{\"event\":\"round_",
    );
    let b = scratch.write("b", round("b", 1, &[(1, 2)]) + &round("b", 2, &[]));
    let plot = scratch.path().join("curve.svg");
    let finished = finish(
        rollcall()
            .args(["curve", "--json", "--plot"])
            .args([&plot, &a, &b, &a]),
    );
    assert!(finished.assert_success().stderr.contains("line 5"));
    let answer: Value = serde_json::from_str(&finished.stdout).unwrap();
    assert_eq!(answer["trials"], 2);
    let column = |key| Vec::from_iter((0..5).map(|slots| number(&answer["curve"][slots], key)));
    assert_eq!(column("measured"), [0.0, 0.25, 0.5, 0.75, 0.75]);
    // A lone neighbor is heard in one slot of four.
    assert!((column("paper")[2] - 7.0 / 16.0).abs() < 1e-6);
    assert!(std::fs::read_to_string(plot).unwrap().contains("the paper"));
    let empty = scratch.write("no-rounds", r#"{"event":"detection"}"#);
    run(&["curve", empty.to_str().unwrap()]).assert_refused(2, &["fresh_rounds"]);
}

#[test]
fn discover_starts_a_fresh_round_at_the_time_given() {
    let scratch = Scratch::new();
    let network = crate::support::light_network("quiet_slots = 20", "");
    let daemon = scratch.start(&format!(
        "control.socket = 'control'\nnode.name = 'roof'\n{network}"
    ));
    daemon.wait_for_events("neighbor_up", 2);
    let path = scratch.path().join("rollcall.toml");
    let discover = |at: &str| {
        run(&[
            "discover",
            "--fresh",
            "--at",
            at,
            "--config",
            path.to_str().unwrap(),
        ])
    };
    let at = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs()
        + 5;
    discover(&at.to_string()).assert_success();
    let start = daemon.wait_for("the round", |daemon| {
        daemon
            .events("round_start")
            .into_iter()
            .find(|start| start["fresh"] == true)
    });
    assert!(
        (number(&start, "unix_time_s") - at as f64).abs() < 0.005,
        "{start}"
    );
    assert_eq!(
        (&start["receiver"], &start["reason"]),
        (&json!("roof"), &json!("request"))
    );
    daemon.wait_for_events("neighbor_down", 2);
    daemon.wait_for_events("neighbor_up", 4);
    let past = discover("2001-01-01T00:00:00Z");
    assert!(
        !past.status.success() && past.stderr.contains("pass"),
        "{past:?}"
    );
}

#[test]
fn a_seed_decides_the_slots_that_a_node_sends_in_as_it_does_in_a_simulation() {
    let text = config(
        "[protocol]\nquiet_slots = 9999",
        &numbered(2),
        &[(1, 2, 30.0)],
    );
    let testbed = Testbed::start(&text);
    let slots = |bursts: Vec<Value>| {
        BTreeSet::from_iter(
            bursts
                .iter()
                .take(90)
                .filter_map(|burst| burst["slot"].as_u64()),
        )
    };
    let live = slots(testbed.daemon.wait_for_events("detection", 100));
    let file = testbed.scratch.write("again.toml", &text);
    let simulated = |seed: &str| {
        let flags = [
            "--for",
            "6s",
            "--events",
            "--seed",
            seed,
            "--config",
            file.to_str().unwrap(),
        ];
        slots(run(&[&["simulate"], &flags[..]].concat()).events("detection"))
    };
    let shared = ["1", "2"].map(|seed| simulated(seed).intersection(&live).count());
    // A busy machine may cost the testbed some of its slots.
    assert!(shared[0] > 60 && shared[1] < 55, "{shared:?}");
}

#[test]
fn a_testbed_that_cannot_keep_up_says_so_and_points_to_simulate() {
    let testbed = Testbed::start(&config("", TRIANGLE, &[]));
    testbed.daemon.wait_for_events("neighbor_up", 1);
    // Held up for over a second, its radios overflow.
    testbed.daemon.signal(Signal::STOP);
    std::thread::sleep(Duration::from_millis(1200));
    testbed.daemon.signal(Signal::CONT);
    (testbed.daemon).wait_for("the warning", |daemon| {
        daemon.log().contains("`rollcall simulate`").then_some(())
    });
    assert!(
        testbed
            .daemon
            .terminate()
            .stderr
            .contains("nodes lost samples")
    );
}

#[test]
fn logs_as_fleets_leave_them_are_read_rightly_or_refused_with_the_cause() {
    let events = |node: u32, start_s: f64| {
        [("round_start", start_s), ("round_end", 11.0)].map(|(kind, unix_s)| json!({
            "event": kind, "receiver": "raspberrypi", "round": 1, "time_s": 0, "unix_time_s": unix_s, "reason": "timer",
            "fresh": true, "slots": 99, "neighbors": 0, "table": [], "p_transmit": 0.5, "slot_s": 0.005,
            "discoveries": [{"node": node, "after_s": 0, "slots": node}],
        }))
    };
    let ([a, b], [c, d], scratch) = (events(1, 10.0), events(2, 10.001), Scratch::new());
    let write = |name, content: Vec<u8>| scratch.write(name, content).to_str().unwrap().to_owned();
    let (first, second) = (
        write("first", format!("{a}\n{b}\n").into()),
        write("second", format!("{c}\n{d}\n").into()),
    );
    finish(Command::new("gzip").arg(&second)).assert_success();
    let apart = run(&["curve", "--json", &first, &first, &format!("{second}.gz")]);
    assert!(apart.assert_success().stderr.contains("is kept apart"));
    let curve: Value = apart.stdout.parse().unwrap();
    assert_eq!(
        [&curve["receivers"], &curve["neighbors"], &curve["trials"]],
        [2, 1, 1]
    );

    for (content, cause) in [
        (format!("{a}\n{c}\n{b}\n{d}\n"), "several receivers"),
        (format!("{a}\n{b}\n{c}\n{d}\n"), "several receivers"),
        (json!([a, b]).to_string(), "a JSON array"),
        (format!("{:#}", json!([a, b])), "a JSON array"),
        ("  0.002 s  + node 19".into(), "no events"),
    ] {
        run(&["curve", &write("bad", content.into())]).assert_refused(2, &[cause]);
    }
    let plot = format!("{first}.absent/curve.svg");
    assert!(
        run(&["curve", &first, "--plot", &plot])
            .stderr
            .contains("does not exist")
    );
}

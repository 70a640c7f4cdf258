//! Each neighbor's channel, against the echo that the simulator was given.

use serde_json::{Value, json};

use crate::support::{Daemon, Scratch, light_network};

const CHIP_S: f64 = 1e-5;
const ECHO_CHIPS: f64 = 3.0;
const ECHO_DB: f64 = -6.0;
/// Nodes send often for as long as their rounds last.
const ENDLESS: &str = "quiet_slots = 1e9";

fn echoing_network() -> String {
    format!(
        "{}
        fading = 'none'
        [sim.protocol]
        {ENDLESS}
        [sim.impairments]
        echoes = [{{ delay_chips = {ECHO_CHIPS}, gain_db = {ECHO_DB} }}]",
        light_network(ENDLESS, "")
    )
}

fn ask_for(daemon: &Daemon, node: impl std::fmt::Display) -> (u16, String) {
    daemon.get(&format!("/api/v1/neighbors/{node}/channel"))
}

fn channel(daemon: &Daemon, node: u32) -> Value {
    let (status, body) = ask_for(daemon, node);
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

fn wait_for_bursts(daemon: &Daemon, node: u32, count: u64) {
    daemon.wait_for("a neighbor's bursts", |daemon| {
        let mut rows = daemon.neighbors().into_iter();
        rows.find(|row| row["node"] == node && row["bursts"].as_u64() >= Some(count))
    });
}

#[test]
fn an_echo_shows_in_the_taps_and_in_the_delay_spread() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&echoing_network());
    let number = |value: &Value| value.as_f64().unwrap();
    // Two paths with powers 1 and p, a time t apart, spread by t sqrt(p) / (1 + p).
    let (echo_s, power) = (ECHO_CHIPS * CHIP_S, 10f64.powf(ECHO_DB / 10.0));
    let spread_s = echo_s * power.sqrt() / (1.0 + power);
    for node in [2, 5] {
        wait_for_bursts(&daemon, node, 40);
        let channel = channel(&daemon, node);
        println!("{channel}");
        assert_eq!(channel["node"], node);
        let taps = channel["taps"].as_array().unwrap().iter();
        let strong: Vec<_> = taps.filter(|tap| number(&tap["gain_db"]) > -20.0).collect();
        let [direct, echo] = strong[..] else {
            panic!("{channel}");
        };
        assert_eq!([&direct["delay_s"], &direct["gain_db"]], [0.0; 2]);
        assert!(number(&direct["phase_deg"]).abs() < 1e-3);
        assert!((number(&echo["delay_s"]) - echo_s).abs() < 1e-9);
        assert!((number(&echo["gain_db"]) - ECHO_DB).abs() < 0.5);
        assert!((number(&channel["delay_spread_s"]) / spread_s - 1.0).abs() < 0.05);
        daemon.wait_for("the burst that it is dated by", |daemon| {
            let mut bursts = daemon.events("detection").into_iter();
            bursts.find(|burst| burst["node"] == node && burst["time_s"] == channel["time_s"])
        });
    }
}

#[test]
fn a_node_that_is_no_neighbor_has_none() {
    let scratch = Scratch::new();
    let config = format!("node.id = 3\n{}", light_network(ENDLESS, ""));
    let daemon = scratch.start(&config);
    wait_for_bursts(&daemon, 5, 1);
    assert!(channel(&daemon, 5)["taps"].is_array());
    for node in [0, 3, 7, u32::MAX] {
        let (status, body) = ask_for(&daemon, node);
        assert_eq!(status, 404);
        assert!(body.starts_with(&format!("node {node} is not a neighbor")));
    }
    for no_id in ["five", "-5", "4294967296", "%ff"] {
        let (status, body) = ask_for(&daemon, no_id);
        assert!(status == 400 && body.contains("by its id"), "{body}");
    }

    let other_air = config.replace("degree = 6", "degree = 5");
    scratch.run_command(&other_air.replace("id = 5", "id = 6"));
    daemon.reload("applied");
    assert_eq!(ask_for(&daemon, 5).0, 404);
}

#[test]
fn a_new_pipeline_forgets_it_and_the_matched_filters_learn_none() {
    let scratch = Scratch::new();
    let config = light_network(ENDLESS, "");
    let daemon = scratch.start(&config);
    wait_for_bursts(&daemon, 2, 1);
    assert!(channel(&daemon, 2)["taps"].is_array());

    scratch.run_command(&format!("detector.kind = 'matched-filter'\n{config}"));
    daemon.reload("applied");
    daemon.wait_for_events("detection", daemon.events("detection").len() + 10);
    let unknown = json!({"node": 2, "time_s": null, "delay_spread_s": null, "taps": null});
    assert_eq!(channel(&daemon, 2), unknown);
}

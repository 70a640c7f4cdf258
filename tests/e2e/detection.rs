//! Recordings of simulated networks, scored against their truth.

use std::path::Path;

use rollcall_dsp::Profile;
use rollcall_sim::{Fading, NodeSettings, Settings, Transmission};
use serde_json::{Value, json};

use crate::support::{Finished, Scratch, finish, nodes, rollcall};

fn detect(recording: &Path, flags: &[&str]) -> Finished {
    finish(
        rollcall()
            .args(["detect", "--json"])
            .arg(recording)
            .args(flags),
    )
}

/// Nodes of the given id and SNR whose bursts start together, each sent with `p_transmit`.
fn scenario(nodes: &[(u32, f64)], p_transmit: f64) -> Settings {
    let mut scenario = Settings::default();
    scenario.fading = Fading::None;
    scenario.protocol.p_transmit = rollcall_protocol::Tuning::Fixed(p_transmit);
    for (&(id, snr_db), index) in nodes.iter().zip(0..) {
        let loss_db = scenario.reference_snr_db - snr_db;
        let distance_m = 10_f64.powf(loss_db / 10.0 / scenario.path_loss_exponent) - 1.0;
        let mut node = NodeSettings::new(id, distance_m);
        // A few chips apart, so that the bursts overlap nearly whole.
        node.slot_phase = Some(0.3 + 0.0037 * f64::from(index));
        scenario.nodes.push(node);
    }
    scenario
}

/// Whether `detection` has the burst's node, and its start to within a chip.
fn is_of(detection: &Value, burst: &Transmission) -> bool {
    let error_s = detection["time_s"].as_f64().unwrap() - burst.time_s;
    detection["node"] == burst.node && error_s.abs() * Profile::default().chip_rate < 1.0
}

/// The share of the bursts of `senders` that were detected.
fn found(finished: &Finished, truth: &[Transmission], senders: &[u32]) -> f64 {
    let detections = finished.events("detection");
    let sent = truth.iter().filter(|burst| senders.contains(&burst.node));
    let hits = (sent.clone()).filter(|burst| detections.iter().any(|d| is_of(d, burst)));
    hits.count() as f64 / sent.count() as f64
}

#[test]
fn rst_map_finds_weak_neighbors_beside_strong_ones_where_the_bank_misses_them() {
    let (strong, weak) = ([(3, 55.0), (17, 52.0)], [(8, 18.0), (26, 20.0)]);
    let scratch = Scratch::new();
    let bank = ["--detector", "matched-filter"];

    // The bank has no trouble with the weak nodes while they are alone.
    let (recording, truth) = scratch.record(&scenario(&weak, 1.0), 0.3);
    assert!(found(&detect(&recording, &bank), &truth, &[8, 26]) > 0.95);

    let (recording, truth) = scratch.record(&scenario(&[strong, weak].concat(), 1.0), 0.3);
    let by_bank = detect(&recording, &bank);
    assert!(found(&by_bank, &truth, &[3, 17]) > 0.95);
    assert!(found(&by_bank, &truth, &[8, 26]) < 0.05);
    let by_rst_map = detect(&recording, &[]);
    assert!(found(&by_rst_map, &truth, &[3, 17]) > 0.95);
    assert!(found(&by_rst_map, &truth, &[8, 26]) > 0.95);
    assert_eq!(by_rst_map.summary()["neighbors"], json!([3, 8, 17, 26]));
}

#[test]
fn the_thread_count_changes_nothing() {
    // Many more blocks than are ever in flight, of uneven cost, with a node so faint that what
    // was heard of it earlier decides.
    let mut scenario = scenario(&[(3, 55.0), (17, 40.0), (8, 18.0), (26, 11.0)], 0.4);
    scenario.nodes[0].leave_s = Some(0.2);
    scenario.nodes[1].join_s = 0.5;
    let scratch = Scratch::new();
    let (recording, _) = scratch.record(&scenario, 1.0);
    let alone = detect(&recording, &["--threads", "1"]);
    assert_eq!(alone.summary()["neighbors"], json!([3, 8, 17, 26]));
    for threads in ["2", "5", "1000"] {
        let together = detect(&recording, &["--threads", threads]);
        assert_eq!(together.stdout, alone.stdout, "{threads} threads");
    }
}

#[test]
fn a_burst_at_the_very_end_is_reported() {
    // The last burst starts at 101.5 ms and lasts 1.016.
    let scratch = Scratch::new();
    let (recording, truth) = scratch.record(&scenario(&[(4, 30.0)], 1.0), 0.1026);
    let finished = detect(&recording, &[]);
    assert_eq!((truth.len(), found(&finished, &truth, &[4])), (21, 1.0));
    assert_eq!(finished.summary()["samples"], 102_600);
    assert!(!finished.stderr.contains("WARN"), "{}", finished.stderr);
}

#[test]
fn detect_hears_the_whole_recording_whatever_the_config_says() {
    let mut scenario = scenario(&[(4, 30.0), (11, 30.0)], 0.5);
    scenario.nodes[1].join_s = 0.2;
    let scratch = Scratch::new();
    let (recording, _) = scratch.record(&scenario, 0.3);
    let occupant = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for after_round in ["exit", "sleep"] {
        let config = format!(
            "node.id = 4\nhttp.listen = '{}'\n\
             protocol = {{ quiet_slots = 10, after_round = '{after_round}' }}",
            occupant.local_addr().unwrap()
        );
        let config = scratch.write("a.toml", config);
        let finished = detect(&recording, &["--config", config.to_str().unwrap()]);
        assert_eq!(finished.summary()["neighbors"], json!([4, 11]));
    }
}

#[test]
fn run_on_a_file_reports_just_what_detect_does() {
    let scratch = Scratch::new();
    let (recording, _) = scratch.record(&scenario(&[(4, 30.0), (11, 45.0)], 0.5), 0.3);
    // The path counts from the config's directory, which is not the working one.
    let config = "[radio]\nsource = 'file'\npath = 'network.sigmf-meta'";
    let by_run = scratch.start(config).wait();
    assert_eq!(nodes(&by_run.events("neighbor_up")), [4, 11]);
    assert_eq!(by_run.summary()["shed_samples"], 0);
    assert_eq!(by_run.stdout, detect(&recording, &[]).stdout);
}

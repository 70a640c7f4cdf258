//! The HTTP routes, as Prometheus and a supervisor see them.

use std::fs::File;
use std::io::Write;
use std::process::Command;

use crate::support::{Daemon, Scratch, light_network, nodes};

fn after_a_round(scratch: &Scratch) -> Daemon {
    let daemon = scratch.start(&light_network("quiet_slots = 100", ""));
    daemon.wait_for_events("round_end", 1);
    daemon
}

#[test]
fn promtool_accepts_the_metrics_and_the_manual_lists_just_those() {
    let scratch = Scratch::new();
    // Some series need acknowledgements, and others a calibration.
    let network = light_network("quiet_slots = 100", "");
    let network = network.replace("slot_chips = 500", "slot_chips = 1500\nacknowledge = true");
    let daemon = scratch.start(&format!(
        "node.id = 1\nlinks = {{ full_scale_dbm = 0, tx_power_dbm = 0 }}\n{network}"
    ));
    daemon.wait_for_events("round_end", 1);
    daemon.wait_for_metric("rollcall_neighbor_reverse_snr_decibels{node=\"2\"}", |db| {
        db > 0.0
    });
    let (status, page) = daemon.get("/metrics");
    assert_eq!(status, 200);
    let verdict = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(File::open(scratch.write("metrics.txt", &page)).unwrap())
        .output()
        .expect("promtool, from Debian's prometheus package, is installed");
    assert!(verdict.status.success(), "{verdict:?}");

    let names = |text: &str, before: &str, after: char| {
        let name = |line: &str| Some(line.strip_prefix(before)?.split(after).next()?.to_owned());
        let mut names: Vec<String> = text.lines().filter_map(name).collect();
        names.sort();
        names
    };
    let manual = include_str!("../../docs/reference/metrics.md");
    let mut listed = names(manual, "| `rollcall_", '`');
    // The simulator has neither; the tests of radios read them.
    listed.retain(|name| !["radio_gain_decibels", "radio_level_dbfs"].contains(&name.as_str()));
    // These need a broker, and the tests of MQTT read them.
    listed.retain(|name| !name.starts_with("mqtt_"));
    assert_eq!(names(&page, "# TYPE rollcall_", ' '), listed);
}

#[test]
fn metrics_and_the_table_tell_what_was_simulated() {
    let scratch = Scratch::new();
    let daemon = after_a_round(&scratch);
    let metric = |series: &str| daemon.metric(&format!("rollcall_{series}")).expect(series);
    assert_eq!(metric("neighbors"), 2.0);
    assert_eq!(metric("radio_reopens_total"), 0.0);
    assert_eq!(metric("rounds_total{reason=\"quiet\"}"), 1.0);
    // A hundred slots of a thousand samples have been listened to.
    assert!(metric("samples_total") >= 1e5);
    let written = daemon.events("detection").len() as f64;
    assert!(written > 0.0 && metric("detections_total") >= written);
    for stage in ["sync", "despread", "matched-filter", "rst-map"] {
        assert!(metric(&format!("stage_busy_seconds_total{{stage=\"{stage}\"}}")) > 0.0);
    }
    // -50 dBFS in a sample, of which a chip rate's bandwidth holds half.
    assert!((metric("noise_floor_dbfs") + 53.0).abs() < 1.5);

    let table = daemon.neighbors();
    assert_eq!(nodes(&table), [2, 5]);
    // 75 dB less 30 log10(1 + r), give or take the fading.
    for (row, expected_db) in table.iter().zip([43.8, 32.6]) {
        let snr_db = row["snr_db"].as_f64().unwrap();
        assert!((snr_db - expected_db).abs() < 5.0, "{row}");
    }
    assert_eq!(daemon.get("/nowhere").0, 404);
}

#[test]
fn the_flag_overrides_the_setting_for_threads() {
    let scratch = Scratch::new();
    let config = format!("pipeline.threads = 3\n{}", light_network("", ""));
    for (flags, expected) in [(&[][..], 3.0), (&["--threads", "5"], 5.0)] {
        let daemon = Daemon::spawn(scratch.run_command(&config).args(flags));
        let series = "rollcall_stage_threads{stage=\"rst-map\"}";
        daemon.wait_for_metric(series, |threads| threads == expected);
    }
}

#[test]
fn health_follows_the_flow_of_samples() {
    let scratch = Scratch::new();
    let mut feed = scratch.pipe("samples");
    let radio = "radio = { source = 'file', path = 'samples', format = 'cu8', sample_rate = 2e5 }";
    let daemon = scratch.start(&format!("{radio}\n{}", light_network("", "")));
    let assert_down = || {
        daemon.wait_for_metric("rollcall_radio_up", |up| up == 0.0);
        let (status, reason) = daemon.get("/healthz");
        assert!(status == 503 && reason.contains("source"), "{reason}");
    };
    assert_down();
    daemon.wait_for("health", |daemon| {
        let noise: Vec<u8> = rand::random_iter().take(20_000).collect();
        feed.write_all(&noise).unwrap();
        (daemon.get("/healthz").0 == 200).then_some(())
    });
    assert_down();
}

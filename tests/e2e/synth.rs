//! `rollcall synth`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::sigmf::{list, replay, validate, with_file_size_limit};
use crate::support::{Daemon, Scratch, finish, light_network, rollcall};

/// Writes `out.v1` with `config`, after the subject and flags in `words`.
fn synth(scratch: &Scratch, config: &str, words: &str) -> Command {
    let mut command = rollcall();
    command.arg("synth").args(words.split_whitespace());
    command
        .arg("--config")
        .arg(scratch.write("synth.toml", config));
    command.arg(scratch.path().join("out.v1"));
    command
}

fn meta(scratch: &Scratch) -> PathBuf {
    scratch.path().join("out.v1.sigmf-meta")
}

fn data(scratch: &Scratch) -> PathBuf {
    scratch.path().join("out.v1.sigmf-data")
}

fn number(object: &Value, key: &str) -> f64 {
    object[key].as_f64().unwrap()
}

#[test]
fn a_beacon_holds_the_published_chips_of_a_gps_satellite() {
    let scratch = Scratch::new();
    let air = "[air]\ncode = 'gps-ca'\npulse = 'rect'\nrepeats = 1\nslot_chips = 1100";
    let words = "beacon --node 1 --format ci8 --sample-rate 500e3";
    finish(&mut synth(&scratch, air, words)).assert_success();
    let bytes = fs::read(data(&scratch)).unwrap();
    // PRN 1 begins with octal 1440, a one is sent as -1, and 0.7 of 128 is 90.
    let chips = [-90, -90, 90, 90, -90, 90, 90, 90, 90, 90_i8];
    assert_eq!(
        bytes[..20],
        *chips.map(|chip| [chip as u8, 0]).as_flattened()
    );
    assert_eq!(bytes[2 * 1023..], [0; 2 * 77]);
}

#[test]
fn a_looped_beacon_is_heard_in_every_slot_in_any_format_and_rate() {
    let shared = "[node]\nid = 9\n[air]\ntiming = 'shared'\nguard_chips = 100";
    let back_to_back = "[node]\nid = 9\n[air]\nslot_chips = 508";
    let gfsk = "[node]\nid = 9\n[air]\nmodulation = 'gfsk'\nchip_rate = 250e3";
    for (config, words, slot_samples) in [
        (gfsk, "--format ci8", 5000),
        (gfsk, "--sample-rate 2048000 --offset 500e3", 20_480),
        ("", "--node 9", 5000),
        (
            shared,
            "--format ci16_be --sample-rate 2048000 --offset=-250e3",
            10_240,
        ),
        (back_to_back, "--format cu8 --sample-rate 1.5e6", 1524),
    ] {
        let scratch = Scratch::new();
        finish(&mut synth(&scratch, config, &format!("beacon {words}"))).assert_success();
        let loaded = validate(&meta(&scratch));
        assert_eq!(loaded["samples"], slot_samples);
        assert!((number(&loaded, "peak") - 0.7).abs() < 0.02, "{loaded}");
        let [truth] = &list(&meta(&scratch), "annotations")[..] else {
            panic!("a beacon is one burst");
        };

        fs::write(data(&scratch), fs::read(data(&scratch)).unwrap().repeat(8)).unwrap();
        let heard = replay(&meta(&scratch));
        assert_eq!(heard.summary()["neighbors"], json!([9]), "{words}");
        let detections = heard.events("detection");
        assert_eq!(detections.len(), 8, "{words}: {detections:?}");
        let late_s = number(&detections[0], "time_s") - number(truth, "rollcall:time_s");
        assert!(late_s.abs() < 1e-6, "{words}: {late_s}");
    }
}

#[test]
fn the_annotations_of_a_network_are_what_the_detector_hears() {
    let scratch = Scratch::new();
    let config = light_network("", "") + "\nfading = 'none'";
    let words = "network --for 1s --format ci16_le --sample-rate 480000 --offset 90e3";
    finish(&mut synth(&scratch, &config, words)).assert_success();
    assert_eq!(validate(&meta(&scratch))["samples"], 480_000);

    let heard = replay(&meta(&scratch));
    assert_eq!(heard.summary()["neighbors"], json!([2, 5]));
    let detections = heard.events("detection");
    let mut whole = list(&meta(&scratch), "annotations");
    // A burst of 252 chips is 1209.6 samples; the last may be cut off.
    whole.retain(|truth| number(truth, "core:sample_count") >= 1209.0);
    assert!(whole.len() > 50, "{}", whole.len());
    for truth in whole {
        let centre_hz =
            number(&truth, "core:freq_lower_edge").midpoint(number(&truth, "core:freq_upper_edge"));
        let is_it = |burst: &Value| {
            burst["node"] == truth["rollcall:node"]
                && (number(burst, "time_s") * 480e3 - number(&truth, "core:sample_start")).abs()
                    < 1.0
                && (number(burst, "cfo_hz") + 90e3 - centre_hz).abs() < 20.0
                && (number(burst, "snr_db") - number(&truth, "rollcall:snr_db")).abs() < 2.0
        };
        assert!(detections.iter().any(is_it), "{truth}");
    }
}

#[test]
fn a_seed_decides_the_samples_and_only_force_replaces_them() {
    let scratch = Scratch::new();
    let write = |words: &str| {
        let finished = finish(&mut synth(
            &scratch,
            "",
            &format!("network --for 20ms {words}"),
        ));
        (finished, fs::read(data(&scratch)).unwrap())
    };
    let (_, first) = write("--seed 4");
    for (words, advice) in [
        ("--seed 5", "--force"),
        ("--force --sample-rate 1", "--sample-rate"),
    ] {
        let (refused, kept) = write(words);
        refused.assert_refused(2, &[advice]);
        assert!(kept == first);
    }
    assert!(write("--seed 5 --force").1 != first);
    assert!(write("--seed 4 --force").1 == first);
}

#[test]
fn an_impossible_call_is_told_what_to_change_and_writes_nothing() {
    let scratch = Scratch::new();
    for (words, advice) in [
        ("beacon", "--node 3"),
        ("beacon --node 33", "32"),
        ("beacon --node 1 --format ri16_le", "ci16_le"),
        ("beacon --node 1 --sample-rate NaN", "--sample-rate"),
        ("beacon --node 1 --offset NaN", "--offset"),
        ("beacon --node 1 --offset 400e3", "1300000"),
        ("network --for 0s", "--for"),
    ] {
        finish(&mut synth(&scratch, "", words)).assert_refused(2, &[advice]);
    }
    let astray = scratch.path().join("no/such");
    finish(rollcall().args(["synth", "network"]).arg(astray)).assert_refused(2, &["directory"]);
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 1);
}

#[test]
fn clipping_is_never_silent() {
    let scratch = Scratch::new();
    let words = "network --for 20ms --format ci8";
    let finished = finish(&mut synth(&scratch, "[sim]\nnoise_dbfs = -3", words));
    assert!(finished.assert_success().stderr.contains("clipped"));
}

#[test]
fn a_full_disk_leaves_nothing_behind() {
    let scratch = Scratch::new();
    let mut command = with_file_size_limit(&synth(&scratch, "", "network"), 300_001);
    finish(&mut command).assert_refused(1, &["out.v1.sigmf-data", "make room"]);
    let mut command = with_file_size_limit(&synth(&scratch, "", "network --for 99years"), 300_001);
    finish(&mut command).assert_refused(1, &["MB free"]);
    assert!(!meta(&scratch).exists() && !data(&scratch).exists());
}

#[test]
fn an_interrupted_run_leaves_a_shorter_recording() {
    let scratch = Scratch::new();
    let words = "network --for 15min --format ci8";
    let running = Daemon::spawn(&mut synth(&scratch, &light_network("", ""), words));
    running.wait_for("samples", |_| {
        data(&scratch).metadata().ok().filter(|file| file.len() > 0)
    });
    running.terminate().assert_success();
    assert!(number(&validate(&meta(&scratch)), "samples") < 900.0 * 200e3);
}

#[test]
fn a_recording_of_the_first_format_opens_with_its_own_profile() {
    assert_fixture_is_heard("recording-v1");
}

#[test]
fn a_recording_with_gfsk_and_custom_signatures_opens_with_its_own_profile() {
    assert_fixture_is_heard("recording-v1.1");
}

#[test]
fn a_recording_with_addresses_opens_with_its_own_profile() {
    assert_fixture_is_heard("recording-v1.2");
}

/// A fixture stays as it was written, so that later releases show that they can still open it.
fn assert_fixture_is_heard(name: &str) {
    let root = env!("CARGO_MANIFEST_DIR");
    let path = &format!("{root}/../tests/fixtures/{name}.sigmf-meta");
    let metadata: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let mut heard = finish(rollcall().args(["detect", path, "--json"])).events("detection");
    heard.retain(|burst| number(burst, "snr_db") > 20.0);
    let sent = metadata["annotations"].as_array().unwrap();
    assert_eq!(heard.len(), sent.len());
    for (heard, sent) in heard.iter().zip(sent) {
        assert_eq!(heard["node"], sent["rollcall:node"]);
        assert!((number(heard, "time_s") - number(sent, "rollcall:time_s")).abs() < 1e-6);
    }
}

#[test]
fn a_config_replaces_a_recordings_profile_only_with_one_of_its_own_and_then_says_so() {
    let scratch = Scratch::new();
    let network = light_network("", "");
    finish(&mut synth(&scratch, &network, "network --for 200ms")).assert_success();
    let detect = |config: &str| {
        let mut command = rollcall();
        command.args(["detect", "--json"]).arg(meta(&scratch));
        finish(
            command
                .arg("--config")
                .arg(scratch.write("detect.toml", config)),
        )
    };
    for config in ["[protocol]\nquiet_slots = 100", &network] {
        let finished = detect(config);
        assert_eq!(finished.summary()["neighbors"], json!([2, 5]));
        assert!(!finished.stderr.contains("WARN"), "{}", finished.stderr);
    }
    let finished = detect(&network.replace("degree = 6", "degree = 5"));
    assert_eq!(finished.summary()["neighbors"], json!([]));
    assert!(
        finished.stderr.contains("another [air]"),
        "{}",
        finished.stderr
    );
}

#[test]
fn an_offset_must_leave_room_for_the_deviation() {
    let air = "[air]\nmodulation = 'gfsk'\nmodulation_index = 1";
    let refused = finish(&mut synth(
        &Scratch::new(),
        air,
        "beacon --node 1 --offset 200e3",
    ));
    refused.assert_refused(2, &["--offset", "1275000"]);
}

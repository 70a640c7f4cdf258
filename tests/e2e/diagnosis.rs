//! What `detect` says about a recording that it hears badly.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::{Finished, Scratch, finish, light_network, rollcall};

const NODES: &str =
    "[[sim.nodes]]\nid = 3\ndistance_m = 10\n[[sim.nodes]]\nid = 7\ndistance_m = 25\n";

/// Samples of two loud nodes, in a file that says nothing about itself.
fn record(scratch: &Scratch, air: &str, flags: &str) -> PathBuf {
    let config = scratch.write("sent.toml", format!("[air]\n{air}\n{NODES}"));
    let mut command = rollcall();
    command.args([
        "synth",
        "network",
        "--format",
        "cf32_le",
        "--sample-rate",
        "2e6",
    ]);
    command
        .args(flags.split_whitespace())
        .arg("--config")
        .arg(config);
    finish(command.arg(scratch.path().join("sent"))).assert_success();
    scratch.write(
        "raw.cf32",
        fs::read(scratch.path().join("sent.sigmf-data")).unwrap(),
    )
}

fn detect(scratch: &Scratch, file: &Path, settings: &str, flags: &str) -> Finished {
    let mut command = rollcall();
    command
        .args(["detect", "--json", "--sample-rate", "2e6"])
        .arg(file);
    command.args(flags.split_whitespace());
    finish(
        command
            .arg("--config")
            .arg(scratch.write("heard.toml", settings)),
    )
}

fn the_diagnosis(heard: &Finished) -> Value {
    let said = heard.events("diagnosis");
    assert_eq!(said.len(), 1, "{said:?}");
    said[0].clone()
}

/// What follows `lead` in a diagnosis, up to `end` or its own.
fn advice<'a>(said: &'a Value, lead: &str, end: &str) -> &'a str {
    let message = said["message"].as_str().unwrap();
    let rest = message.split_once(lead).expect(message).1;
    rest.split(end).next().unwrap()
}

#[track_caller]
fn assert_healthy(heard: &Finished) {
    assert_eq!(heard.summary()["neighbors"], json!([3, 7]));
    assert_eq!(heard.events("diagnosis"), [] as [Value; 0]);
}

#[test]
fn another_air_yields_no_neighbor_and_the_advice_mends_it() {
    for (air, cause) in [
        ("chip_rate = 1e6", "wrong_rate"),
        ("chip_rate = 400e3", "wrong_rate"),
        ("chip_rate = 510e3", "wrong_rate"),
        ("degree = 6", "wrong_profile"),
        ("code = 'kasami'\ndegree = 8\nnodes = 15", "wrong_profile"),
        ("modulation = 'gfsk'", "wrong_profile"),
    ] {
        println!("{air}");
        let scratch = Scratch::new();
        let file = record(&scratch, air, "--for 300ms");
        let heard = detect(&scratch, &file, "", "");
        assert_eq!(heard.summary()["neighbors"], json!([]));
        let said = the_diagnosis(&heard);
        assert_eq!(said["cause"], cause);
        let keys = advice(&said, "set ", " under [air]").replace(", ", "\n");
        assert_healthy(&detect(&scratch, &file, &format!("[air]\n{keys}"), ""));
    }
}

#[test]
fn a_channel_anywhere_in_the_band_is_found() {
    for offset_hz in [-500e3, 60e3, 300e3] {
        let scratch = Scratch::new();
        let file = record(&scratch, "", &format!("--for 300ms --offset={offset_hz}"));
        let heard = detect(&scratch, &file, "", "");
        assert_eq!(heard.summary()["neighbors"], json!([]));
        let said = the_diagnosis(&heard);
        assert!(
            (said["offset_hz"].as_f64().unwrap() - offset_hz).abs() < 20e3,
            "{said}"
        );
        assert_healthy(&detect(&scratch, &file, "", advice(&said, "give ", ",")));
    }
}

#[test]
fn a_strong_network_one_chip_rate_aside_is_nobodys_neighbor() {
    for seed in 1..=4 {
        let scratch = Scratch::new();
        let flags = format!("--for 1s --offset=500e3 --seed {seed}");
        let heard = detect(&scratch, &record(&scratch, "", &flags), "", "");
        assert_eq!(heard.summary()["neighbors"], json!([]));
    }
}

#[test]
fn too_many_repeats_and_too_narrow_a_search_are_told_their_right_values() {
    let scratch = Scratch::new();
    let file = record(&scratch, "", "--for 300ms");
    let said = the_diagnosis(&detect(&scratch, &file, "[air]\nrepeats = 16", ""));
    assert_eq!(advice(&said, "set ", " under [air]"), "repeats = 4");

    let said = the_diagnosis(&detect(&scratch, &file, "[air]\nmax_cfo_hz = 100", ""));
    let air = format!("[air]\n{}", advice(&said, ", and ", " under [air]"));
    assert_healthy(&detect(&scratch, &file, &air, advice(&said, "give ", ",")));
}

#[test]
fn a_starved_converter_does_not_hide_a_wrong_frequency() {
    let scratch = Scratch::new();
    let floats = fs::read(record(&scratch, "", "--for 300ms --offset=-70e3")).unwrap();
    let code = |bytes: &[u8; 4]| (127.5 * (1.0 + f32::from_le_bytes(*bytes))).round() as u8;
    let file = scratch.write(
        "a.cu8",
        Vec::from_iter(floats.as_chunks().0.iter().map(code)),
    );
    let said = the_diagnosis(&detect(&scratch, &file, "", ""));
    assert_eq!(said["cause"], "off_frequency");
    let retuned = detect(&scratch, &file, "", advice(&said, "give ", ","));
    assert_eq!(retuned.summary()["neighbors"], json!([3, 7]));
    assert_eq!(the_diagnosis(&retuned)["cause"], "low_level");
}

#[test]
fn advice_on_the_level_names_what_sets_it() {
    let scratch = Scratch::new();
    let sim = "[sim]\nnoise_dbfs = -60\n[sim.impairments]\nadc_bits = 8";
    let daemon = scratch.start(&format!("{}{sim}", crate::support::scene::air()));
    let said = &daemon.wait_for_events("diagnosis", 1)[0];
    assert_eq!(advice(said, ": ", ","), "raise noise_dbfs under [sim]");
}

#[test]
fn zeros_are_named_expire_nobody_and_clear_when_the_signal_is_back() {
    let scratch = Scratch::new();
    let signal = fs::read(record(&scratch, "", "--for 1s")).unwrap();
    let zeros = vec![0; 2 * signal.len()];
    let file = scratch.write(
        "dead.cf32",
        [&signal[..], &zeros, &signal.repeat(5)].concat(),
    );
    let heard = detect(&scratch, &file, "[protocol]\nttl_s = 1", "");
    assert_eq!(the_diagnosis(&heard)["cause"], "low_level");
    assert_eq!(heard.events("neighbor_down"), [] as [Value; 0]);
    assert_eq!(heard.events("diagnosis_cleared").len(), 1);
}

/// The nodes end their round within a few seconds, and then send about once a second.
#[test]
fn mistuning_and_clipping_stand_for_a_minute_after_the_first_round() {
    let faults = [
        (
            "{ id = 9, distance_m = 10, crystal_ppm = 10 }",
            "",
            "off_frequency",
        ),
        ("", "\nimpairments.clip_dbfs = -30", "clipping"),
    ];
    let scratch = Scratch::new();
    let daemons = faults.map(|(node, impairment, _)| {
        let daemon = scratch.start(&(light_network("", node) + impairment));
        daemon.wait_for_events("round_start", 1);
        daemon
    });
    for (daemon, (.., cause)) in daemons.into_iter().zip(faults) {
        let ended_s = daemon.wait_for_events("round_end", 1)[0]["time_s"]
            .as_f64()
            .unwrap();
        // No one wait is long enough for the whole minute.
        for seconds in [20.0, 40.0, 60.0] {
            daemon.wait_for("the time to pass", |daemon| {
                let status: Value = serde_json::from_str(&daemon.get("/api/v1/status").1).unwrap();
                (status["time_s"].as_f64()? > ended_s + seconds).then_some(())
            });
        }
        let finished = daemon.terminate();
        let said = finished.events("diagnosis");
        assert!(
            !said.is_empty() && said.iter().all(|said| said["cause"] == cause),
            "{said:?}"
        );
        assert!(
            said[0]["time_s"].as_f64() < Some(ended_s)
                && !said[0]["message"].to_string().contains("offset_hz")
        );
        assert_eq!(finished.events("diagnosis_cleared"), [] as [Value; 0]);
    }
}

//! What the user is told of others in the band: their occupancy, and `detect --residual`.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::sigmf::{list, replay, validate, with_file_size_limit};
use crate::support::{Scratch, finish, light_network, rollcall};

/// Twice the light network's chip rate.
const RATE: f64 = 200e3;
/// The simulator's, in a sample.
const NOISE_DBFS: f64 = -50.0;
/// It fills the band for a fifth of the time, and leaves a burst four fifths of its energy.
const WIDEBAND: &str = "{ kind = 'noise', level_db = 30, packet_s = 1e-3, duty_cycle = 0.2 }";
/// In the middle of the twelfth of sixteen bands.
const TONE: &str = "{ kind = 'tone', level_db = 20, offset_hz = 43750 }";

fn amid(interferers: &str) -> String {
    let network = light_network("", "");
    format!("{network}\nfading = 'none'\ninterferers = [{interferers}]")
}

fn command(scratch: &Scratch, arguments: &str) -> Command {
    let mut command = rollcall();
    command.current_dir(scratch.path());
    command.args(arguments.split(' '));
    command
}

/// A directory with a second of the network as the recording `air`.
fn recorded(interferers: &str, flags: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("air.toml", amid(interferers));
    let synth = format!("synth network air --config air.toml --for 1s{flags}");
    finish(&mut command(&scratch, &synth)).assert_success();
    scratch
}

fn detect(scratch: &Scratch, flags: &str) -> Command {
    command(scratch, &format!("detect air.sigmf-meta {flags}"))
}

/// The number of samples in `left`, and their power.
fn residual_dbfs(scratch: &Scratch) -> (f64, f64) {
    let bytes = fs::read(scratch.path().join("left.sigmf-data")).unwrap();
    let rails = bytes.as_chunks().0.iter().map(|&b| f32::from_le_bytes(b));
    let energy: f64 = rails.map(|rail| f64::from(rail).powi(2)).sum();
    let samples = bytes.len() as f64 / 8.0;
    (samples, 10.0 * (energy / samples).log10())
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    let error = value.as_f64().unwrap() - expected;
    assert!(error.abs() <= tolerance, "{value} is not {expected}");
}

#[test]
fn the_summary_gives_the_share_that_others_occupy_and_its_cost() {
    let scratch = recorded(WIDEBAND, "");
    let summary = finish(&mut detect(&scratch, "--json")).summary();
    assert_near(&summary["occupancy"]["share"], 0.2, 0.07);
    assert_near(
        &summary["occupancy"]["loss_db"],
        -10.0 * 0.8f64.log10(),
        0.5,
    );
    let text = finish(&mut command(&scratch, "detect air.sigmf-meta")).stdout;
    assert!(text.contains("% of the channel, which costs"), "{text}");

    let summary = finish(&mut detect(&scratch, "--json --detector matched-filter")).summary();
    assert_eq!(summary.get("occupancy"), Some(&Value::Null));
}

#[test]
fn our_own_neighbors_occupy_nothing() {
    let summary = finish(&mut detect(&recorded("", ""), "--json")).summary();
    assert_eq!(summary["neighbors"], json!([2, 5]));
    assert_near(&summary["occupancy"]["share"], 0.0, 0.01);
    assert_near(&summary["occupancy"]["loss_db"], 0.0, 0.1);
}

#[test]
fn a_daemon_tells_where_in_the_band_a_tone_lies() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&amid(TONE));
    daemon.wait_for_metric("rollcall_samples_total", |samples| samples > 2.0 * RATE);
    daemon.wait_for_metric("rollcall_channel_occupancy_ratio", |share| share > 0.0);
    daemon.wait_for_metric("rollcall_interference_loss_decibels", |db| db > 0.0);
    let occupancy = daemon.wait_for("the occupancy", |daemon| {
        let status: Value = serde_json::from_str(&daemon.get("/api/v1/status").1).unwrap();
        Some(status["occupancy"].clone()).filter(Value::is_object)
    });
    let span_hz = occupancy["span_hz"].as_f64().unwrap();
    let share_at = |hz: f64| &occupancy["by_frequency"][(16.0 * (hz / span_hz + 0.5)) as usize];
    assert!(share_at(43_750.0).as_f64() > Some(0.1), "{occupancy}");
    assert_near(share_at(-43_750.0), 0.0, 0.03);
}

#[test]
fn the_residual_has_the_noise_and_no_neighbor() {
    let scratch = recorded("", "");
    let summary = finish(&mut detect(&scratch, "--json --residual left")).summary();
    assert_eq!(summary["neighbors"], json!([2, 5]));
    let meta = scratch.path().join("left.sigmf-meta");
    validate(&meta);
    assert_eq!(replay(&meta).summary()["neighbors"], json!([]));
    let (samples, dbfs) = residual_dbfs(&scratch);
    assert_near(&samples.into(), RATE, 0.0);
    assert_near(&dbfs.into(), NOISE_DBFS, 0.3);
}

#[test]
fn the_residual_keeps_the_interference_and_the_recordings_frequency_times_and_gaps() {
    let scratch = recorded(TONE, " --sample-rate 1e6 --offset 250e3");
    let meta = scratch.path().join("air.sigmf-meta");
    let mut metadata: Value = serde_json::from_slice(&fs::read(&meta).unwrap()).unwrap();
    metadata["captures"] = json!([
        {
            "core:sample_start": 0, "core:global_index": 0,
            "core:frequency": 868e6, "core:datetime": "2030-01-31T12:00:00Z",
        },
        {"core:sample_start": 500_000, "core:global_index": 750_000, "rollcall:gap": "sleep"},
    ]);
    fs::write(&meta, metadata.to_string()).unwrap();
    finish(&mut detect(&scratch, "--residual left.sigmf-meta")).assert_success();

    let meta = scratch.path().join("left.sigmf-meta");
    validate(&meta);
    let captures = list(&meta, "captures");
    let [first, second] = &captures[..] else {
        panic!("{captures:?}");
    };
    assert_eq!(first["core:frequency"], 868.25e6);
    assert_eq!(first["core:datetime"], "2030-01-31T12:00:00.000000Z");
    let resumed = second["core:datetime"].as_str().unwrap();
    assert!(resumed.starts_with("2030-01-31T12:00:00.75"), "{resumed}");
    let gaps = replay(&meta).events("gap");
    assert_eq!((gaps.len(), &gaps[0]["cause"]), (1, &json!("sleep")));
    assert_near(&gaps[0]["time_s"], 0.5, 1e-3);
    assert_near(&gaps[0]["duration_s"], 0.25, 1e-3);
    assert_near(&residual_dbfs(&scratch).1.into(), NOISE_DBFS + 20.0, 0.3);
}

#[test]
fn a_residual_that_cannot_be_had_is_refused_and_leaves_no_file() {
    let scratch = recorded("", "");
    scratch.write("other.sigmf-data", "precious");
    let files = || fs::read_dir(scratch.path()).unwrap().count();
    let before = files();
    for (flags, reason) in [
        ("--residual air", "would overwrite the recording"),
        ("--residual other", "exists"),
        ("--residual -", "name of a file"),
        ("--residual .", "is a directory"),
        ("--residual nowhere/left", "cannot create"),
        ("--residual left --csv left.sigmf-data", "would overwrite"),
        ("--residual left --csv nowhere/bursts.csv", "nowhere"),
        (
            "--residual left --detector matched-filter",
            "cancels nothing",
        ),
    ] {
        finish(&mut detect(&scratch, flags)).assert_refused(2, &[reason]);
        assert_eq!(files(), before, "{flags}");
    }
}

#[test]
fn a_full_disk_is_reported_and_leaves_a_valid_residual() {
    let scratch = recorded("", "");
    let command = detect(&scratch, "--residual left");
    let finished = finish(&mut with_file_size_limit(&command, 1_000_000));
    assert_eq!(finished.status.code(), Some(1));
    assert!(finished.stderr.contains("cannot write \"left.sigmf-data\""));
    validate(&scratch.path().join("left.sigmf-meta"));
}

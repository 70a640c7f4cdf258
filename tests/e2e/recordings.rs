//! `rollcall detect` on SigMF pairs and raw files.

use std::path::{Path, PathBuf};

use num_complex::Complex32;
use serde_json::{Value, json};

use crate::support::sigmf::replay;
use crate::support::{Finished, Scratch, finish, rollcall, scene, unstamped};

pub const RATE: f64 = 400e3;

pub fn detect(scratch: &Scratch, file: &Path, flags: &str) -> Finished {
    let config = scratch.write("air.toml", scene::air());
    let mut command = rollcall();
    command.args(["detect", "--json", "--config"]).arg(config);
    finish(command.arg(file).args(flags.split_whitespace()))
}

#[track_caller]
pub fn assert_whole_scene(finished: &Finished) {
    let summary = finished.summary();
    assert_eq!(summary["neighbors"], json!(scene::NODES));
    assert_eq!(summary["samples"], (RATE * scene::LENGTH_S).round() as u64);
    scene::assert_heard(&finished.events("detection"));
}

#[test]
fn one_of_the_channels_that_take_turns_in_a_raw_file_is_read() {
    let scratch = Scratch::new();
    let pairs = scene::samples(RATE, 0.0)
        .into_iter()
        .flat_map(|sample| [Complex32::ZERO, sample]);
    let file = scratch.write("two.bin", scene::cf32(&Vec::from_iter(pairs)));
    let read = |flags| {
        detect(
            &scratch,
            &file,
            &format!("--format cf32_le --sample-rate {RATE} {flags}"),
        )
    };
    assert_whole_scene(&read("--channels 2 --channel 1"));
    read("--channels 2 --channel 2").assert_refused(2, &["below 2"]);
    read("--channels 0").assert_refused(2, &["--channels", "give 1 to"]);
}

/// Writes the scene as a `cf32_le` pair that is described by `global`. Returns the metadata's path.
fn write_pair(scratch: &Scratch, global: Value) -> PathBuf {
    let captures = json!([{"core:sample_start": 0, "core:datetime": 12}]);
    write_described(scratch, global, captures)
}

fn write_captures(scratch: &Scratch, captures: Value) -> PathBuf {
    let global = json!({"core:datatype": "cf32_le", "core:sample_rate": RATE});
    write_described(scratch, global, captures)
}

fn write_described(scratch: &Scratch, global: Value, captures: Value) -> PathBuf {
    scratch.write("a.b.sigmf-data", scene::cf32(&scene::samples(RATE, 0.0)));
    let metadata = json!({"global": global, "captures": captures, "annotations": []});
    scratch.write("a.b.sigmf-meta", metadata.to_string())
}

fn encode(format: &str, samples: &[Complex32]) -> Vec<u8> {
    let component = |value: f32| match &format[1..] {
        "u8" => vec![(value * 127.5 + 127.5).round() as u8],
        "i8" => ((value * 128.0).round() as i8).to_le_bytes().into(),
        "i16_le" => ((value * 32768.0) as i16).to_le_bytes().into(),
        "u16_be" => (((value + 1.0) * 32768.0) as u16).to_be_bytes().into(),
        "f64_be" => f64::from(value).to_be_bytes().into(),
        other => panic!("no encoder for {other}"),
    };
    let kept = if format.starts_with('r') { 1 } else { 2 };
    let values = samples
        .iter()
        .flat_map(|sample| [sample.re, sample.im].into_iter().take(kept));
    values.flat_map(component).collect()
}

#[test]
fn a_sigmf_pair_is_named_by_either_file() {
    let scratch = Scratch::new();
    let global = json!({"core:datatype": "cf32_le", "core:sample_rate": RATE as u64, "core:num_channels": 1});
    let meta = write_pair(&scratch, global);
    assert_whole_scene(&detect(&scratch, &meta, ""));
    assert_whole_scene(&detect(&scratch, &meta.with_extension("sigmf-data"), ""));
}

#[test]
fn flags_win_over_wrong_or_unusable_metadata() {
    let scratch = Scratch::new();
    for (datatype, rate) in [(json!("ci8"), json!(1e6)), (json!(32), json!("fast"))] {
        let meta = write_pair(
            &scratch,
            json!({"core:datatype": datatype, "core:sample_rate": rate}),
        );
        assert_whole_scene(&detect(
            &scratch,
            &meta,
            "--format cf32_le --sample-rate 400000",
        ));
    }
}

#[test]
fn a_datetime_may_have_any_number_of_fractional_digits() {
    let scratch = Scratch::new();
    for fraction in ["", ".123", ".123456789", ".123456789012"] {
        let date = format!("2026-01-02T03:04:05{fraction}Z");
        let captures = json!([{"core:sample_start": 0, "core:datetime": date}]);
        assert_whole_scene(&detect(&scratch, &write_captures(&scratch, captures), ""));
    }
}

#[test]
fn samples_that_another_recorder_dropped_are_a_gap_in_time() {
    let scratch = Scratch::new();
    let captures = json!([
        {"core:sample_start": 0, "core:global_index": 7_000_000},
        {"core:sample_start": 12_000, "core:global_index": 7_052_000},
    ]);
    let finished = detect(&scratch, &write_captures(&scratch, captures), "");
    // What was dropped is as long as the scene, so the bursts keep their places in it.
    assert_whole_scene(&finished);
    let gap = json!({"event": "gap", "time_s": 0.03, "duration_s": 0.1, "cause": "overflow"});
    assert_eq!(unstamped(finished.events("gap")), [gap]);
    let last = finished.events("detection").pop().unwrap();
    assert!((0.17..0.18).contains(&last["time_s"].as_f64().unwrap()));
}

#[test]
fn the_profile_in_the_metadata_is_used_or_refused_but_never_ignored() {
    let scratch = Scratch::new();
    let write = |air: Value| {
        write_pair(
            &scratch,
            json!({"core:datatype": "cf32_le", "core:sample_rate": RATE, "rollcall:air": air}),
        )
    };
    let meta = write(json!({"nodes": 8.0, "chip_rate": 100_000, "max_cfo_hz": 1e3}));
    assert_whole_scene(&replay(&meta));
    let config = format!("[air]\n[radio]\nsource = 'file'\npath = {meta:?}\n");
    assert_whole_scene(&scratch.start(&config).wait());
    let broken = write(json!({"code": "GOLD"}));
    replay(&broken).assert_refused(1, &["rollcall:air", "GOLD", "--config"]);
    assert_whole_scene(&detect(&scratch, &broken, ""));
}

#[test]
fn metadata_may_begin_with_a_byte_order_mark() {
    let scratch = Scratch::new();
    let meta = write_captures(&scratch, json!([]));
    let text = std::fs::read_to_string(&meta).unwrap();
    std::fs::write(&meta, format!("\u{feff}{text}")).unwrap();
    assert_whole_scene(&detect(&scratch, &meta, ""));
}

#[test]
fn raw_files_are_read_complex_or_real_and_off_centre() {
    let scratch = Scratch::new();
    for (format, offset_hz) in [
        ("cu8", 0.0),
        ("ci16_le", -48_750.0),
        ("cf64_be", 100e3),
        ("ri8", 100e3),
        ("ru16_be", 110e3),
    ] {
        let file = scratch.write("raw", encode(format, &scene::samples(RATE, offset_hz)));
        let flags = format!("--format {format} --sample-rate {RATE} --offset={offset_hz}");
        assert_whole_scene(&detect(&scratch, &file, &flags));
    }
}

#[test]
fn a_recording_that_was_cut_short_is_read_with_a_warning() {
    let scratch = Scratch::new();
    let mut bytes = scene::cf32(&scene::samples(RATE, 0.0));
    bytes.extend([0; 3]);
    let file = scratch.write("cut.sigmf-data", bytes);
    let finished = detect(&scratch, &file, "--format cf32_le --sample-rate 400000");
    assert_whole_scene(&finished);
    assert!(finished.stderr.contains("middle of a sample"));
}

#[test]
fn a_call_that_lacks_something_is_told_what_to_add() {
    let scratch = Scratch::new();
    let raw = scratch.write("two\nlines.bin", [0; 64]);
    let no_rate = write_pair(&scratch, json!({"core:datatype": "cf32_le"}));
    let missing = scratch.path().join("missing.sigmf-meta");
    let cases: [(&Path, &str, &[&str]); 9] = [
        (&raw, "", &["lines.bin", "--format", "--sample-rate"]),
        (&raw, "--format cu8", &["--sample-rate"]),
        (&raw, "--sample-rate 1e6", &["--format"]),
        (&raw, "--format cu8 --sample-rate 0", &["positive"]),
        (&raw, "--format cu8 --sample-rate NaN", &["positive"]),
        (
            &raw,
            "--format cu8 --sample-rate 1e6 --offset inf",
            &["offset"],
        ),
        (&no_rate, "", &["--sample-rate"]),
        (&missing, "", &["missing.sigmf-meta", "does not exist"]),
        (scratch.path(), "", &["directory"]),
    ];
    for (file, flags, fragments) in cases {
        detect(&scratch, file, flags).assert_refused(2, fragments);
    }
}

#[test]
fn metadata_that_would_be_misread_is_refused_by_its_key() {
    let scratch = Scratch::new();
    for (key, value) in [
        ("core:datatype", json!("cf16\n_le")),
        ("core:sample_rate", json!(-1)),
        ("core:num_channels", json!(1.5)),
        ("core:trailing_bytes", json!(-16)),
        ("core:dataset", json!("../other.bin")),
    ] {
        let mut global = json!({"core:datatype": "cf32_le", "core:sample_rate": RATE});
        global[key] = value;
        detect(&scratch, &write_pair(&scratch, global), "").assert_refused(1, &[key]);
    }
}

#[test]
fn a_damaged_pair_is_refused_with_the_file_at_fault() {
    let scratch = Scratch::new();
    let global = r#"{"global": {"core:datatype": "cu8", "core:sample_rate": 1e6}}"#;
    let meta = scratch.write("x.sigmf-meta", global);
    detect(&scratch, &meta, "").assert_refused(1, &["x.sigmf-data", "missing"]);
    scratch.write("x.sigmf-data", "");
    detect(&scratch, &meta, "").assert_refused(1, &["x.sigmf-data", "no samples"]);
    scratch.write("x.sigmf-meta", &global[..20]);
    detect(&scratch, &meta, "").assert_refused(1, &["x.sigmf-meta", "not SigMF metadata"]);
}

#[test]
fn a_wav_file_is_not_taken_for_raw_samples() {
    let scratch = Scratch::new();
    let wav = scratch.write("capture.WAV", "RIFF");
    detect(&scratch, &wav, "--sample-rate 1e6").assert_refused(1, &["WAV header"]);
}

//! Recording from the daemon, and replaying that with `detect`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::sigmf::{list, replay, validate, with_file_size_limit};
use crate::support::{Daemon, Finished, Scratch, finish, light_network, nodes, rollcall, scene};

const BYTES: &str = "rollcall_recording_bytes_total";
const ACTIVE: &str = "rollcall_recording_active";

/// A listener among the light network and `more` nodes.
fn config(record: &str, more: &str) -> String {
    let network = light_network("quiet_slots = 1e6", more);
    format!("{network}\n[record]\ndirectory = 'takes/today'\n{record}")
}

/// The same for node 1, whose bursts cut the stream many times a second.
fn sending(record: &str, more: &str) -> String {
    config(record, more) + "\n[node]\nid = 1"
}

/// The metadata files so far, oldest first.
fn recordings(scratch: &Scratch) -> Vec<PathBuf> {
    let entries = fs::read_dir(scratch.path().join("takes/today"))
        .into_iter()
        .flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().unwrap() == "sigmf-meta");
    paths.sort();
    paths
}

#[track_caller]
pub fn only_recording(scratch: &Scratch) -> PathBuf {
    let [path] = recordings(scratch).try_into().unwrap();
    path
}

fn time_s(event: &Value) -> f64 {
    event["time_s"].as_f64().unwrap()
}

/// Asserts that each of the `live` bursts is in the replay, at its time to a tenth of a chip.
#[track_caller]
pub fn assert_replayed(live: &[Value], replayed: &Finished) {
    let again = replayed.events("detection");
    let clear: Vec<_> = live
        .iter()
        .filter(|burst| burst["snr_db"].as_f64() > Some(25.0))
        .collect();
    assert!(!clear.is_empty());
    for burst in clear {
        let is_it = |other: &Value| {
            other["node"] == burst["node"]
                && other["slot"] == burst["slot"]
                && (time_s(other) - time_s(burst)).abs() < 1e-6
        };
        assert!(again.iter().any(is_it), "{burst} is missing");
    }
}

/// Waits for the recording to stop, and asserts that nothing else did.
#[track_caller]
fn assert_only_the_recording_stops(daemon: Daemon, reason: &str) {
    daemon.wait_for_metric(ACTIVE, |active| active == 0.0);
    daemon.wait_for_events("detection", daemon.events("detection").len() + 50);
    daemon.wait_for(reason, |daemon| daemon.log().find(reason));
    assert_eq!(daemon.get("/healthz").0, 200);
    let finished = daemon.terminate();
    assert_eq!(finished.summary()["shed_samples"], 0);
    assert_eq!(finished.events("gap"), [] as [Value; 0]);
    assert_eq!(finished.stderr.matches("recording has stopped").count(), 1);
}

#[test]
fn a_replay_gives_the_same_neighbors_and_times_across_own_bursts_and_an_overflow() {
    let scratch = Scratch::new();
    let started = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let daemon = scratch.start(&sending("", ""));
    daemon.wait_for_events("neighbor_up", 2);
    // The simulator overflows when it has gone unread for a second.
    daemon.signal(Signal::STOP);
    std::thread::sleep(std::time::Duration::from_millis(1200));
    daemon.signal(Signal::CONT);
    daemon.wait_for_events("gap", 1);
    daemon.wait_for_events("detection", daemon.events("detection").len() + 50);
    let live = daemon.terminate();

    let meta = only_recording(&scratch);
    let loaded = validate(&meta);
    assert_eq!(loaded["samples"], live.summary()["samples"]);
    let dates = loaded["unix_times_s"].as_array().unwrap();
    let after_start_s = dates[0].as_f64().unwrap() - started.as_secs_f64();
    assert!((-1.0..120.0).contains(&after_start_s) && dates.len() >= 2);
    let captures = list(&meta, "captures");
    let (_, fraction) = captures[0]["core:datetime"]
        .as_str()
        .unwrap()
        .split_once('.')
        .unwrap();
    assert_eq!(fraction.len(), "123456Z".len());
    assert!(
        captures
            .iter()
            .any(|capture| capture["rollcall:gap"] == "own-burst")
    );

    let replayed = replay(&meta);
    assert_eq!(replayed.summary()["neighbors"], json!([2, 5]));
    assert_replayed(&live.events("detection"), &replayed);
    let overflows = |run: &Finished| {
        Vec::from_iter(
            run.events("gap")
                .into_iter()
                .filter(|gap| gap["cause"] == "overflow"),
        )
    };
    // A recording joins an overflow to an own burst just before it, so only their ends must agree.
    let ends_s = |run, key: &str| {
        let end_s = |gap: &Value| gap[key].as_f64().unwrap() + gap["duration_s"].as_f64().unwrap();
        Vec::from_iter(overflows(run).iter().map(end_s))
    };
    for (key, tolerance_s) in [("time_s", 1e-9), ("unix_time_s", 1.0)] {
        let (replayed, live) = (ends_s(&replayed, key), ends_s(&live, key));
        assert!(!live.is_empty() && replayed.len() == live.len());
        assert!(
            replayed
                .iter()
                .zip(live)
                .all(|(a, b)| (a - b).abs() < tolerance_s)
        );
    }
}

#[test]
fn a_recording_is_valid_and_true_after_a_kill() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&sending("format = 'ci16_le'", ""));
    let live = daemon.wait_for_events("detection", 100);
    let heard_bytes = daemon.metric("rollcall_samples_total").unwrap() * 4.0;
    daemon.wait_for_metric(BYTES, |bytes| bytes >= heard_bytes);
    daemon.signal(Signal::KILL);
    daemon.wait();
    let meta = only_recording(&scratch);
    validate(&meta);
    assert_replayed(&live, &replay(&meta));
}

#[test]
fn each_new_neighbor_gets_a_recording_with_the_burst_that_brought_it() {
    let scratch = Scratch::new();
    let record = "mode = 'new-neighbor'\nbefore_s = 0\nafter_s = 0";
    let daemon = scratch.start(&config(record, "{ id = 9, distance_m = 5, join_s = 2 }"));
    let up = daemon.wait_for_events("neighbor_up", 3).pop().unwrap();
    assert_eq!(up["node"], 9);
    daemon.wait_for_events("detection", daemon.events("detection").len() + 20);
    let live = daemon.terminate();

    let all = recordings(&scratch);
    let meta = all.last().unwrap();
    assert!(all.len() >= 2 && meta.to_str().unwrap().ends_with("Z-node9.sigmf-meta"));
    assert!(validate(meta)["samples"].as_u64() < Some(4000));
    let replayed = replay(meta);
    let mut cause = live.events("detection");
    cause.retain(|burst| burst["node"] == 9 && (time_s(burst) - time_s(&up)).abs() < 2.6e-3);
    assert_replayed(&cause, &replayed);
    assert!(nodes(&replayed.events("neighbor_up")).contains(&9));
    assert!(replayed.events("gap").is_empty());
}

#[test]
fn the_cap_holds_for_the_directory_across_restarts() {
    let scratch = Scratch::new();
    for _ in 0..2 {
        let daemon = scratch.start(&config("max_bytes = 500005", ""));
        assert_only_the_recording_stops(daemon, "max_bytes = 500005");
        assert_eq!(validate(&only_recording(&scratch))["samples"], 62_500);
    }
}

#[test]
fn a_full_disk_stops_the_recording_and_leaves_it_valid() {
    let scratch = Scratch::new();
    let command = scratch.run_command(&config("", ""));
    let daemon = Daemon::spawn(with_file_size_limit(&command, 1_000_003).arg("--json"));
    assert_only_the_recording_stops(daemon, "free space");
    let meta = only_recording(&scratch);
    let samples = validate(&meta)["samples"].as_u64().unwrap();
    assert!((120_000..=125_000).contains(&samples), "{samples}");
    assert_eq!(replay(&meta).summary()["neighbors"], json!([2, 5]));
}

#[test]
fn a_stuck_disk_stops_the_recording_and_leaves_it_valid() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&config("mode = 'new-neighbor'\nafter_s = 5", ""));
    daemon.wait_for_metric(BYTES, |bytes| bytes > 0.0);
    let meta = only_recording(&scratch);
    // The final metadata is drafted here, and opening a pipe that nobody reads never returns.
    let draft = meta.with_extension("sigmf-meta.tmp");
    finish(Command::new("mkfifo").arg(&draft)).assert_success();
    assert_only_the_recording_stops(daemon, "does not keep up");
    validate(&meta);
}

#[test]
fn a_directory_that_cannot_be_made_stops_only_the_recording() {
    let scratch = Scratch::new();
    scratch.write("takes", "a file");
    assert_only_the_recording_stops(scratch.start(&config("", "")), "change directory");
}

#[test]
fn impossible_settings_are_refused_with_their_line() {
    let scratch = Scratch::new();
    for (line, advice) in [
        ("format = 'ri8'", "ci8"),
        ("mode = 'always'", "new-neighbor"),
        ("max_bytes = 0", "1e9"),
        ("before_s = nan", "0 to 60"),
        ("after_s = -1", "0 to"),
    ] {
        let path = scratch.write("a.toml", format!("[record]\ndirectory = 'x'\n{line}"));
        let finished = finish(rollcall().args(["check", "--config"]).arg(path));
        finished.assert_refused(2, &["a.toml:3:", advice]);
    }
    finish(&mut scratch.run_command("[record]")).assert_refused(2, &["directory"]);
}

#[test]
fn a_real_valued_source_is_recorded_byte_for_byte() {
    let scratch = Scratch::new();
    let samples = scene::samples(400e3, 100e3);
    let bytes: Vec<u8> = samples.iter().flat_map(|x| x.re.to_le_bytes()).collect();
    scratch.write("raw", &bytes);
    let config = scene::air()
        + "[radio]\nsource = 'file'\npath = 'raw'\nformat = 'rf32_le'\nsample_rate = 400e3\n\
           offset_hz = 100e3\n[record]\ndirectory = 'takes/today'";
    let live = scratch.start(&config).wait();
    let meta = only_recording(&scratch);
    validate(&meta);
    assert!(fs::read(meta.with_extension("sigmf-data")).unwrap() == bytes);
    scene::assert_heard(&live.events("detection"));
    assert_eq!(replay(&meta).stdout, live.stdout);
}

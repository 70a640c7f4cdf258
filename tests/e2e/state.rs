//! The saved table, across stops, crashes, reloads and bad disks.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use rustix::pipe::fcntl_getpipe_size;
use rustix::process::{Resource, Rlimit, Signal, geteuid, getrlimit, prlimit};
use serde_json::{Value, json};

use crate::support::{Daemon, Scratch, finish, light_network, nodes, rollcall, through};

const FIXTURE: &str = include_str!("../fixtures/state-v1.json");
/// Where every release must look for the table of the default profile.
const DEFAULT_FILE: &str = "state/neighbors-a9956320e52347e5.json";
const KEEPING: &str = "[node]\nstate_dir = 'state'\n";
const FAILURES: &str = "rollcall_state_save_failures_total";

/// Nodes 2 and 5, and any in `more`.
fn network(protocol: &str, more: &str) -> String {
    format!("{KEEPING}{}", light_network(protocol, more))
}

/// The same profile, with a TTL that no test outlasts and nobody in reach.
fn deserted() -> String {
    network("ttl_s = 1e6", "").replace("distance_m = ", "distance_m = 1000")
}

fn tables(scratch: &Scratch) -> Vec<PathBuf> {
    let entries = fs::read_dir(scratch.path().join("state"))
        .into_iter()
        .flatten();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|end| end == "json"))
        .collect()
}

fn saved_nodes(path: &PathBuf) -> Vec<u64> {
    let text = fs::read(path).unwrap_or_default();
    let table: Value = serde_json::from_slice(&text).unwrap_or_default();
    nodes(table["neighbors"].as_array().into_iter().flatten())
}

#[track_caller]
fn wait_until_saved(daemon: &Daemon, scratch: &Scratch, expected: &[u64]) -> PathBuf {
    daemon.wait_for("a save", |_| {
        tables(scratch)
            .into_iter()
            .find(|path| saved_nodes(path) == expected)
    })
}

fn restored(daemon: &Daemon) -> Vec<u64> {
    nodes(
        daemon
            .neighbors()
            .iter()
            .filter(|row| row["restored"] == true),
    )
}

#[track_caller]
fn wait_for_log(daemon: &Daemon, words: &str) {
    daemon.wait_for(words, |daemon| daemon.log().contains(words).then_some(()));
}

/// Runs until nodes 2 and 5 are saved, and kills the daemon. Returns the file.
fn crash_with_a_table(scratch: &Scratch) -> PathBuf {
    let daemon = scratch.start(&network("", ""));
    let file = wait_until_saved(&daemon, scratch, &[2, 5]);
    daemon.signal(Signal::KILL);
    daemon.wait();
    file
}

/// Rewrites the config, and waits until the daemon has reloaded it or refused it.
fn reload(daemon: &Daemon, scratch: &Scratch, config: &str) {
    let verdicts = || daemon.log().matches(" config is re").count();
    let before = verdicts();
    scratch.run_command(config);
    daemon.signal(Signal::HUP);
    daemon.wait_for("a reload", |_| (verdicts() > before).then_some(()));
}

#[test]
fn after_a_kill_the_table_is_back_and_marked_until_it_is_heard() {
    let scratch = Scratch::new();
    crash_with_a_table(&scratch);
    let daemon = scratch.start(&deserted());
    assert_eq!(restored(&daemon), [2, 5]);
    assert_eq!(daemon.metric("rollcall_neighbors_restored"), Some(2.0));

    reload(&daemon, &scratch, &network("", ""));
    daemon.wait_for_metric("rollcall_neighbors_restored", |count| count == 0.0);
    let table = daemon.neighbors();
    assert_eq!(nodes(&table), [2, 5]);
    for row in table {
        assert!(row["first_heard_s"].as_f64() < Some(0.0), "{row}");
        assert!(row["last_heard_s"].as_f64() > Some(0.0), "{row}");
    }
    assert_eq!(daemon.terminate().events("neighbor_up"), [] as [Value; 0]);
}

#[test]
fn a_restored_neighbor_that_is_not_heard_goes_down_and_is_saved_as_gone() {
    let scratch = Scratch::new();
    crash_with_a_table(&scratch);
    let daemon = scratch.start(&deserted());
    assert_eq!(restored(&daemon), [2, 5]);
    reload(&daemon, &scratch, &deserted().replace("1e6", "0.5"));
    assert_eq!(nodes(&daemon.wait_for_events("neighbor_down", 2)), [2, 5]);
    wait_until_saved(&daemon, &scratch, &[]);
}

#[test]
fn the_last_round_is_saved_at_exit() {
    let scratch = Scratch::new();
    let once = network(
        "target_neighbors = 2\nquiet_slots = 1e6\nafter_round = 'exit'",
        "",
    );
    assert_eq!(
        scratch.start(&once).wait().summary()["neighbors"],
        json!([2, 5])
    );
    assert_eq!(saved_nodes(&tables(&scratch)[0]), [2, 5]);
}

#[test]
fn what_the_stages_hold_at_a_stop_is_saved_too() {
    let scratch = Scratch::new();
    // The stop comes before the first report, when the recording has begun to fill the queues.
    let (recording, _) = scratch.record(&Default::default(), 3.0);
    let config = format!("{KEEPING}[radio]\nsource = 'file'\npath = {recording:?}");
    let mut command = scratch.run_command(&config);
    let summary = finish(command.args(["--json", "--for", "1ms"])).summary();
    let saved = tables(&scratch).first().map(saved_nodes);
    assert_eq!(summary["neighbors"], json!(saved.unwrap_or_default()));
}

#[test]
fn a_stuck_reader_holds_up_neither_the_last_save_nor_the_end_of_the_services() {
    let scratch = Scratch::new();
    let (_unread, mut full) = io::pipe().unwrap();
    let capacity = fcntl_getpipe_size(&full).unwrap();
    full.write_all(&vec![0; capacity]).unwrap();
    let config = |more: &str| {
        let network = network(&format!("quiet_slots = 1e6\nttl_s = 1e6\n{more}"), "");
        format!("control.socket = 'control.sock'\n{network}")
    };
    let daemon = Daemon::spawn_writing_to(&mut scratch.run_command(&config("")), full);
    let file = wait_until_saved(&daemon, &scratch, &[2, 5]);
    fs::remove_file(file).unwrap();
    let bursts = |daemon: &Daemon| daemon.neighbors()[0]["bursts"].as_u64();
    let before = bursts(&daemon);
    daemon.wait_for("news", |daemon| (bursts(daemon) > before).then_some(()));

    let ending = config("target_neighbors = 2\nafter_round = 'exit'");
    reload(&daemon, &scratch, &ending);
    wait_until_saved(&daemon, &scratch, &[2, 5]);
    let socket = scratch.path().join("control.sock");
    daemon.wait_for("the socket to go", |_| (!socket.exists()).then_some(()));
}

#[test]
fn a_file_of_version_1_is_opened_whole() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path().join("state")).unwrap();
    scratch.write(DEFAULT_FILE, FIXTURE);
    let unix_s = || {
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs_f64()
    };
    let before_s = unix_s();
    let nobody = "[protocol]\nttl_s = 1e6\n[sim]\nnodes = [{ id = 1, distance_m = 1e5 }]";
    let daemon = scratch.start(&format!("{KEEPING}{nobody}"));
    let (table, after_s) = (daemon.neighbors(), unix_s());

    assert_eq!(nodes(&table), [7, 19]);
    let fixture: Value = FIXTURE.parse().unwrap();
    for (row, saved) in table.iter().zip(fixture["neighbors"].as_array().unwrap()) {
        assert_eq!(row["restored"], true);
        for key in ["bursts", "snr_db", "cfo_hz", "delay_chips", "confidence"] {
            assert_eq!(row[key], saved[key], "{key}");
        }
        for key in ["first_heard", "last_heard"] {
            let heard_s = saved[format!("{key}_unix_s")].as_f64().unwrap();
            let start_s = heard_s - row[format!("{key}_s")].as_f64().unwrap();
            assert!((before_s - 1.0..after_s + 1.0).contains(&start_s), "{row}");
        }
    }
}

#[test]
fn each_damaged_file_is_set_aside_under_a_name_of_its_own() {
    let scratch = Scratch::new();
    let file = crash_with_a_table(&scratch);
    let whole = fs::read(&file).unwrap();
    let padded = [&whole[..], &[b' '].repeat(4 << 20)].concat();
    let damaged = [&whole[..whole.len() / 2], &[], b"\xff\0\x1b[2J", &padded];
    for content in damaged {
        fs::write(&file, content).unwrap();
        let daemon = scratch.start(&deserted());
        wait_for_log(&daemon, "is damaged, and was set aside");
        assert_eq!(daemon.neighbors(), [] as [Value; 0]);
    }
    crash_with_a_table(&scratch);
    for (index, content) in damaged.into_iter().enumerate() {
        let aside = file.with_extension(format!("json.damaged-{}", index + 1));
        assert!(fs::read(aside).unwrap() == content, "{index}");
    }
}

#[test]
fn a_newer_or_foreign_file_is_neither_read_nor_replaced_until_it_is_moved_away() {
    let scratch = Scratch::new();
    let file = crash_with_a_table(&scratch);
    let newer = r#"{"version": 3, "neighbors": {"7": "in a form yet to come"}}"#;
    for (content, why) in [
        (newer, "a newer rollcall"),
        (FIXTURE, "another [air] profile"),
    ] {
        fs::write(&file, content).unwrap();
        let daemon = scratch.start(&network("", ""));
        assert_eq!(restored(&daemon), [] as [u64; 0]);
        daemon.wait_for_metric(FAILURES, |count| count >= 1.0);
        assert!(daemon.terminate().assert_success().stderr.contains(why));
        assert_eq!(fs::read_to_string(&file).unwrap(), content);
    }
    let daemon = scratch.start(&network("", ""));
    daemon.wait_for_metric(FAILURES, |count| count >= 1.0);
    fs::remove_file(&file).unwrap();
    wait_until_saved(&daemon, &scratch, &[2, 5]);
}

#[test]
fn a_full_disk_loses_nothing_and_the_save_is_tried_again() {
    let scratch = Scratch::new();
    let file = crash_with_a_table(&scratch);
    let saved = fs::read(&file).unwrap();
    let daemon = scratch.start(&deserted());
    assert_eq!(restored(&daemon), [2, 5]);

    // A limit on the size of its files fails a write part of the way through, as a full disk does.
    let roomy = getrlimit(Resource::Fsize);
    let full = Rlimit {
        current: Some(100),
        ..roomy
    };
    prlimit(Some(daemon.pid()), Resource::Fsize, full).unwrap();
    reload(
        &daemon,
        &scratch,
        &network("", "{ id = 9, distance_m = 15 }"),
    );
    daemon.wait_for_metric(FAILURES, |count| count >= 2.0);
    assert_eq!(fs::read(&file).unwrap(), saved);

    prlimit(Some(daemon.pid()), Resource::Fsize, roomy).unwrap();
    wait_until_saved(&daemon, &scratch, &[2, 5, 9]);
    wait_for_log(&daemon, "the table is saved again");
    let log = daemon.log();
    assert_eq!(log.matches("cannot save the table").count(), 1, "{log}");
    assert_eq!(fs::read_dir(file.parent().unwrap()).unwrap().count(), 1);
}

#[test]
fn a_directory_that_the_disk_does_not_take_costs_a_warning_and_is_made_once_it_does() {
    let as_root = |program, option| {
        let mut command = Command::new(program);
        command.args((!geteuid().is_root()).then_some(option));
        command
    };
    for (options, cause) in [("ro", "Read-only file system"), ("nr_inodes=1", "No space")] {
        let scratch = Scratch::new();
        let disk = scratch.path().join("disk");
        fs::create_dir(&disk).unwrap();
        let config = network("", "").replace("'state'", "'disk/state'");
        // The mount is the daemon's alone, and goes with it.
        let mut unshare = as_root("unshare", "--map-root-user");
        let mount = format!(r#"mount -t tmpfs -o {options} none "$0" && exec "$@""#);
        unshare.args(["--mount", "sh", "-c", &mount]).arg(&disk);
        let daemon = Daemon::spawn(&mut through(&unshare, &scratch.run_command(&config)));
        wait_for_log(&daemon, &format!("try again at each save: {cause}"));
        daemon.wait_for_metric(FAILURES, |count| count >= 1.0);
        daemon.reload("applied");

        let mut nsenter = as_root("nsenter", "--user");
        nsenter.args(["--preserve-credentials", "--mount", "--target"]);
        nsenter.args([&daemon.pid().to_string(), "umount", "--no-mtab"]);
        finish(nsenter.arg(&disk)).assert_success();
        wait_for_log(&daemon, "the table is saved again");
        assert_ne!(fs::read_dir(disk.join("state")).unwrap().count(), 0);
        let second = scratch.start(&config).wait();
        second.assert_refused(1, &["another rollcall"]);
        daemon.terminate().assert_success();
    }
}

#[test]
fn two_daemons_cannot_share_a_directory_at_the_start_or_by_a_reload() {
    let (scratch, other) = (Scratch::new(), Scratch::new());
    let first = scratch.start(&deserted());
    first.address();
    let directory = scratch.path().join("state");
    let sharing = network("", "").replace("'state'", &format!("{directory:?}"));
    let refusal = ["another rollcall", directory.to_str().unwrap()];
    other.start(&sharing).wait().assert_refused(1, &refusal);

    let second = other.start(&network("", ""));
    wait_until_saved(&second, &other, &[2, 5]);
    reload(&second, &other, &sharing);
    assert!(second.log().contains("another rollcall"));

    // Once the first lets go, the second moves in with its table.
    reload(&first, &scratch, &deserted().replace(KEEPING, ""));
    reload(&second, &other, &sharing);
    wait_until_saved(&second, &scratch, &[2, 5]);
}

#[test]
fn a_change_of_profile_and_its_undoing_keep_both_tables() {
    let scratch = Scratch::new();
    let other_profile = |config: String| {
        config
            .replace("nodes = 12", "nodes = 11")
            .replace("id = 5", "id = 6")
    };
    let daemon = scratch.start(&network("", ""));
    daemon.wait_for_events("neighbor_up", 2);
    reload(&daemon, &scratch, &other_profile(network("", "")));
    daemon.wait_for_events("neighbor_up", 4);

    reload(&daemon, &scratch, &deserted());
    assert_eq!(restored(&daemon), [2, 5]);
    reload(&daemon, &scratch, &other_profile(deserted()));
    assert_eq!(restored(&daemon), [2, 6]);
    let returns = daemon.wait_for_events("neighbor_up", 8);
    assert_eq!(nodes(&returns[4..6]), [2, 5]);
    assert_eq!(nodes(&returns[6..8]), [2, 6]);
    daemon.terminate().assert_success();
    let mut saved: Vec<_> = tables(&scratch).iter().map(saved_nodes).collect();
    saved.sort();
    assert_eq!(saved, [[2, 5], [2, 6]]);
}

#[test]
fn a_directory_that_was_removed_is_made_again_by_a_reload() {
    let scratch = Scratch::new();
    let daemon = scratch.start(&network("", ""));
    let file = wait_until_saved(&daemon, &scratch, &[2, 5]);
    fs::remove_dir_all(file.parent().unwrap()).unwrap();
    reload(&daemon, &scratch, &network("", ""));
    wait_until_saved(&daemon, &scratch, &[2, 5]);
}

#[test]
fn an_unusable_directory_is_refused_and_check_and_detect_leave_it_alone() {
    let scratch = Scratch::new();
    for path in ["''", r#""a\u0000b""#] {
        let refused = scratch.start(&KEEPING.replace("'state'", path)).wait();
        refused.assert_refused(2, &["rollcall.toml:2", "state_dir"]);
    }
    let a_file = scratch.start(&KEEPING.replace("'state'", "'rollcall.toml'"));
    a_file
        .wait()
        .assert_refused(1, &["state_dir", "rollcall.toml"]);

    let config = scratch.write("keeping.toml", KEEPING);
    let (recording, _) = scratch.record(&Default::default(), 0.05);
    finish(rollcall().args(["check", "--config"]).arg(&config)).assert_success();
    finish(
        rollcall()
            .arg("detect")
            .arg(recording)
            .arg("--config")
            .arg(&config),
    )
    .assert_success();
    assert!(!scratch.path().join("state").exists());
}

#[cfg(feature = "soapy")]
#[test]
fn the_table_is_back_while_the_radio_is_absent_and_the_radios_process_holds_no_lock() {
    use crate::support::scene;
    use crate::support::test_radio::TestRadio;

    let (scratch, radio) = (Scratch::new(), TestRadio::new(""));
    let directory = scratch.path().join("state");
    let keeping = format!("[node]\nstate_dir = {directory:?}");
    let daemon = radio.start_with(&keeping);
    wait_until_saved(&daemon, &scratch, &scene::NODES);
    let descriptors = fs::read_dir(format!("/proc/{}/fd", radio.pid().as_raw_nonzero()));
    let held: Vec<_> = (descriptors.unwrap().flatten())
        .filter_map(|entry| fs::read_link(entry.path()).ok())
        .collect();
    assert!(!held.is_empty() && !held.contains(&directory.canonicalize().unwrap()));
    daemon.signal(Signal::KILL);
    daemon.wait();

    radio.break_with("absent");
    let daemon = radio.start_with(&keeping);
    assert_eq!(restored(&daemon), scene::NODES);
    assert_eq!(daemon.metric("rollcall_radio_up"), Some(0.0));
    radio.mend();
    daemon.wait_for_metric("rollcall_neighbors_restored", |count| count == 0.0);
    assert_eq!(nodes(&daemon.neighbors()), scene::NODES);
}

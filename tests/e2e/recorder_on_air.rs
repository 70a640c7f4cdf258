//! Recording from a daemon that runs on a radio.

use serde_json::json;

use crate::recorder::{assert_replayed, only_recording};
use crate::support::sigmf::{list, replay, validate};
use crate::support::test_radio::{TestRadio, with_test_driver};
use crate::support::{Daemon, Scratch, scene, unstamped};

fn record_table(scratch: &Scratch) -> String {
    format!(
        "[record]\ndirectory = {:?}",
        scratch.path().join("takes/today")
    )
}

#[test]
fn a_recording_carries_the_frequency_the_offset_and_the_rate_that_the_radio_gave() {
    let scratch = Scratch::new();
    let radio = TestRadio::sampling_at(400e3, "file_hz=915e6,noise_dbfs=-40");
    let settings = format!("offset_hz = 30e3\n{}", record_table(&scratch));
    let daemon = Daemon::spawn(&mut radio.command(&settings));
    daemon.wait_for_events("detection", 9);
    let live = daemon.terminate();
    let meta = only_recording(&scratch);
    validate(&meta);
    assert_eq!(list(&meta, "captures")[0]["core:frequency"], 914.97e6);
    let replayed = replay(&meta);
    assert_eq!(replayed.summary()["neighbors"], json!(scene::NODES));
    scene::assert_heard(&replayed.events("detection"));
    assert_eq!(
        unstamped(replayed.events("detection"))[..9],
        unstamped(live.events("detection"))[..9]
    );
}

/// Two nodes discover each other, and the replay of what the first one recorded agrees with it.
fn assert_replay_agrees(model: &str, air: &str) {
    let scratches = [Scratch::new(), Scratch::new()];
    let medium = scratches[0].path().join("air");
    let start = |id: usize, more: &str| {
        let mut command = scratches[id - 1].run_command(&format!(
            "{}{air}\n[node]\nid = {id}\n[protocol]\nquiet_slots = 1e6\n[radio]\nsource = 'soapy'\n\
             args = 'driver=rollcall_test,model={model},air={}'\nfrequency_hz = 915e6\n\
             transmit = true\n{more}",
            scene::air(),
            medium.display()
        ));
        Daemon::spawn(with_test_driver(&mut command).arg("--json"))
    };
    let (recording, other) = (start(1, &record_table(&scratches[0])), start(2, ""));
    for daemon in [&other, &recording] {
        daemon.wait_for_events("detection", 20);
    }
    let live = recording.terminate();
    drop(other);
    let meta = only_recording(&scratches[0]);
    validate(&meta);
    let replayed = replay(&meta);
    assert_eq!(live.summary()["neighbors"], json!([2]));
    assert_eq!(replayed.summary()["neighbors"], json!([2]));
    assert_replayed(&live.events("detection"), &replayed);
    let run = scratches[0]
        .start(&format!("[radio]\nsource = 'file'\npath = {meta:?}"))
        .wait();
    assert_eq!(run.summary()["neighbors"], json!([2]));
}

#[test]
fn a_replay_does_not_take_the_recorders_own_bursts_for_a_neighbor() {
    assert_replay_agrees("pluto", "slot_chips = 5000");
}

#[test]
fn a_replay_keeps_the_shared_slots() {
    assert_replay_agrees("uhd", "timing = 'shared'\nguard_chips = 600");
}

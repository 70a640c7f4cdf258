//! A HackRF that takes turns at sending and listening.

use std::fs;

use super::super::recovery::{wait_for_recovery, wait_until_down};
use super::*;
use crate::support::{Scratch, rollcall};

/// With slots of just over seven buffers, which it needs to send and listen again.
pub fn board() -> TestRadio {
    HACKRF.board().with_air("slot_chips = 92000")
}

/// The bursts that `rollcall detect` finds in what the board has sent.
fn detect_sent(radio: &TestRadio) -> Vec<Value> {
    let scratch = Scratch::new();
    let sent = fs::read(radio.directory().join("sent.cs8")).unwrap();
    let mut detect = rollcall();
    detect.args([
        "detect",
        "--json",
        "--sample-rate",
        &radio.sample_rate.to_string(),
    ]);
    detect.arg(scratch.write("sent.cs8", sent));
    detect
        .arg("--config")
        .arg(scratch.write("air.toml", &radio.air));
    finish(&mut detect).assert_success().events("detection")
}

#[test]
fn each_beacon_reaches_the_board_whole_and_receiving_resumes() {
    let radio = board();
    let daemon = HACKRF.start(&radio, &sending_as(3, "gain_db = 30\ntx_gain_db = 10"));
    radio.wait_for_calls(&daemon, "sent", 3);
    let heard = bursts_heard(&daemon, 0.0);
    let latest_s = heard.last().map_or(0.0, |burst| number(burst, "time_s"));
    wait_to_hear_all(&daemon, latest_s + 1.0);
    assert_eq!(daemon.metric(REOPENS), Some(0.0));
    assert_eq!(radio.calls("cut"), [] as [String; 0]);
    daemon.terminate().assert_success();

    let gains = radio.calls("sent");
    assert!(gains.iter().all(|db| db == "10"), "{gains:?}");
    let bursts = detect_sent(&radio);
    assert_eq!(nodes(&bursts), [3]);
    assert_eq!(bursts.len(), gains.len(), "{bursts:?}");
    for burst in bursts {
        assert!(number(&burst, "cfo_hz").abs() < 20.0, "{burst}");
    }
}

#[test]
fn a_board_unplugged_in_a_burst_sends_and_listens_when_it_returns() {
    let radio = board();
    let daemon = HACKRF.start(&radio, &sending_as(3, "gain_db = 30\ntx_gain_db = 10"));
    daemon.wait_for_events("neighbor_up", 3);
    radio.wait_for_calls(&daemon, "start_tx", radio.calls("start_tx").len() + 1);
    radio.break_with("unplugged");
    wait_until_down(&daemon);

    let sent = radio.calls("sent").len();
    radio.mend();
    wait_for_recovery(&daemon, 0.0);
    radio.wait_for_calls(&daemon, "sent", sent + 1);
}

//! Samples that outlive their time in a driver: the tail of a late burst, and those from a sleep.

use super::*;

/// Every burst is late, and takes several packets.
const LATE: &str = "model=uhd,fault=slow_writes,accept=300";

#[test]
fn no_part_of_a_late_burst_leaves_a_usrp() {
    let radio = TestRadio::new(LATE);
    let daemon = radio.start_with(&sending_as(1, ""));
    radio.wait_for_calls(&daemon, "late", 5);
    assert_eq!(radio.calls("radiate"), [] as [String; 0]);
}

#[test]
fn the_tail_of_a_late_burst_confirms_no_other() {
    let radio = TestRadio::new(LATE);
    // As on the boards that ignore the policy.
    let policy = "tx_stream_args = 'underflow_policy=next_packet'";
    let daemon = radio.start_with(&(sending_as(1, policy) + "\np_transmit = 0.8"));
    radio.wait_for_calls(&daemon, "late", 30);
    daemon.wait_for_metric(&bursts_that_were("late"), |count| count >= 30.0);
    assert!(!radio.calls("radiate").is_empty());
    assert_eq!(daemon.metric(&bursts_that_were("confirmed")), Some(0.0));
}

#[test]
fn what_a_bladerf_buffered_during_a_sleep_is_not_taken_for_the_present() {
    let radio = TestRadio::new("model=bladerf");
    let settings = "[protocol]\nquiet_slots = 20\nafter_round = 'sleep'\nround_interval_s = 4";
    let daemon = radio.start_with(settings);
    let sleep = wait_for_gap(&daemon, "sleep", 0.0);
    wait_to_hear(&daemon, 2, 3, sleep.end_s());
    // Stale samples would come first, and the overflow behind them would be a gap of its own.
    daemon.wait_for("a second sleep", |daemon| {
        let gaps = radio_gaps(daemon);
        assert!(gaps.iter().all(|gap| gap["cause"] == "sleep"), "{gaps:?}");
        gaps.get(1).map(drop)
    });
}

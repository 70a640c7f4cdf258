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
fn no_part_of_a_late_burst_leaves_a_limesdr_off_its_time() {
    let radio = TestRadio::new("model=lime,fault=slow_writes,accept=300");
    let daemon = radio.start_with(&sending_as(1, ""));
    radio.wait_for_calls(&daemon, "late", 5);
    assert_eq!(radio.calls("radiate"), [] as [String; 0]);
}

#[test]
fn a_bladerf_sends_in_slots_that_are_shorter_than_its_padding() {
    let radio = TestRadio::new("model=bladerf").with_air("slot_chips = 1000");
    let daemon = radio.start_with(&(sending_as(1, "") + "\np_transmit = 0.8"));
    daemon.wait_for_metric(&bursts_that_were("unconfirmed"), |count| count >= 100.0);
    // A busy host makes some late. The padding would do so to half.
    assert!(radio.calls("late").len() < 20, "{:?}", radio.calls("late"));
}

#[test]
fn a_radio_that_calibrates_for_a_transmit_stream_keeps_it_through_a_sleep() {
    for_each(
        [("lime", true), ("uhd", true), ("pluto", false)],
        |(model, is_kept)| {
            let radio = TestRadio::new(&format!("model={model}"));
            let protocol = "quiet_slots = 20\nafter_round = 'sleep'\nround_interval_s = 3";
            let daemon = radio.start_with(&format!(
                "transmit = true\n[node]\nid = 1\n[protocol]\n{protocol}"
            ));
            wait_for_gap(&daemon, "sleep", 0.0);
            radio.wait_for_bursts(&daemon, radio.bursts().len() + 1);
            assert_eq!(radio.calls("setup_stream tx").len() == 1, is_kept);
        },
    );
}

#[test]
fn a_late_burst_that_a_bladerf_sends_anyway_is_counted_late() {
    let radio = TestRadio::new("model=bladerf,fault=slow_writes");
    let daemon = radio.start_with(&sending_as(1, ""));
    radio.wait_for_bursts(&daemon, 20);
    let count = |outcome| daemon.metric(&bursts_that_were(outcome)).unwrap_or(0.0);
    daemon.wait_for("the bursts to be counted", |_| {
        (count("late") + count("unconfirmed") >= 20.0).then_some(())
    });
    assert_eq!(["unconfirmed", "confirmed"].map(count), [0.0; 2]);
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

//! A radio's frequency reference, and when its time is set.

use super::*;

const BOTH: &str = "clock_source = 'external'\ntime_source = 'external'";

#[test]
fn a_reference_that_is_missing_comes_and_goes_is_told_and_the_radio_sends_on() {
    let radio = TestRadio::new("model=uhd");
    radio.break_with("no_reference");
    let daemon = radio.start_with(&sending_as(1, "clock_source = 'external'"));
    assert_eq!(in_use(&daemon)["clock_locked"], false);
    wait_for_line(&daemon, "not locked to its reference");
    radio.wait_for_bursts(&daemon, 1);

    radio.mend();
    wait_for_line(&daemon, "is locked to its reference");
    assert_eq!(in_use(&daemon)["clock_locked"], true);

    radio.break_with("no_reference");
    daemon.wait_for("a second warning", |daemon| {
        daemon.log().matches("not locked to").nth(1).map(drop)
    });
    assert_eq!(in_use(&daemon)["clock_locked"], false);
    assert_eq!(radio.pids().len(), 1);
}

#[test]
fn the_internal_oscillator_has_no_lock_to_miss() {
    let radio = TestRadio::new("model=uhd");
    let in_use = in_use(&radio.start());
    assert_eq!(in_use["clock_source"], "internal");
    assert_eq!(in_use["clock_locked"], Value::Null);
}

#[test]
fn a_mini_is_refused_two_references_on_its_one_input_and_takes_either() {
    let radio = TestRadio::new("model=b205mini");
    refusal(&radio, BOTH, "B205mini has one input");
    for line in BOTH.lines() {
        let (key, _) = line.split_once(' ').unwrap();
        assert_eq!(in_use(&radio.start_with(line))[key], "external");
    }
}

#[test]
fn the_time_is_set_once_both_streams_exist_and_before_the_first_sample() {
    let radio = TestRadio::new("model=uhd");
    let daemon = radio.start_with(&sending_as(1, BOTH));
    radio.wait_for_calls(&daemon, "activate rx", 1);
    let journal = radio.journal();
    let calls = [
        "setup_stream rx",
        "setup_stream tx",
        "set_time",
        "activate rx",
    ];
    let places = calls.map(|call| journal.iter().rposition(|line| line.starts_with(call)));
    assert!(places.map(Option::unwrap).is_sorted(), "{journal:?}");
}

//! Slots that count from the Unix epoch, by a radio's PPS-set time or by the system clock.

use std::path::Path;
use std::process::Command;

use super::*;
use crate::support::Scratch;
use crate::support::test_radio::Burst;

/// The modelled B200 is 57 samples late.
const PPS: &str =
    "clock_source = \"external\"\ntime_source = \"external\"\nloop_delay_s = \"285 us\"";

fn with_guard(radio: TestRadio, chips: u32) -> TestRadio {
    radio.with_air(&format!("timing = \"shared\"\nguard_chips = {chips}"))
}

/// How far into its slot of Unix time a burst's middle lies, less half a burst.
fn delay_s(burst: &Burst) -> f64 {
    let start_s = burst.unix_s + (burst.duration_s - BURST_S) / 2.0;
    (start_s.fract() + 1.0) % SLOT_S
}

#[test]
fn radios_on_one_pps_meet_in_the_middle_of_a_narrow_guard_even_after_a_reopen() {
    let air = SharedAir::new();
    // Left to themselves, their crystals would not even hear each other.
    let [first, second] = [(1, 20), (2, -15)].map(|(id, ppm)| {
        let radio = with_guard(air.radio(&format!("model=uhd,ppm={ppm}")), 10);
        Station::start(radio, &sending_as(id, PPS))
    });
    let assert_aligned = |station: &Station, node, after_s| {
        let heard = wait_to_hear(&station.daemon, node, 5, after_s);
        let delay = median(heard.iter().map(|burst| number(burst, "delay_chips")));
        assert!((delay - 5.0).abs() < 2.5, "{delay} chips");
    };
    assert_aligned(&first, 2, 0.0);
    assert_aligned(&second, 1, 0.0);

    first.radio.break_once_with("abort");
    assert_aligned(
        &first,
        2,
        wait_for_gap(&first.daemon, "downtime", 0.0).end_s(),
    );
    for burst in first
        .radio
        .wait_for_bursts(&first.daemon, first.radio.bursts().len() + 3)
    {
        assert!(
            (delay_s(&burst) - 50e-6).abs() < 30e-6,
            "{}",
            delay_s(&burst)
        );
    }
}

#[test]
fn a_missing_pps_keeps_the_radio_down_and_silent_until_it_comes() {
    let radio = with_guard(TestRadio::new("model=uhd"), 10);
    radio.break_with("no_pps");
    let daemon = radio.start_with(&sending_as(1, PPS));
    radio.wait_for_calls(&daemon, "open", 2);
    daemon.wait_for("the cause", |daemon| daemon.log().find("PPS"));
    assert_eq!(daemon.get("/healthz").0, 503);
    assert!(radio.bursts().is_empty());
    radio.mend();
    radio.wait_for_bursts(&daemon, 1);
}

#[test]
fn radios_on_the_system_clock_meet_within_a_wide_guard() {
    let air = SharedAir::new();
    let models = [(1, "lime"), (2, "pluto"), (3, "bladerf")];
    let stations = models.map(|(id, model)| {
        let radio = with_guard(air.radio(&format!("model={model}")), 1000);
        (id, Station::start(radio, &sending_as(id, "")))
    });
    for (id, Station { daemon, radio }) in &stations {
        // A busy host makes some bursts late, and may even push one into the next slot.
        daemon.wait_for(&format!("node {id} to aim for 5 ms"), |_| {
            let delays_s: Vec<f64> = radio.bursts().iter().map(delay_s).collect();
            let aimed = (delays_s.iter()).filter(|&delay_s| (delay_s - 5e-3).abs() < 2e-3);
            let is_aiming = delays_s.len() >= 20 && 3 * aimed.count() >= delays_s.len();
            (is_aiming && median(delays_s) < 10e-3).then_some(())
        });
        for (other, _) in models.iter().filter(|(other, _)| other != id) {
            wait_to_hear(daemon, *other, 5, 0.0);
        }
    }
}

#[test]
fn a_guard_too_narrow_for_the_system_clock_is_refused() {
    let radio = with_guard(TestRadio::new("model=pluto"), 10);
    refusal(&radio, &sending_as(1, ""), "guard_chips = ");
}

#[test]
fn a_step_of_the_system_clock_moves_the_slots_and_is_no_fault_of_the_radio() {
    let scratch = Scratch::new();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/driver/stepped_clock.cpp");
    let library = scratch.path().join("stepped_clock.so");
    let mut compile = Command::new("g++");
    finish(
        compile
            .args(["-shared", "-fPIC", "-o"])
            .args([&library, &source]),
    )
    .assert_success();

    let air = SharedAir::new();
    let radio = with_guard(air.radio("model=uhd"), 1000);
    let mut command = radio.command(&sending_as(1, ""));
    command.env("LD_PRELOAD", library);
    let daemon = Daemon::spawn(command.env("STEPPED_CLOCK_FILE", scratch.path().join("step")));
    let wait_for_delay = |expected_s: f64| {
        daemon.wait_for(&format!("bursts at {expected_s} s"), |_| {
            let bursts = radio.bursts();
            let latest = bursts.last_chunk::<5>()?;
            ((median(latest.iter().map(delay_s)) - expected_s).abs() < 2e-3).then_some(())
        });
    };
    wait_for_delay(5e-3);
    scratch.write("step", "");
    // The journal keeps to the clock as it was, by which the slots now begin 10 ms sooner.
    wait_for_delay(5e-3 - 10e-3 + SLOT_S);
    daemon.wait_for("the step to be named", |daemon| {
        daemon.log().find("system clock")
    });
    listen_on(&daemon, &radio, 0.5);
    assert_eq!(daemon.metric(REOPENS), Some(0.0));
    assert_eq!(daemon.get("/healthz").0, 200);
    for gap in radio_gaps(&daemon) {
        assert!(number(&gap, "duration_s") < 1.0, "{gap}");
    }
}

//! Our beacon: when it may go out, what reaches the air, and what we make of its echo.

use rustix::process::{Signal, kill_process};

use super::*;
use crate::support::test_radio::Burst;

/// The pulses' tails add a few chips.
#[track_caller]
fn assert_whole(bursts: &[Burst], peak: f64) {
    for burst in bursts {
        assert!(
            (BURST_S..BURST_S + 2e-4).contains(&burst.duration_s),
            "{burst:?}"
        );
        assert!((burst.peak - peak).abs() < 0.02, "{burst:?}");
    }
}

#[test]
fn without_both_transmit_and_an_id_the_transmitter_is_never_touched() {
    let settings = [
        "",
        "[node]\nid = 1",
        "transmit = false\n[node]\nid = 1",
        "transmit = true",
    ];
    for_each(settings, |settings| {
        let radio = TestRadio::new("model=lime");
        let daemon = radio.start_with(settings);
        wait_to_hear_all(&daemon, 1.0);
        daemon.terminate().assert_success();
        let mut calls = radio.journal();
        calls.retain(|call| call.split(' ').any(|word| word == "tx" || word == "write"));
        assert_eq!(calls, [] as [String; 0]);
    });
}

#[test]
fn each_model_sends_whole_beacons_timed_if_it_can() {
    let models = [
        ("uhd", true),
        ("bladerf", true),
        ("lime", true),
        ("pluto", false),
        ("plain", false),
    ];
    for_each(models, |(model, timed)| {
        let air = SharedAir::new();
        let listener = Station::listening_to(&air);
        // Neither the rate that is asked for, nor a whole number of samples a chip.
        let radio = air.radio(&format!("model={model},rate=230e3,ppm=0.5"));
        let daemon = radio.start_with(&sending_as(3, ""));
        let heard = wait_to_hear(&listener.daemon, 3, 10, 0.0);
        let cfo_hz = median(heard.iter().map(|burst| number(burst, "cfo_hz")));
        assert!((cfo_hz - 457.5).abs() < 20.0, "{cfo_hz}");
        assert_eq!(nodes(&bursts_heard(&listener.daemon, 0.0)), [3]);

        assert_whole(&radio.wait_for_bursts(&daemon, 10), 0.7);
        let writes = radio.calls("write");
        assert_eq!(writes.iter().any(|write| write.contains(" timed")), timed);
        assert!(radio.calls("setup_stream tx")[0].starts_with("CF32"));
        let outcome = if model == "uhd" {
            "confirmed"
        } else {
            "unconfirmed"
        };
        daemon.wait_for_metric(&bursts_that_were(outcome), |count| count >= 10.0);
    });
}

#[test]
fn a_gfsk_beacon_is_sent_at_its_amplitude_and_heard() {
    let air = SharedAir::new();
    let radio = |options| air.radio(options).with_air("modulation = 'gfsk'");
    let listener = Station::start(radio(""), "");
    let sender = Station::start(radio("model=uhd,rate=230e3,ppm=0.5"), &sending_as(3, ""));
    let heard = wait_to_hear(&listener.daemon, 3, 10, 0.0);
    let cfo_hz = median(heard.iter().map(|burst| number(burst, "cfo_hz")));
    assert!((cfo_hz - 457.5).abs() < 20.0, "{cfo_hz}");
    assert_eq!(nodes(&bursts_heard(&listener.daemon, 0.0)), [3]);
    assert_whole(&sender.radio.wait_for_bursts(&sender.daemon, 10), 0.7);
}

#[test]
fn partial_writes_make_one_unbroken_burst() {
    for_each(["uhd", "lime", "pluto"], |model| {
        let radio = TestRadio::new(&format!("model={model},accept=300"));
        let daemon = radio.start_with(&sending_as(1, "tx_amplitude = 0.4"));
        assert_whole(&radio.wait_for_bursts(&daemon, 10), 0.4);
    });
}

#[test]
fn the_transmit_settings_reach_the_driver_and_the_air() {
    let air = SharedAir::new();
    let listener = Station::listening_to(&air);
    let radio = air.radio("model=uhd,ppm=30").asked_for(300e3);
    let settings = r#"ppm = 30
        offset_hz = -50e3
        tx_antenna = "TX/RX"
        tx_gains = { PGA = 3 }
        tx_stream_args = "spp=400""#;
    let _daemon = radio.start_with(&sending_as(3, settings));
    let heard = wait_to_hear(&listener.daemon, 3, 5, 0.0);
    let cfo_hz = median(heard.iter().map(|burst| number(burst, "cfo_hz")));
    assert!(cfo_hz.abs() < 20.0, "{cfo_hz}");
    assert_eq!(radio.calls("antenna tx"), ["TX/RX"]);
    assert_eq!(radio.calls("gain tx"), ["PGA 3"]);
    assert_eq!(radio.calls("stream_arg spp"), ["400"]);
}

#[test]
fn a_radio_with_no_transmitter_is_refused() {
    let radio = TestRadio::sampling_at(250e3, "model=rtlsdr").asked_for(250e3);
    refusal(&radio, &sending_as(1, ""), "transmit = false");
}

/// Its driver sends only whole buffers, four buffers late, and drops four when it switches back.
#[test]
fn a_hackrf_is_refused_short_slots_and_is_heard_in_those_it_asks_for() {
    let air = SharedAir::new();
    let radio = air.radio("model=hackrf").asked_for(2e6);
    let advice = refusal(&radio, &sending_as(3, ""), "slot_chips = ");
    let slot = format!("slot_chips = {}", advice.split(' ').next().unwrap());
    assert_eq!(radio.calls("write"), [] as [String; 0]);

    let listener = Station::listening_to(&air);
    let _neighbor = Station::start(air.radio("model=uhd"), &sending_as(5, ""));
    let radio = radio.with_air(&slot);
    let daemon = radio.start_with(&sending_as(3, ""));
    assert_whole(&radio.wait_for_bursts(&daemon, 2), 0.7);
    wait_to_hear(&listener.daemon, 3, 3, 0.0);
    assert_eq!(radio.calls("cut"), [] as [String; 0]);

    let so_far = bursts_heard(&daemon, 0.0).len();
    wait_to_hear(&daemon, 5, so_far + 3, 0.0);
    assert_eq!(radio_gaps(&daemon), [] as [Value; 0]);
    assert_eq!(daemon.metric(REOPENS), Some(0.0));
}

#[test]
fn the_duty_cycle_cap_holds_over_every_stretch() {
    let radio = TestRadio::new("model=uhd");
    // Unchecked, the protocol would fill 8 % of the time.
    let daemon = radio.start_with(&sending_as(1, "max_duty_cycle = 0.01"));
    let bursts = radio.wait_for_bursts(&daemon, 11);
    for (index, first) in bursts.iter().enumerate() {
        for (count, last) in (1..).zip(&bursts[index..]) {
            let allowed = 0.01 * (last.unix_s + BURST_S - first.unix_s) / BURST_S + 4.0;
            assert!(f64::from(count) <= allowed, "{bursts:?}");
        }
    }
    assert!(daemon.metric("rollcall_duty_capped_slots_total") > Some(0.0));
}

#[test]
fn a_burst_that_the_radio_drops_as_late_is_never_counted_as_confirmed() {
    let cases = [
        ("uhd", "slow_writes", true),
        ("lime", "slow_writes", true),
        ("lime", "slow_writes+no_status", false),
        ("uhd", "slow_writes+no_status", false),
    ];
    for_each(cases, |(model, faults, is_told)| {
        let radio = TestRadio::new(&format!("model={model},fault={faults}"));
        let daemon = radio.start_with(&sending_as(1, ""));
        radio.wait_for_calls(&daemon, "late", 5);
        let count = |outcome| daemon.metric(&bursts_that_were(outcome)).unwrap_or(0.0);
        daemon.wait_for("the bursts to be counted", |_| {
            (count("late") + count("unconfirmed") >= 5.0).then_some(())
        });
        assert_eq!(count("confirmed"), 0.0);
        if is_told {
            assert_eq!(count("unconfirmed"), 0.0);
        }
        assert!(radio.bursts().is_empty());
    });
}

/// Stops both processes for longer than a stall and than a TTL. Returns the end of the gap.
fn pause(daemon: &Daemon, radio: &TestRadio) -> f64 {
    let earlier_gaps = radio_gaps(daemon).len();
    let paused = [daemon.pid(), radio.pid()];
    let signal = |signal| paused.map(|pid| kill_process(pid, signal).unwrap());
    signal(Signal::STOP);
    thread::sleep(std::time::Duration::from_secs(3));
    signal(Signal::CONT);
    let gap = daemon.wait_for("the pause to be reported", |daemon| {
        let mut gaps = radio_gaps(daemon).into_iter().skip(earlier_gaps);
        gaps.find(|gap| number(gap, "duration_s") > 2.0)
    });
    number(&gap, "time_s") + number(&gap, "duration_s")
}

#[test]
fn a_pause_is_a_gap_and_what_fell_due_in_it_is_not_sent() {
    for_each(["plain", "uhd"], |model| {
        let radio = TestRadio::new(&format!("model={model},queue_s=1"));
        let daemon = radio.start_with(&(sending_as(1, "") + "\np_transmit = 0.8\nttl_s = 2.5"));
        radio.wait_for_bursts(&daemon, 10);
        daemon.wait_for_events("neighbor_up", 3);
        // A pause may come when no burst is planned, and then it takes another.
        daemon.wait_for("a burst to be dropped as late", |daemon| {
            let late = || daemon.metric(&bursts_that_were("late"));
            let late_before = late();
            wait_to_hear_all(daemon, pause(daemon, &radio));
            // A backlog would go out back to back, and so make one long burst.
            assert_whole(
                &radio.wait_for_bursts(daemon, radio.bursts().len() + 5),
                0.7,
            );
            (late() > late_before).then_some(())
        });
        assert_eq!(daemon.events("neighbor_down"), [] as [Value; 0]);
    });
}

#[test]
fn our_own_leakage_is_nobody_and_slots_we_sent_in_are_not_quiet() {
    for_each(["uhd", "lime", "pluto", "plain"], |model| {
        let air = SharedAir::new();
        // The leak clips the receiver.
        let radio = air.radio(&format!("model={model},leak_db=-10"));
        let daemon = radio.start_with(
            "transmit = true\n[node]\nid = 3\n[protocol]\np_transmit = 0.6\nquiet_slots = 120",
        );
        let round = &daemon.wait_for_events("round_end", 1)[0];
        assert_eq!(round["reason"], "quiet");
        // About 180 are sent in, fewer if the host is too busy to plan them. Were they quiet, it
        // would be 120 in all.
        assert!(number(round, "slots") > 145.0, "{round}");
        assert!(radio.bursts().len() > 10);
        assert_eq!(bursts_heard(&daemon, 0.0), [] as [Value; 0]);
        assert_eq!(daemon.events("neighbor_up"), [] as [Value; 0]);
        assert_eq!(daemon.events("duplicate_id"), [] as [Value; 0]);
    });
}

#[test]
fn another_node_with_our_id_is_an_event_a_metric_and_a_warning() {
    for_each(
        [("uhd", true), ("pluto", true), ("plain", false)],
        |(model, transmit)| {
            let radio = TestRadio::new(&format!("model={model}"));
            let daemon = radio.start_with(&format!("transmit = {transmit}\n[node]\nid = 5"));
            assert_eq!(daemon.wait_for_events("duplicate_id", 1)[0]["node"], 5);
            daemon.wait_for_metric("rollcall_duplicate_id_total", |count| count == 1.0);
            daemon.wait_for("the warning", |daemon| {
                let log = daemon.log();
                let warns = |line: &str| line.contains("WARN") && line.contains("id");
                log.lines().any(warns).then_some(())
            });
            daemon.wait_for_events("neighbor_up", 2);
            assert_eq!(nodes(&daemon.neighbors()), [2, 7]);
        },
    );
}

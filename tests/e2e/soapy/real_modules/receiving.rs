//! What both modules do: samples, gain, and a board that goes away.

use super::super::recovery::{wait_for_recovery, wait_until_down};
use super::*;

#[test]
fn neighbors_are_found_and_the_board_is_closed() {
    for_each([RTLSDR, HACKRF], |module| {
        let radio = module.board();
        let daemon = module.start(&radio, "gain_db = 30");
        daemon.wait_for_events("neighbor_up", 3);
        assert_eq!(nodes(&daemon.neighbors()), scene::NODES);
        // Swapped I and Q would mirror it.
        let heard = wait_to_hear(&daemon, 2, 5, 0.0);
        let cfo_hz = median(heard.iter().map(|burst| number(burst, "cfo_hz")));
        assert!((cfo_hz - 600.0).abs() < 50.0, "{cfo_hz}");
        daemon.terminate().assert_success();

        let last = |call| radio.calls(call).pop().unwrap().parse::<f64>().unwrap();
        assert_eq!(last("frequency"), radio.frequency_hz);
        assert_eq!(last("rate"), module.sample_rate);
        assert_eq!(radio.calls("start_tx"), [] as [String; 0]);
        let journal = radio.journal();
        assert_eq!(journal[journal.len() - 2..], ["stop_rx", "close"]);
    });
}

/// Both boards have steps of gain, so what they give is not always what was asked.
#[test]
fn the_gain_reaches_the_board_and_sets_the_level() {
    let cases = [
        (RTLSDR, "gain_db = 20", "gain 200", 20.7),
        (RTLSDR, "gains = { TUNER = 28 }", "gain 280", 28.0),
        (HACKRF, "gain_db = 22", "lna 16", 22.0),
        (
            HACKRF,
            "gains = { LNA = 8, VGA = 8, AMP = 14 }",
            "amplifier 1",
            30.0,
        ),
    ];
    for_each(cases, |(module, settings, call, gain_db)| {
        let radio = module.board();
        let daemon = module.start(&radio, settings);
        radio.wait_for_calls(&daemon, call, 1);
        wait_for_level_at(&daemon, gain_db);
        let reported = daemon.metric("rollcall_radio_gain_decibels").unwrap();
        assert!((reported - gain_db).abs() < 1.0, "{reported}");
    });
}

#[test]
fn automatic_gain_turns_a_streaming_board_down() {
    for_each([RTLSDR, HACKRF], |module| {
        let radio = module.board();
        let daemon = module.start(&radio, "agc = true\ngain_db = 48");
        daemon.wait_for_metric("rollcall_radio_clipped_samples_total", |count| count > 0.0);
        daemon.wait_for_metric(LEVEL, |dbfs| dbfs < -10.0);
    });
}

/// Neither module reports an unplug: its reads just time out.
#[test]
fn an_unplugged_board_is_set_up_again_when_it_returns() {
    for_each([(RTLSDR, 28.0), (HACKRF, 22.0)], |(module, gain_db)| {
        let radio = module.board();
        let daemon = module.start(&radio, &format!("gain_db = {gain_db}"));
        daemon.wait_for_events("neighbor_up", 3);
        let first = radio.pid();
        radio.break_with("unplugged");
        wait_until_down(&daemon);
        daemon.wait_for("a search that finds no board", |daemon| {
            daemon.log().find("check that it is plugged in")
        });

        radio.mend();
        wait_for_recovery(&daemon, 0.0);
        assert_ne!(radio.pid(), first);
        listen_on(&daemon, &radio, 1.0);
        wait_for_level_at(&daemon, gain_db);
        daemon.terminate().assert_success();
    });
}

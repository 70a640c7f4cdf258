//! Setting a radio up, and hearing through it.

use serde_json::json;

use super::exits::assert_closed_in_order;
use super::*;
use crate::support::{Scratch, rollcall};

#[test]
fn neighbors_are_found_by_a_radio_that_is_tuned_to_the_frequency_and_else_left_alone() {
    let radio = TestRadio::new("");
    let daemon = radio.start();
    daemon.wait_for_events("neighbor_up", 3);
    scene::assert_heard(&wait_to_hear_all(&daemon, 0.0));
    assert_eq!(daemon.metric(RADIO_UP), Some(1.0));
    assert_ne!(radio.pid(), daemon.pid());

    let summary = daemon.terminate().summary();
    assert_eq!(summary["neighbors"], json!(scene::NODES));
    assert_closed_in_order(&radio);
    let journal = radio.journal();
    let mut setup = journal[1..journal.len() - 3].to_vec();
    setup.sort();
    let expected = [
        "activate rx",
        "rate rx 200000",
        "setup_stream rx CF32 0",
        "tune rx RF 915000000",
    ];
    assert_eq!(setup, expected);
}

#[test]
fn every_model_receives_without_a_false_gap() {
    let models = [
        ("rtlsdr", 250e3),
        ("hackrf", 1e6),
        ("pluto", 200e3),
        ("uhd", 200e3),
        ("bladerf", 200e3),
        ("lime", 200e3),
    ];
    for_each(models, |(model, rate)| {
        let radio = TestRadio::sampling_at(rate, &format!("model={model}")).asked_for(rate);
        let daemon = radio.start();
        scene::assert_heard(&wait_to_hear_all(&daemon, 3.0));
        assert_eq!(radio_gaps(&daemon), [] as [Value; 0]);
        assert_eq!(radio.pids().len(), 1);
    });
}

#[test]
fn the_rate_that_the_radio_really_gives_is_used() {
    let radio = TestRadio::sampling_at(250e3, "");
    let daemon = radio.start();
    scene::assert_heard(&wait_to_hear_all(&daemon, 0.0));
    assert!(daemon.log().contains("250000"), "{}", daemon.log());
}

#[test]
fn each_setting_reaches_the_driver() {
    let radio = TestRadio::new("model=uhd");
    let daemon = radio.start_with(
        r#"channel = 1
        antenna = "TX/RX"
        bandwidth_hz = 180e3
        gains = { PGA = 3 }
        stream_args = "spp=500"
        clock_source = "external""#,
    );
    wait_to_hear_all(&daemon, 0.0);
    for (call, details) in [
        ("setup_stream rx", "CF32 1"),
        ("antenna rx", "TX/RX"),
        ("bandwidth rx", "180000"),
        ("gain_mode rx", "0"),
        ("gain rx PGA", "3"),
        ("stream_arg spp", "500"),
        ("clock_source", "external"),
    ] {
        assert_eq!(radio.calls(call), [details], "{call}");
    }
}

/// Asking SoapySDR for an offset would put it into an RTL-SDR's `CORR`, as ppm.
#[test]
fn a_tuning_offset_moves_the_radio_and_not_the_channel() {
    let radio = TestRadio::sampling_at(250e3, "model=rtlsdr,file_hz=915e6").asked_for(250e3);
    let daemon = radio.start_with("offset_hz = 40e3");
    scene::assert_heard(&wait_to_hear_all(&daemon, 0.0));
    assert_eq!(radio.calls("tune rx"), ["RF 914960000"]);
}

/// 40 ppm is 36.6 kHz, far outside the search, and slips a chip every quarter of a second.
#[test]
fn ppm_is_corrected_whatever_the_driver_makes_of_corr_and_after_a_reopen() {
    for_each(["rtlsdr", "plain", "uhd"], |model| {
        let options = format!("model={model},file_hz=915e6,ppm=40");
        let radio = TestRadio::sampling_at(250e3, &options).asked_for(250e3);
        let daemon = radio.start_with("ppm = 40");
        scene::assert_heard(&wait_to_hear_all(&daemon, 1.0));
        radio.break_once_with("stream_error");
        let downtime = wait_for_gap(&daemon, "downtime", 0.0);
        let bursts = wait_to_hear(&daemon, 2, 3, downtime.end_s());
        let cfo_hz = median(bursts.iter().map(|burst| number(burst, "cfo_hz")));
        assert!((cfo_hz - 600.0).abs() < 50.0, "{cfo_hz}");
    });
}

/// At 100 MHz, 8 ppm a second moves the carrier by 800 Hz a second.
#[test]
fn an_oscillator_that_drifts_by_tens_of_ppm_is_followed_and_shown() {
    let mut radio = TestRadio::new("model=uhd,file_hz=100e6,ppm_per_s=8");
    radio.frequency_hz = 100e6;
    radio.air = radio.air.replace("max_cfo_hz = 1000.0", "max_cfo_hz = 8e3");
    let daemon = radio.start();
    let bursts = wait_to_hear(&daemon, 2, 3, 3.0);
    let (first, last) = (&wait_to_hear(&daemon, 2, 1, 0.0)[0], &bursts[0]);
    let change = |key| number(last, key) - number(first, key);
    let slope = change("cfo_hz") / change("time_s");
    assert!((slope + 800.0).abs() < 40.0, "{slope} Hz a second");
    let shown_hz = daemon.metric("rollcall_neighbor_carrier_offset_hertz{node=\"2\"}");
    assert!(shown_hz.unwrap() < 600.0 - 2.5 * 800.0, "{shown_hz:?}");
    assert!(
        daemon
            .metric("rollcall_neighbor_silence_seconds{node=\"2\"}")
            .is_some()
    );
    assert_eq!(nodes(&daemon.events("neighbor_up")), scene::NODES);
    assert_eq!(radio_gaps(&daemon), [] as [Value; 0]);
}

#[test]
fn a_driver_that_prints_spoils_neither_samples_nor_events_nor_the_log() {
    let radio = TestRadio::new("chatty=1");
    let daemon = radio.start();
    scene::assert_heard(&wait_to_hear_all(&daemon, 1.0));
    daemon.wait_for("the driver to be silenced", |daemon| {
        daemon.log().find("prints too much")
    });
    let finished = daemon.terminate();
    finished.assert_success();
    assert!(!finished.stdout.contains("chatter"));
    assert!(
        finished
            .stderr
            .contains("driver: chatter from the driver\n")
    );
}

#[test]
fn the_radio_idles_through_a_sleep_longer_than_a_stall() {
    let radio = TestRadio::new("");
    let settings = "[protocol]\nquiet_slots = 20\nafter_round = \"sleep\"\nround_interval_s = 4";
    let daemon = radio.start_with(settings);
    let sleep = wait_for_gap(&daemon, "sleep", 0.0);
    assert!(sleep.duration_s > 0.0);
    wait_to_hear_all(&daemon, sleep.end_s());
    assert!(radio.calls("activate rx").len() >= 2);
    assert!(!radio.calls("deactivate rx").is_empty());
    assert_eq!(radio.pids().len(), 1);
    daemon.terminate().assert_success();
}

#[test]
fn what_the_radio_cannot_do_is_refused_with_what_it_can() {
    let mut mistuned = TestRadio::new("");
    mistuned.frequency_hz = 9.15e6;
    let air = SharedAir::new();
    for (radio, settings, fix) in [
        (mistuned, "", "24000000 to 1766000000 Hz"),
        (air.radio("model=rtlsdr").asked_for(500e3), "", "900001"),
        (air.radio(""), "channel = 1", "channel"),
        (air.radio(""), "antenna = \"LNAW\"", "RX2"),
        (air.radio(""), "gains = { IF = 3 }", "VGA"),
        (air.radio("model=uhd"), "clock_source = \"atomic\"", "gpsdo"),
    ] {
        refusal(&radio, settings, fix);
    }
}

#[test]
fn check_wants_a_driver_named_and_opens_nothing() {
    let scratch = Scratch::new();
    let check = |args: &str| {
        let radio = "[radio]\nsource = \"soapy\"\nfrequency_hz = 915e6\nsample_rate = 1e6";
        let config = scratch.write("radio.toml", format!("{radio}\nargs = \"{args}\""));
        finish(rollcall().arg("check").arg("--config").arg(config))
    };
    check("driver=not_installed").assert_success();
    check("serial=0001").assert_refused(2, &["args", "driver="]);
    check("rtlsdr").assert_refused(2, &["args", "driver="]);
}

#[test]
fn run_opens_no_radio_unless_its_driver_is_named() {
    let mut radio = TestRadio::new("");
    radio.args = radio.args.replace("driver=", "");
    radio.start().wait().assert_refused(2, &["args", "driver="]);
    assert_eq!(radio.journal(), [] as [String; 0]);
}

/// A Pluto reads back no rate when it has merely failed, so this is worth trying again.
#[test]
fn a_radio_that_reads_back_no_rate_is_down_with_the_cause() {
    let radio = TestRadio::new("rate=-1");
    let daemon = radio.start();
    daemon.wait_for("the cause", |daemon| daemon.log().find("radio.sample_rate"));
    radio.wait_for_calls(&daemon, "open", 2);
    assert_eq!(daemon.get("/healthz").0, 503);
}

#[test]
fn a_radio_visits_a_list_of_frequencies_and_hears_the_nodes_on_theirs_alone() {
    let radio = TestRadio::new("file_hz=915e6");
    let protocol = "[protocol]\nalign_rounds = true\nround_interval_s = 2";
    let mut command = radio.command(protocol);
    let config = radio.directory().join("rollcall.toml");
    let listed = std::fs::read_to_string(&config).unwrap().replace(
        "frequency_hz = 915000000",
        "frequencies_hz = [915e6, 915.05e6]",
    );
    std::fs::write(config, listed).unwrap();
    let daemon = Daemon::spawn(&mut command);
    daemon.wait_for_events("retune", 2);
    daemon.wait_for_events("neighbor_up", daemon.events("neighbor_down").len() + 3);
    assert_eq!(daemon.metric(REOPENS), Some(0.0));
    let finished = daemon.terminate();
    assert!(
        finished
            .events("neighbor_up")
            .iter()
            .all(|up| up["frequency_hz"] == 915e6)
    );
    assert!(
        finished
            .events("gap")
            .iter()
            .all(|gap| gap["cause"] == "retune")
    );
}

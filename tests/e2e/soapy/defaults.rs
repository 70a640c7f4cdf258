//! What a board starts with: gains, filters and ports that a config leaves to the driver.

use serde_json::json;

use super::*;

const GAIN: &str = "rollcall_radio_gain_decibels";

/// The warnings that come with the open, which are all logged before a sample is counted.
fn warnings(daemon: Daemon) -> String {
    daemon.wait_for_metric(SAMPLES, |count| count > 0.0);
    let log = daemon.terminate().stderr;
    let lines: Vec<_> = log.lines().filter(|line| line.contains("WARN")).collect();
    lines.join("\n")
}

/// How far under full power the radio sends.
#[track_caller]
fn backoff_db(radio: &TestRadio, daemon: &Daemon) -> f64 {
    radio.wait_for_calls(daemon, "radiate", 1);
    let piece = radio.calls("radiate").remove(0);
    -piece.rsplit(' ').next().unwrap().parse::<f64>().unwrap()
}

/// Runs what `probe` gives for `radio`, after `edit`.
fn run_as_probed(radio: &TestRadio, scratch: &Scratch, edit: impl Fn(&str) -> String) -> Daemon {
    let table = edit(probed(radio, "")[0]["config"].as_str().unwrap());
    let mut run = scratch.run_command(&(radio.air.clone() + &table));
    Daemon::spawn(with_test_driver(&mut run).arg("--json"))
}

#[test]
fn what_is_in_use_is_logged_at_each_open_and_served() {
    let radio = TestRadio::new("model=uhd");
    let settings = "gain_db = 3\ntx_gain_db = 5\nclock_source = 'external'";
    let daemon = radio.start_with(&sending_as(1, settings));
    let chain = |antenna, db, most| {
        json!({"antenna": antenna, "gain_db": db, "gain_range_db": [0.0, most],
               "gains": {"PGA": db}, "hardware_agc": false, "bandwidth_hz": 56e6})
    };
    let expected = json!({
        "hardware": "B210", "serial": "31A0001", "sample_rate": 200e3,
        "receive": chain("RX2", 3.0, 76.0), "transmit": chain("TX/RX", 5.0, 89.75),
        "clock_source": "external", "clock_locked": true, "time_source": null,
    });
    assert_eq!(in_use(&daemon), expected);

    let parts = [
        "B210, serial 31A0001, 200000 samples a second",
        "antenna RX2, gain 3 dB of 0 to 76, bandwidth 56 MHz",
        "antenna TX/RX, gain 5 dB of 0 to 89.75, bandwidth 56 MHz",
        "external, locked",
    ];
    let line = wait_for_line(&daemon, "the radio is open");
    let url = format!("http://{}", daemon.address());
    let shown = finish(rollcall().args(["status", "--url", &url]));
    for part in parts {
        assert!(line.contains(part), "{line}");
        assert!(shown.stdout.contains(part), "{shown:?}");
    }

    radio.break_with("unplugged");
    daemon.wait_for("nothing to be in use", |daemon| {
        daemon.get("/api/v1/status").1.find("\"in_use\":null")
    });
    radio.mend();
    daemon.wait_for("the line again", |daemon| {
        daemon.log().matches(parts[0]).nth(1).map(drop)
    });
}

#[test]
fn a_transmit_gain_left_to_the_driver_is_kept_and_warned_of() {
    let cases = [
        ("pluto", "", Some("79 dB of 0 to 89"), 10.0),
        ("bladerf2", "", Some("56 dB of -23.75 to 66"), 10.0),
        ("bladerf", "tx_gains = { txvga2 = 0 }", Some("38 dB"), 35.0),
        ("pluto", "tx_gain_db = 9", None, 80.0),
        ("pluto", "tx_gains = { PGA = 9 }", None, 80.0),
    ];
    for_each(cases, |(model, settings, named, expected_db)| {
        let radio = TestRadio::new(&format!("model={model}"));
        let daemon = radio.start_with(&sending_as(1, settings));
        assert_eq!(backoff_db(&radio, &daemon), expected_db);
        let said = warnings(daemon);
        assert_eq!(said.contains("tx_gain_db"), named.is_some(), "{said}");
        assert!(said.contains(named.unwrap_or_default()), "{said}");
    });
}

#[test]
fn the_config_from_probe_sends_at_the_least_power_once_it_is_turned_on() {
    let spans_db = [
        ("pluto", 89.0),
        ("bladerf", 56.0),
        ("bladerf2", 89.0),
        ("uhd", 89.75),
        ("lime", 76.0),
    ];
    for_each(spans_db, |(model, span_db)| {
        let (radio, scratch) = (TestRadio::new(&format!("model={model}")), Scratch::new());
        let daemon = run_as_probed(&radio, &scratch, |table| {
            table.replace("# transmit", "transmit") + "[node]\nid = 1\n" + ENDLESS_ROUND
        });
        assert_eq!(backoff_db(&radio, &daemon), span_db);
        assert!(!warnings(daemon).contains("gain"));
    });
}

#[test]
fn a_b210_is_deaf_as_it_starts_and_says_so_and_hears_with_the_config_from_probe() {
    let radio = TestRadio::new("model=uhd,true_levels=1,file_gain_db=-55");
    let daemon = radio.start();
    listen_on(&daemon, &radio, 1.0);
    assert_eq!(bursts_heard(&daemon, 0.0), [] as [Value; 0]);
    let said = warnings(daemon);
    assert!(said.contains("weakest, 0 dB of 0 to 76"), "{said}");

    let scratch = Scratch::new();
    let daemon = run_as_probed(&radio, &scratch, str::to_owned);
    wait_to_hear_all(&daemon, 0.0);
    assert!(!warnings(daemon).contains("gain"));
}

#[test]
fn a_filter_that_the_driver_leaves_is_fitted_to_the_rate_unless_it_is_given() {
    let cases = [
        ("bladerf", "", 1.5e6),
        ("bladerf2", "", 200e3),
        ("pluto", "", 200e3),
        // The beacon is 135 kHz wide, and now reaches almost to the edge of the samples.
        ("pluto", "offset_hz = 30e3", 243_750.0),
        ("bladerf", "bandwidth_hz = 5e6", 5e6),
        ("uhd", "", 56e6),
    ];
    for_each(cases, |(model, settings, expected_hz)| {
        let radio = TestRadio::new(&format!("model={model}"));
        let in_use = in_use(&radio.start_with(&sending_as(1, settings)));
        for direction in ["receive", "transmit"] {
            assert_eq!(in_use[direction]["bandwidth_hz"], expected_hz);
        }
    });
}

#[test]
fn a_rate_too_low_for_the_narrowest_filter_is_warned_of() {
    let cases = [
        ("bladerf", 200e3, true),
        ("hackrf", 200e3, true),
        ("bladerf", 1e6, false),
        ("bladerf2", 200e3, false),
    ];
    for_each(cases, |(model, rate, aliases)| {
        let radio = TestRadio::sampling_at(rate, &format!("model={model}")).asked_for(rate);
        let said = warnings(radio.start());
        assert_eq!(said.contains("alias"), aliases, "{said}");
    });
}

#[test]
fn a_hardware_agc_that_is_left_on_is_warned_of() {
    for_each(
        [("", true), ("gain_db = 50", false)],
        |(settings, is_on)| {
            let radio = TestRadio::new("model=bladerf2");
            let daemon = radio.start_with(settings);
            assert_eq!(in_use(&daemon)["receive"]["hardware_agc"], is_on);
            assert_eq!(warnings(daemon).contains("hardware AGC"), is_on);
        },
    );
}

#[test]
fn automatic_gain_turns_an_sdrplays_reductions_the_right_way() {
    // It starts at 30, where the first scene clips and the second is faint.
    for_each([(20, true), (-40, false)], |(level_db, must_reduce)| {
        let radio = TestRadio::new(&format!("model=sdrplay,file_gain_db={level_db}"));
        let daemon = radio.start_with("agc = true");
        let gain = daemon.wait_for_metric(GAIN, |gain| gain != 30.0);
        assert_eq!(gain > 30.0, must_reduce, "{gain}");
    });
}

#[test]
fn a_limesdrs_low_port_is_named_at_a_high_frequency_and_probe_gives_the_other() {
    for_each([(915e6, false), (2.45e9, true)], |(hz, is_deaf)| {
        let mut radio = TestRadio::new("model=limeusb");
        radio.frequency_hz = hz;
        let daemon = radio.start();
        assert!(wait_for_line(&daemon, "the radio is open").contains("antenna LNAL"));
        assert_eq!(warnings(daemon).contains("LNAH"), is_deaf);
        let tuned = format!("[radio]\nsource = 'soapy'\nargs = 'driver=a'\nfrequency_hz = {hz}");
        let table = probed(&radio, &tuned)[0]["config"].to_string();
        assert_eq!(table.contains("LNAH"), is_deaf, "{table}");
    });
}

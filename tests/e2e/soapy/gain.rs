//! Level, clipping and automatic gain.

use super::*;

const GAIN: &str = "rollcall_radio_gain_decibels";
const CLIPPED: &str = "rollcall_radio_clipped_samples_total";

#[test]
fn the_level_is_the_power_of_the_input() {
    let air = SharedAir::new();
    let radio = air.radio("noise_dbfs=-40");
    // The test radio starts at 30 dB.
    let daemon = radio.start_with("gain_db = 42");
    listen_on(&daemon, &radio, 0.6);
    let level = daemon.metric("rollcall_radio_level_dbfs").unwrap();
    assert!((level + 28.0).abs() < 0.5, "{level}");
    assert_eq!(daemon.metric(GAIN), Some(42.0));
    assert_eq!(daemon.metric(CLIPPED), Some(0.0));
}

#[test]
fn clipping_is_counted_and_a_fixed_gain_stays() {
    let radio = TestRadio::new("");
    let daemon = radio.start_with("gain_db = 50");
    daemon.wait_for_metric(CLIPPED, |count| count > 100e3);
    assert_eq!(daemon.metric(GAIN), Some(50.0));
}

#[test]
fn automatic_gain_backs_off_from_a_loud_neighbor_settles_and_recovers() {
    let air = SharedAir::new();
    let radio = air.radio("loss_db=0,noise_dbfs=-70");
    let daemon = radio.start_with("agc = true\ngain_db = 30");
    // Its peaks arrive 7 dB over full scale.
    let loud = Station::start(air.radio("loss_db=0"), &sending_as(4, "tx_gain_db = 40"));
    let settled = daemon.wait_for_metric(GAIN, |gain| gain < 23.0);
    listen_on(&daemon, &radio, 0.5);
    let clipped = daemon.metric(CLIPPED).unwrap();
    assert!(clipped > 0.0);
    listen_on(&daemon, &radio, 5.0);
    assert_eq!(daemon.metric(CLIPPED), Some(clipped));
    let held = daemon.metric(GAIN).unwrap();
    assert!(held <= settled && held > 10.0, "{settled}, then {held}");
    assert_eq!(nodes(&daemon.neighbors()), [4]);

    drop(loud);
    daemon.wait_for_metric(GAIN, |gain| gain > held);
}

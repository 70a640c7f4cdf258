//! A live daemon says what is wrong with its radio.

use num_complex::Complex32;

use super::*;

#[test]
fn a_mistuned_radio_is_told_everywhere_and_the_advice_mends_it() {
    let radio = TestRadio::new("file_hz=915.02e6");
    let daemon = radio.start();
    let said = daemon.wait_for_events("diagnosis", 1).remove(0);
    assert_eq!(said["cause"], "off_frequency");
    assert!(
        (number(&said, "offset_hz") - 20_075.0).abs() < 100.0,
        "{said}"
    );
    assert!(number(&said, "time_s") < 10.0);
    let message = said["message"].as_str().unwrap();
    assert!(
        message.ends_with("set ppm = -22 under [radio]"),
        "{message}"
    );
    let status: Value = serde_json::from_str(&daemon.get("/api/v1/status").1).unwrap();
    assert_eq!(status["diagnosis"]["message"], message);
    assert_eq!(daemon.get("/healthz").0, 200);
    assert_eq!(
        daemon.metric("rollcall_diagnosis{cause=\"off_frequency\"}"),
        Some(1.0)
    );
    daemon.wait_for("the warning", |daemon| {
        daemon.log().contains(message).then_some(())
    });
    daemon.terminate();

    let daemon = radio.start_with("ppm = -22");
    daemon.wait_for_events("neighbor_up", 3);
}

#[test]
fn every_other_cause_is_named_within_ten_seconds() {
    let scratch = Scratch::new();
    // A chirp over the whole band, for half of the time.
    let chirp = |n: u32| Complex32::cis(std::f32::consts::PI * ((n % 256).pow(2) as f32 / 256.0));
    let keyed = (0..20_000).map(|n| chirp(n) * if n < 10_000 { 0.5 } else { 0.0 });
    let file = scratch.write("chirp.cf32", scene::cf32(&Vec::from_iter(keyed)));
    let jammed = format!("file={},file_noise_dbfs=-40", file.display());
    let mut slow = TestRadio::new("");
    slow.air = slow.air.replace("100e3", "50e3");
    let cases = [
        (TestRadio::new("").with_air("degree = 6"), "wrong_profile"),
        (slow, "wrong_rate"),
        (TestRadio::new("file_gain_db=20"), "clipping"),
        (
            TestRadio::new("file_gain_db=-2000,noise_dbfs=-2000"),
            "low_level",
        ),
        (TestRadio::new(&jammed), "interference"),
        (
            TestRadio::new("file_gain_db=-200,noise_dbfs=-30"),
            "no_signal",
        ),
    ];
    let daemons = cases.each_ref().map(|(radio, _)| radio.start());
    for (daemon, (_, cause)) in daemons.iter().zip(&cases) {
        let said = daemon.wait_for_events("diagnosis", 1).remove(0);
        assert_eq!(said["cause"], *cause);
        assert!(number(&said, "time_s") < 10.0, "{said}");
    }
}

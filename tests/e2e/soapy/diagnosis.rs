//! A live daemon says what is wrong with its radio.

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
fn a_wrong_profile_and_a_wrong_gain_are_named() {
    let cases = [
        ("", "degree = 6", "wrong_profile"),
        ("file_gain_db=20", "", "clipping"),
    ];
    for_each(cases, |(options, air, cause)| {
        let radio = TestRadio::new(options).with_air(air);
        assert_eq!(
            radio.start().wait_for_events("diagnosis", 1)[0]["cause"],
            cause
        );
    });
}

//! Lost samples are gaps, time is right after them, and nothing else is taken for one.

use std::io::Write;
use std::net::TcpStream;

use super::*;

/// What the driver's `overflow` and `silent_loss` lose.
const LOST_S: f64 = 0.25;
/// Unless time is anchored anew, such a loss moves the looping scene by 50 ms.
const HOST_CLOCK_TOLERANCE_S: f64 = 0.02;

fn timing_error_after_a_loss_s(model: &str, cause: &str) -> f64 {
    // The fault sets in during node 2's burst.
    let radio = TestRadio::new(&format!("model={model},fault=overflow,fault_after=402000"));
    let daemon = radio.start();
    let gap = wait_for_gap(&daemon, cause, 0.0);
    assert!(gap.duration_s > LOST_S / 2.0, "{}", gap.duration_s);
    let bursts = wait_to_hear(&daemon, 2, 5, gap.end_s() + 2.0);
    let counted = daemon.metric(&format!("rollcall_gaps_total{{cause=\"{cause}\"}}"));
    assert!(counted >= Some(1.0));
    assert_eq!(radio.calls("activate rx").len(), 1);
    median(bursts.iter().map(scene::timing_error_s))
}

#[test]
fn with_timestamps_a_loss_is_measured_to_the_sample() {
    let cases = [
        ("uhd", "overflow", "overflow"),
        ("bladerf", "overflow", "overflow"),
        ("lime", "overflow", "loss"),
        ("uhd", "silent_loss", "loss"),
    ];
    for_each(cases, |(model, fault, cause)| {
        let radio = TestRadio::new(&format!("model={model},fault={fault},fault_after=400000"));
        let daemon = radio.start();
        let gap = wait_for_gap(&daemon, cause, 0.0);
        assert!((2.0..2.03).contains(&gap.start_s), "{}", gap.start_s);
        assert!((gap.duration_s - LOST_S).abs() < 5e-6, "{}", gap.duration_s);
        scene::assert_heard(&wait_to_hear_all(&daemon, gap.end_s()));
        assert_eq!(radio_gaps(&daemon).len(), 1);
        assert_eq!(radio.calls("activate rx").len(), 1);
    });
}

#[test]
fn without_timestamps_the_clock_measures_a_loss_reported_or_not() {
    let cases = [("plain", "overflow"), ("pluto", "loss")];
    for_each(cases, |(model, cause)| {
        // The clock is read once, and a busy host may be late just then. A fault would recur.
        let mut errors_s = (0..5).map(|_| timing_error_after_a_loss_s(model, cause));
        let is_right = errors_s.any(|error_s| error_s < HOST_CLOCK_TOLERANCE_S);
        assert!(is_right, "time is wrong after each of five losses");
    });
}

#[test]
fn an_overflow_before_the_first_sample_loses_no_time() {
    let radio = TestRadio::new("fault=overflow");
    let daemon = radio.start();
    wait_to_hear_all(&daemon, 0.0);
    assert_eq!(wait_for_gap(&daemon, "overflow", 0.0).end_s(), 0.0);
    assert_eq!(radio.pids().len(), 1);
}

#[test]
fn timestamps_that_double_freeze_or_read_zero_make_no_gap() {
    let faults = ["doubled_time", "frozen_time", "zero_time"];
    let cases = faults
        .into_iter()
        .flat_map(|fault| [(fault, 0), (fault, 300_000)]);
    for_each(cases, |(fault, after)| {
        let radio = TestRadio::new(&format!("model=uhd,fault={fault},fault_after={after}"));
        let daemon = radio.start();
        scene::assert_heard(&wait_to_hear_all(&daemon, 4.0));
        assert_eq!(radio_gaps(&daemon), [] as [Value; 0]);
        assert_eq!(radio.pids().len(), 1);
    });
}

#[test]
fn clients_that_never_read_or_come_and_go_cost_no_sample() {
    let radio = TestRadio::new("model=uhd,queue_s=1");
    let daemon = radio.start();
    let address = daemon.address();
    let mut stuck = TcpStream::connect(address).unwrap();
    stuck.set_nonblocking(true).unwrap();
    let requests = "GET /metrics HTTP/1.1\r\nHost: rollcall\r\n\r\n".repeat(20);
    daemon.wait_for("four seconds of bursts", |daemon| {
        // This fails once the unread answers have backed up, which is the point.
        let _ = stuck.write(requests.as_bytes());
        for _ in 0..3 {
            TcpStream::connect(address).unwrap();
        }
        bursts_heard(daemon, 4.0).pop()
    });
    scene::assert_heard(&wait_to_hear_all(&daemon, 4.0));
    assert_eq!(radio.calls("lose"), [] as [String; 0]);
    assert_eq!(radio_gaps(&daemon), [] as [Value; 0]);
    assert_eq!(daemon.get("/healthz").0, 200);
}

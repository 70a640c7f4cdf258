//! What a whole node does over seconds and minutes: rounds, sleep, expiry, links and the duty cycle.

use rollcall_dsp::Detector;

use super::*;

#[test]
fn a_neighbor_that_leaves_expires_after_the_ttl_and_a_newcomer_starts_a_round() {
    let nodes = "nodes = [{ id = 1, x_m = 0 }, { id = 2, x_m = 20, leave_s = 10 }, { id = 3, x_m = 30, join_s = 50 }]";
    let log = Log::of(
        &scenario("", "ttl_s = 20\nround_interval_s = 1000", nodes),
        MODEL,
        60.0,
    );
    assert_eq!(log.numbers("1", "neighbor_up", "node"), [2.0, 3.0]);
    let [down] = log.events("1", "neighbor_down")[..] else {
        panic!("one must expire")
    };
    let unheard_s = down["time_s"].as_f64().unwrap() - down["last_heard_s"].as_f64().unwrap();
    // The slots that it sends in do not count.
    assert!((20.0..20.5).contains(&unheard_s), "{down}");
    let reasons = Vec::from_iter(
        log.events("1", "round_start")
            .iter()
            .map(|start| start["reason"].clone()),
    );
    assert_eq!(reasons, ["startup", "newcomer"]);
    assert_eq!(
        log.events("3", "summary")[0]["neighbors"],
        serde_json::json!([1])
    );
    assert!((9.99..=10.0).contains(&log.numbers("2", "summary", "time_s")[0]));
}

#[test]
fn nodes_sleep_between_aligned_rounds_and_find_each_other_afresh() {
    let protocol = "after_round = 'sleep'\nquiet_slots = 20\nround_interval_s = 2\nalign_rounds = true\nfresh_rounds = true";
    let scenario = scenario("max_cfo_hz = 2e3", protocol, &clique(&[30.0, 40.0]));
    for phy in [MODEL, Phy::Waveform] {
        let log = Log::of(&scenario, phy, 6.9);
        let starts_s = log.numbers("1", "round_start", "unix_time_s");
        assert_eq!(starts_s.len(), 4);
        assert!(
            (1..4).all(|round| (starts_s[round] - 2.0 * round as f64).abs() < 1e-6),
            "{starts_s:?}"
        );
        assert_eq!(log.numbers("1", "round_end", "neighbors"), [1.0; 4]);
        assert_eq!(log.events("1", "neighbor_up").len(), 4);
        let slept_s = log.numbers("1", "gap", "duration_s");
        assert!(
            slept_s.len() == 3 && slept_s.iter().all(|&time_s| time_s > 1.0),
            "{slept_s:?}"
        );
    }
}

#[test]
fn a_node_that_exits_after_its_round_ends_with_its_summary() {
    let log = Log::of(
        &scenario("", "after_round = 'exit'", &clique(&[30.0, 40.0])),
        MODEL,
        10.0,
    );
    let own = Vec::from_iter(log.0.iter().filter(|line| line["receiver"] == "1"));
    let [.., end, summary] = own[..] else {
        panic!("no events")
    };
    assert_eq!(
        (&end["reason"], &summary["event"]),
        (&"quiet".into(), &"summary".into())
    );
    assert!(summary["time_s"].as_f64().unwrap() < 4.0);
}

#[test]
fn a_round_ends_for_the_reason_that_its_settings_give() {
    for (limit, reason) in [
        ("quiet_slots = 100", "quiet"),
        ("target_neighbors = 2", "target"),
        ("max_round_slots = 100", "limit"),
    ] {
        let protocol = format!("after_round = 'exit'\n{limit}");
        let log = Log::of(&scenario("", &protocol, &clique(&[30.0; 3])), MODEL, 3.0);
        let [end] = log.events("1", "round_end")[..] else {
            panic!("not one round")
        };
        assert_eq!(
            (&end["reason"], &end["neighbors"]),
            (&reason.into(), &2.into())
        );
    }
}

#[test]
fn the_slots_that_a_node_sends_in_are_not_quiet_slots() {
    let protocol = "quiet_slots = 600\np_transmit = 0.5";
    let log = Log::of(&scenario("", protocol, &clique(&[30.0; 3])), MODEL, 8.0);
    assert_eq!(log.numbers("1", "round_end", "neighbors"), [2.0]);
    let quiet_s =
        log.numbers("1", "round_end", "time_s")[0] - log.numbers("1", "neighbor_up", "time_s")[1];
    // A negative binomial count of slots, with a deviation of 35.
    assert!((quiet_s / 5e-3 - 1200.0).abs() < 140.0, "{quiet_s}");
}

#[test]
fn auto_sends_less_often_where_the_detector_loses_collisions() {
    let mut scenario = scenario(SHARED, "p_transmit = 'auto'", &clique(&[30.0; 4]));
    let [separated, lost] = [Detector::RstMap, Detector::MatchedFilter].map(|kind| {
        scenario.detector.kind = kind;
        Log::of(&scenario, MODEL, 3.0).numbers("1", "round_end", "p_transmit")[0]
    });
    assert!(separated == 0.5 && (0.2..0.4).contains(&lost), "{lost}");
}

#[test]
fn the_duty_cycle_caps_the_bursts_sent() {
    let mut scenario = scenario("", "quiet_slots = 1000000", &clique(&[30.0, 40.0]));
    scenario.node.max_duty_cycle = 0.01;
    let (mut trial, mut bursts) = (Trial::new(&scenario, &MODEL, 100.0).unwrap(), 0);
    while trial.step().is_some() {
        bursts += trial.sent_by(0).count();
    }
    let duty = bursts as f64 * scenario.node.air.burst_s() / 100.0;
    assert!((0.0099..=0.01).contains(&duty), "{duty}");
}

#[test]
fn the_model_confirms_links_and_tells_a_one_way_link() {
    let testbed = "nodes = [{ id = 1, x_m = 0 }, { id = 2, x_m = 20 }, { id = 3, x_m = 30 }]
        links = [{ from = 1, to = 3, snr_db = -100 }]";
    let log = Log::of(&scenario("acknowledge = true", "", testbed), MODEL, 8.0);
    let links = Vec::from_iter(
        log.events("1", "link_change")
            .iter()
            .map(|change| format!("{} {}", change["node"], change["link"])),
    );
    assert_eq!(links, ["2 \"two-way\"", "3 \"one-way\""]);
}

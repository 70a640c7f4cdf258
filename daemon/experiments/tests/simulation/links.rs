//! The figures of a link, against what was really sent and heard.

use super::*;

const ACKNOWLEDGED: &str = "acknowledge = true\nnodes = 8\nmax_cfo_hz = 2e3";
const REPORTED: &str = "report_interval_s = 1\nround_interval_s = 1000";

/// Node 1 hears node 2 at this level, if at all, and is heard at 25 dB.
fn pair(air: &str, protocol: &str, snr_db: f64) -> Scenario {
    scenario(air, protocol, &clique(&[25.0, snr_db]))
}

/// Runs `before` on waveforms, with the links of `after` from `step_s` on. Also gives the starts of node 2's bursts.
fn stepped(before: &Scenario, after: &Scenario, step_s: f64, duration_s: f64) -> (Log, Vec<f64>) {
    let mut sent_s = Vec::new();
    let trial = Trial::new(before, &Phy::Waveform, duration_s).unwrap();
    let log = Log::following(trial, |trial| {
        sent_s.extend(trial.sent_by(1).map(|burst| burst.time_s));
        if trial.span_s().contains(&step_s) {
            trial.set_links(after);
        }
    });
    (log, sent_s)
}

/// The first report of `receiver` from `time_s` on.
fn report_at<'a>(log: &'a Log, receiver: &str, time_s: f64) -> &'a Value {
    let mut reports = log.events(receiver, "link_report").into_iter();
    reports
        .find(|report| number(report, "time_s") >= time_s)
        .unwrap()
}

#[track_caller]
fn number(event: &Value, field: &str) -> f64 {
    event[field]
        .as_f64()
        .unwrap_or_else(|| panic!("no {field} in {event}"))
}

#[test]
fn a_link_that_falls_to_4_db_reads_so_at_both_ends() {
    let protocol = format!("{REPORTED}\nquiet_slots = 100000\np_transmit = 0.1");
    let [strong, faint] = [25.0, 4.0].map(|snr_db| pair(ACKNOWLEDGED, &protocol, snr_db));
    let (log, sent_s) = stepped(&strong, &faint, 2.0, 23.0);
    let before = report_at(&log, "1", 1.9);
    assert!(
        (number(before, "snr_db") - 25.0).abs() < 0.5 && before["delivery_ratio"] == 1.0,
        "{before}"
    );

    let after = report_at(&log, "1", 22.0);
    let late = |times_s: Vec<f64>| times_s.iter().filter(|&&time_s| time_s > 3.0).count() as f64;
    let heard = late(log.numbers("1", "detection", "time_s")) / late(sent_s);
    assert!((number(after, "snr_db") - 4.0).abs() < 0.7, "{after}");
    assert!(
        (number(after, "delivery_ratio") - heard).abs() < 0.12,
        "{heard} in {after}"
    );
    let fall_db = number(before, "rx_power_dbfs") - number(after, "rx_power_dbfs");
    assert!((fall_db - 21.0).abs() < 1.0, "{after}");

    let back = report_at(&log, "2", 22.0);
    assert!(
        (number(back, "reverse_snr_db") - 4.0).abs() <= 1.0,
        "{back}"
    );
    assert!(
        (1.0 / number(back, "etx") - heard).abs() < 0.25,
        "{heard} in {back}"
    );
}

#[test]
fn a_strong_link_follows_a_fall_within_32_bursts() {
    let protocol = format!("{REPORTED}\nquiet_slots = 100000\np_transmit = 0.2");
    let [strong, weaker] = [55.0, 20.0].map(|snr_db| pair("max_cfo_hz = 2e3", &protocol, snr_db));
    let (log, _) = stepped(&strong, &weaker, 1.0, 3.2);
    let report = report_at(&log, "1", 3.0);
    assert!((number(report, "snr_db") - 20.0).abs() < 0.5, "{report}");
    assert!(
        report["delivery_ratio"].is_null() && report["etx"].is_null() && report["hears"].is_null()
    );
}

#[test]
fn the_delivery_of_a_cut_link_falls_to_nothing_and_its_other_figures_go() {
    let nodes = "nodes = [{ id = 1, x_m = 0 }, { id = 2, x_m = 20, leave_s = 10 }]";
    let log = Log::of(
        &scenario("acknowledge = true", REPORTED, nodes),
        MODEL,
        39.0,
    );
    let [sound, cut, gone] = [9.0, 20.0, 32.0].map(|time_s| report_at(&log, "1", time_s));
    assert_eq!(
        (&sound["link"], &sound["hears"]),
        (&"two-way".into(), &json!([1]))
    );
    assert!(number(sound, "etx") < 1.03, "{sound}");
    assert!((number(cut, "delivery_ratio") - 0.5).abs() < 0.05, "{cut}");
    assert_eq!(
        (&gone["delivery_ratio"], &gone["link"]),
        (&0.0.into(), &"unknown".into())
    );
    for field in ["etx", "hears", "reverse_snr_db", "rx_power_dbfs"] {
        assert!(gone[field].is_null(), "{field} in {gone}");
    }
}

#[test]
fn each_row_tells_whom_that_neighbor_hears_at_every_interval() {
    let links_db = [(1, 2), (2, 1), (2, 9), (9, 2), (20, 2)].map(|pair| (pair, 30.0));
    let mut scenario = scenario("acknowledge = true", REPORTED, &clique(&[30.0; 2]));
    scenario.testbed = simulation::TestbedTable::of_links(links_db);
    let log = Log::of(&scenario, MODEL, 5.5);
    assert_eq!(report_at(&log, "1", 5.0)["hears"], json!([1, 9, 20]));
    assert_eq!(report_at(&log, "9", 5.0)["hears"], json!([1, 9, 20]));
    let times_s = log.numbers("1", "link_report", "time_s");
    assert_eq!(
        Vec::from_iter(times_s.iter().map(|time_s| (10.0 * time_s) as u32)),
        [10, 20, 30, 40, 50]
    );
}

#[test]
fn aligned_rounds_visit_the_frequencies_in_turn_and_no_table_holds_two() {
    const LIST_HZ: [f64; 3] = [868.1e6, 868.3e6, 868.5e6];
    let protocol = "align_rounds = true\nround_interval_s = 2";
    let mut scenario = scenario("max_cfo_hz = 2e3", protocol, &clique(&[30.0, 40.0]));
    scenario.node.frequencies_hz = LIST_HZ.into();
    for phy in [MODEL, Phy::Waveform] {
        let log = Log::of(&scenario, phy, 7.0);
        for receiver in ["1", "2"] {
            let starts = log.events(receiver, "round_start");
            let on = Vec::from_iter(starts.iter().map(|start| number(start, "frequency_hz")));
            assert_eq!(on, [0, 1, 2, 0].map(|turn| LIST_HZ[turn]));
            assert_eq!(log.numbers(receiver, "neighbor_up", "frequency_hz"), on);
            assert_eq!(
                log.numbers(receiver, "neighbor_down", "frequency_hz"),
                on[..3]
            );
            assert_eq!(log.numbers(receiver, "round_end", "frequency_hz"), on[..3]);
            assert_eq!(log.numbers(receiver, "retune", "frequency_hz"), on[1..]);
            assert!(
                (log.events(receiver, "neighbor_down").iter())
                    .all(|down| down["reason"] == "retune")
            );
        }
    }
}

#[test]
fn a_fresh_round_says_what_it_cut_short_and_that_nobody_left() {
    let protocol = "align_rounds = true\nfresh_rounds = true\nround_interval_s = 1";
    let log = Log::of(&scenario("", protocol, &clique(&[30.0, 40.0])), MODEL, 1.5);
    assert_eq!(log.events("1", "round_end")[0]["cut_short_by"], "timer");
    assert_eq!(log.events("1", "neighbor_down")[0]["reason"], "fresh_round");
}

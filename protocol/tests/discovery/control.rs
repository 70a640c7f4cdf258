//! Requests, new settings and restored neighbors, on a running node.

use rollcall_protocol::{Action, Neighbor, Phase};

use super::Seen::{Down, End, Start, Up};
use super::*;

fn reconfigure(node: &mut Discovery, settings: &str) {
    let air = Air::new(SLOT, PERIOD, 32);
    (node.reconfigure(&parse(settings), air, Some(OWN_ID))).unwrap();
}

/// A node that has listened up to `slot`, whose events have been taken.
fn node_at(slot: u32, settings: &str, bursts: &[Burst]) -> Discovery {
    let mut node = node(settings);
    node.handle_span(at(0)..at(slot), bursts);
    drain(&mut node);
    node
}

fn ids(node: &Discovery) -> Vec<u32> {
    node.neighbors().map(|neighbor| neighbor.node).collect()
}

#[test]
fn a_request_starts_a_whole_round_in_any_phase_but_the_last() {
    for (slot, after_round) in [(300, "maintain"), (500, "maintain"), (500, "sleep")] {
        let mut node = node_at(slot, &format!("after_round = '{after_round}'"), &[]);
        node.request_round();
        assert_eq!(node.poll_timeout(), None);
        node.handle_span(at(slot)..at(1000), &[]);
        let start = (at(slot), Start(StartReason::Request));
        let end = (at(slot + 400), End(EndReason::Quiet, 400));
        assert_eq!(drain(&mut node), [start, end]);
    }
    let mut node = node_at(500, "after_round = 'exit'", &[]);
    node.request_round();
    node.clear();
    node.handle_reload(false);
    reconfigure(&mut node, "");
    assert_eq!((drain(&mut node), node.phase()), (vec![], Phase::Finished));
}

#[test]
fn a_reload_starts_one_round_with_or_without_the_table() {
    let mut node = node_at(100, "", &[strong(5, 10)]);
    let start = || (at(100), Start(StartReason::Reload));
    node.handle_reload(false);
    assert_eq!(drain(&mut node), [start()]);
    node.handle_reload(true);
    assert_eq!(drain(&mut node), [(at(100), Down(5)), start()]);
}

#[test]
fn the_countdown_starts_again_with_each_new_neighbor() {
    let progress = |node: &Discovery| node.round().map(|r| (r.slots, r.quiet_slots_left));
    let mut node = node_at(100, "", &[]);
    assert_eq!(progress(&node), Some((100, 300)));
    node.handle_span(at(200)..at(250), &[strong(5, 240)]);
    assert_eq!(progress(&node), Some((150, 390)));
    node.handle_span(at(250)..at(640), &[]);
    assert_eq!(progress(&node), None);
}

#[test]
fn a_round_goes_on_under_new_limits() {
    for (settings, slot, reason) in [
        ("", 410, EndReason::Quiet),
        ("quiet_slots = 200", 210, EndReason::Quiet),
        ("quiet_slots = 50", 100, EndReason::Quiet),
        ("target_neighbors = 1", 100, EndReason::Target),
        ("max_round_slots = 150", 150, EndReason::Limit),
    ] {
        let mut node = node_at(100, "", &[strong(5, 10)]);
        reconfigure(&mut node, settings);
        node.handle_span(at(100)..at(1000), &[]);
        assert_eq!(drain(&mut node), [(at(slot), End(reason, slot.into()))]);
    }
}

#[test]
fn a_new_interval_counts_from_the_end_of_the_last_round() {
    let mut node = node_at(1000, "", &[]);
    reconfigure(&mut node, "after_round = 'sleep'\nround_interval_s = 5");
    assert_eq!(node.poll_timeout(), Some(at(1400)));
    reconfigure(&mut node, "");
    reconfigure(&mut node, "after_round = 'exit'");
    assert_eq!(node.phase(), Phase::Maintaining);
    reconfigure(&mut node, "round_interval_s = 1");
    assert_eq!(drain(&mut node), [(at(1000), Start(StartReason::Timer))]);
}

#[test]
fn a_new_ttl_counts_from_when_each_neighbor_was_last_heard() {
    let mut node = node_at(300, "", &[strong(5, 10), strong(6, 250)]);
    reconfigure(&mut node, "ttl_s = 1");
    node.handle_span(at(300)..at(1000), &[]);
    assert_eq!(changes(&mut node), [(at(300), Down(5)), (at(450), Down(6))]);
}

#[test]
fn our_new_id_and_ids_outside_the_new_codebook_go_down() {
    let mut node = node_at(20, "", &[strong(5, 1), strong(6, 2), strong(30, 3)]);
    let (settings, air) = (parse("p_transmit = 1"), Air::new(SLOT, PERIOD, 8));
    assert!(node.reconfigure(&parse("ttl_s = 0"), air, Some(5)).is_err());
    assert_eq!(ids(&node), [5, 6, 30]);

    node.reconfigure(&settings, air, Some(5)).unwrap();
    assert_eq!(drain(&mut node), [(at(20), Down(5)), (at(20), Down(30))]);
    assert_eq!(node.decide_slot(at(20), &mut rng()), Action::Send);
    node.reconfigure(&settings, air, None).unwrap();
    assert_eq!(node.decide_slot(at(21), &mut rng()), Action::Listen);
}

#[test]
fn evidence_outlives_new_settings_but_not_clearing() {
    let faint = |slot| Burst::new(7, at(slot), 20.0);
    let mut kept = node_at(10, "", &[strong(5, 1), faint(9)]);
    let mut cleared = kept.clone();
    reconfigure(&mut kept, "ttl_s = 9");
    kept.handle_span(at(10)..at(20), &[faint(11)]);
    assert_eq!(drain(&mut kept), [(at(11), Up(7))]);

    cleared.clear();
    cleared.handle_span(at(10)..at(20), &[faint(11)]);
    let start = (at(10), Start(StartReason::Startup));
    assert_eq!(drain(&mut cleared), [(at(10), Down(5)), start]);
}

#[test]
fn a_cleared_node_runs_in_shorter_slots_even_from_the_middle_of_one() {
    let settings = "p_transmit = 'auto'";
    let air = |slot| Air::new(slot, PERIOD, 127).with_receiver(2, slot);
    let mut node = node_on(air(SLOT), settings);
    node.handle_span(at(0)..SLOT / 2, &[]);
    node.clear();
    (node.reconfigure(&parse(settings), air(SLOT / 5), None)).unwrap();
    drain(&mut node);
    node.handle_span(SLOT / 2..at(100), &[]);
    let end = (SLOT / 2 + at(80), End(EndReason::Quiet, 400));
    assert_eq!(drain(&mut node), [end]);
}

#[test]
fn a_restored_neighbor_has_the_rest_of_its_ttl_and_is_marked_until_heard() {
    let earlier = node_at(150, "", &[strong(5, 100), strong(6, 100)]);
    let mut node = node("ttl_s = 1");
    for mut neighbor in earlier.neighbors().copied() {
        (neighbor.first_heard_s, neighbor.last_heard_s) = (-9.0, -8.0);
        neighbor.snr_db = 40.0;
        node.restore(neighbor);
    }
    assert!(node.neighbors().all(|neighbor| neighbor.restored));

    node.handle_span(at(1000)..at(1180), &[strong(6, 1010)]);
    assert_eq!(drain(&mut node), [(at(1150), Down(5))]);
    let heard = node.neighbors().next().unwrap();
    assert_eq!((heard.restored, heard.bursts), (false, 2));
    assert_eq!((heard.first_heard_s, heard.last_heard_s), (-9.0, 5.05));
    assert_eq!(heard.snr_db, 0.0);
}

#[test]
fn what_could_not_be_in_the_table_is_not_restored() {
    let mut node = node_at(10, "", &[strong(5, 1)]);
    let mut saved = [OWN_ID, 0, 33, 5, 6, 7, 8].map(Neighbor::new);
    saved[4].snr_db = f64::NAN;
    saved[5].unheard = Duration::MAX;
    for neighbor in saved {
        node.restore(neighbor);
    }
    let marks: Vec<_> = node.neighbors().map(|n| (n.node, n.restored)).collect();
    assert_eq!(marks, [(5, false), (8, true)]);
}

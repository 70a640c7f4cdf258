//! What an entry holds, and when it expires.

use rand::Rng;
use rollcall_protocol::Action;

use super::Seen::{Down, Up};
use super::*;

#[test]
fn an_entry_sums_up_its_bursts() {
    let burst = |slot, snr_db, cfo_hz, probability| {
        let mut burst = strong(7, slot);
        (burst.snr_db, burst.cfo_hz) = (snr_db, cfo_hz);
        (burst.delay_chips, burst.probability) = (f64::from(slot), probability);
        burst
    };
    let mut node = node("");
    let bursts = [burst(3, 10.0, 100.0, 1.0), burst(8, 20.0, 9000.0, 0.5)];
    node.handle_span(at(0)..at(10), &bursts);

    let entry = node.neighbors().next().unwrap();
    assert_eq!((entry.node, entry.bursts), (7, 2));
    assert_eq!((entry.first_heard_s, entry.last_heard_s), (0.015, 0.04));
    assert_eq!((entry.cfo_hz, entry.delay_chips), (9000.0, 8.0));
    assert_eq!(entry.confidence, 0.75);
    assert!((entry.snr_db - 10.0 * 55f64.log10()).abs() < 1e-9);
}

#[test]
fn deaf_time_does_not_count_towards_the_ttl() {
    let mut node = node("ttl_s = 1");
    node.handle_span(at(0)..at(100), &[strong(5, 10), strong(5, 40)]);
    node.handle_span(at(1_000_000)..at(1_001_000), &[]);
    let down = (at(1_000_140), Down(5));
    assert_eq!(changes(&mut node), [(at(10), Up(5)), down]);
}

#[test]
fn the_default_ttl_suits_short_and_long_slots() {
    for (slot_us, ttl_s) in [(150, 30), (5000, 30), (1_000_000, 3000)] {
        let slot = Duration::from_micros(slot_us);
        let mut node = node_on(Air::new(slot, PERIOD, 32), "");
        node.handle_span(at(0)..Duration::from_secs(4000), &[strong(5, 0)]);
        let down = (Duration::from_secs(ttl_s), Down(5));
        assert_eq!(changes(&mut node)[1..], [down]);
    }
}

#[test]
fn a_burst_outside_its_span_takes_effect_at_the_nearer_end() {
    let mut node = node("");
    node.handle_span(at(10)..at(20), &[strong(5, 9), strong(6, 21)]);
    assert_eq!(changes(&mut node), [(at(10), Up(5)), (at(20), Up(6))]);
    let heard: Vec<_> = node.neighbors().map(|entry| entry.first_heard_s).collect();
    assert_eq!(heard, [0.045, 0.105]);
}

#[test]
fn our_own_id_foreign_ids_and_unmeasured_bursts_are_ignored() {
    let mut unmeasured = strong(5, 4);
    unmeasured.cfo_hz = f64::NAN;
    let bursts = [strong(OWN_ID, 1), strong(0, 2), strong(33, 3), unmeasured];
    let mut node = node("");
    node.handle_span(at(0)..at(10), &bursts);
    assert_eq!(changes(&mut node), []);
}

#[test]
fn our_own_id_is_a_duplicate_only_on_good_evidence_while_silent_and_once_in_a_ttl() {
    let duplicates = |node: &mut Discovery| {
        let events = drain(node).into_iter();
        let duplicates = events.filter(|(_, seen)| *seen == Seen::Duplicate);
        duplicates.map(|(time, _)| time).collect::<Vec<_>>()
    };
    let mut node = node("p_transmit = 1\nttl_s = 1");
    assert_eq!(node.decide_slot(at(2), &mut rng()), Action::Send);
    let faint = Burst::new(OWN_ID, at(4), 9.0);
    node.handle_span(at(0)..at(10), &[strong(OWN_ID, 2), faint]);
    assert_eq!(duplicates(&mut node), []);

    let bursts = [20, 30, 219, 221].map(|slot| strong(OWN_ID, slot));
    node.handle_span(at(10)..at(300), &bursts);
    assert_eq!(duplicates(&mut node), [at(20), at(221)]);
    assert_eq!(node.neighbors().len(), 0);
}

#[test]
fn a_duplicate_lasts_for_a_ttl_after_it_was_last_heard() {
    let mut node = node("ttl_s = 1");
    assert!(!node.has_duplicate());
    node.handle_span(at(0)..at(290), &[20, 100].map(|slot| strong(OWN_ID, slot)));
    assert!(node.has_duplicate());
    node.handle_span(at(290)..at(310), &[]);
    assert!(!node.has_duplicate());
}

#[test]
fn keep_alives_hold_an_entry_through_half_duplex_and_heavy_loss() {
    let rng = &mut rng();
    let (mut listener, mut talker) = (node(""), node(""));
    for slot in 0..300_000 {
        let actions = [&mut listener, &mut talker].map(|n| n.decide_slot(at(slot), rng));
        let gets_through = actions == [Action::Listen, Action::Send] && rng.random_bool(0.5);
        let heard = gets_through.then(|| strong(2, slot));
        listener.handle_span(at(slot)..at(slot + 1), heard.as_slice());
        talker.handle_span(at(slot)..at(slot + 1), &[]);
    }
    assert!(matches!(changes(&mut listener)[..], [(_, Up(2))]));
}

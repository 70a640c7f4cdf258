//! Slot choice, and how rounds end and start.

use std::ops::Range;

use rollcall_protocol::EndReason::{Limit, Quiet, Target};
use rollcall_protocol::StartReason::{Newcomer, Timer};
use rollcall_protocol::{Action, Phase};

use super::Seen::{Down, End, Start, Up};
use super::*;

fn sends(node: &mut Discovery, slots: Range<u32>) -> Vec<u32> {
    let rng = &mut rng();
    slots
        .filter(|&slot| node.decide_slot(at(slot), rng) == Action::Send)
        .collect()
}

fn assert_binomial(count: usize, trials: f64, p: f64) {
    let deviation = (count as f64 - trials * p) / (trials * p * (1.0 - p)).sqrt();
    assert!(deviation.abs() < 4.0, "{count} of {trials} at p = {p}");
}

#[test]
fn sends_with_p_transmit_in_a_round_and_32_times_a_ttl_after_it() {
    let mut node = node("p_transmit = 0.25");
    assert_binomial(sends(&mut node, 0..40_000).len(), 40_000.0, 0.25);
    node.handle_span(at(0)..at(1000), &[]);
    assert_eq!(node.phase(), Phase::Maintaining);
    let keep_alives = sends(&mut node, 40_000..240_000).len();
    assert_binomial(keep_alives, 200_000.0, 32.0 / 6000.0);
}

#[test]
fn a_node_with_no_id_never_sends_but_runs_rounds() {
    let air = Air::new(SLOT, PERIOD, 32);
    let mut node = Discovery::new(&Settings::default(), air, None).unwrap();
    assert_eq!(sends(&mut node, 0..500), []);
    node.handle_span(at(0)..at(500), &[]);
    assert_eq!(drain(&mut node)[1..], [(at(400), End(Quiet, 400))]);
}

#[test]
fn only_a_new_neighbor_restarts_the_quiet_timer() {
    let mut node = node("");
    let mut late = strong(6, 399);
    late.time += SLOT / 5;
    node.handle_span(at(0)..at(5000), &[strong(5, 10), late, strong(5, 700)]);
    let end = (late.time + at(400), End(Quiet, 799));
    assert_eq!(drain(&mut node), [(at(10), Up(5)), (late.time, Up(6)), end]);
}

#[test]
fn neither_sent_slots_nor_deaf_time_are_quiet_slots() {
    let mut node = node("");
    let sent = sends(&mut node, 0..3000);
    node.handle_span(at(0)..at(100), &[]);
    node.handle_span(at(900)..at(3000), &[]);

    let mut listened = (0..100).chain(900..).filter(|slot| !sent.contains(slot));
    let end = listened.nth(399).unwrap() + 1;
    let slots = 400 + sent.iter().filter(|&&slot| slot < end).count() as u64;
    assert_eq!(drain(&mut node), [(at(end), End(Quiet, slots))]);
}

#[test]
fn the_slot_limit_ends_a_round_that_never_listens() {
    let mut node = node("p_transmit = 1\nquiet_slots = 10");
    assert_eq!(sends(&mut node, 0..300).len(), 300);
    node.handle_span(at(0)..at(300), &[]);
    assert_eq!(drain(&mut node), [(at(200), End(Limit, 200))]);
}

#[test]
fn the_target_counts_neighbors_heard_in_this_round() {
    let mut node = node("target_neighbors = 2\nround_interval_s = 1");
    let bursts = [(5, 10), (5, 15), (6, 20), (5, 230), (6, 250)].map(|(id, n)| strong(id, n));
    node.handle_span(at(0)..at(300), &bursts);
    let expected = [
        (at(10), Up(5)),
        (at(20), Up(6)),
        (at(20), End(Target, 20)),
        (at(220), Start(Timer)),
        (at(250), End(Target, 30)),
    ];
    assert_eq!(drain(&mut node), expected);
}

#[test]
fn a_newcomer_starts_a_round_and_a_known_neighbor_does_not() {
    let mut node = node("");
    let bursts = [strong(5, 0), strong(5, 600), strong(6, 1000)];
    node.handle_span(at(0)..at(2000), &bursts);
    let expected = [
        (at(400), End(Quiet, 400)),
        (at(1000), Up(6)),
        (at(1000), Start(Newcomer)),
        (at(1400), End(Quiet, 400)),
    ];
    assert_eq!(drain(&mut node)[1..], expected);
}

#[test]
fn a_sleeper_idles_until_its_timeout() {
    let mut node = node("after_round = 'sleep'");
    node.handle_span(at(0)..at(500), &[strong(5, 450)]);
    assert_eq!(drain(&mut node), [(at(400), End(Quiet, 400))]);
    assert_eq!(node.decide_slot(at(500), &mut rng()), Action::Idle);
    assert_eq!(node.poll_timeout(), Some(at(12_400)));

    node.handle_timeout(at(12_399));
    assert_eq!(node.phase(), Phase::Sleeping);
    node.handle_timeout(at(12_450));
    assert_eq!(drain(&mut node), [(at(12_400), Start(Timer))]);
    assert_eq!(node.poll_timeout(), None);
}

#[test]
fn a_departed_neighbor_expires_across_a_sleepers_rounds() {
    let mut node = node("after_round = 'sleep'\nttl_s = 5");
    node.handle_span(at(0)..at(400), &[strong(5, 0)]);
    for _ in 0..2 {
        let wake = node.poll_timeout().unwrap();
        node.handle_timeout(wake);
        node.handle_span(wake..wake + at(400), &[]);
    }
    let down = (at(2 * 12_400 + 200), Down(5));
    assert_eq!(changes(&mut node), [(at(0), Up(5)), down]);
}

#[test]
fn exit_is_for_good_and_keeps_the_table() {
    let mut node = node("after_round = 'exit'");
    node.handle_span(at(0)..Duration::MAX, &[strong(5, 0), strong(6, 401)]);
    let expected = [(at(0), Up(5)), (at(400), End(Quiet, 400))];
    assert_eq!(drain(&mut node), expected);
    assert_eq!(node.phase(), Phase::Finished);
    assert_eq!(node.neighbors().len(), 1);
}

/// A neighbor is heard in a slot with probability p (1 - p), so the wait for it is geometric.
#[test]
fn two_nodes_meet_as_fast_as_aloha_predicts() {
    const TRIALS: u32 = 4000;
    let rng = &mut rng();
    let mut slots_to_meet = || {
        let (mut listener, mut talker) = (node(""), node(""));
        let mut slot = 0;
        while listener.neighbors().len() == 0 {
            let actions = [&mut listener, &mut talker].map(|n| n.decide_slot(at(slot), rng));
            let heard = (actions == [Action::Listen, Action::Send]).then(|| strong(2, slot));
            listener.handle_span(at(slot)..at(slot + 1), heard.as_slice());
            slot += 1;
        }
        slot
    };
    let slots: u32 = (0..TRIALS).map(|_| slots_to_meet()).sum();
    assert_binomial(TRIALS as usize, f64::from(slots), 0.4 * 0.6);
}

//! The values that a node works out for itself.

use rollcall_protocol::{Action, Phase};

use super::*;

const AUTO: &str = "p_transmit = 'auto'\nquiet_slots = 'auto'";

fn receiver(separable_bursts: u32, overlap: Duration) -> Air {
    Air::new(SLOT, PERIOD, 127).with_receiver(separable_bursts, overlap)
}

fn p_transmit(air: Air, neighbors: u32) -> f64 {
    let mut node = node_on(air, AUTO);
    node.handle_estimate(neighbors);
    node.pace().p_transmit
}

#[test]
fn on_a_collision_channel_one_node_sends_in_a_slot_on_average() {
    for neighbors in [1, 2, 8, 30, 127] {
        let senders = p_transmit(receiver(1, SLOT), neighbors) * f64::from(neighbors + 1);
        assert!((senders - 1.0).abs() < 1e-3, "{neighbors}: {senders}");
    }
}

#[test]
fn a_better_receiver_or_shorter_bursts_allow_more_sending() {
    // Three neighbors, two separated: p (1 - p) (1 - p^2) peaks where 4 p^2 + p = 1.
    let peak = (17f64.sqrt() - 1.0) / 8.0;
    assert!((p_transmit(receiver(2, SLOT), 3) - peak).abs() < 1e-3);
    // Two neighbors that overlap half the time: p (1 - p) (1 - p / 2).
    let peak = 1.0 - 3f64.sqrt().recip();
    assert!((p_transmit(receiver(1, SLOT / 2), 2) - peak).abs() < 1e-3);
    assert_eq!(p_transmit(receiver(16, SLOT), 16), 0.5);
}

#[test]
fn silence_is_read_as_many_neighbors_until_the_round_ends() {
    let mut node = node_on(receiver(1, SLOT), AUTO);
    node.handle_span(at(0)..at(20), &[]);
    assert!(node.pace().p_transmit < 0.1, "{:?}", node.pace());
    node.handle_span(at(20)..at(11_000), &[]);
    assert_eq!(node.phase(), Phase::Maintaining);
    assert_eq!(node.pace().p_transmit, 0.5);
}

#[test]
fn a_sender_outlasts_its_quiet_slots_until_it_has_been_heard() {
    let mut node = node("quiet_slots = 5\nmiss_risk = 1e-4\nafter_round = 'exit'");
    let rng = &mut rng();
    let mut slot = 0;
    while node.decide_slot(at(slot), rng) != Action::Idle {
        let heard = (slot == 20).then(|| strong(5, slot));
        node.handle_span(at(slot)..at(slot + 1), heard.as_slice());
        slot += 1;
    }
    // Two neighbors each hear us with 0.4 x 0.6 x 0.5, and 2 x 0.88^78 is the first below 1e-4.
    assert_eq!(
        drain(&mut node)[1],
        (at(98), Seen::End(EndReason::Quiet, 98))
    );
}

#[test]
fn every_mix_of_settings_ends_its_round() {
    for p in ["0", "1e-300", "0.4", "1", "'auto'"] {
        for air in [receiver(1, SLOT), receiver(100, Duration::ZERO)] {
            let settings = format!("p_transmit = {p}\nquiet_slots = 'auto'\nafter_round = 'exit'");
            let mut node = node_on(air, &settings);
            node.handle_estimate(u32::MAX);
            node.decide_slot(at(0), &mut rng());
            node.handle_span(at(0)..Duration::MAX, &[]);
            assert_eq!(node.phase(), Phase::Finished, "{p}");
        }
    }
}

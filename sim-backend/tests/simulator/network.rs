//! The nodes running the protocol among themselves.

use super::*;

const SECOND: usize = 1_000_000;

fn table(simulator: &Simulator, index: usize) -> Vec<u32> {
    simulator.neighbors_of(index).map(|n| n.node).collect()
}

fn skip_s(simulator: &mut Simulator, seconds: u64) {
    simulator.skip(seconds * SECOND as u64);
}

fn count(bursts: &[Transmission], node: u32) -> f64 {
    bursts.iter().filter(|burst| burst.node == node).count() as f64
}

#[test]
fn nodes_hear_those_in_range_only() {
    // 100 m gives 15 dB, and 200 m gives 6 dB.
    let mut simulator = simulator(
        "fading = 'none'
        nodes = [
            { id = 4, distance_m = 100, bearing_deg = 0 },
            { id = 5, distance_m = 0 },
            { id = 6, distance_m = 100, bearing_deg = 180 },
        ]",
    );
    skip_s(&mut simulator, 1);
    let tables = [0, 1, 2].map(|index| table(&simulator, index));
    assert_eq!(tables, [vec![5], vec![4, 6], vec![5]]);
}

#[test]
fn a_node_hears_nothing_while_it_sends() {
    for (slot_phase, heard) in [(0.1, vec![]), (0.9, vec![]), (0.5, vec![5])] {
        let mut simulator = simulator(&format!(
            "protocol = {{ p_transmit = 1 }}
            nodes = [
                {{ id = 4, distance_m = 1, slot_phase = 0 }},
                {{ id = 5, distance_m = 1, slot_phase = {slot_phase}, join_s = 0.1 }},
            ]"
        ));
        skip_s(&mut simulator, 1);
        assert_eq!(table(&simulator, 0), heard);
    }
}

#[test]
fn a_newcomer_wakes_a_settled_network_which_settles_again() {
    let mut simulator = simulator(
        "nodes = [
            { id = 4, distance_m = 10 },
            { id = 5, distance_m = 20, join_s = 10, leave_s = 20 },
        ]",
    );
    skip_s(&mut simulator, 9);
    let before = truth(&mut simulator, SECOND);
    assert!(count(&before, 4) < 8.0 && count(&before, 5) == 0.0);

    let meeting = truth(&mut simulator, SECOND);
    assert_near(count(&meeting, 4), 80.0, 28.0);
    assert_eq!([table(&simulator, 0), table(&simulator, 1)], [[5], [4]]);

    skip_s(&mut simulator, 4);
    assert!(truth(&mut simulator, 5 * SECOND).len() < 25);
    assert_eq!(table(&simulator, 0), [5]);
    skip_s(&mut simulator, 31);
    assert_eq!(table(&simulator, 0), []);
}

#[test]
fn the_built_in_network_keeps_its_tables_for_minutes() {
    let mut simulator = simulator("");
    skip_s(&mut simulator, 300);
    for index in 0..11 {
        assert_eq!(table(&simulator, index).len(), 10);
        let mut neighbors = simulator.neighbors_of(index);
        assert!(neighbors.all(|neighbor| neighbor.first_heard_s < 1.0));
    }
}

#[test]
fn nodes_hear_the_gateway_and_answer_it() {
    let mut simulator = simulator("nodes = [{ id = 4, distance_m = 10 }]");
    for slot in 0..5 {
        simulator.handle_gateway_burst(10.0 + 5e-3 * f64::from(slot));
    }
    skip_s(&mut simulator, 10);
    assert_eq!(table(&simulator, 0), []);
    assert_near(count(&truth(&mut simulator, SECOND), 4), 80.0, 28.0);
    assert_eq!(table(&simulator, 0), [GATEWAY_ID]);
}

#[test]
fn keep_alives_suit_the_gateways_ttl() {
    let mut gateway = gateway(1e6);
    gateway.ttl_s = Some(2.0);
    let mut simulator = Simulator::new(&parse(""), &profile(""), &gateway).unwrap();
    skip_s(&mut simulator, 10);
    let bursts = truth(&mut simulator, 2 * SECOND);
    assert_near(bursts.len() as f64, 11.0 * 32.0, 72.0);
}

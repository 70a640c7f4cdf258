//! Nodes that restart, and nodes that share a reference clock.

use super::*;

const SLOT_S: f64 = 5e-3;
const BUSY: &str = "protocol = { p_transmit = 0.9, quiet_slots = 100000 }";

fn slow_truth(air: &str, scenario: &str, seconds: f64) -> Vec<Transmission> {
    let mut simulator = simulator_on(air, 5e5, &format!("{BUSY}\n{scenario}"));
    truth(&mut simulator, (seconds * 5e5) as usize)
}

/// How far `later` is from the slots of `earlier`, whose crystal does not drift.
fn slots_off(earlier: &Transmission, later: &Transmission) -> f64 {
    let slots = (later.time_s - earlier.time_s) * (1.0 + earlier.cfo_hz / 915e6) / SLOT_S;
    slots - slots.round()
}

#[test]
fn a_node_restarts_at_random_with_another_carrier_and_slot_phase() {
    let scenario = "nodes = [{ id = 9, distance_m = 1 }]
        max_crystal_ppm = 10
        impairments.mean_uptime_s = 0.05";
    let bursts = slow_truth("", scenario, 40.0);
    let lives: Vec<_> = bursts.chunk_by(|a, b| a.restarts == b.restarts).collect();
    for life in &lives {
        for burst in *life {
            assert_eq!(burst.cfo_hz, life[0].cfo_hz);
            assert_near(slots_off(&life[0], burst), 0.0, 1e-6);
        }
    }
    let changes = || (lives.windows(2)).map(|pair| (pair[0].last().unwrap(), &pair[1][0]));
    assert!(changes().all(|(last, first)| first.time_s - last.time_s > 1.99 * SLOT_S));
    let phases: Vec<_> = changes().map(|(a, b)| slots_off(a, b) + 0.5).collect();
    assert_uniform(&phases);
    let carriers = lives.iter().map(|life| life[0].cfo_hz / 18_300.0 + 0.5);
    assert_uniform(&carriers.collect::<Vec<_>>());

    // Each restart waits half a slot on average, and then takes one. An exponential time is over
    // twice its mean in e^-2 of the cases.
    let restarts = bursts.last().unwrap().restarts as f64;
    assert_near(40.0 / restarts, 0.05 + 1.5 * SLOT_S, 0.006);
    let span_s = |life: &[Transmission]| life.last().unwrap().time_s - life[0].time_s;
    let long = lives
        .iter()
        .filter(|life| span_s(life) > 0.1 - 2.0 * SLOT_S);
    assert_near(long.count() as f64 / restarts, (-2.0f64).exp(), 0.04);
}

#[test]
fn a_node_forgets_a_departed_neighbor_only_if_it_restarts() {
    let mut outcomes = Vec::new();
    for seed in 0..20 {
        let mut simulator = simulator(&format!(
            "seed = {seed}
            nodes = [{{ id = 4, distance_m = 1 }}, {{ id = 5, distance_m = 1, leave_s = 0.1 }}]
            protocol = {{ p_transmit = 0.4, ttl_s = 100, quiet_slots = 100000 }}
            impairments.mean_uptime_s = 0.5"
        ));
        let [before, after] = [100_000, 300_000].map(|count| {
            simulator.skip(count);
            // Just after a burst, no restart can have come that the truth does not yet tell of.
            loop {
                if let Some(ours) = truth(&mut simulator, 500).iter().find(|b| b.node == 4) {
                    break (ours.restarts, simulator.neighbors_of(0).count());
                }
            }
        });
        if before == (0, 1) {
            assert_eq!(after.1, usize::from(after.0 == 0), "seed {seed}");
            outcomes.push(after.1);
        }
    }
    assert!(outcomes.contains(&0) && outcomes.contains(&1));
}

#[test]
fn restarted_nodes_keep_to_the_guard_and_to_their_lifetime() {
    let scenario = "nodes = [{ id = 9, distance_m = 1, join_s = 0.2, leave_s = 0.8 }]
        impairments = { mean_uptime_s = 0.02, jitter_chips = 30 }";
    let bursts = slow_truth("timing = 'shared'\nguard_chips = 50", scenario, 1.0);
    assert!(bursts.last().unwrap().restarts > 10);
    let is_in_place = |time_s: f64| (0.2..0.8).contains(&time_s) && time_s % SLOT_S <= 1e-4;
    assert!(bursts.iter().all(|burst| is_in_place(burst.time_s)));
}

#[test]
fn nodes_on_one_clock_send_together_through_drift_restarts_and_late_starts() {
    let scenario = "one_clock = true
        mean_nodes = 9
        nodes = [{ id = 9, distance_m = 1, join_s = 0.3 }]
        impairments = { drift_ppm = 5, drift_period_s = 1, mean_uptime_s = 0.2 }";
    let bursts = slow_truth("", scenario, 1.0);
    let late = bursts.iter().find(|burst| burst.node == 9).unwrap();
    assert!((0.3..0.33).contains(&late.time_s) && bursts.iter().any(|b| b.restarts > 1));
    // The way across the disc's 75 m takes 0.25 us.
    let slots: Vec<_> = (bursts
        .chunk_by(|a, b| (a.time_s - b.time_s).abs() < 0.26e-6 && a.cfo_hz == b.cfo_hz))
    .map(|together| together[0].time_s)
    .collect();
    assert!(bursts.len() > 3 * slots.len());
    assert!(slots.windows(2).all(|s| s[1] - s[0] > 0.999 * SLOT_S));
}

#[test]
fn on_one_clock_a_listed_crystal_and_phase_still_count() {
    let simulator = simulator(
        "one_clock = true
        max_crystal_ppm = 0
        nodes = [
            { id = 4, distance_m = 1 },
            { id = 5, distance_m = 1, crystal_ppm = 2, slot_phase = 0.5 },
        ]",
    );
    let [shared, own] = simulator.nodes() else {
        panic!("two nodes are listed");
    };
    assert_eq!(shared.cfo_hz, 0.0);
    assert_eq!((own.crystal_ppm, own.slot_phase), (2.0, 0.5));
}

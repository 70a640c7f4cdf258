//! Networks of commodity radio chips.

use super::*;

const AIR: &str = "modulation = 'gfsk'\nchip_rate = 250e3\nmax_cfo_hz = 50e3";
const CHIPS: &str =
    "index_error = 0.02\ncarrier_before_chips = 16\ncarrier_after_chips = 4\nramp_chips = 10";

#[test]
fn motes_with_their_own_deviation_and_a_bare_carrier_are_heard_at_their_level() {
    let mut scene = scene(AIR, CHIPS).neighbors(spread(10, 16.0, 42.0));
    scene.sim.max_crystal_ppm = Some(50.0);
    let outcome = scene.run(200);
    assert_within(&outcome, 0.01, 0.005);
    for node in &outcome.nodes {
        let detections = outcome.detections.iter().rev();
        let own = detections.filter(|(found, real)| *real && found.node == node.id);
        let snr_db = own.take(40).map(|(found, _)| found.snr_db).sum::<f64>() / 40.0;
        assert!(
            (snr_db - node.snr_db).abs() < 1.0,
            "{snr_db} dB of {node:?}"
        );
    }
}

/// `rollcall beacon` says that a CC1101 fits this profile, though its nearest bit rate is this slow.
#[test]
fn a_bit_rate_244_ppm_low_is_heard() {
    let mut scene = scene(AIR, CHIPS).neighbors(spread(4, 16.0, 42.0));
    // The rate is off and the carrier is not, so the two must be nearly unrelated here.
    scene.sim.carrier_hz = 1e6;
    for node in &mut scene.sim.nodes {
        node.crystal_ppm = Some(-244.0);
    }
    assert_within(&scene.run(150), 0.03, 0.005);
}

/// What the strong one leaves lies beside the channel, and must not all count against the weak one.
#[test]
fn a_mote_that_is_always_45_db_under_another_on_its_carrier_is_heard() {
    for seed in 1..=4 {
        let mut scene = scene(AIR, &format!("{CHIPS}\njitter_chips = 127")).neighbors([16.0, 61.0]);
        (scene.sim.seed, scene.sim.max_crystal_ppm) = (seed, Some(1.0));
        for node in &mut scene.sim.nodes {
            node.slot_phase = Some(0.3);
        }
        assert_within(&in_every_slot(scene).run(250), 0.03, 0.005);
    }
}

/// Holds the doubt of what repeats on a parent's carrier. A mote has no cubic to go by.
#[test]
fn another_networks_mote_at_76_db_leaves_no_phantom() {
    for seed in 1..=4 {
        let mut scene = in_every_slot(scene(AIR, CHIPS).strangers([76.0]));
        scene.sim.seed = seed;
        assert_within(&scene.run(150), 0.0, 0.01);
    }
}

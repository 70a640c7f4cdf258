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

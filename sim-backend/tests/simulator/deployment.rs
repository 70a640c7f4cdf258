//! Where nodes are, and how their bursts arrive.

use std::collections::BTreeSet;

use super::*;

/// Slots of 20 samples, for many bursts at little cost.
const SHORT_SLOTS: &str = "code = 'm-sequence'\ndegree = 4\nnodes = 15\nrepeats = 1\n\
    slot_chips = 20\ntiming = 'shared'\npulse = 'rect'\nmax_cfo_hz = 0";

#[test]
fn the_built_in_network_is_heard_whole_in_its_first_half_second() {
    for seed in 0..5 {
        let mut simulator = simulator(&format!("seed = {seed}"));
        let mut bursts = truth(&mut simulator, 500_000);
        bursts.retain(|burst| burst.snr_db > 15.0);
        let heard: BTreeSet<u32> = bursts.iter().map(|burst| burst.node).collect();
        assert_eq!(heard.len(), 11);
        assert_near(simulator.nodes()[0].snr_db, 54.0, 0.1);
        assert_near(simulator.nodes()[10].snr_db, 18.6, 0.1);
    }
}

#[test]
fn the_built_in_network_fits_any_profile_and_spares_the_gateways_id() {
    let gps = "code = 'gps-ca'\nchip_rate = 1.023e6\nslot_chips = 4092\nmax_cfo_hz = 5e3";
    let kasami = "code = 'kasami'\ndegree = 4\nnodes = 3";
    for (air, count) in [
        (gps, 11),
        (kasami, 2),
        (SHORT_SLOTS, 11),
        ("nodes = 12", 11),
    ] {
        let (mut simulator, profile) = (simulator_on(air, 2e6, ""), profile(air));
        let ids: BTreeSet<u32> = simulator.nodes().iter().map(|node| node.id).collect();
        assert_eq!(ids.len(), count);
        for burst in truth(&mut simulator, 100_000) {
            assert!(burst.node <= profile.nodes && burst.node != GATEWAY_ID);
            assert!(burst.cfo_hz.abs() <= profile.max_cfo_hz);
        }
    }
}

#[test]
fn a_poisson_deployment_has_poisson_counts_and_fills_the_disc_evenly() {
    let deploy = |seed| {
        let scenario = format!("seed = {seed}\nmean_nodes = 6\nradius_m = 10");
        let simulator = simulator_on("pulse = 'rect'", 1e6, &scenario);
        simulator.nodes().to_vec()
    };
    let networks: Vec<_> = (0..1000).map(deploy).collect();
    let counts = || networks.iter().map(|nodes| nodes.len() as f64);
    assert_near(mean(counts()), 6.0, 0.3);
    assert_near(mean(counts().map(|n| (n - 6.0).powi(2))), 6.0, 1.1);

    let nodes = || networks.iter().flatten();
    let inner = nodes().map(|node| f64::from(node.distance_m < 5.0));
    assert_near(mean(inner), 0.25, 0.022);
    assert_near(mean(nodes().map(|node| node.bearing_deg)), 180.0, 5.4);
    // Uniform within 90 % of 20 kHz.
    assert_near(mean(nodes().map(|node| node.cfo_hz.abs())), 9000.0, 270.0);
}

#[test]
fn fading_is_rayleigh_about_the_path_loss() {
    let scenario = "path_loss_exponent = 4\nnodes = [{ id = 1, distance_m = 9 }]\n\
        protocol = { p_transmit = 1, max_round_slots = 100000 }";
    let bursts = truth(&mut simulator_on(SHORT_SLOTS, 500e3, scenario), 400_000);
    assert_eq!(bursts.len(), 20_000);
    for level in [0.1f64, 1.0, 3.0] {
        let level_db = 75.0 - 40.0 + 10.0 * level.log10();
        let above = bursts.iter().map(|b| f64::from(b.snr_db > level_db));
        assert_near(mean(above), (-level).exp(), 0.014);
    }
}

#[test]
fn free_slots_follow_the_crystal_and_shared_slots_do_not() {
    let scenario = "nodes = [{ id = 1, distance_m = 9, crystal_ppm = 20, slot_phase = 0.25 }]\n\
        protocol = { p_transmit = 1 }";
    for (air, expected_s) in [
        ("", 100.25 * 5e-3 / (1.0 + 20e-6)),
        ("timing = 'shared'\nguard_chips = 40", 0.5 + 10.0 / 500e3),
    ] {
        let bursts = truth(&mut simulator_on(air, 1e6, scenario), 510_000);
        assert_near(bursts[100].time_s, expected_s + 9.0 / 299_792_458.0, 1e-12);
    }
}

#[test]
fn undrained_truth_is_bounded_and_keeps_the_latest() {
    let scenario = "protocol = { p_transmit = 1, max_round_slots = 100000 }";
    let bursts = truth(&mut simulator_on(SHORT_SLOTS, 500e3, scenario), 200_000);
    assert_eq!(bursts.len(), 65_536);
    assert_near(bursts[65_535].time_s, 0.4 - 40e-6, 1e-9);
}

#[test]
fn a_node_that_recedes_is_heard_later_lower_and_fainter() {
    const C: f64 = 299_792_458.0;
    let scenario = "fading = 'none'\nprotocol = { p_transmit = 1 }
        nodes = [{ id = 1, distance_m = 30, bearing_deg = 90, speed_mps = 200, heading_deg = 90, crystal_ppm = 0, slot_phase = 0 }]";
    let bursts = truth(&mut simulator_on("", 1e6, scenario), 510_000);
    assert_near(bursts[100].time_s, 0.5 + 130.0 / C, 1e-12);
    assert_near(bursts[100].cfo_hz, -200.0 / C * 915e6, 1e-6);
    assert_near(bursts[100].snr_db, 75.0 - 30.0 * 131f64.log10(), 1e-4);
}

//! Payloads and acknowledgements, through real waveforms.

use std::collections::BTreeMap;

use rollcall_experiments::links::Network;
use rollcall_protocol::Link;

use super::*;

#[test]
fn payloads_are_read_through_collisions_in_each_modulation_and_family() {
    for air in [
        "",
        "modulation = 'gfsk'",
        "code = 'kasami'\ndegree = 6\nnodes = 7",
        "code = 'gps-ca'\nslot_chips = 12000\nmax_cfo_hz = 1e3",
    ] {
        let scene = scene(&format!("acknowledge = true\n{air}"), "");
        let outcome = scene.neighbors(spread(6, 17.0, 42.0)).run(100);
        assert_within(&outcome, 0.02, 0.02);
        assert!(outcome.payloads().all(|(_, is_right)| is_right));
        assert!(
            outcome.payloads().count() * 100 > outcome.bursts.len() * 97,
            "{air}"
        );
    }
}

#[test]
fn a_plain_beacon_among_them_is_heard_and_has_no_payload() {
    let mut scene = scene("acknowledge = true", "").neighbors([18.0, 40.0]);
    scene.sim.nodes[0].plain = true;
    let outcome = scene.run(200);
    assert_within(&outcome, 0.01, 0.01);
    assert!(outcome.payloads().count() > 50 && outcome.payloads().all(|(node, _)| node == 2));
}

/// Our own bursts hide the beacons of others, and leave their payloads to be heard alone.
#[test]
fn a_network_confirms_its_links_and_measures_them_truly() {
    let pairs = (1..=5).flat_map(|from| (1..=5).map(move |to| (from, to)));
    let pairs = pairs.filter(|&(from, to)| from != to && (from, to) != (1, 2));
    let links_db = BTreeMap::from_iter(pairs.map(|pair| (pair, 20.0 + 4.0 * f64::from(pair.0))));
    let air = "acknowledge = true\nmax_cfo_hz = 2e3";
    let network = Network::run(&scene(air, ""), links_db.clone(), 600);
    assert!(network.row((1, 2)).is_none() && network.confirmed_s((2, 1)).is_none());
    for (&(from, to), snr_db) in &links_db {
        let (row, back_db) = (network.row((from, to)).unwrap(), links_db.get(&(to, from)));
        assert_eq!(row.link, back_db.map_or(Link::OneWay, |_| Link::TwoWay));
        assert!((row.snr_db - snr_db).abs() < 0.5, "{row:?}");
        assert_eq!(row.reverse_snr_db, back_db.copied());
        assert!(row.delivery_ratio.unwrap() > 0.95, "{row:?}");
    }
}

/// A payload's period may be found before its beacon, and must not draw the burst to another time.
#[test]
fn newcomers_are_timed_by_their_beacons() {
    let air = "acknowledge = true\ndegree = 6\nnodes = 8\nslot_chips = 2000\nmax_cfo_hz = 5e3";
    let (mut sent, mut read) = (0, 0);
    for seed in 1..=150 {
        let mut scene = scene(air, "").neighbors([43.0, 42.0, 38.0, 32.0]);
        scene.sim.seed = seed;
        let outcome = scene.run(12);
        assert_eq!(outcome.phantoms, [] as [u32; 0]);
        (sent, read) = (
            sent + outcome.bursts.len(),
            read + outcome.payloads().count(),
        );
        for (found, _) in outcome
            .detections
            .iter()
            .filter(|(found, _)| found.payload.is_some())
        {
            let error_s = outcome
                .nearest_burst(found)
                .map_or(0.0, |sent| sent.time_s - found.time_s);
            // The last burst of a run may be too late to count.
            assert!(
                error_s.abs() < 1e-6 || error_s < -3e-3,
                "seed {seed}: {found:?}"
            );
        }
    }
    assert!(sent > 1000 && 10 * read > 9 * sent, "{read} of {sent}");
}

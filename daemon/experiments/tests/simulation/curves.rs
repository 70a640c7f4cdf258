//! Discovery curves, against closed forms and from one physical layer to the other.

use std::f64::consts::PI;

use rollcall_dsp::{Detector, Timing};
use rollcall_experiments::simulation::model::Model;

use super::*;

#[test]
fn with_strong_links_and_shared_slots_both_layers_give_the_closed_form() {
    let scenario = scenario(SHARED, "p_transmit = 0.3", &clique(&[30.0, 35.0, 40.0]));
    for (phy, trials) in [(MODEL, 4000), (Phy::Waveform, 200)] {
        let curve = curve(&scenario, phy, trials, 12);
        assert_eq!(
            (curve.links, curve.phantoms, curve.curve.len()),
            (6.0, 0, 12)
        );
        for point in curve.curve {
            let expected = 1.0 - (1.0 - 0.3 * 0.7_f64).powi(point.slots as i32);
            // Twice the 95 % interval.
            let allowed = point.high.unwrap() - point.low.unwrap();
            assert!(
                (point.measured.unwrap() - expected).abs() < allowed,
                "{point:?}"
            );
        }
    }
}

/// The waveforms' trials leave a standard error of about 0.015.
#[track_caller]
fn assert_layers_agree(air: &str, testbed: &str, trials: u64, slots: u32) {
    let scenario = scenario(air, "", testbed);
    let real = curve(&scenario, Phy::Waveform, trials, slots);
    let modelled = curve(&scenario, MODEL, 2000, slots);
    assert!(real.curve.last().unwrap().measured.unwrap() > 0.6);
    for (real, modelled) in real.curve.iter().zip(&modelled.curve) {
        let apart = real.measured.unwrap() - modelled.measured.unwrap();
        assert!(apart.abs() < 0.05, "{real:?} against {modelled:?}");
    }
}

#[test]
fn the_layers_agree_on_near_and_far_nodes() {
    assert_layers_agree("", &clique(&[55.0, 14.0, 18.0, 45.0, 12.0]), 160, 10);
}

#[test]
fn the_layers_agree_in_fading() {
    let testbed = clique(&[10.0, 14.0, 20.0, 30.0, 40.0]) + "fading = 'rayleigh'";
    assert_layers_agree("", &testbed, 120, 14);
}

#[test]
fn the_layers_agree_on_faint_links() {
    assert_layers_agree("", &clique(&[7.0, 8.0, 9.0, 10.0, 11.0]), 50, 50);
}

#[test]
fn the_layers_agree_in_shared_slots() {
    assert_layers_agree(SHARED, &clique(&[8.0, 10.0, 15.0, 35.0, 50.0]), 120, 24);
}

#[test]
fn every_built_in_model_can_be_read() {
    let kinds = [Detector::RstMap, Detector::MatchedFilter];
    let models = [Timing::Free, Timing::Shared]
        .map(|timing| kinds.map(|kind| Model::built_in(timing, kind)));
    assert!(
        models
            .as_flattened()
            .windows(2)
            .all(|pair| pair[0] != pair[1])
    );
}

/// Two points of a unit square lie within r of each other with the chance pi r^2 - 8 r^3 / 3 + r^4 / 2.
#[test]
fn a_field_has_the_links_that_its_geometry_gives() {
    let field = scenario(
        "",
        "",
        "field = { nodes = 200, side_m = 250, range_m = 50 }",
    );
    let r = 0.2_f64;
    let expected = 200.0 * 199.0 * (PI * r * r - 8.0 / 3.0 * r.powi(3) + r.powi(4) / 2.0);
    let links = curve(&field, MODEL, 100, 1).links;
    assert!(
        (links / expected - 1.0).abs() < 0.015,
        "{links} of {expected}"
    );
}

/// The first and the last have one id. The middle one is in range of both, and they of each other.
#[test]
fn a_link_is_found_only_by_its_own_sender_and_never_from_our_own_id() {
    let nodes =
        "nodes = [{ id = 1, x_m = 0 }, { id = 2, x_m = 20 }, { id = 1, x_m = 45, join_s = 0.5 }]";
    let scenario = scenario("", "", nodes);
    for (phy, trials) in [(MODEL, 20), (Phy::Waveform, 1)] {
        let shares = curve(&scenario, phy.clone(), trials, 160).curve;
        let found = [99, 159].map(|slot| (6.0 * shares[slot].measured.unwrap()).round());
        assert_eq!(found, [2.0, 4.0]);
        let log = Log::of(&scenario, phy, 0.8);
        assert_eq!(
            ["1", "2", "1-2"].map(|name| log.events(name, "duplicate_id").len()),
            [1, 0, 1]
        );
    }
}

#[test]
fn the_threads_change_nothing() {
    let field = "fading = 'rayleigh'\nfield = { nodes = 300, side_m = 300, range_m = 50 }";
    for (testbed, phy) in [
        (field.into(), MODEL),
        (clique(&[12.0, 20.0, 40.0]), Phy::Waveform),
    ] {
        let scenario = scenario("acknowledge = true", "", &testbed);
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            pool.install(|| {
                (
                    Log::of(&scenario, phy.clone(), 0.1).0,
                    format!("{:?}", curve(&scenario, phy.clone(), 5, 10)),
                )
            })
        });
        assert!(one == three && one.0.len() > 20);
    }
}

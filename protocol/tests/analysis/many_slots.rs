//! The discovered fraction, and early termination.

use std::collections::BTreeSet;

use rand::Rng;
use rollcall_protocol::analysis::{
    Network, bernoulli_fraction, poisson_fraction, slot_basis_fraction,
};

use crate::model::{Estimate, Model, assert_near};

/// The share found in `slots`, by nodes that stay put or are placed afresh for each.
fn found(model: &Model, p: f64, slots: u64, stay: bool) -> Estimate {
    Estimate::of(4000, |rng| {
        let (mut distances, mut found) = (model.deploy(rng), BTreeSet::new());
        for _ in 0..slots {
            found.extend(model.slot(&distances, p, rng));
            if !stay {
                distances = model.deploy(rng);
            }
        }
        found.len() as f64 / f64::from(model.neighbors)
    })
}

/// A slot with exactly `count` receptions.
fn slot_with<R: Rng>(count: u32, rng: &mut R, slot: impl Fn(&mut R) -> Vec<usize>) -> Vec<usize> {
    let mut slots = std::iter::repeat_with(|| slot(rng));
    slots
        .find(|received| received.len() == count as usize)
        .unwrap()
}

#[test]
fn the_slot_basis_prediction_holds_for_independent_slots() {
    let (model, receptions) = (Model::simple(6, 0.1), [1, 0, 2, 3, 1]);
    let seen = Estimate::of(5000, |rng| {
        let slot = |count| slot_with(count, rng, |rng| model.listen(&model.deploy(rng), 0.4, rng));
        let found: BTreeSet<usize> = receptions.into_iter().flat_map(slot).collect();
        found.len() as f64 / 6.0
    });
    seen.assert_admits(slot_basis_fraction(6, &receptions), model);
}

#[test]
fn bernoulli_holds_for_independent_slots_and_poisson_for_many_neighbors() {
    for (neighbors, p, slots, is_large) in [(2, 0.4226, 5, false), (50, 0.05, 20, true)] {
        let model = Model::simple(neighbors, 1.0);
        let receptions = model.network().receptions_per_slot(p);
        let seen = found(&model, p, slots, false);
        seen.assert_admits(bernoulli_fraction(neighbors, receptions, slots), model);
        assert_eq!(
            seen.admits(poisson_fraction(neighbors, receptions, slots)),
            is_large
        );
    }
}

#[test]
fn the_printed_chance_of_a_known_neighbor_compounds_over_slots() {
    // A neighbor at the edge loses every contest, which makes the printed formula exact.
    let (model, p, receptions) = (Model::simple(2, 1.0), 0.4226, [1, 0, 1, 1]);
    let seen = Estimate::of(20_000, |rng| {
        receptions.into_iter().any(|count| {
            slot_with(count, rng, |rng| {
                model.listen(&model.deploy_with(1.0, rng), p, rng)
            })
            .contains(&0)
        })
    });
    seen.assert_admits(
        model
            .network()
            .found_as_printed(p, 1.0, &receptions)
            .unwrap(),
        model,
    );
}

#[test]
fn the_discovered_fraction_holds_for_a_neighbor_that_keeps_its_distance() {
    for model in Model::on_every_channel(6, 2.0) {
        let seen = Estimate::of(5000, |rng| {
            let distance = model.deploy(rng)[0];
            (0..25).any(|_| {
                model
                    .slot(&model.deploy_with(distance, rng), 0.3, rng)
                    .contains(&0)
            })
        });
        seen.assert_admits(model.network().discovered_fraction(0.3, 25), model);
    }
}

#[test]
fn a_stationary_network_is_found_as_predicted() {
    for model in [1.0, 0.1]
        .into_iter()
        .flat_map(|threshold| Model::on_every_channel(8, threshold))
    {
        let still = model.network().stationary(0.3);
        let slots = still.slots_to_discover(0.99).unwrap();
        assert!(still.discovered_fraction(slots) >= 0.99);
        assert!(still.discovered_fraction(slots - 1) < 0.99);
        found(&model, 0.3, slots, true).assert_admits(0.99, model);
    }
}

#[test]
fn a_stationary_network_is_slower_than_the_papers_predictions() {
    let (model, p, slots) = (Model::simple(8, 0.1), 0.4, 40);
    let (network, seen) = (model.network(), found(&model, p, slots, true));
    let predictions = [
        network.stationary(p).discovered_fraction(slots),
        network.discovered_fraction(p, slots),
        bernoulli_fraction(8, network.receptions_per_slot(p), slots),
    ];
    println!("{seen:.4?}; still, by distance, Bernoulli: {predictions:.4?}");
    assert!(predictions.is_sorted());
    assert_eq!(
        predictions.map(|share| seen.admits(share)),
        [true, false, false]
    );
}

#[test]
fn on_the_collision_channel_distance_does_not_matter() {
    let network = Network::collision(5).unwrap();
    let bernoulli = bernoulli_fraction(5, network.receptions_per_slot(0.2), 30);
    assert_near(network.discovered_fraction(0.2, 30), bernoulli, 1e-9);
    assert_near(
        network.stationary(0.2).discovered_fraction(30),
        bernoulli,
        1e-9,
    );
}

#[test]
fn rounds_of_a_stationary_network_end_too_soon_within_the_risk() {
    for (neighbors, threshold, fading, risk) in [
        (1, 1.0, false, 0.05),
        (8, 1.0, false, 0.05),
        (8, 0.1, false, 0.05),
        (8, 0.1, true, 0.05),
        (8, 0.1, false, 0.002),
        (30, 0.02, false, 0.05),
    ] {
        let model = Model {
            fading,
            ..Model::simple(neighbors, threshold)
        };
        let network = model.network();
        let p = network.best_p_transmit();
        let quiet_slots = network.stationary(p).quiet_slots(risk).unwrap();
        let too_soon = Estimate::of((100.0 / risk) as usize, |rng| {
            let (distances, mut found, mut quiet) = (model.deploy(rng), BTreeSet::new(), 0);
            while quiet < quiet_slots && found.len() < distances.len() {
                let known = found.len();
                found.extend(model.listen(&distances, p, rng));
                quiet = if found.len() > known { 0 } else { quiet + 1 };
            }
            found.len() < distances.len()
        });
        println!("{quiet_slots} quiet slots for {risk}: {too_soon:.4?} in {model:?}");
        assert!((risk / 20.0..risk).contains(&too_soon.mean));
    }
}

#[test]
fn neighbors_below_the_noise_are_never_found() {
    // The power is 4 times that of the edge over half of the disc.
    let network = Model {
        edge_snr_db: Some(0.0),
        ..Model::simple(3, 4.0)
    }
    .network();
    assert_near(network.discovered_fraction(0.3, 1 << 30), 0.5, 1e-9);
    assert_eq!(network.stationary(0.3).slots_to_discover(0.9), None);
    assert_eq!(network.stationary(0.3).quiet_slots(0.01), None);
}

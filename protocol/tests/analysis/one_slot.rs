//! Success, receptions, the best `p_transmit`, and who was received.

use rand::Rng;
use rollcall_protocol::analysis::{Network, ThreeNodes};

use crate::model::{Estimate, Model, assert_near};

fn receptions(model: &Model, p: f64, trials: usize) -> Estimate {
    Estimate::of(trials, |rng| {
        model.slot(&model.deploy(rng), p, rng).len() as f64
    })
}

#[test]
fn three_nodes_give_the_known_optima_in_closed_form_and_numerically() {
    for (threshold, p, most) in [
        (0.01, 0.4936, 0.4876),
        (0.1, 0.4787, 0.4613),
        (0.5, 0.4481, 0.4163),
        (1.0, 0.4226, 0.3849),
        (2.0, 0.3961, 0.3559),
        (10.0, 0.3606, 0.3211),
        (100.0, 0.3418, 0.3038),
    ] {
        let (closed, model) = (
            ThreeNodes::new(4.0, threshold).unwrap(),
            Model::simple(2, threshold),
        );
        assert_near(closed.best_p_transmit(), p, 5e-5);
        assert_near(closed.receptions_per_slot(p), most, 5e-5);
        let network = model.network();
        assert_near(network.best_p_transmit(), closed.best_p_transmit(), 1e-6);
        assert_near(
            network.receptions_per_slot(p),
            closed.receptions_per_slot(p),
            1e-9,
        );
        receptions(&model, p, 50_000).assert_admits(closed.receptions_per_slot(p), model);
    }
}

#[test]
fn a_burst_succeeds_as_often_as_predicted() {
    for (senders, threshold) in [(1, 3.0), (2, 1.0), (3, 0.3), (12, 0.02)] {
        for model in Model::on_every_channel(senders, threshold) {
            let seen = Estimate::of(20_000, |rng| {
                model.listen(&model.deploy(rng), 1.0, rng).len() as f64 / f64::from(senders)
            });
            seen.assert_admits(model.network().success_probability(senders), model);
        }
    }
}

#[test]
fn receptions_are_as_predicted_for_any_number_of_neighbors() {
    for (neighbors, threshold, p) in [(1, 2.0, 0.5), (8, 1.0, 0.2), (60, 0.05, 0.3)] {
        for model in Model::on_every_channel(neighbors, threshold) {
            let predicted = model.network().receptions_per_slot(p);
            receptions(&model, p, 20_000).assert_admits(predicted, model);
        }
    }
}

#[test]
fn many_neighbors_tend_to_the_known_limit_of_capture() {
    // On an endless plane with power r^-4, (2 / pi) / sqrt(threshold) bursts get through.
    for fading in [false, true] {
        let model = Model {
            fading,
            ..Model::simple(1000, 4.0)
        };
        let received = 1000.0 * model.network().success_probability(1000);
        assert_near(received, std::f64::consts::FRAC_1_PI, 1e-3);
    }
}

#[test]
fn the_collision_channel_is_slotted_aloha() {
    for neighbors in [1, 2, 30] {
        let network = Network::collision(neighbors).unwrap();
        let p = network.best_p_transmit();
        assert_near(p, 1.0 / f64::from(neighbors + 1), 1e-6);
        let seen = Estimate::of(50_000, |rng| {
            !rng.random_bool(p) && (0..neighbors).filter(|_| rng.random_bool(p)).count() == 1
        });
        seen.assert_admits(network.receptions_per_slot(p), neighbors);
        let strict = Model::simple(neighbors, 1e18).network();
        assert_near(
            strict.receptions_per_slot(p),
            network.receptions_per_slot(p),
            1e-6,
        );
    }
}

#[test]
fn no_other_p_transmit_beats_the_best() {
    for model in Model::on_every_channel(10, 0.3) {
        let network = model.network();
        let (best, for_edge) = (network.best_p_transmit(), network.best_p_transmit_at(1.0));
        let at_edge = |p| network.reception_probability_at(p, 1.0);
        for p in (0..=100).map(|percent| f64::from(percent) / 100.0) {
            assert!(network.receptions_per_slot(p) <= network.receptions_per_slot(best) + 1e-12);
            assert!(at_edge(p) <= at_edge(for_edge) + 1e-12);
        }
        let [fewer, most, more] =
            [0.5, 1.0, 1.8].map(|by| receptions(&model, by * best, 20_000).mean);
        assert!(fewer < most && more < most, "{model:?}");
    }
}

#[test]
fn a_neighbor_is_received_as_its_distance_predicts() {
    for model in Model::on_every_channel(6, 0.2) {
        for distance in [0.0001, 0.5, 1.0] {
            let seen = Estimate::of(20_000, |rng| {
                model
                    .slot(&model.deploy_with(distance, rng), 0.3, rng)
                    .contains(&0)
            });
            let predicted = model.network().reception_probability_at(0.3, distance);
            seen.assert_admits(predicted, (model, distance));
        }
    }
}

/// How often a slot's only reception is of the neighbor at `distance`.
fn sole_received(model: &Model, p: f64, distance: f64, trials: usize) -> Estimate {
    Estimate::of(trials, |rng| {
        loop {
            if let [node] = model.listen(&model.deploy_with(distance, rng), p, rng)[..] {
                return node == 0;
            }
        }
    })
}

#[test]
fn the_printed_formula_is_reproduced_and_the_model_refutes_it() {
    let (model, p) = (Model::simple(2, 1.0), 0.4226);
    let network = model.network();
    let printed = |r, receptions| network.among_received_as_printed(p, r, receptions).unwrap();
    let exact = |r| network.sole_received_exactly(p, r).unwrap();
    for r in [0.0, 0.2, 0.5, 0.9, 1.0f64] {
        let (wins, loses) = (1.0 - r * r, r * r);
        let slots = 2.0 * (1.0 - p) + p * (wins * wins + loses * loses);
        assert_near(printed(r, 1), (1.0 - p + p * wins * wins) / slots, 1e-9);
        assert_near(exact(r), (1.0 - p + p * wins) / (2.0 - p), 1e-9);
    }
    assert_eq!([printed(0.5, 0), printed(0.5, 2)], [0.0, 1.0]);
    assert_near(printed(0.5, 1), 0.5745, 5e-5);
    assert_near(exact(0.5), 0.5670, 5e-5);
    let seen = sole_received(&model, p, 0.5, 400_000);
    seen.assert_admits(exact(0.5), model);
    assert!(!seen.admits(printed(0.5, 1)), "{seen:?}");
}

#[test]
fn the_exact_formula_holds_wherever_one_burst_at_most_is_received() {
    for model in Model::on_every_channel(5, 1.2) {
        let exact = model.network().sole_received_exactly(0.4, 0.4).unwrap();
        sole_received(&model, 0.4, 0.4, 20_000).assert_admits(exact, model);
    }
    assert_eq!(
        Model::simple(5, 0.9)
            .network()
            .sole_received_exactly(0.4, 0.4),
        None
    );
}

#[test]
fn the_printed_formula_holds_where_successes_are_independent() {
    // Only the noise matters at this threshold.
    let model = Model {
        fading: true,
        edge_snr_db: Some(-85.0),
        ..Model::simple(5, 1e-8)
    };
    let printed = model
        .network()
        .among_received_as_printed(0.4, 0.8, 1)
        .unwrap();
    sole_received(&model, 0.4, 0.8, 50_000).assert_admits(printed, model);
}

//! The deployment and the received power.

use rand::Rng;
use rollcall_protocol::analysis::{
    Channel, Network, distance_cdf, mean_neighbors, neighbor_count_probability,
};

use crate::model::{Estimate, Model, place};

#[test]
fn nodes_scattered_over_a_field_give_a_poisson_number_of_neighbors() {
    let (nodes, side, range) = (500, 100.0, 4.0);
    let mean = mean_neighbors(f64::from(nodes) / (side * side), range);
    for neighbors in [0, 2, 5] {
        let seen = Estimate::of(4000, |rng| {
            let mut coordinate = || rng.random_range(-side / 2.0..side / 2.0);
            let near = (0..nodes).filter(|_| f64::hypot(coordinate(), coordinate()) <= range);
            near.count() == neighbors as usize
        });
        seen.assert_admits(neighbor_count_probability(mean, neighbors), neighbors);
    }
}

#[test]
fn distances_follow_their_distribution() {
    for distance in [-1.0, 0.2, 0.7, 1.5] {
        let seen = Estimate::of(50_000, |rng| place(rng) <= distance);
        seen.assert_admits(distance_cdf(distance), distance);
    }
}

#[test]
fn powers_follow_their_distribution() {
    for model in Model::on_every_channel(1, 1.0) {
        for power in [0.0, 0.3, 2.0, 100.0] {
            let seen = Estimate::of(40_000, |rng| model.power(place(rng), rng) <= power);
            seen.assert_admits(model.channel().power_cdf(power), (model, power));
        }
    }
}

#[test]
fn impossible_parameters_are_named() {
    let channel = Channel::simple(4.0).unwrap();
    for bad in [f64::NAN, f64::INFINITY, -1e3] {
        let errors = [
            Channel::simple(bad).unwrap_err(),
            Channel::bounded(4.0, bad).unwrap_err(),
            channel.with_noise(bad).unwrap_err(),
            Network::new(channel, 2, bad).unwrap_err(),
        ];
        assert_eq!(
            errors.map(|error| error.parameter),
            [
                "path_loss_exponent",
                "range",
                "edge_snr_db",
                "sinr_threshold"
            ]
        );
    }
    let error = Network::collision(0).unwrap_err().to_string();
    assert_eq!(error, "neighbors = 0 is impossible: use 1 to 10000");
}

#[test]
fn the_ends_of_every_range_give_probabilities() {
    for bits in 0..96 {
        let end = |bit: usize, ends: [f64; 2]| ends[bits >> bit & 1];
        let model = Model {
            exponent: end(0, [1.0, 10.0]),
            fading: bits & 2 != 0,
            edge_snr_db: Some(end(2, [-100.0, 200.0])),
            range: [None, Some(0.01), Some(1e7)][bits / 32],
            ..Model::simple(end(3, [1.0, 5.0]) as u32, end(4, [1e-9, 1e18]))
        };
        let network = model.network();
        let p = network.best_p_transmit();
        for chance in [
            p,
            network.receptions_per_slot(p) / f64::from(model.neighbors),
            network.reception_probability_at(p, 0.0),
            network.discovered_fraction(p, 100),
            network.among_received_as_printed(p, 0.0, 1).unwrap_or(0.0),
        ] {
            assert!(
                (0.0..=1.0 + 1e-9).contains(&chance),
                "{chance} in {model:?}"
            );
        }
    }
}

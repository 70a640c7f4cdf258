//! The joint MAP estimate of the transmitting set and the number of neighbors.

use std::array;

use super::amplitude_sum::{AmplitudeSum, RADII, SETS};
use super::belief;
use super::model::{self, CHIPS, Model, NODES, P_TRANSMIT, REGION_RADIUS_M};

/// The estimate of [`RstMap`] for one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// Whether each of nodes 1 to 8 sent.
    pub transmitters: [bool; NODES],
    /// J: the number of nodes within R0, sending or not.
    pub neighbors: u32,
}

/// The paper's random-set detector, in which a node lies at one of 7 radii within R0.
///
/// A node nearer than the first radius exceeds every amplitude in the detector's model, and the excess hides
/// other nodes. [`Detector::RstMap`](crate::Detector::RstMap) estimates the gains instead.
#[derive(Clone, Debug)]
pub struct RstMap {
    signatures: [[f64; CHIPS]; NODES],
    noise_deviation: f64,
    sum: AmplitudeSum,
    priors: [Prior; SETS],
}

/// The likelihood does not depend on J, so each set has one best J, whatever the samples.
#[derive(Clone, Copy, Debug, Default)]
struct Prior {
    neighbors: u32,
    probability: f64,
}

impl RstMap {
    /// The detector for the model's noise and R0.
    pub fn new(model: &Model) -> Self {
        let noise_deviation = model.noise_w().sqrt();
        // Each radius halves one of seven rings of equal area.
        let amplitudes = array::from_fn(|ring| {
            let share = (ring as f64 + 0.5) / RADII as f64;
            model::amplitude(model.discovery_radius_m() * share.sqrt()) / noise_deviation
        });
        Self {
            signatures: model::signatures(),
            noise_deviation,
            sum: AmplitudeSum::new(amplitudes),
            priors: priors((model.discovery_radius_m() / REGION_RADIUS_M).powi(2)),
        }
    }

    /// The most probable set and number of neighbors. Samples that are not finite yield no node.
    pub fn detect(&self, samples: &[f64; CHIPS]) -> Estimate {
        let likelihoods = self.likelihoods(samples);
        let posterior = |set: usize| likelihoods[set] * self.priors[set].probability;
        let better = |best, set| {
            if posterior(set) > posterior(best) {
                set
            } else {
                best
            }
        };
        let best = (1..SETS).fold(0, better);
        Estimate {
            transmitters: array::from_fn(|node| best >> node & 1 == 1),
            neighbors: self.priors[best].neighbors,
        }
    }

    fn likelihoods(&self, samples: &[f64; CHIPS]) -> [f64; SETS] {
        let outputs = model::correlate(&self.signatures, samples);
        self.sum
            .likelihoods(&outputs.map(|output| output / self.noise_deviation))
    }
}

/// The largest f(X | J) f(J) of each set X, where each node is a neighbor with the chance `inside`.
fn priors(inside: f64) -> [Prior; SETS] {
    let mut priors = [Prior::default(); SETS];
    let nodes = NODES as u32;
    for neighbors in 0..=nodes {
        let count_prior = belief::binomial(nodes, neighbors)
            * inside.powi(neighbors as i32)
            * (1.0 - inside).powi((nodes - neighbors) as i32);
        let densities = belief::densities(belief::masses(NODES, neighbors, P_TRANSMIT));
        for (prior, density) in priors.iter_mut().zip(densities) {
            let probability = density * count_prior;
            if probability > prior.probability {
                *prior = Prior {
                    neighbors,
                    probability,
                };
            }
        }
    }
    priors
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    /// The printed formulas, term by term, with no use of the Gram matrix.
    struct BruteForce {
        signatures: [[f64; CHIPS]; NODES],
        amplitudes: [f64; 7],
        noise_w: f64,
        log_likelihoods: [f64; SETS],
    }

    impl BruteForce {
        fn log_likelihoods(model: &Model, samples: &[f64; CHIPS]) -> [f64; SETS] {
            let radius = |i| model.discovery_radius_m() * ((2 * i + 1) as f64 / 14.0).sqrt();
            let mut search = Self {
                signatures: model::signatures(),
                amplitudes: array::from_fn(|i| model::amplitude(radius(i))),
                noise_w: model.noise_w(),
                log_likelihoods: [f64::MIN; SETS],
            };
            search.visit(0, 0, samples);
            search.log_likelihoods
        }

        fn visit(&mut self, node: usize, set: usize, residual: &[f64; CHIPS]) {
            if node == NODES {
                let misfit = residual.iter().map(|x| x * x).sum::<f64>() / (2.0 * self.noise_w);
                let term = -misfit - f64::from(set.count_ones()) * 7f64.ln();
                let sum = &mut self.log_likelihoods[set];
                if term > *sum - 40.0 {
                    *sum = sum.max(term) + (-(*sum - term).abs()).exp().ln_1p();
                }
                return;
            }
            self.visit(node + 1, set, residual);
            for gain in self.amplitudes {
                let rest = array::from_fn(|l| residual[l] - gain * self.signatures[node][l]);
                self.visit(node + 1, set | 1 << node, &rest);
            }
        }
    }

    fn slot(model: &Model, distances_m: &[f64]) -> [f64; CHIPS] {
        let (mut rng, signatures) = (ChaCha8Rng::seed_from_u64(1), model::signatures());
        array::from_fn(|chip| {
            let senders = distances_m.iter().zip(&signatures);
            let signal: f64 = senders.map(|(&r, s)| model::amplitude(r) * s[chip]).sum();
            signal + model.noise_w().sqrt() * rng.sample::<f64, _>(StandardNormal)
        })
    }

    fn model(radius_m: f64, snr_db: f64) -> Model {
        let model = Model::default().with_discovery_radius_m(radius_m).unwrap();
        model.with_edge_snr_db(snr_db).unwrap()
    }

    #[test]
    fn the_fast_sum_equals_all_sixteen_million_terms() {
        let cases: [(Model, &[f64]); 4] = [
            (Model::default(), &[90.0, 400.0, 990.0, 700.0, 300.0]),
            (model(1000.0, 0.0), &[950.0, 600.0, 800.0]),
            (model(500.0, 8.0), &[200.0, 700.0, 650.0, 900.0]),
            (model(1000.0, 12.0), &[260.0; 8]),
        ];
        for (model, distances_m) in cases {
            let samples = slot(&model, distances_m);
            let slow = BruteForce::log_likelihoods(&model, &samples);
            let fast = RstMap::new(&model).likelihoods(&samples);
            let [slow_peak, fast_peak] =
                [slow, fast].map(|x| x.into_iter().fold(f64::MIN, f64::max));
            for (slow, fast) in slow.into_iter().zip(fast) {
                let (slow, fast) = (slow - slow_peak, (fast / fast_peak).ln());
                let agree = (slow - fast).abs() < 1e-6 || slow.max(fast) < -50.0;
                assert!(agree, "{distances_m:?}: {slow} and {fast}");
            }
        }
    }

    #[test]
    fn the_number_of_neighbors_is_estimated_with_the_set() {
        let estimate = |radius_m, distances_m: &[f64]| {
            let model = model(radius_m, 20.0);
            let estimate = RstMap::new(&model).detect(&slot(&model, distances_m));
            assert_eq!(
                estimate.transmitters,
                array::from_fn(|k| k < distances_m.len())
            );
            estimate.neighbors
        };
        // R0 = R holds every node.
        assert_eq!(estimate(1000.0, &[500.0, 900.0]), 8);
        // 2^-J B(8, 1/4) peaks at J = 1, and falls from there.
        assert_eq!(estimate(500.0, &[]), 1);
        assert_eq!(estimate(500.0, &[300.0, 400.0, 480.0]), 3);
    }

    #[test]
    fn samples_that_are_not_finite_yield_no_node() {
        let detector = RstMap::new(&Model::default());
        for junk in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
            let mut samples = [0.0; CHIPS];
            samples[3] = junk;
            assert_eq!(detector.detect(&samples).transmitters, [false; NODES]);
        }
    }
}

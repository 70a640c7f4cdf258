//! The whole receiver against the exact posterior, summed over every set of a small codebook.
//!
//! The model: chips are aligned and sampled once each. In each slot node k sends with probability
//! p_k, and each period of its burst then has a gain of its own, complex normal with variance v_k.
//! Given the set X that sends, a slot's periods are independent and complex normal, with covariance
//!
//! ```text
//! C = I + sum over k in X of v_k s_k s_k'
//! ```
//!
//! The enumeration is told p, v and the noise. The receiver has to learn them, so it is judged only
//! after it has listened for a while.

use rand::Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::{Complex32, Profile, Pulse, Timing, signature};

use crate::air::Air;

const CHIPS: usize = 31;
/// Each node's chance of sending, and its mean SNR in dB.
const NODES: [(f64, f64); 5] = [
    (0.5, 30.0),
    (0.4, 8.0),
    (0.1, 10.0),
    (0.25, 7.0),
    (0.06, 13.0),
];
const SLOTS: usize = 6000;
const LEARNING_SLOTS: usize = 1000;

fn variance(node: usize) -> f64 {
    10f64.powf(NODES[node].1 / 10.0) / CHIPS as f64
}

fn members(set: usize) -> impl Iterator<Item = usize> {
    (0..NODES.len()).filter(move |node| set >> node & 1 == 1)
}

/// One set's prior, and the Cholesky factor of its covariance.
struct Hypothesis {
    log_prior: f64,
    factor: [[f64; CHIPS]; CHIPS],
}

impl Hypothesis {
    fn new(set: usize, codes: &[Vec<f32>]) -> Self {
        let mut factor = [[0.0; CHIPS]; CHIPS];
        for (i, j) in (0..CHIPS).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let signal: f64 = members(set)
                .map(|k| variance(k) * f64::from(codes[k][i] * codes[k][j]))
                .sum();
            let rest = signal - (0..j).map(|n| factor[i][n] * factor[j][n]).sum::<f64>();
            factor[i][j] = if i == j {
                (1.0 + rest).sqrt()
            } else {
                rest / factor[j][j]
            };
        }
        let log_prior = members(set)
            .map(|k| (NODES[k].0 / (1.0 - NODES[k].0)).ln())
            .sum();
        Self { log_prior, factor }
    }

    /// Up to a constant. The covariance is real, so I and Q are whitened apart.
    fn log_posterior(&self, slot: &[Complex32]) -> f64 {
        let mut total = self.log_prior;
        for period in slot.chunks(CHIPS) {
            for part in [|x: Complex32| x.re, |x: Complex32| x.im] {
                let mut white = [0.0; CHIPS];
                for (i, row) in self.factor.iter().enumerate() {
                    let known: f64 = row[..i].iter().zip(&white).map(|(a, b)| a * b).sum();
                    white[i] = (f64::from(part(period[i])) - known) / row[i];
                    total -= white[i].powi(2) + row[i].ln();
                }
            }
        }
        total
    }
}

/// One node in one slot.
struct Case {
    sent: bool,
    exact: f64,
    reported: Option<f64>,
}

fn cases(repeats: u32) -> Vec<Case> {
    let profile = profile! {
        degree: 5,
        nodes: NODES.len() as u32,
        pulse: Pulse::Rect,
        repeats,
        slot_chips: repeats * CHIPS as u32,
        timing: Timing::Shared,
        max_cfo_hz: 0.0,
        ..Profile::default()
    };
    let codes: Vec<_> = (1..=profile.nodes)
        .map(|id| signature(&profile, id).unwrap())
        .collect();
    let hypotheses: Vec<_> = (0..1 << NODES.len())
        .map(|set| Hypothesis::new(set, &codes))
        .collect();
    let mut air = Air::new(&profile, profile.chip_rate, SLOTS as f64);
    air.settings.false_alarms_per_slot = 0.1;
    let mut cases = Vec::new();
    for slot in air.samples.chunks_mut(profile.slot_chips as usize) {
        let sent = NODES.map(|(chance, _)| air.rng.random_bool(chance));
        for node in (0..NODES.len()).filter(|&node| sent[node]) {
            for period in slot.chunks_mut(CHIPS) {
                let gain = Complex32::new(
                    air.rng.sample(StandardNormal),
                    air.rng.sample(StandardNormal),
                ) * (variance(node) / 2.0).sqrt() as f32;
                period
                    .iter_mut()
                    .zip(&codes[node])
                    .for_each(|(x, chip)| *x += gain * chip);
            }
        }
        let logs: Vec<f64> = hypotheses
            .iter()
            .map(|set| set.log_posterior(slot))
            .collect();
        let best = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let (mut marginals, mut total) = ([0.0; NODES.len()], 0.0);
        for (set, log) in logs.iter().enumerate() {
            let weight = (log - best).exp();
            total += weight;
            members(set).for_each(|node| marginals[node] += weight);
        }
        cases.extend(sent.into_iter().zip(marginals).map(|(sent, weight)| Case {
            sent,
            exact: weight / total,
            reported: None,
        }));
    }
    for found in air
        .reports(10_000)
        .iter()
        .flat_map(|report| &report.detections)
    {
        let case = &mut cases[found.slot as usize * NODES.len() + found.node as usize - 1];
        assert_eq!(case.reported.replace(found.probability), None);
    }
    cases.split_off(LEARNING_SLOTS * NODES.len())
}

#[test]
fn decisions_are_nearly_those_of_the_exact_posterior() {
    let held = [2, 4].map(|repeats| {
        let cases = cases(repeats);
        let count = |holds: &dyn Fn(&Case) -> bool| cases.iter().filter(|case| holds(case)).count();
        let says_sent = |case: &Case| case.reported.is_some_and(|p| p > 0.5);
        let sure = count(&|case| case.exact > 0.99);
        let lost = count(&|case| case.exact > 0.99 && !says_sent(case));
        let invented = count(&|case| case.exact < 0.01 && says_sent(case));
        let errors = count(&|case| says_sent(case) != case.sent);
        let fewest = count(&|case| (case.exact > 0.5) != case.sent);
        println!(
            "{repeats} periods: of {sure} sure, {lost} lost and {invented} invented; {errors} errors for {fewest}"
        );
        lost + invented <= sure / 200 && errors as f64 <= 1.25 * fewest as f64
    });
    assert_eq!(held, [true; 2]);
}

#[test]
fn probability_is_near_the_exact_marginal() {
    let cases: Vec<Case> = [2, 4].into_iter().flat_map(cases).collect();
    let pairs = cases
        .iter()
        .filter_map(|case| Some((case.reported?, case.exact)));
    let errors = [0.1..0.35, 0.35..0.65, 0.65..0.95, 0.95..1.1].map(|band| {
        let inside = pairs
            .clone()
            .filter(|(reported, _)| band.contains(reported));
        let errors: Vec<f64> = inside.map(|(reported, exact)| reported - exact).collect();
        let bias = errors.iter().sum::<f64>() / errors.len() as f64;
        let distance = errors.iter().map(|error| error.abs()).sum::<f64>() / errors.len() as f64;
        println!(
            "{band:?}: {} detections, bias {bias:+.3}, mean distance {distance:.3}",
            errors.len()
        );
        (bias, distance)
    });
    assert!(
        errors
            .iter()
            .all(|(bias, distance)| bias.abs() < 0.1 && *distance < 0.15)
    );
}

//! The posterior and its marginals against enumeration of every set, scored from the samples' own covariance.
//!
//! The codes are real, aligned and one period long, and the variances are given.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::{CodeFamily, Profile, Timing, signature};

const NOISE: f64 = 0.7;

/// The log density of `y` under `CN(0, N I + A V A^H)`, by Gaussian elimination.
fn log_likelihood(y: &[Complex64], columns: &[(&Vec<f64>, f64)]) -> f64 {
    let covariance = |i: usize, k: usize| {
        columns
            .iter()
            .map(|(a, variance)| variance * a[i] * a[k])
            .sum::<f64>()
            + if i == k { NOISE } else { 0.0 }
    };
    let mut rows: Vec<Vec<f64>> = (0..y.len())
        .map(|i| (0..y.len()).map(|k| covariance(i, k)).collect())
        .collect();
    let (mut y, mut total) = (y.to_vec(), 0.0);
    for pivot in 0..y.len() {
        let (pivot_row, value) = (rows[pivot].clone(), y[pivot]);
        total -= pivot_row[pivot].ln() + value.norm_sqr() / pivot_row[pivot];
        for below in pivot + 1..y.len() {
            let factor = rows[below][pivot] / pivot_row[pivot];
            y[below] -= value * factor;
            rows[below]
                .iter_mut()
                .zip(&pivot_row)
                .for_each(|(entry, above)| *entry -= factor * above);
        }
    }
    total
}

/// One slot at levels from barely visible to 40 dB, and the log posterior of every set.
fn slot(rng: &mut ChaCha8Rng, codes: &[Vec<f64>]) -> (SetProblem, Vec<f64>) {
    let length = codes[0].len();
    let members: Vec<Member> = codes
        .iter()
        .map(|_| Member {
            variance: NOISE / length as f64 * 10f64.powf(rng.random_range(0.5..4.0)),
            log_odds: rng.random_range(-4.0..0.0),
        })
        .collect();
    let gaussian = |rng: &mut ChaCha8Rng, variance: f64| {
        Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal))
            * (variance / 2.0).sqrt()
    };
    let mut y: Vec<Complex64> = (0..length).map(|_| gaussian(rng, NOISE)).collect();
    for (code, member) in codes.iter().zip(&members) {
        let gain = gaussian(rng, member.variance) * f64::from(u8::from(rng.random_bool(0.5)));
        y.iter_mut()
            .zip(code)
            .for_each(|(y, chip)| *y += gain * chip);
    }
    let enumerated = (0..1 << codes.len())
        .map(|set: usize| {
            let chosen = || (0..codes.len()).filter(|index| set >> index & 1 == 1);
            let columns: Vec<_> = chosen()
                .map(|index| (&codes[index], members[index].variance))
                .collect();
            log_likelihood(&y, &columns)
                + chosen().map(|index| members[index].log_odds).sum::<f64>()
        })
        .collect();
    let overlap = |a: &Vec<f64>, b: &Vec<f64>| {
        Complex64::from(a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>())
    };
    let problem = SetProblem {
        gram: codes
            .iter()
            .flat_map(|a| codes.iter().map(|b| overlap(a, b)))
            .collect(),
        z: codes
            .iter()
            .map(|code| code.iter().zip(&y).map(|(chip, y)| y * chip).sum())
            .collect(),
        members,
        width: 1,
        noise: NOISE,
        ..SetProblem::default()
    };
    (problem, enumerated)
}

fn check_against_enumeration(code: CodeFamily, degree: u32) {
    const SLOTS: usize = 50;
    let profile = Profile {
        code,
        degree,
        nodes: 8,
        timing: Timing::Shared,
        ..Profile::default()
    };
    let chips = |node| {
        signature(&profile, node)
            .unwrap()
            .into_iter()
            .map(f64::from)
            .collect()
    };
    let codes: Vec<Vec<f64>> = (1..=8).map(chips).collect();
    let mut rng = ChaCha8Rng::seed_from_u64(u64::from(degree));
    for _ in 0..SLOTS {
        let (mut problem, enumerated) = slot(&mut rng, &codes);
        for (set, value) in enumerated.iter().enumerate() {
            assert!((problem.log_posterior(set as Set) - (value - enumerated[0])).abs() < 1e-6);
        }
        let peak = enumerated.iter().copied().fold(f64::MIN, f64::max);
        for unsure in [1, 3, 8] {
            let sure = 0x100 - (1 << unsure);
            let mass = |keep: &dyn Fn(usize) -> bool| -> f64 {
                let sets = (0..enumerated.len()).filter(|&set| set & sure == sure && keep(set));
                sets.map(|set| (enumerated[set] - peak).exp()).sum()
            };
            let exact = mass(&|set| set & 1 == 1) / mass(&|_| true);
            let ours = 1.0 / (1.0 + (-problem.marginal_log_odds(unsure)).exp());
            assert!((ours - exact).abs() < 1e-6, "{ours} against {exact}");
        }
    }
}

#[test]
fn matches_enumeration_on_the_papers_codebook() {
    check_against_enumeration(CodeFamily::MSequence, 4);
}

#[test]
fn matches_enumeration_on_short_gold_codes() {
    check_against_enumeration(CodeFamily::Gold, 5);
}

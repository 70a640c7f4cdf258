//! The posterior and its marginals against enumeration of every set, scored from the samples' own covariance.
//!
//! The codes are real and aligned, and the variances are given.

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
fn slot(rng: &mut ChaCha8Rng, codes: &[Vec<f64>], repeats: usize) -> (SetProblem, Vec<f64>) {
    let length = codes[0].len();
    // Each code starts a chip after the one before, so that it overlaps two periods of the others.
    let stagger = usize::from(repeats > 1);
    let samples = repeats * length + stagger * codes.len();
    let columns: Vec<(usize, usize)> = (0..repeats)
        .flat_map(|period| (0..codes.len()).map(move |code| (code, period)))
        .collect();
    let waves: Vec<Vec<f64>> = columns
        .iter()
        .map(|&(code, period)| {
            let mut wave = vec![0.0; samples];
            wave[period * length + stagger * code..][..length].copy_from_slice(&codes[code]);
            wave
        })
        .collect();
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
    let mut y: Vec<Complex64> = (0..samples).map(|_| gaussian(rng, NOISE)).collect();
    let is_sent: Vec<bool> = codes.iter().map(|_| rng.random_bool(0.5)).collect();
    for (wave, &(code, _)) in waves
        .iter()
        .zip(&columns)
        .filter(|(_, (code, _))| is_sent[*code])
    {
        let gain = gaussian(rng, members[code].variance);
        y.iter_mut()
            .zip(wave)
            .for_each(|(y, chip)| *y += gain * chip);
    }
    let enumerated = (0..1 << codes.len())
        .map(|set: usize| {
            let is_chosen = |code: &usize| set >> code & 1 == 1;
            let chosen = waves
                .iter()
                .zip(&columns)
                .filter(|(_, (code, _))| is_chosen(code));
            let chosen: Vec<_> = chosen
                .map(|(wave, &(code, _))| (wave, members[code].variance))
                .collect();
            let prior = (0..codes.len())
                .filter(is_chosen)
                .map(|code| members[code].log_odds);
            log_likelihood(&y, &chosen) + prior.sum::<f64>()
        })
        .collect();
    let band = 2 * codes.len();
    let overlap = |row: usize, apart: usize| {
        let earlier = row
            .checked_sub(apart)
            .map_or(&[][..], |earlier| &waves[earlier]);
        Complex64::from(
            waves[row]
                .iter()
                .zip(earlier)
                .map(|(a, b)| a * b)
                .sum::<f64>(),
        )
    };
    let equations = NormalEquations {
        entries: (0..waves.len() * band)
            .map(|index| overlap(index / band, index % band))
            .collect(),
        z: waves
            .iter()
            .map(|wave| wave.iter().zip(&y).map(|(chip, y)| y * chip).sum())
            .collect(),
        columns,
        band,
        ..NormalEquations::default()
    };
    (
        SetProblem {
            equations,
            members,
            noise: NOISE,
            ..SetProblem::default()
        },
        enumerated,
    )
}

fn check_against_enumeration(
    code: CodeFamily,
    degree: u32,
    nodes: u32,
    repeats: usize,
    slots: usize,
) {
    let profile = Profile {
        code,
        degree,
        nodes,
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
    let codes: Vec<Vec<f64>> = (1..=nodes).map(chips).collect();
    let mut rng = ChaCha8Rng::seed_from_u64(u64::from(degree));
    for _ in 0..slots {
        let (mut problem, enumerated) = slot(&mut rng, &codes, repeats);
        for (set, value) in enumerated.iter().enumerate() {
            assert!((problem.log_posterior(set as Set) - (value - enumerated[0])).abs() < 1e-6);
        }
        let peak = enumerated.iter().copied().fold(f64::MIN, f64::max);
        for unsure in [1, 3, codes.len()] {
            let sure = enumerated.len() - (1 << unsure);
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
    check_against_enumeration(CodeFamily::MSequence, 4, 8, 1, 50);
}

#[test]
fn matches_enumeration_on_short_gold_codes() {
    check_against_enumeration(CodeFamily::Gold, 5, 8, 1, 50);
}

#[test]
fn matches_enumeration_on_long_bursts_whose_periods_overlap() {
    check_against_enumeration(CodeFamily::MSequence, 4, 3, 30, 2);
}

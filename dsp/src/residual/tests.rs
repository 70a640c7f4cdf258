//! The noise map against closed forms, on the default profile.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::{Arrival, Beacon, DetectorSettings, Input, Profile};

const LENGTH: usize = 40 * SEGMENT;
const RATE: f64 = 1e6;
const MIDDLE: Range<f64> = 9000.0..11_000.0;

fn plan() -> Plan {
    Plan::new(
        &Profile::default(),
        &Input::new(RATE),
        &DetectorSettings::default(),
    )
}

/// Of unit power.
fn noise(seed: u64) -> Vec<Complex32> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut part = || rng.sample::<f32, _>(StandardNormal) * 0.5f32.sqrt();
    (0..LENGTH)
        .map(|_| Complex32::new(part(), part()))
        .collect()
}

/// Noise, and a signal 30 dB stronger whose frequency in cycles a sample is `cycles(n)`.
fn with_sweep(cycles: impl Fn(usize) -> f64) -> Vec<Complex32> {
    let mut turns = 0.0;
    let samples = noise(1).into_iter().enumerate().map(|(n, x)| {
        turns = (turns + cycles(n)) % 1.0;
        x + Complex32::from_polar(1000f32.sqrt(), (TAU * turns) as f32)
    });
    samples.collect()
}

fn mapped(plan: &Plan, samples: &[Complex32], is_settled: bool) -> Residual {
    let mut residual = Residual::default();
    residual.reset(samples, 1.0, |_| ());
    residual.measure(plan, |_| 0.0);
    residual.remap(plan, is_settled, &mut (), |_, _| 1.0, |_, _, _| ());
    residual.measure(plan, |_| 0.0);
    residual
}

fn beacon(plan: &Plan, gain: f32) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; LENGTH];
    let arrival = Arrival::new(MIDDLE.start / RATE, 3e3, gain.into());
    Beacon::new(&plan.profile, 5)
        .unwrap()
        .add_to(&mut samples, RATE, &arrival);
    samples
}

#[test]
fn a_transform_with_no_weights_gives_its_segment_back() {
    let (plan, samples) = (plan(), noise(2));
    for stft in &plan.stfts {
        let (mut out, weights) = ([Complex32::ZERO; SEGMENT], vec![1.0; stft.cells()]);
        Cells::default().weigh(plan.kernels, stft, (&samples, 700), &weights, &mut out);
        assert!(
            out.iter()
                .zip(&samples[700..])
                .all(|(out, x)| (out - x).norm() < 1e-4)
        );
    }
}

#[test]
fn noise_alone_keeps_its_weight_and_gives_its_floor() {
    let (plan, samples) = (plan(), noise(3));
    let residual = mapped(&plan, &samples, true);
    assert!(residual.share(0.0..LENGTH as f64).mean > 0.999);
    assert!((residual.levels.noise_floor - 1.0).abs() < 0.04);
}

#[test]
fn a_wideband_packet_is_weighted_by_the_inverse_of_its_power() {
    let (plan, mut samples) = (plan(), noise(4));
    let packet = MIDDLE.start as usize..MIDDLE.end as usize;
    samples[packet].iter_mut().for_each(|x| *x *= 10.0);
    let residual = mapped(&plan, &samples, false);
    let weight = residual.share(9600.0..10_600.0).mean;
    assert!((weight / 0.01 - 1.0).abs() < 0.15, "{weight}");
    assert_eq!(residual.share(0.0..8000.0).mean, 1.0);
    let occupancy = residual.occupancy(&plan, 0..LENGTH);
    let share = (MIDDLE.end - MIDDLE.start) / LENGTH as f64;
    assert!((occupancy.share - share).abs() < 0.01);
    assert!((occupancy.loss_db + 10.0 * (1.0 - share).log10()).abs() < 0.05);
}

#[test]
fn what_never_pauses_is_excised_and_leaves_the_floor_as_it_is() {
    let plan = plan();
    let tone = with_sweep(|_| 0.1);
    let chirp = with_sweep(|n| (n % 1024) as f64 / 8192.0 - 0.06);
    // Each occupies about eleven bins: the tone of the longest transform, and the chirp of a 64-point one. The
    // channel spans half of a transform's bins.
    for (samples, least_share) in [(tone, 1.0 - 22.0 / 512.0), (chirp, 1.0 - 22.0 / 64.0)] {
        let residual = mapped(&plan, &samples, false);
        assert!((residual.levels.noise_floor - 1.0).abs() < 0.25);
        let share = residual.share(MIDDLE).mean;
        assert!(share > least_share, "{share}");
        assert!(residual.energy(plan.kernels, &MIDDLE).0 < 1.2 * (MIDDLE.end - MIDDLE.start));
    }
}

#[test]
fn a_strong_beacon_keeps_its_weight_until_it_has_been_searched_for() {
    let plan = plan();
    let samples: Vec<_> = noise(5)
        .iter()
        .zip(beacon(&plan, 30.0))
        .map(|(a, b)| a + b)
        .collect();
    let span = MIDDLE.start + 100.0..MIDDLE.start + plan.burst - 100.0;
    assert_eq!(mapped(&plan, &samples, false).share(span.clone()).mean, 1.0);
    assert!(mapped(&plan, &samples, true).share(span).mean < 0.1);
}

#[test]
fn a_change_is_weighted_as_the_samples_are() {
    let plan = plan();
    let (mut residual, wave) = (
        mapped(&plan, &with_sweep(|n| (n % 1024) as f64 / 8192.0), false),
        beacon(&plan, 1.0),
    );
    let span = 8900..10_100;
    residual.add(
        plan.kernels,
        span.start as isize,
        &wave[span.clone()],
        20.0.into(),
    );
    assert!(residual.reweigh(&plan));
    let lazily = residual.samples().to_vec();
    (0..LENGTH / SEGMENT).for_each(|segment| residual.apply_weights(&plan, segment));
    let error: f32 = lazily
        .iter()
        .zip(residual.samples())
        .map(|(a, b)| (a - b).norm_sqr())
        .sum();
    assert!(
        error < 1e-4 * plan.kernels.energy(&residual.samples()[span]),
        "{error}"
    );
}

#[test]
fn a_dropout_has_no_weight_and_does_not_lower_the_floor() {
    let (plan, mut samples) = (plan(), noise(6));
    samples[4000..MIDDLE.start as usize + 500].fill(Complex32::ZERO);
    let residual = mapped(&plan, &samples, true);
    assert!((residual.levels.noise_floor - 1.0).abs() < 0.05);
    assert_eq!(residual.received(MIDDLE), 0.75);
    assert!((residual.share(MIDDLE).mean - 0.75).abs() < 0.01);
}

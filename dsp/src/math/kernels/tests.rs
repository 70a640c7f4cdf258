//! Each kernel, on each instruction set that this processor has, against a plain reference.

use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::math::linalg::widen;

fn instruction_sets() -> Vec<Kernels> {
    Kernels::available()
        .into_iter()
        .map(|(_, kernels)| kernels)
        .collect()
}

/// Runs `check` for every instruction set and a spread of awkward lengths.
fn for_each_case(check: impl Fn(Kernels, Vec<Complex32>, Vec<Complex32>, Vec<f32>)) {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for kernels in instruction_sets() {
        for length in [0, 1, 3, 7, 8, 9, 31, 64, 65, 127, 288, 1001] {
            let mut reals = || {
                (0..length)
                    .map(|_| rng.random_range(-1.0..1.0))
                    .collect::<Vec<f32>>()
            };
            let mut complex = || {
                reals()
                    .into_iter()
                    .zip(reals())
                    .map(|(re, im)| Complex32::new(re, im))
                    .collect()
            };
            check(kernels, complex(), complex(), reals());
        }
    }
}

#[track_caller]
fn assert_close(actual: Complex32, expected: Complex64) {
    assert!(
        (widen(actual) - expected).norm() < 2e-5 * (1.0 + expected.norm()),
        "{actual} is not {expected}"
    );
}

fn weighted_dot(a: &[Complex32], b: &[Complex32], weight: impl Fn(usize) -> f32) -> Complex64 {
    (0..a.len())
        .map(|n| widen(a[n]).conj() * widen(b[n]) * f64::from(weight(n)))
        .sum()
}

#[test]
fn sums_match_their_definitions() {
    for_each_case(|kernels, a, b, weights| {
        let doubled: Vec<[f32; 2]> = weights.iter().map(|&weight| [weight; 2]).collect();
        assert_close(kernels.dot(&a, &b), weighted_dot(&a, &b, |_| 1.0));
        assert_close(kernels.energy(&a).into(), weighted_dot(&a, &a, |_| 1.0));
        let ones = vec![Complex32::ONE; b.len()];
        assert_close(
            kernels.weighted_sum(&b, &doubled),
            weighted_dot(&ones, &b, |n| weights[n]),
        );
        let slope: Vec<Complex32> = a.iter().rev().copied().collect();
        let moments = kernels.moments(&a, &slope, &doubled, &b);
        assert_close(moments.wave, weighted_dot(&a, &b, |_| 1.0));
        assert_close(moments.slope, weighted_dot(&slope, &b, |_| 1.0));
        assert_close(moments.ramp, weighted_dot(&a, &b, |n| weights[n]));
    });
}

#[test]
fn products_match_their_definitions() {
    for_each_case(|kernels, a, b, weights| {
        let gain = Complex32::new(0.3, -1.7);
        let (mut added, mut multiplied, mut modulated) = (b.clone(), b.clone(), a.clone());
        kernels.add_scaled(&mut added, &a, gain);
        kernels.multiply(&mut multiplied, &a, &b);
        kernels.scale_each(&mut modulated, &weights);
        let (mut samples, mut negated) = (vec![[7i16; 2]; a.len()], vec![[7; 2]; a.len()]);
        kernels.quantize(&mut samples, &mut negated, &a, 1024.0);
        let (mut narrow, mut narrow_negated) = (vec![[7i8; 2]; a.len()], vec![[7; 2]; a.len()]);
        kernels.quantize(&mut narrow, &mut narrow_negated, &a, 256.0);
        for n in 0..a.len() {
            assert_eq!(
                narrow[n],
                [a[n].re, a[n].im].map(|x| ((x * 256.0).round_ties_even() as i8).max(-127))
            );
            assert_close(added[n], widen(b[n]) + widen(gain) * widen(a[n]));
            assert_close(multiplied[n], widen(a[n]) * widen(b[n]));
            assert_close(modulated[n], widen(a[n]) * f64::from(weights[n]));
            assert_eq!(
                samples[n],
                [a[n].re, a[n].im].map(|x| (x * 1024.0).round_ties_even() as i16)
            );
            assert_eq!(negated[n], samples[n].map(|x| -x));
        }
    });
}

#[test]
fn a_weighted_change_goes_to_both_residuals() {
    for_each_case(|kernels, a, b, weights| {
        let doubled: Vec<[f32; 2]> = weights.iter().map(|&weight| [weight; 2]).collect();
        let (mut weighted, mut raw, gain) = (b.clone(), b.clone(), Complex32::new(0.3, -1.7));
        let energy = kernels.add_weighted(&mut weighted, &mut raw, &a, &doubled, gain);
        assert_close(energy.into(), weighted_dot(&a, &a, |_| gain.norm_sqr()));
        assert_close(
            kernels.energy_under(&a, &doubled).into(),
            weighted_dot(&a, &a, |n| weights[n]),
        );
        assert_close(
            kernels.weighted_energy(&a, &weights).into(),
            weighted_dot(&a, &a, |n| weights[n]),
        );
        for n in 0..a.len() {
            assert_close(raw[n], widen(b[n] + gain * a[n]));
            assert_close(weighted[n], widen(b[n] + gain * a[n] * weights[n]));
        }
    });
}

#[test]
fn a_step_and_an_amplifier_match_their_definitions() {
    for_each_case(|kernels, a, slope, ramp| {
        let doubled: Vec<[f32; 2]> = ramp.iter().map(|&ramp| [ramp; 2]).collect();
        let (mut wave, mut change, mut amplified) = (a.clone(), slope.clone(), a.clone());
        let step = Step {
            delay: 0.2,
            stretch: -0.3,
            omega: 0.5,
        };
        kernels.step_atom(&mut wave, &mut change, &slope, &doubled, step);
        let (linear, cubic) = (Complex32::new(1.1, 0.2), Complex32::new(-0.1, 0.3));
        kernels.amplify(&mut amplified, linear, cubic);
        assert_close(
            kernels.fourth_powers(&a).into(),
            weighted_dot(&a, &a, |n| a[n].norm_sqr()),
        );
        for n in 0..a.len() {
            let expected =
                slope[n] * (0.2 - 0.3 * ramp[n]) + a[n] * Complex32::new(0.0, 0.5 * ramp[n]);
            assert_close(change[n], widen(expected));
            assert_close(wave[n], widen(a[n] + expected));
            assert_close(
                amplified[n],
                widen(a[n] * (linear + cubic * a[n].norm_sqr())),
            );
        }
    });
}

#[test]
fn the_filter_is_a_sliding_sum() {
    for_each_case(|kernels, input, mut out, weights| {
        let taps = &weights[..weights.len().min(13)];
        out.truncate(input.len() - taps.len());
        kernels.filter_complex(
            &mut out,
            &input,
            &taps.iter().map(|&tap| [tap, 2.0 * tap]).collect::<Vec<_>>(),
        );
        for (n, &out) in out.iter().enumerate() {
            assert_close(
                Complex32::new(out.re, out.im / 2.0),
                taps.iter()
                    .enumerate()
                    .map(|(k, &tap)| widen(input[n + k]) * f64::from(tap))
                    .sum(),
            );
        }
    });
}

#[test]
fn a_long_carrier_keeps_its_phase() {
    for kernels in instruction_sets() {
        let mut carrier = vec![Complex32::ONE; 70_001];
        kernels.carrier(&mut carrier, 0.4, -2.3);
        for (n, &value) in carrier.iter().enumerate() {
            assert_close(value, Complex64::cis(0.4 - 2.3 * n as f64));
        }
    }
}

/// Checks that the correlator finds each row's best lag, on samples of up to `largest` either way.
fn check_correlator<P: Part + From<i8> + Into<i32>>(
    rows: usize,
    chips_each: usize,
    periods: usize,
    (largest, step): (i8, i8),
) {
    const SAMPLES: usize = 300;
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let lags = if rows > 256 { 3 } else { 41 };
    let samples: Vec<[P; 2]> = (0..periods * SAMPLES + SAMPLE_SLACK)
        .map(|_| [(); 2].map(|()| (step * rng.random_range(-largest..=largest)).into()))
        .collect();
    let offsets = (0..rows * chips_each)
        .map(|_| rng.random_range(0..SAMPLES - lags - MAX_LANES) as u16)
        .collect();
    let chips = Chips { offsets, rows };
    let power = |row: usize, lag: usize| -> i32 {
        let part = |period: usize, part: usize| -> i32 {
            let sign = |chip: usize| {
                if (row & (chip / chips_each)).count_ones().is_multiple_of(2) {
                    1
                } else {
                    -1
                }
            };
            let value = |offset: u16| -> i32 {
                samples[period * SAMPLES + usize::from(offset) + lag][part].into()
            };
            chips
                .offsets
                .iter()
                .enumerate()
                .map(|(chip, &offset)| sign(chip) * value(offset))
                .sum()
        };
        (0..periods)
            .map(|period| {
                (part(period, 0).pow(2) + part(period, 1).pow(2)) / i32::from(step).pow(2)
            })
            .sum()
    };
    let mut expected: Vec<i32> = (0..rows)
        .map(|row| (0..lags).map(|lag| power(row, lag)).max().unwrap())
        .collect();
    let limit = expected.iter().sum::<i32>() / rows as i32;
    (0..)
        .zip(&mut expected)
        .filter(|(row, power)| *row != 5 && **power <= limit)
        .for_each(|(_, power)| *power = 0);

    for kernels in instruction_sets() {
        let limits = RowLimits {
            limit,
            favoured: &[5],
            favoured_limit: 0,
        };
        let job = CorrelationJob {
            chips: &chips,
            samples: &samples,
            samples_per_period: SAMPLES,
            periods,
            lags,
            limits,
        };
        let (mut hits, mut best) = (Vec::new(), vec![0; rows]);
        P::correlate(kernels, &job, &mut Workspace::default(), &mut hits);
        for hit in hits {
            assert_eq!(hit.power, power(hit.row, hit.lag));
            best[hit.row] = hit.power.max(best[hit.row]);
        }
        assert_eq!(best, expected, "{rows} rows on {kernels:?}");
    }
}

#[test]
fn the_correlator_is_a_hadamard_transform_at_every_size() {
    for (rows, chips_each) in [(8, 9), (16, 17), (32, 1), (64, 1), (128, 1)] {
        check_correlator::<i8>(rows, chips_each, 1, (2, 1));
        check_correlator::<i16>(rows, chips_each, 3, (99, 1));
    }
    for rows in [256, 1024, 2048] {
        check_correlator::<i16>(rows, 1, 2, (9, 1));
    }
}

/// With samples that are multiples of four, dividing by four rounds nothing.
#[test]
fn the_transform_of_512_rows_is_quartered() {
    check_correlator::<i8>(512, 1, 1, (1, 4));
    check_correlator::<i16>(512, 1, 2, (9, 4));
}

#[test]
fn the_extremes_and_the_first_mark_match_a_plain_search() {
    for_each_case(|kernels, a, _, _| {
        let highest = |part: fn(&Complex32) -> f32| a.iter().map(part).fold(0.0, f32::max);
        let extremes = [
            highest(|x| x.re),
            highest(|x| x.im),
            highest(|x| -x.re),
            highest(|x| -x.im),
        ];
        assert_eq!(kernels.extremes(&a), extremes);
        let is_mark = |pair| kernels.find_mark(pair, 1 << 26).is_some();
        assert_eq!(
            kernels.find_mark(&a, 1 << 26),
            a.windows(2).position(is_mark)
        );
    });
}

#[test]
fn a_sum_too_large_for_eight_bits_saturates() {
    let chips = Chips {
        offsets: vec![0; 128],
        rows: 128,
    };
    for (kernels, value) in instruction_sets()
        .into_iter()
        .flat_map(|kernels| [(kernels, 1), (kernels, -1)])
    {
        let (samples, mut hits) = (vec![[value; 2]; SAMPLE_SLACK], Vec::new());
        let limits = RowLimits {
            limit: 0,
            favoured: &[],
            favoured_limit: 0,
        };
        let job = CorrelationJob {
            chips: &chips,
            samples: &samples,
            samples_per_period: 0,
            periods: 1,
            lags: 1,
            limits,
        };
        i8::correlate(kernels, &job, &mut Workspace::default(), &mut hits);
        assert!(
            matches!(
                hits[..],
                [Hit {
                    row: 0,
                    lag: 0,
                    power: 32_258
                }]
            ),
            "{hits:?}"
        );
    }
}

#[test]
fn polar_matches_the_sine_and_cosine() {
    for_each_case(|kernels, mut out, others, amplitudes| {
        let turns: Vec<f32> = others.iter().map(|x| 40.0 * x.re).collect();
        kernels.polar(&mut out, &amplitudes, &turns);
        for ((out, &amplitude), &turns) in out.iter().zip(&amplitudes).zip(&turns) {
            let expected =
                Complex64::from_polar(amplitude.into(), std::f64::consts::TAU * f64::from(turns));
            assert!((widen(*out) - expected).norm() < 1e-5);
        }
    });
}

#[test]
fn the_elementwise_kernels_match_their_formulas() {
    for_each_case(|kernels, a, b, reals| {
        let (mut powers, mut pairs) = (reals.clone(), a.clone());
        kernels.add_powers(&mut powers, &b);
        kernels.interleave(&mut pairs, &reals, &powers);
        for n in 0..a.len() {
            assert_close(
                pairs[n],
                Complex64::new(
                    reals[n].into(),
                    f64::from(reals[n]) + widen(b[n]).norm_sqr(),
                ),
            );
        }
    });
}

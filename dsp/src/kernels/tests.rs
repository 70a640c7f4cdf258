//! Each kernel, on each instruction set that this processor has, against a plain reference.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::linalg::widen;

fn instruction_sets() -> Vec<Kernels> {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets.dedup_by_key(|arch| std::mem::discriminant(arch));
    sets.into_iter().map(Kernels).collect()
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
        let (mut added, mut multiplied, mut modulated) = (b.clone(), b.clone(), b.clone());
        kernels.add_scaled(&mut added, &a, gain);
        kernels.multiply(&mut multiplied, &a, &b);
        kernels.modulate(&mut modulated, &a, &weights);
        let (mut cells, mut negated) = (vec![[7; 2]; a.len()], vec![[7; 2]; a.len()]);
        kernels.quantize(&mut cells, &mut negated, &a, 1024.0);
        for n in 0..a.len() {
            assert_close(added[n], widen(b[n]) + widen(gain) * widen(a[n]));
            assert_close(multiplied[n], widen(a[n]) * widen(b[n]));
            assert_close(modulated[n], widen(a[n]) * f64::from(weights[n]));
            assert_eq!(
                cells[n],
                [a[n].re, a[n].im].map(|x| (x * 1024.0).round_ties_even() as i16)
            );
            assert_eq!(negated[n], cells[n].map(|x| -x));
        }
    });
}

#[test]
fn the_filter_is_a_sliding_sum() {
    for_each_case(|kernels, input, mut out, weights| {
        let taps = &weights[..weights.len().min(13)];
        out.truncate(input.len() - taps.len());
        kernels.filter_complex(&mut out, &input, taps);
        for (n, &out) in out.iter().enumerate() {
            assert_close(
                out,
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

#[test]
fn the_correlator_finds_each_rows_best_lag_at_every_size() {
    const CELLS: usize = 300;
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for (rows, chips_each) in [
        (8, 9),
        (16, 17),
        (32, 1),
        (64, 1),
        (128, 1),
        (256, 1),
        (512, 1),
        (1024, 1),
        (2048, 1),
    ] {
        let (lags, periods) = (if rows > 256 { 3 } else { 21 }, 2);
        let cells: Vec<Cell> = (0..periods * CELLS)
            .map(|_| [rng.random_range(-9..=9), rng.random_range(-9..=9)])
            .collect();
        let offsets = (0..rows * chips_each)
            .map(|_| rng.random_range(0..CELLS - lags - MAX_LANES) as u32)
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
                let value =
                    |offset: u32| i32::from(cells[period * CELLS + offset as usize + lag][part]);
                chips
                    .offsets
                    .iter()
                    .enumerate()
                    .map(|(chip, &offset)| sign(chip) * value(offset))
                    .sum()
            };
            (0..periods)
                .map(|period| part(period, 0).pow(2) + part(period, 1).pow(2))
                .sum()
        };
        let limit = (200 * rows * chips_each) as i32;
        let expected: Vec<i32> = (0..rows)
            .map(|row| {
                (0..lags)
                    .map(|lag| power(row, lag))
                    .filter(|&power| power > limit || row == 5)
                    .max()
                    .unwrap_or(0)
            })
            .collect();
        assert!(expected.iter().filter(|&&power| power > limit).count() > rows / 8);

        for kernels in instruction_sets() {
            let limits = Rows {
                limit,
                favoured: &[5],
                favoured_limit: 0,
            };
            let job = CorrelationJob {
                chips: &chips,
                cells: &cells,
                cells_per_period: CELLS,
                lags,
                rows: limits,
            };
            let (mut hits, mut best) = (Vec::new(), vec![0; rows]);
            kernels.correlate(&job, &mut Workspace::default(), &mut hits);
            for hit in hits {
                assert_eq!(hit.power, power(hit.row, hit.lag));
                best[hit.row] = hit.power.max(best[hit.row]);
            }
            assert_eq!(best, expected, "{rows} rows on {kernels:?}");
        }
    }
}

//! Each interferer against its closed form.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::*;

const RATE: f64 = 1e6;

/// One interferer, of which 100 dB is unit power, so that there is no noise to speak of.
fn alone(keys: &str, count: usize) -> Vec<Complex64> {
    let scenario = format!("mean_nodes = 0\nnoise_dbfs = -100\ninterferers = [{{ {keys} }}]");
    let samples = read(&mut simulator(&scenario), count);
    samples.into_iter().map(widen).collect()
}

fn power(samples: &[Complex64]) -> f64 {
    mean(samples.iter().map(Complex64::norm_sqr))
}

/// From each sample to the next.
fn frequencies_hz(samples: &[Complex64]) -> Vec<f64> {
    let turn = |pair: &[Complex64]| (pair[1] / pair[0]).arg() / TAU;
    samples.windows(2).map(|pair| RATE * turn(pair)).collect()
}

#[track_caller]
fn assert_spans(values: &[f64], lowest: f64, highest: f64) {
    let tolerance = 0.01 * (highest - lowest);
    let values = || values.iter().copied();
    assert_near(values().fold(f64::MAX, f64::min), lowest, tolerance);
    assert_near(values().fold(f64::MIN, f64::max), highest, tolerance);
}

#[test]
fn each_kind_has_its_power() {
    // Half the bits are on, and half of them begin with an edge of 0.3 bit that loses an eighth.
    let keyed = 0.5 - 0.5 * 0.3 / 8.0;
    let steady = ["chirp", "fsk", "fm", "comb", "tone", "noise"].map(|kind| (kind, 1.0));
    for (kind, expected) in steady.into_iter().chain([("ook", keyed)]) {
        let samples = alone(&format!("kind = '{kind}', level_db = 100"), 320_000);
        assert_near(power(&samples), expected, 0.006);
    }
}

/// A jump in phase, as between blocks or symbols, would show as a frequency outside the band.
#[test]
fn frequencies_fill_their_band_and_never_leave_it() {
    for (keys, half_hz) in [
        ("kind = 'chirp'", 62.5e3),
        ("kind = 'fsk'", 20e3),
        ("kind = 'fm', bandwidth_hz = 90e3", 45e3),
        ("kind = 'tone', ripple_hz = 3e3", 3e3),
    ] {
        let keys = format!("{keys}, level_db = 100, offset_hz = -123456");
        let frequencies_hz = frequencies_hz(&alone(&keys, 200_000));
        assert_spans(&frequencies_hz, -123_456.0 - half_hz, -123_456.0 + half_hz);
        assert_near(mean(frequencies_hz), -123_456.0, 0.01 * half_hz);
    }
}

#[test]
fn a_chirp_crosses_its_band_once_a_symbol() {
    let keys = "kind = 'chirp', level_db = 100, bandwidth_hz = 500e3, rate_hz = 2e3";
    let frequencies_hz = frequencies_hz(&alone(keys, 300_001));
    let steps_hz = frequencies_hz.windows(2).map(|pair| pair[1] - pair[0]);
    let on_slope = steps_hz.filter(|step_hz| (step_hz - 1e3).abs() < 20.0);
    // Of a symbol's 500 steps, one goes to its start and two to the wrap.
    assert_near(on_slope.count() as f64 / 600.0, 497.0, 0.1);
    let starts = frequencies_hz.iter().step_by(500);
    assert_uniform(&Vec::from_iter(
        starts.map(|hz| (hz / 500e3 + 0.5).min(1.0)),
    ));
}

#[test]
fn every_other_bit_differs_from_the_last() {
    let samples = |kind| {
        let keys = format!("kind = '{kind}', level_db = 100, rate_hz = 20e3");
        alone(&keys, 200_000)
    };
    let fsk = Vec::from_iter(frequencies_hz(&samples("fsk")).iter().map(|&hz| hz > 0.0));
    let ook = Vec::from_iter(samples("ook").iter().map(|z| z.norm() > 0.5));
    for bits in [fsk, ook] {
        assert_near(bits.chunk_by(|a, b| a == b).count() as f64, 2000.0, 130.0);
    }
}

#[test]
fn a_combs_lines_share_its_power() {
    let keys =
        "kind = 'comb', level_db = 100, offset_hz = 11e3, bandwidth_hz = 2e5, rate_hz = 47e3";
    let samples = alone(keys, 10_000);
    for line in -2..=2 {
        let step_rad = TAU * (11e3 + 47e3 * f64::from(line)) / RATE;
        let turned =
            (samples.iter().zip(0..)).map(|(z, n)| z / Complex64::cis(step_rad * f64::from(n)));
        assert_near((turned.sum::<Complex64>() / 1e4).norm_sqr(), 0.2, 1e-4);
    }
}

#[test]
fn noise_is_white_and_never_repeats() {
    let samples = alone("kind = 'noise', level_db = 100", 100_000);
    for lag in [1, 2, 2000] {
        let products = samples.iter().zip(&samples[lag..]);
        let sum: Complex64 = products.map(|(a, b)| a * b.conj()).sum();
        assert!(sum.norm() < 0.01 * samples.len() as f64);
    }
}

#[test]
fn packets_fill_their_share_and_each_draws_its_length_level_and_centre() {
    let keys = "kind = 'tone', level_db = [80, 100], offset_hz = [3e5, -1e5], \
                packet_s = [1e-4, 5e-4], duty_cycle = 0.2";
    let samples = alone(keys, 900_000);
    let runs = samples.split(|z| z.norm() < 0.01);
    let packets = Vec::from_iter(runs.filter(|run| !run.is_empty()));
    assert_eq!(packets.concat().len(), 180_000);
    // A rare pair abuts, and passes for one.
    let shares = |share: fn(&[Complex64]) -> f64| {
        Vec::from_iter(packets.iter().map(|packet| share(packet).clamp(0.0, 1.0)))
    };
    assert_uniform(&shares(|packet| (packet.len() as f64 - 100.0) / 400.0));
    assert_uniform(&shares(|packet| 1.0 + power(packet).log10() / 2.0));
    assert_uniform(&shares(|packet| (mean(frequencies_hz(packet)) + 1e5) / 4e5));
}

#[test]
fn a_hopper_with_a_duty_cycle_of_one_never_pauses() {
    let keys = "kind = 'tone', level_db = 100, offset_hz = [-4e5, 4e5], packet_s = [0, 1e-3]";
    for sample in alone(keys, 50_000) {
        assert_near(sample.norm(), 1.0, 1e-3);
    }
}

#[test]
fn an_interferer_changes_nothing_between_its_packets() {
    let keys = "kind = 'fsk', level_db = 20, packet_s = 1e-3, duty_cycle = 0.25";
    let scenarios = [String::new(), format!("interferers = [{{ {keys} }}]")];
    let [clean, busy] = scenarios.map(|scenario| read(&mut simulator(&scenario), 80_000));
    let changed = clean.iter().zip(&busy).filter(|(a, b)| a != b);
    assert_eq!(changed.count(), 20_000);
}

#[test]
fn the_ends_of_the_ranges_give_finite_samples() {
    for kind in ["chirp", "fsk", "fm", "comb"] {
        for keys in [
            "packet_s = 0, rate_hz = 1e6, bandwidth_hz = 1e6, ripple_hz = 5e5",
            "packet_s = [0, 1e3], duty_cycle = 1e-6, rate_hz = 1e-3, bandwidth_hz = 0",
        ] {
            let samples = alone(&format!("kind = '{kind}', level_db = 100, {keys}"), 3000);
            assert!(power(&samples).is_finite());
        }
    }
}

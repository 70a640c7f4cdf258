//! Each impairment against its closed form.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::*;

const SLOT_S: f64 = 5e-3;
/// Noise of unit power, and nothing else.
const NOISE: &str = "mean_nodes = 0\nnoise_dbfs = 0";
/// One steady node, so far above the noise that there is none to speak of.
const LONE_NODE: &str = "
    noise_dbfs = -150
    reference_snr_db = 170
    fading = 'none'
    protocol = { p_transmit = 0.9, quiet_slots = 100000 }
    nodes = [{ id = 9, distance_m = 0, crystal_ppm = 0, slot_phase = 0.3 }]";
/// Where that node's bursts lie in their slots, at 1 Msps.
const BURST: std::ops::Range<usize> = 1500..2516;

fn impaired(scenario: &str, impairments: &str) -> Simulator {
    let scenario = format!("{scenario}\n[impairments]\n{impairments}");
    simulator_on("pulse = 'rect'", 1e6, &scenario)
}

fn samples(scenario: &str, impairments: &str, count: usize) -> Vec<Complex64> {
    let samples = read(&mut impaired(scenario, impairments), count);
    samples.into_iter().map(widen).collect()
}

/// What the impairments add to the ideal samples, and those samples.
fn added(scenario: &str, impairments: &str, count: usize) -> (Vec<Complex64>, Vec<Complex64>) {
    let (ideal, rough) = (
        samples(scenario, "", count),
        samples(scenario, impairments, count),
    );
    (
        rough.iter().zip(&ideal).map(|(a, b)| a - b).collect(),
        ideal,
    )
}

/// For each burst of the lone node, its samples over the ideal ones.
fn burst_gains(impairments: &str) -> Vec<Vec<Complex64>> {
    let [ideal, rough] = ["", impairments].map(|text| samples(LONE_NODE, text, 3_000_000));
    let slots = ideal.chunks(5000).zip(rough.chunks(5000));
    let sent = slots.filter(|(ideal, _)| ideal[BURST.start].norm() > 0.1);
    sent.map(|(ideal, rough)| BURST.map(|n| rough[n] / ideal[n]).collect())
        .collect()
}

fn power(samples: &[Complex64]) -> f64 {
    mean(samples.iter().map(Complex64::norm_sqr))
}

/// Asserts that `copy` is `original` times one gain, of this power.
#[track_caller]
fn assert_copy(copy: &[Complex64], original: impl Iterator<Item = Complex64>, gain_db: f64) {
    let (copy, original): (Vec<Complex64>, Vec<_>) = copy.iter().copied().zip(original).unzip();
    let pairs = || copy.iter().zip(&original);
    let correlation: Complex64 = pairs().map(|(a, b)| a * b.conj()).sum();
    let gain = correlation / (power(&original) * original.len() as f64);
    assert_near(20.0 * gain.norm().log10(), gain_db, 0.001);
    assert_near(
        mean(pairs().map(|(a, b)| (a - gain * b).norm_sqr())),
        0.0,
        1e-9,
    );
}

#[test]
fn dc_and_spurs_are_unbroken_tones_at_their_level() {
    let spur = "spurs = [{ offset_hz = -113456.7, level_db = 7 }]";
    for (impairment, cycles) in [("dc_db = 7", 0.0), (spur, -0.1134567)] {
        let tone = (0..).map(|n| Complex64::cis(TAU * cycles * f64::from(n)));
        assert_copy(&added(NOISE, impairment, 50_000).0, tone, 7.0);
    }
}

#[test]
fn the_image_is_the_conjugate() {
    let (image, ideal) = added(NOISE, "image_db = -25", 10_000);
    assert_copy(&image, ideal.iter().map(Complex64::conj), -25.0);
}

#[test]
fn an_echo_is_a_late_copy() {
    // This one ends in a block of the renderer that the direct path never reaches.
    let scenario = LONE_NODE.replace("0.3", "0.1");
    let (echo, ideal) = added(
        &scenario,
        "echoes = [{ delay_chips = 400, gain_db = -6 }]",
        99_000,
    );
    assert_copy(&echo[800..], ideal.into_iter(), -6.0);
}

#[test]
fn rounding_adds_a_twelfth_of_a_step_squared_to_each_rail() {
    let (error, _) = added("mean_nodes = 0\nnoise_dbfs = -20", "adc_bits = 8", 100_000);
    let step = 2.0 / 256.0;
    assert_near(power(&error) / (step * step / 6.0), 1.0, 0.01);
    assert_near(mean(error.iter().map(|z| z.re / step)), 0.0, 0.005);
}

#[test]
fn one_bit_keeps_only_the_sign() {
    let [ideal, rough] = ["", "adc_bits = 1"].map(|text| samples(NOISE, text, 5000));
    let sign = |z: &Complex64| Complex64::new(z.re.signum(), z.im.signum()) / 2.0;
    assert!(ideal.iter().map(sign).eq(rough));
}

#[test]
fn a_mid_tread_converter_rounds_to_the_nearest_step_and_is_silent_when_starved() {
    let adc = "adc_bits = 3\nadc_mid_tread = true";
    let [ideal, rough] = ["", adc].map(|text| samples(NOISE, text, 5000));
    let nearest = |rail: f64| {
        let levels = (-4..4).map(|step| f64::from(step) / 4.0);
        levels
            .min_by(|a, b| (a - rail).abs().total_cmp(&(b - rail).abs()))
            .unwrap()
    };
    let rounded = |z: &Complex64| Complex64::new(nearest(z.re), nearest(z.im));
    assert!(ideal.iter().map(rounded).eq(rough));
    assert_eq!(power(&samples("mean_nodes = 0", adc, 5000)), 0.0);
}

#[test]
fn clipping_noise_at_one_deviation_leaves_the_power_it_should() {
    let clipped = samples(NOISE, "clip_dbfs = -3.0103", 200_000);
    let density_at_one = (-0.5f64).exp() / (2.0 * PI).sqrt();
    assert_near(power(&clipped), 1.0 - 2.0 * density_at_one, 0.003);
}

#[test]
fn interference_has_its_level_and_length_and_is_not_periodic() {
    let bursts = "interference = { level_db = 20, burst_s = 3e-4, duty_cycle = 0.1 }";
    let (interference, _) = added(NOISE, bursts, 1_500_000);
    assert_near(power(&interference), 10.0, 0.1);
    let waits = interference.chunks(3000).map(|turn| {
        let is_on = |z: &Complex64| z.norm() > 0.0;
        let first = turn.iter().position(is_on).unwrap();
        assert_eq!(turn.iter().rposition(is_on), Some(first + 299));
        first as f64 / 2700.0
    });
    assert_uniform(&waits.collect::<Vec<_>>());
}

#[test]
fn the_filter_has_a_butterworth_response() {
    for offset_hz in [0.0, -60e3, 100e3, 150e3, -250e3] {
        let scenario = format!(
            "mean_nodes = 0
            noise_dbfs = -100
            interferers = [{{ kind = 'tone', level_db = 100, offset_hz = {offset_hz} }}]"
        );
        let ratio = (PI * offset_hz / 1e6).tan() / (PI * 0.1).tan();
        let gain = (1.0 + ratio.powi(12)).sqrt().recip();
        // Every sample, so also those at the renderer's seams.
        for sample in &samples(&scenario, "filter_hz = 200e3", 9000)[500..] {
            assert_near(sample.norm(), gain, 1e-4);
        }
    }
}

#[test]
fn dropouts_are_runs_of_zeros_that_leave_the_rest_alone() {
    let dropouts = "dropout_share = 0.15\ndropout_s = 3e-4";
    let [ideal, rough] = ["", dropouts].map(|text| samples(NOISE, text, 400_000));
    let is_zero = |z: &Complex64| *z == Complex64::ZERO;
    assert!(rough.iter().zip(&ideal).all(|(a, b)| a == b || is_zero(a)));
    assert_eq!(rough.iter().filter(|z| is_zero(z)).count(), 60_000);
    assert!(rough.split(|z| !is_zero(z)).all(|run| run.len() % 300 == 0));
}

#[test]
fn phase_noise_is_a_random_walk_of_its_linewidth() {
    let bursts = burst_gains("linewidth_hz = 20");
    assert!(
        bursts
            .iter()
            .flatten()
            .all(|gain| (gain.norm() - 1.0).abs() < 1e-4)
    );
    for (lag, tolerance) in [(10, 0.03), (1000, 0.2)] {
        let pairs = bursts
            .iter()
            .flat_map(|gains| gains.iter().zip(&gains[lag..]));
        let variance = mean(pairs.map(|(a, b)| (b / a).arg().powi(2)));
        assert_near(variance / (TAU * 20.0 * lag as f64 / 1e6), 1.0, tolerance);
    }
}

#[test]
fn every_message_is_as_likely_as_any_other() {
    let mut counts = [0.0; 16];
    for gains in burst_gains("random_message = true") {
        let message = gains.chunks(254).fold(0, |message, period| {
            let sign = period[0].re.signum();
            assert!(period.iter().all(|gain| (gain - sign).norm() < 1e-4));
            2 * message + usize::from(sign < 0.0)
        });
        counts[message] += 1.0;
    }
    let expected = mean(counts);
    let chi_square: f64 = counts
        .iter()
        .map(|n| (n - expected).powi(2) / expected)
        .sum();
    // The 99.9th percentile with 15 degrees of freedom.
    assert!(chi_square < 37.7, "{counts:?}");
}

#[test]
fn jitter_is_uniform_and_the_samples_follow_it() {
    let mut simulator = impaired(LONE_NODE, "jitter_chips = 1000");
    let samples = read(&mut simulator, 3_000_000);
    let lateness = simulator.drain_truth().map(|burst| {
        let first = (burst.time_s * 1e6).ceil() as usize;
        assert!(samples[first - 2].norm() < 0.1 && samples[first].norm() > 0.1);
        (burst.time_s % SLOT_S - 1.5e-3) / 2e-3
    });
    assert_uniform(&lateness.collect::<Vec<_>>());
}

#[test]
fn jittered_bursts_stay_in_order_and_inside_the_guard() {
    let air = "timing = 'shared'\nguard_chips = 50";
    let bursts = truth(
        &mut simulator_on(air, 1e6, "impairments.jitter_chips = 30"),
        200_000,
    );
    assert!(bursts.len() > 100 && bursts.is_sorted_by_key(|burst| burst.time_s));
    assert!(bursts.iter().all(|burst| burst.time_s % SLOT_S <= 1e-4));
}

#[test]
fn drift_swings_the_carrier_and_the_slots_follow_its_integral() {
    let mut simulator = impaired(LONE_NODE, "drift_ppm = 5\ndrift_period_s = 1");
    let samples = read(&mut simulator, 2_000_000);
    let bursts: Vec<_> = simulator.drain_truth().collect();
    let swing_hz = bursts.iter().map(|burst| burst.cfo_hz).fold(0.0, f64::max);
    assert_near(swing_hz, 5.0 * 915.0, 10.0);
    let mut gained_s = 0.0;
    for pair in bursts.windows(2) {
        let [earlier, later] = [pair[0], pair[1]];
        let mean_error = (earlier.cfo_hz + later.cfo_hz) / 2.0 / 915e6;
        gained_s += mean_error * (later.time_s - earlier.time_s);
        assert_near(
            bursts[0].time_s % SLOT_S - later.time_s % SLOT_S,
            gained_s,
            5e-9,
        );
        // Squaring strips the chips off the carrier.
        let n = (earlier.time_s * 1e6) as usize + 2;
        let turn = (samples[n + 10] / samples[n]).powi(2).arg();
        assert_near(f64::from(turn) / TAU / 20e-6, earlier.cfo_hz, 1.0);
    }
}

#[test]
fn strangers_are_on_the_air_but_only_in_each_others_tables() {
    let mut simulator = simulator(
        "nodes = [
            { id = 4, distance_m = 1 },
            { id = 5, distance_m = 1 },
            { id = 33, distance_m = 1, stranger = true },
            { id = 127, distance_m = 1, stranger = true },
        ]",
    );
    assert!(
        truth(&mut simulator, 300_000)
            .iter()
            .any(|burst| burst.node == 127)
    );
    let table = |index| {
        simulator
            .neighbors_of(index)
            .map(|n| n.node)
            .collect::<Vec<_>>()
    };
    assert_eq!([0, 1, 2, 3].map(table), [[5], [4], [127], [33]]);
}

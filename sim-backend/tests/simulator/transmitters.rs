//! Transmitters' flaws and multipath, against closed forms and a slow convolution.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rollcall_dsp::{Arrival, Beacon};
use rollcall_sim::Path;

use super::*;

const CHIP_RATE: f64 = 500e3;
const BURST_CHIPS: f64 = 508.0;
/// Of the reference: more than the simulator's, and no multiple of them.
const POINTS_PER_CHIP: f64 = 50.0;
/// An amplifier that changes nothing, which leaves only the radio's filter.
const LINEAR: &str = "backoff_db = 100";

/// The first burst of a lone node, so far above the noise that there is none to speak of.
struct Heard {
    air: &'static str,
    samples_per_chip: f64,
    paths: Vec<Path>,
    /// When each sample was taken, in the node's chips from the burst's start.
    chips: Vec<f64>,
    /// Without the true carrier offset, and scaled so that the true level is a power of 1.
    samples: Vec<Complex64>,
}

fn hear_on(air: &'static str, rate: f64, seed: u64, impairments: &str) -> Heard {
    let scenario = format!(
        "seed = {seed}
        noise_dbfs = -150
        reference_snr_db = 170
        protocol.p_transmit = 0.9
        nodes = [{{ id = 9, distance_m = 0, crystal_ppm = -19, slot_phase = 0.33337 }}]
        [impairments]
        {impairments}"
    );
    let mut simulator = simulator_on(air, rate, &scenario);
    let stream = read(&mut simulator, (0.03 * rate) as usize);
    let burst = simulator.drain_truth().next().unwrap();
    let samples_per_chip = rate / CHIP_RATE;
    let power = 1e-15 * 10f64.powf(burst.snr_db / 10.0) / (127.0 * samples_per_chip);
    let (chips, samples) = (stream.into_iter().enumerate())
        .map(|(n, sample)| {
            let since_s = n as f64 / rate - burst.time_s;
            let carrier = Complex64::from_polar(power.sqrt(), TAU * burst.cfo_hz * since_s);
            (since_s * CHIP_RATE * (1.0 - 19e-6), widen(sample) / carrier)
        })
        .filter(|(chips, _)| (-100.0..BURST_CHIPS + 500.0).contains(chips))
        .unzip();
    Heard {
        air,
        samples_per_chip,
        paths: simulator.nodes()[0].paths.clone(),
        chips,
        samples,
    }
}

fn hear(impairments: &str) -> Heard {
    hear_on("", 1e6, 1, impairments)
}

/// The impulse response of a filter that is flat to 0.45 of the sample rate, and ends at 0.5.
fn anti_alias(samples: f64) -> f64 {
    let x = samples + 1e-9;
    (0.95 * PI * x).sin() / (PI * x) * (0.05 * PI * x).cos() / (1.0 - (0.1 * x).powi(2))
}

fn dot(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a * b.conj()).sum()
}

impl Heard {
    /// What a transmitter that maps each point and its time by `flaw` would give, by convolution.
    fn reference(&self, flaw: impl Fn(Complex64, f64) -> Complex64) -> Vec<Complex64> {
        let beacon = Beacon::new(&profile(self.air), 9).unwrap();
        let ringing_chips = beacon.ringing_s() * CHIP_RATE;
        let first_chips = 0.5 / POINTS_PER_CHIP - ringing_chips;
        let count = ((BURST_CHIPS + 2.0 * ringing_chips) * POINTS_PER_CHIP) as usize;
        let mut ideal = vec![Complex32::ZERO; count];
        let arrival = Arrival::new(-first_chips / CHIP_RATE, 0.0, Complex32::ONE);
        beacon.add_to(&mut ideal, POINTS_PER_CHIP * CHIP_RATE, &arrival);
        let time_of = |n: usize| first_chips + n as f64 / POINTS_PER_CHIP;
        let sent: Vec<_> = (0..count)
            .map(|n| flaw(widen(ideal[n]), time_of(n)))
            .collect();

        let reach_chips = 64.0 / self.samples_per_chip;
        let index_of = |chips: f64| (((chips - first_chips) * POINTS_PER_CHIP) as usize).min(count);
        let filtered = |chips: f64| -> Complex64 {
            let near = index_of(chips - reach_chips)..index_of(chips + reach_chips);
            near.map(|n| sent[n] * anti_alias((chips - time_of(n)) * self.samples_per_chip))
                .sum()
        };
        let received = |&chips: &f64| {
            let along = |path: &Path| widen(path.gain) * filtered(chips - path.delay_chips);
            self.paths.iter().map(along).sum()
        };
        self.chips.iter().map(received).collect()
    }

    /// What is left after the best multiple of `expected` is taken away.
    fn misfit_db(&self, expected: &[Complex64]) -> f64 {
        let gain = dot(&self.samples, expected) / dot(expected, expected);
        let pairs = self.samples.iter().zip(expected);
        let left: f64 = pairs.map(|(a, b)| (a - gain * b).norm_sqr()).sum();
        10.0 * (left / dot(&self.samples, &self.samples).re).log10()
    }

    /// Its gain against `other`, over the four chips around an instant.
    fn gain_over(&self, other: &Heard, chips: f64) -> Complex64 {
        let [first, end] = [-2.0, 2.0].map(|d| self.chips.partition_point(|&c| c < chips + d));
        let (ours, theirs) = (&self.samples[first..end], &other.samples[first..end]);
        dot(ours, theirs) / dot(theirs, theirs)
    }
}

fn amplifier(input: Complex64, backoff_db: f64, am_pm_deg: f64) -> Complex64 {
    let ratio = input.norm() / 10f64.powf(backoff_db / 20.0);
    let turn_deg = am_pm_deg * ratio.powi(2) / (1.0 + ratio.powi(2));
    input / (1.0 + ratio.powi(4)).powf(0.25) * Complex64::cis(turn_deg.to_radians())
}

#[track_caller]
fn assert_under(value_db: f64, limit_db: f64) {
    assert!(value_db < limit_db, "{value_db} dB is over {limit_db} dB");
}

#[test]
fn a_linear_amplifier_gives_the_ideal_burst() {
    // The ideal pulse is cut off, which spreads a little of it beyond the filter.
    assert_under(hear(LINEAR).misfit_db(&hear("").samples), -55.0);
    let fast = |impairments| hear_on("", 9e6, 1, impairments);
    assert_under(fast(LINEAR).misfit_db(&fast("").samples), -55.0);
}

#[test]
fn compression_comes_before_the_radios_filter() {
    for (rate, backoff_db, am_pm_deg) in [(1e6, 3.0, 10.0), (0.7e6, -6.0, 0.0), (2.4e6, 7.0, -40.0)]
    {
        let flaw = format!("backoff_db = {backoff_db}\nam_pm_deg = {am_pm_deg}");
        let heard = hear_on("", rate, 1, &flaw);
        let expected = heard.reference(|x, _| amplifier(x, backoff_db, am_pm_deg));
        assert_under(heard.misfit_db(&expected), -75.0);
    }
    // The test can tell: compressing the samples themselves aliases.
    let ideal = hear("").samples.into_iter();
    let aliased: Vec<_> = ideal.map(|x| amplifier(x, 3.0, 10.0)).collect();
    assert!(hear("backoff_db = 3").misfit_db(&aliased) > -55.0);
}

#[test]
fn rectangles_are_filtered_and_keep_their_timing() {
    let heard = hear_on("pulse = 'rect'", 1e6, 1, "backoff_db = 0");
    assert_under(heard.misfit_db(&heard.reference(|x, _| x)), -50.0);
}

#[test]
fn a_leak_is_a_carrier_at_its_level_while_the_node_sends() {
    let heard = hear("leak_db = -25");
    let [burst, carrier] = [
        heard.reference(|x, _| x),
        heard.reference(|_, _| 1.0.into()),
    ];
    // Least squares with two terms.
    let [b, c] = [&burst, &carrier].map(|term| dot(&heard.samples, term));
    let cross = dot(&burst, &carrier);
    let leak = (c * dot(&burst, &burst) - b * cross) / (b * dot(&carrier, &carrier) - c * cross);
    assert_near(20.0 * leak.norm().log10(), -25.0, 0.01);
    assert_under(heard.misfit_db(&heard.reference(|x, _| x + leak)), -75.0);
}

#[test]
fn a_ramp_raises_the_amplitude_after_the_amplifier() {
    let heard = hear("backoff_db = 0\nramp_chips = 5");
    let ramped = |x, chips: f64| amplifier(x, 0.0, 10.0) * (chips / 5.0).clamp(0.0, 1.0);
    assert_under(heard.misfit_db(&heard.reference(ramped)), -75.0);
}

#[test]
fn a_pulled_carrier_starts_within_its_bound_and_settles_exponentially() {
    let pulls_hz = (0..40).map(|seed| {
        let steady = hear_on("", 1e6, seed, LINEAR);
        let pulled = hear_on("", 1e6, seed, "pull_hz = 2000\nsettle_chips = 80");
        let turned_rad = |chips| pulled.gain_over(&steady, chips).arg();
        let rad_per_hz = |chips: f64| TAU * 80.0 / CHIP_RATE * (1.0 - (-chips / 80.0).exp());
        let pull_hz = turned_rad(500.0) / rad_per_hz(500.0);
        for chips in [20.0, 80.0, 200.0] {
            assert_near(turned_rad(chips), pull_hz * rad_per_hz(chips), 0.015);
        }
        pull_hz
    });
    let (lowest, highest) = pulls_hz.fold((0.0, 0.0), |(a, b), hz| (hz.min(a), hz.max(b)));
    assert_near(lowest, -1800.0, 201.0);
    assert_near(highest, 1800.0, 201.0);
}

#[test]
fn the_samples_follow_the_true_paths() {
    let heard = hear(
        "backoff_db = 3
        delay_spread_chips = 4
        echoes = [{ delay_chips = 400.3, gain_db = -6 }]",
    );
    assert_eq!(heard.paths.len(), 13);
    let expected = heard.reference(|x, _| amplifier(x, 3.0, 10.0));
    assert_under(heard.misfit_db(&expected), -75.0);
}

#[test]
fn a_flawed_burst_has_its_true_energy_and_echoes_add_theirs() {
    let flaws = "backoff_db = -3\nleak_db = -10\nramp_chips = 90\ndelay_spread_chips = 0.5";
    let echo = "backoff_db = 0\nechoes = [{ delay_chips = 490.5, gain_db = 0 }]";
    for (seed, impairments, expected, tolerance) in [
        (1, flaws, 1.0, 1e-3),
        (2, flaws, 1.0, 1e-3),
        (3, "delay_spread_chips = 10", 1.0, 1e-3),
        (4, echo, 2.0, 0.05),
    ] {
        let heard = hear_on("", 1.3e6, seed, impairments);
        let energy = dot(&heard.samples, &heard.samples).re / heard.samples_per_chip;
        assert_near(energy / BURST_CHIPS, expected, tolerance);
    }
}

#[test]
fn each_message_goes_through_the_transmitter() {
    // 32 periods have more messages than the simulator keeps.
    for air in ["", "degree = 5\nnodes = 20\nrepeats = 32"] {
        let [ideal, shaped] = ["", LINEAR].map(|flaw| {
            let scenario =
                format!("noise_dbfs = -99\n[impairments]\nrandom_message = true\n{flaw}");
            let samples = read(&mut simulator_on(air, 1e6, &scenario), 400_000);
            samples.into_iter().map(widen).collect::<Vec<_>>()
        });
        let error: Vec<_> = ideal.iter().zip(&shaped).map(|(a, b)| a - b).collect();
        let share = dot(&error, &error).re / dot(&ideal, &ideal).re;
        assert_under(10.0 * share.log10(), -50.0);
    }
}

#[test]
fn scattered_paths_are_rayleigh_with_exponential_delays() {
    let draw = |seed| format!("seed = {seed}\nimpairments.delay_spread_chips = 4");
    let nodes: Vec<_> = (0..100)
        .flat_map(|seed| simulator(&draw(seed)).nodes().to_vec())
        .collect();
    let power = |path: &Path| f64::from(path.gain.norm_sqr());
    for node in &nodes {
        assert_eq!((node.paths.len(), node.paths[0].delay_chips), (12, 0.0));
        assert_near(node.paths.iter().map(power).sum(), 1.0, 1e-5);
    }
    let later = || nodes.iter().flat_map(|node| &node.paths[1..]);
    assert_near(mean(later().map(|path| path.delay_chips)), 4.0, 0.12);
    let beyond = |path: &Path| f64::from(path.delay_chips > 8.0);
    assert_near(mean(later().map(beyond)), (-2.0f64).exp(), 0.01);
    // One of twelve exponential powers, over their sum, has a beta distribution.
    let strong = |path: &Path| f64::from(power(path) > 0.1);
    assert_near(mean(later().map(strong)), 0.9f64.powi(11), 0.013);
    assert_near(mean(later().map(|p| widen(p.gain).powi(2).re)), 0.0, 0.003);
}

#[test]
fn the_delay_spread_of_two_paths_has_its_closed_form() {
    let spread = |scenario| simulator(scenario).nodes()[0].delay_spread_chips();
    assert_eq!(spread(""), 0.0);
    let echo = "impairments.echoes = [{ delay_chips = 3, gain_db = -10 }]";
    assert_near(spread(echo), 3.0 * 0.1f64.sqrt() / 1.1, 1e-6);
}

const GFSK: &str = "modulation = 'gfsk'";

impl Heard {
    fn mean_power(&self, chips: std::ops::Range<f64>) -> f64 {
        let [first, end] =
            [chips.start, chips.end].map(|at| self.chips.partition_point(|&c| c < at));
        let samples = &self.samples[first..end];
        dot(samples, samples).re / samples.len() as f64
    }

    /// The root-mean-square turn from one sample to the next, well within the burst.
    fn deviation(&self) -> f64 {
        let [first, end] = [10.0, 500.0].map(|at| self.chips.partition_point(|&c| c < at));
        let turns = self.samples[first..end].windows(2);
        let squares = turns.map(|pair| (pair[1] / pair[0]).arg().powi(2));
        (squares.sum::<f64>() / (end - first) as f64).sqrt()
    }
}

#[test]
fn a_bare_carrier_holds_the_ramp_and_leaves_the_burst_and_its_level_alone() {
    let flaws = "carrier_before_chips = 30\ncarrier_after_chips = 12\nramp_chips = 10";
    let heard = hear_on(GFSK, 4e6, 1, flaws);
    for (chips, power) in [
        (-60.0..-31.0, 0.0),
        (-30.0..-20.0, 1.0 / 3.0),
        (-20.0..0.0, 1.0),
        (0.0..508.0, 1.0),
        (508.0..519.0, 1.0),
        (521.0..550.0, 0.0),
    ] {
        let measured = heard.mean_power(chips.clone());
        assert!((measured - power).abs() < 0.01, "{chips:?}: {measured}");
    }
    let ideal = hear_on(GFSK, 4e6, 1, "");
    assert!((ideal.mean_power(0.0..508.0) - 1.0).abs() < 0.01);
    for chips in [5.0, 250.0, 500.0] {
        assert!((heard.gain_over(&ideal, chips) - 1.0).norm() < 0.01);
    }
}

#[test]
fn each_node_has_its_own_modulation_index_even_beyond_a_profiles_range() {
    let air = "modulation = 'gfsk'\nmodulation_index = 1";
    let errors = (1..=12).map(|seed| {
        let [flawed, ideal] = ["index_error = 0.05", ""].map(|flaw| hear_on(air, 4e6, seed, flaw));
        flawed.deviation() / ideal.deviation() - 1.0
    });
    let errors: Vec<f64> = errors.collect();
    assert!(errors.iter().all(|e| e.abs() < 0.051), "{errors:?}");
    assert!(
        errors.iter().any(|&e| e > 0.02) && errors.iter().any(|&e| e < -0.02),
        "{errors:?}"
    );
}

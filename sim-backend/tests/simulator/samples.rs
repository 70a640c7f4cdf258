//! The samples: their levels, their waveforms, and that cutting changes nothing.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rollcall_dsp::signature;

use super::*;

/// The built-in network, ideal, with rough air and a rough radio, with flawed transmitters, and
/// among interferers behind a narrow filter.
const SCENARIOS: [&str; 4] = [
    "",
    "[impairments]
    jitter_chips = 1900
    random_message = true
    linewidth_hz = 50
    drift_ppm = 3
    drift_period_s = 0.1
    echoes = [{ delay_chips = 400.5, gain_db = -3 }]
    interference = { level_db = 20, burst_s = 7e-4, duty_cycle = 0.3 }
    image_db = -25
    dc_db = 10
    spurs = [{ offset_hz = 12345.6, level_db = 5 }]
    clip_dbfs = -20
    adc_bits = 14",
    "[impairments]
    random_message = true
    linewidth_hz = 50
    mean_uptime_s = 0.03
    leak_db = -25
    backoff_db = 3
    ramp_chips = 5
    pull_hz = 500
    delay_spread_chips = 4
    echoes = [{ delay_chips = 400.5, gain_db = -3 }]",
    "interferers = [
        { kind = 'chirp', level_db = [10, 30], packet_s = [3e-3, 9e-3], duty_cycle = 0.5 },
        { kind = 'fsk', level_db = 20, offset_hz = [-1e5, 1e5], packet_s = 5e-3 },
        { kind = 'ook', level_db = 20 },
        { kind = 'comb', level_db = 20, ripple_hz = 300 },
        { kind = 'noise', level_db = 20, packet_s = [0, 1e-3], duty_cycle = 0.3 },
    ]
    impairments = { filter_hz = 2e5, dropout_share = 0.1, linewidth_hz = 50 }",
];

#[test]
fn the_stream_is_the_same_however_it_is_cut() {
    for scenario in SCENARIOS {
        let build = || simulator_on("", 1_234_567.0, scenario);
        let (mut whole, mut cut) = (build(), build());
        let sizes = [1, 0, 7, 2469, 2461, 50_000, 3, 9999];
        let pieces: Vec<_> = sizes.iter().flat_map(|&n| read(&mut cut, n)).collect();
        assert!(pieces == read(&mut whole, pieces.len()));
        assert!(cut.drain_truth().eq(whole.drain_truth()));
    }
}

#[test]
fn skipping_leaves_the_same_stream_as_reading() {
    for scenario in SCENARIOS {
        let (mut reader, mut skipper) = (simulator(scenario), simulator(scenario));
        for skipped in [1, 300, 1999, 12_345, 200_000] {
            truth(&mut reader, skipped);
            skipper.skip(skipped as u64);
            assert!(read(&mut skipper, 7001) == read(&mut reader, 7001));
            assert!(skipper.drain_truth().eq(reader.drain_truth()));
        }
        assert_eq!(skipper.position(), reader.position());
    }
}

#[test]
fn another_seed_gives_other_noise() {
    let noise = |seed| read(&mut simulator(&format!("seed = {seed}\nmean_nodes = 0")), 9);
    assert_eq!(noise(1), noise(1));
    assert_ne!(noise(1), noise(2));
}

#[test]
fn noise_is_white_circular_gaussian_at_its_level() {
    let noise = read(&mut simulator("mean_nodes = 0\nnoise_dbfs = -20"), 400_000);
    let unit: Vec<Complex32> = noise.iter().map(|sample| sample * 10.0).collect();
    let powers = || unit.iter().map(|sample| f64::from(sample.norm_sqr()));
    assert_near(mean(powers()), 1.0, 0.007);
    assert_near(mean(powers().map(|power| power * power)), 2.0, 0.03);
    assert_near(mean(unit.iter().map(|z| (z * z).re.into())), 0.0, 0.007);
    // The longer lag is one block of the renderer.
    for lag in [1, 2000] {
        let products = unit.iter().zip(&unit[lag..]).map(|(a, b)| a * b.conj());
        assert_near(mean(products.map(|z| z.re.into())), 0.0, 0.005);
    }
}

/// Rebuilds each burst from the air interface's definition and the truth, with a free phase.
#[test]
fn the_samples_hold_what_the_truth_says_and_nothing_else() {
    let (air, rate) = ("pulse = 'rect'", 1.7e6);
    let scenario = "nodes = [{ id = 9, distance_m = 1, crystal_ppm = -15 }]";
    let mut simulator = simulator_on(air, rate, scenario);
    let samples = read(&mut simulator, 400_000);
    let mut residual: Vec<Complex64> = samples.into_iter().map(widen).collect();
    let chips = signature(&profile(air), 9).unwrap();

    let bursts: Vec<_> = simulator.drain_truth().collect();
    assert!(bursts.len() > 10);
    for burst in bursts {
        assert_near(burst.cfo_hz, -15.0 * 915.0, 1e-6);
        let template = (0..residual.len()).filter_map(|n| {
            let since_s = n as f64 / rate - burst.time_s;
            let chip = since_s * 500e3 * (1.0 - 15e-6) + 1e-6;
            let carrier = || Complex64::cis(TAU * burst.cfo_hz * since_s);
            let wave = || carrier() * f64::from(chips[chip as usize % 127]);
            (0.0..508.0).contains(&chip).then(|| (n, wave()))
        });
        let template: Vec<_> = template.collect();
        let correlation: Complex64 = template.iter().map(|&(n, t)| residual[n] * t.conj()).sum();
        let power = 1e-5 * 10f64.powf(burst.snr_db / 10.0) / (127.0 * rate / 500e3);
        let gain = Complex64::from_polar(power.sqrt(), correlation.arg());
        template.iter().for_each(|&(n, t)| residual[n] -= gain * t);
    }
    assert_near(mean(residual.iter().map(|z| z.norm_sqr())), 1e-5, 1e-7);
}

#[test]
fn shaped_bursts_keep_their_energy_across_the_renderers_blocks() {
    let scenario = "fading = 'none'\nnodes = [{ id = 9, distance_m = 0, slot_phase = 0.401 }]";
    let mut simulator = simulator(scenario);
    let samples = read(&mut simulator, 500_000);
    let energy: f64 = samples.iter().map(|z| f64::from(z.norm_sqr())).sum();
    let periods = 4.0 * simulator.drain_truth().count() as f64;
    assert_near(10.0 * (energy / periods / 1e-5).log10(), 75.0, 0.01);
}

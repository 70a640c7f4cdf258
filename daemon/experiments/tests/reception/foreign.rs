//! Other users of the band, which must neither pass for nodes nor hide the neighbors for good.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::Complex32;

use super::*;

const SLOTS: u64 = 200;
const SAMPLE_S: f64 = 1e-6;

/// Four neighbors beside a signal `level_db` over the noise in a sample. `shape` gives its
/// amplitude and frequency at each time.
fn beside(level_db: f64, mut shape: impl FnMut(f64) -> (f64, f64)) -> Outcome {
    let scene = scene("", "jitter_chips = 1500").neighbors(spread(4, 25.0, 46.0));
    let peak = 10f64.powf((scene.sim.noise_dbfs + level_db) / 20.0);
    let mut turns = 0.0;
    scene.run_beside(SLOTS, |time_s| {
        let (amplitude, frequency_hz) = shape(time_s);
        turns = (turns + frequency_hz * SAMPLE_S).fract();
        Complex32::from_polar((peak * amplitude) as f32, (TAU * turns) as f32)
    })
}

/// Random bits at this rate, as 0 or 1 at each time.
fn bits(baud: f64) -> impl Fn(f64) -> f64 {
    let bits: Vec<bool> = ChaCha8Rng::seed_from_u64(1)
        .random_iter()
        .take(100_003)
        .collect();
    move |time_s| f64::from(bits[(time_s * baud) as usize % bits.len()])
}

/// The share of the time that packets fill.
const PACKET_DUTY: f64 = 0.1;

/// 1 during a packet, and 0 between them.
fn packets(time_s: f64) -> f64 {
    f64::from((time_s / 0.083).fract() < PACKET_DUTY)
}

/// Packets may take the bursts that they touch.
#[track_caller]
fn assert_heard_between_packets(outcome: &Outcome) {
    assert_within(outcome, PACKET_DUTY + 0.02, 0.01);
}

#[test]
fn a_strong_tone() {
    assert_within(&beside(40.0, |_| (1.0, 41_234.0)), 0.02, 0.01);
}

#[test]
fn a_wandering_tone() {
    let outcome = beside(10.0, |time_s| {
        (1.0, 41e3 + 2e3 * (TAU * 3.0 * time_s).sin())
    });
    assert_within(&outcome, 0.02, 0.01);
}

#[test]
fn chirps() {
    let sweep_hz = |time_s: f64| 125e3 * ((time_s / 1.024e-3).fract() - 0.5);
    assert_heard_between_packets(&beside(30.0, |time_s| (packets(time_s), sweep_hz(time_s))));
}

#[test]
fn on_off_keying() {
    let bit = bits(4e3);
    assert_heard_between_packets(&beside(30.0, |time_s| {
        (packets(time_s) * bit(time_s), -30e3)
    }));
}

#[test]
fn frequency_shift_keying() {
    let bit = bits(38.4e3);
    assert_heard_between_packets(&beside(30.0, |time_s| {
        (packets(time_s), 40e3 * bit(time_s))
    }));
}

#[test]
fn a_slow_sweep_across_the_band() {
    let outcome = beside(30.0, |time_s| (1.0, 1e6 * (time_s - 0.5)));
    // It is inside the channel for two thirds of the time.
    assert_within(&outcome, 0.68, 0.01);
}

/// Each has as much energy as a period at 36 dB.
#[test]
fn impulses() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let outcome = beside(36.0, |_| (f64::from(rng.random_bool(3e-4)), 123e3));
    assert_within(&outcome, 0.02, 0.01);
}

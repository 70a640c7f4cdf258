//! A short stretch of air with three neighbors in it, light enough for a loaded machine.

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::{Arrival, Beacon, Profile};
use serde_json::Value;

const PROFILE: &str = "nodes = 8\nchip_rate = 100e3\nmax_cfo_hz = 1000.0\n";
const CHIP_S: f64 = 1e-5;
pub const LENGTH_S: f64 = 0.1;
pub const NODES: [u64; 3] = [2, 5, 7];

/// Each node's burst: when it starts, and its carrier offset in hertz.
const BURSTS: [(f64, f64); 3] = [(0.0123, 600.0), (0.0456, -450.0), (0.0789, 250.0)];

/// The `[air]` table to listen with.
pub fn air() -> String {
    format!("[air]\n{PROFILE}")
}

/// The scene, with the channel at `offset_hz`. It stays well inside full scale.
pub fn samples(sample_rate: f64, offset_hz: f64) -> Vec<Complex32> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut noise = || (0..12).map(|_| rng.random_range(-0.05..0.05)).sum();
    let bursts = bursts(sample_rate, offset_hz).into_iter();
    bursts
        .map(|x| x + Complex32::new(noise(), noise()))
        .collect()
}

/// The driver's options for a radio that hears the scene over and over. Its noise is the driver's own:
/// noise that was sent again in every loop would be a signal.
#[cfg(feature = "soapy")]
pub fn on_air(scratch: &super::Scratch, sample_rate: f64) -> String {
    let file = scratch.write("air.cf32", cf32(&bursts(sample_rate, 0.0)));
    format!("file={},file_noise_dbfs=-17", file.display())
}

fn bursts(sample_rate: f64, offset_hz: f64) -> Vec<Complex32> {
    let profile: Profile = toml::from_str(PROFILE).unwrap();
    let mut samples = vec![Complex32::ZERO; (LENGTH_S * sample_rate).round() as usize];
    for (node, (start_s, cfo_hz)) in NODES.into_iter().zip(BURSTS) {
        let arrival = Arrival::new(start_s, offset_hz + cfo_hz, Complex32::new(0.12, 0.16));
        let beacon = Beacon::new(&profile, node as u32).unwrap();
        beacon.add_to(&mut samples, sample_rate, &arrival);
    }
    samples
}

/// `samples` as `cf32_le`.
pub fn cf32(samples: &[Complex32]) -> Vec<u8> {
    let components = samples.iter().flat_map(|sample| [sample.re, sample.im]);
    components.flat_map(f32::to_le_bytes).collect()
}

/// Asserts that each node was heard at its time and carrier, in some playing of the scene.
/// A wrong rate would move the time, and swapped I and Q would mirror the carrier.
#[track_caller]
pub fn assert_heard(detections: &[Value]) {
    for (node, (start_s, cfo_hz)) in NODES.into_iter().zip(BURSTS) {
        let is_the_burst = |detection: &Value| {
            let field = |key: &str| detection[key].as_f64().unwrap();
            detection["node"] == node
                && (field("time_s") % LENGTH_S - start_s).abs() < CHIP_S / 2.0
                && (field("cfo_hz") - cfo_hz).abs() < 50.0
        };
        let heard = detections.iter().any(is_the_burst);
        assert!(heard, "node {node} is not right in {detections:?}");
    }
}

/// How far a detection lies from where the looping scene has that node's burst.
#[cfg(feature = "soapy")]
pub fn timing_error_s(detection: &Value) -> f64 {
    let index = NODES.iter().position(|&node| detection["node"] == node);
    let (start_s, _) = BURSTS[index.expect("a node of the scene")];
    let loops = (detection["time_s"].as_f64().unwrap() - start_s) / LENGTH_S;
    (loops - loops.round()).abs() * LENGTH_S
}

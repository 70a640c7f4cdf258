//! Two beacons collide in noise, and one grows ever stronger. Which detector still hears the other?
//!
//! Run it with `cargo run -p rollcall-dsp --example near_far`.

use std::error::Error;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Normal};
use rollcall_dsp::{
    Arrival, Beacon, Complex32, Detector, DetectorSettings, Input, Profile, Receiver,
};

const SAMPLE_RATE: f64 = 1e6;
const NEAR_NODE: u32 = 7;
const FAR_NODE: u32 = 19;
const FAR_SNR_DB: f64 = 20.0;

fn main() -> Result<(), Box<dyn Error>> {
    let profile = Profile::default();
    println!("Node {FAR_NODE} arrives at {FAR_SNR_DB} dB, under node {NEAR_NODE}. Who is heard?\n");
    println!("stronger by  matched filter  RST-MAP");
    for ratio_db in [0.0, 10.0, 20.0, 40.0] {
        let samples = collision(&profile, ratio_db)?;
        let matched_filter = listen(&profile, Detector::MatchedFilter, &samples)?;
        let rst_map = listen(&profile, Detector::RstMap, &samples)?;
        let matched_filter = format!("{matched_filter:?}");
        println!("{ratio_db:8} dB  {matched_filter:14}  {rst_map:?}");
        if rst_map != [NEAR_NODE, FAR_NODE] {
            return Err("RST-MAP should have heard both nodes, and no other".into());
        }
    }
    Ok(())
}

/// One slot of noise of unit power, in which the two bursts overlap.
fn collision(profile: &Profile, ratio_db: f64) -> Result<Vec<Complex32>, Box<dyn Error>> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let noise = Normal::new(0.0, 0.5_f32.sqrt())?;
    let mut samples: Vec<Complex32> = (0..(profile.slot_s() * SAMPLE_RATE) as usize)
        .map(|_| Complex32::new(noise.sample(&mut rng), noise.sample(&mut rng)))
        .collect();

    // The SNR counts the energy of a whole period.
    let period_samples = f64::from(profile.period_chips()) * SAMPLE_RATE / profile.chip_rate;
    for (node, start_s, cfo_hz, snr_db) in [
        (NEAR_NODE, 1.0e-3, 12e3, FAR_SNR_DB + ratio_db),
        (FAR_NODE, 1.1e-3, -3e3, FAR_SNR_DB),
    ] {
        let amplitude = (10_f64.powf(snr_db / 10.0) / period_samples).sqrt() as f32;
        let arrival = Arrival::new(start_s, cfo_hz, amplitude.into());
        Beacon::new(profile, node)?.add_to(&mut samples, SAMPLE_RATE, &arrival);
    }
    Ok(samples)
}

/// The senders that `detector` finds, earliest first.
fn listen(
    profile: &Profile,
    detector: Detector,
    samples: &[Complex32],
) -> Result<Vec<u32>, Box<dyn Error>> {
    let mut settings = DetectorSettings::default();
    settings.kind = detector;
    let mut receiver = Receiver::new(profile, &Input::new(SAMPLE_RATE), &settings)?;
    let mut reports = receiver.push(samples);
    reports.extend(receiver.finish());
    let bursts = reports.iter().flat_map(|report| &report.detections);
    Ok(bursts.map(|burst| burst.node).collect())
}

//! What the diagnosis costs on a healthy band, against the receiver in the same run.

use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::diagnosis::{ClipTaker, Monitor};
use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Profile, Receiver};

const SAMPLE_RATE: f64 = 1e6;
/// So many slots are synthesized at a time.
const SLOTS: u32 = 40;
const NODES: u32 = 16;
const READS: u32 = 100;

/// Nodes at 14 to 54 dB, which each send in two slots of five.
fn busy_band(profile: &Profile, rng: &mut ChaCha8Rng) -> Vec<Complex32> {
    let length = (f64::from(SLOTS) * profile.slot_s() * SAMPLE_RATE) as usize;
    let mut noise = || 1e-3 * rng.sample::<f32, _>(StandardNormal);
    let mut samples = Vec::from_iter((0..length).map(|_| Complex32::new(noise(), noise())));
    for node in 1..=NODES {
        let beacon = Beacon::new(profile, node).expect("an id of the profile");
        let place = (f64::from(node) * 0.618).fract();
        let amplitude = 4.4e-4 * 100f32.powf((node - 1) as f32 / (NODES - 1) as f32);
        for slot in (0..SLOTS - 1).filter(|_| rng.random_bool(0.4)) {
            let start_s = (f64::from(slot) + place) * profile.slot_s();
            let arrival = Arrival::new(start_s, 30e3 * (place - 0.5), amplitude.into());
            beacon.add_to(&mut samples, SAMPLE_RATE, &arrival);
        }
    }
    samples
}

fn main() {
    let (profile, input) = (Profile::default(), Input::new(SAMPLE_RATE));
    let mut receiver =
        Receiver::new(&profile, &input, &DetectorSettings::default()).expect("the defaults");
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let (mut receiving, mut diagnosing) = (Duration::ZERO, Duration::ZERO);
    let (mut taker, mut monitor) = (ClipTaker::new(&profile), Monitor::new(&profile, false));
    let mut clips = Vec::new();
    for read in 0..READS {
        let samples = busy_band(&profile, &mut rng);
        let began = Instant::now();
        let reports = receiver.push(&samples);
        receiving += began.elapsed();

        let began = Instant::now();
        let time_s = f64::from(read * SLOTS) * profile.slot_s();
        taker.feed(input, time_s, &samples, |clip| clips.push(clip));
        for report in &reports {
            monitor.add(report, NODES as usize, false);
            monitor.examine(&mut clips, report.span_s.end);
        }
        diagnosing += began.elapsed();
        assert_eq!(monitor.diagnosis(), None);
    }
    let share = diagnosing.div_duration_f64(receiving);
    println!(
        "The diagnosis takes {:.1} % of the receiver's time",
        100.0 * share
    );
}

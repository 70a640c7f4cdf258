//! The paper's air: aligned real chips, busy in every slot, with gains that span over 100 dB.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::paper::{self, CHIPS, Model, NODES};
use rollcall_dsp::{Complex32, DetectorSettings, Input, Receiver};

const SLOTS: usize = 2000;
const LOUD_SLOT: usize = 700;

/// The (slot, node) of each wrong decision, where node 1 sends once from `nearest_m`.
fn errors(seed: u64, nearest_m: f64) -> Vec<(usize, usize)> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let (signatures, deviation) = (paper::signatures(), Model::default().noise_w().sqrt());
    let mut wrong = vec![[false; NODES]; SLOTS];
    let mut samples = Vec::new();
    for (slot, sent) in wrong.iter_mut().enumerate() {
        let mut chips = [(); CHIPS].map(|()| rng.sample::<f64, _>(StandardNormal));
        for (node, signature) in signatures.iter().enumerate() {
            let loud = (slot, node) == (LOUD_SLOT, 0);
            let anywhere_m = paper::REGION_RADIUS_M * rng.random::<f64>().sqrt();
            sent[node] = rng.random_bool(paper::P_TRANSMIT) || loud;
            let gain = paper::amplitude(if loud { nearest_m } else { anywhere_m }) / deviation;
            for (chip, sign) in chips.iter_mut().zip(signature) {
                *chip += f64::from(sent[node]) * gain * sign;
            }
        }
        samples.extend(chips.map(|chip| Complex32::from(chip as f32)));
    }
    let profile = paper::profile();
    let mut input = Input::new(profile.chip_rate);
    input.real = true;
    let mut settings = DetectorSettings::default();
    settings.false_alarms_per_slot = 1e-6;
    let mut receiver = Receiver::new(&profile, &input, &settings).unwrap();
    let mut reports = receiver.push(&samples);
    reports.extend(receiver.finish());
    for burst in reports.iter().flat_map(|report| &report.detections) {
        wrong[burst.slot as usize][burst.node as usize - 1] ^= true;
    }
    let decisions = (0..SLOTS).flat_map(|slot| (0..NODES).map(move |node| (slot, node)));
    decisions
        .filter(|&(slot, node)| wrong[slot][node])
        .collect()
}

#[test]
fn no_decision_is_wrong_however_near_one_node_comes() {
    let runs = (0..).zip([500.0, 30.0, 5.0, 1.0, 0.0]);
    let errors: Vec<_> = runs
        .flat_map(|(seed, nearest_m)| {
            errors(seed, nearest_m)
                .into_iter()
                .map(move |error| (nearest_m, error))
        })
        .collect();
    assert_eq!(errors, []);
}

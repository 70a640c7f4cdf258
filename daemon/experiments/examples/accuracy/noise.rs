//! What is reported that was never sent.

use rollcall_dsp::Profile;
use rollcall_experiments::harness::{Estimate, Share};
use rollcall_experiments::reception::{Outcome, Scene};

use crate::{DETECTORS, Result, profile, run_seeds};

const PROFILES: [&str; 5] = [
    "",
    "slot_chips = 508, pulse = 'rect'",
    "code = 'kasami', degree = 6, nodes = 7, repeats = 8, slot_chips = 504",
    "degree = 9, repeats = 1, timing = 'shared', guard_chips = 16, slot_chips = 527, max_cfo_hz = 2e3",
    "code = 'm-sequence', repeats = 1, timing = 'shared', slot_chips = 127, max_cfo_hz = 0",
];
const RATES: [f64; 3] = [0.1, 0.01, 0.001];
const FEWEST_SLOTS: u64 = 2000;
const TOLERATED_FACTOR: f64 = 3.0;
const SEEDS: u64 = 10;
const STRANGERS_DB: [f64; 3] = [20.0, 40.0, 60.0];

/// The false alarms and phantoms of several runs as one, with no bursts.
fn false_part(outcomes: Vec<Outcome>) -> Outcome {
    let mut all = Outcome::default();
    for outcome in outcomes {
        all.slots += outcome.slots;
        all.phantoms.extend(outcome.phantoms);
        all.detections
            .extend(outcome.detections.into_iter().filter(|(_, real)| !real));
    }
    all
}

pub fn false_alarms(expected: u32) -> Result {
    let mut held = true;
    for keys in PROFILES {
        println!("air = {{ {keys} }}");
        let mut scene = Scene::new(profile(keys)?, 0);
        for (detector, name) in DETECTORS {
            for rate in RATES {
                scene.detector.kind = detector;
                scene.detector.false_alarms_per_slot = rate;
                let slots = FEWEST_SLOTS.max((f64::from(expected) / rate) as u64);
                let outcome = false_part(run_seeds(&scene, 2, slots));
                let (count, total) = (outcome.false_alarms().count(), outcome.slots as usize);
                let measured = Estimate::from(Share { count, total }).map(|share| share / rate);
                let factor = measured.value;
                println!(
                    "  {name:14} {rate:5}: {count} in {total} slots, {measured} times as asked"
                );
                held &= (1.0 / TOLERATED_FACTOR..=TOLERATED_FACTOR).contains(&factor);
            }
        }
    }
    verdict(held, "a false-alarm rate is off by more than a factor of 3")
}

pub fn phantoms(profile: Profile, slots: u64) -> Result {
    if (profile.largest_id() - profile.nodes) < STRANGERS_DB.len() as u32 {
        return Err("the family has no room for three strangers: lower nodes".into());
    }
    let noise = Scene::new(profile, 0);
    let mut held = true;
    for (name, scene, slots) in [
        (
            "one neighbor at 60 dB",
            noise.clone().neighbors([60.0]),
            slots / 10,
        ),
        (
            "strangers at 20, 40 and 60 dB",
            noise.clone().strangers(STRANGERS_DB),
            slots / 10,
        ),
        ("noise", noise, slots),
    ] {
        let outcome = false_part(run_seeds(&scene, SEEDS, slots));
        println!(
            "{name}: {} slots, {} phantoms, {} false alarms, largest significance {:.1}",
            outcome.slots,
            outcome.phantoms.len(),
            outcome.false_alarms().count(),
            outcome.largest_false_significance(),
        );
        held &= outcome.phantoms.is_empty();
    }
    verdict(held, "a phantom entered the table")
}

fn verdict(held: bool, fault: &str) -> Result {
    if held { Ok(()) } else { Err(fault.into()) }
}

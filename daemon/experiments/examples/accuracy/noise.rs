//! What is reported that was never sent.

use rollcall_dsp::Profile;
use rollcall_experiments::harness::{Estimate, Share};
use rollcall_experiments::reception::{Outcome, Scene, spread};
use rollcall_sim::{Fading, Settings, Uniform};

use crate::{DETECTORS, FLAWED, Result, impaired, profile, run_seeds, verdict};

const PROFILES: [&str; 5] = [
    "",
    "slot_chips = 508, pulse = 'rect'",
    "code = 'kasami', degree = 6, nodes = 7, repeats = 8, slot_chips = 504",
    "degree = 9, repeats = 1, timing = 'shared', guard_chips = 16, slot_chips = 527, max_cfo_hz = 2e3",
    "code = 'm-sequence', repeats = 1, timing = 'shared', slot_chips = 127, max_cfo_hz = 0",
];
const RATES: [f64; 3] = [0.1, 0.01, 0.001];
const MIN_SLOTS: u64 = 2000;
const TOLERATED_FACTOR: f64 = 3.0;
const FULL_EFFORT: f64 = 16.0;
const SEEDS: u64 = 10;
const STRANGERS_DB: [f64; 3] = [20.0, 40.0, 60.0];
const SIGNIFICANCES: [f64; 8] = [2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 15.0];

/// Kinds of interference, each as a list for `[sim]`.
const INTERFERENCE: [(&str, &str); 3] = [
    (
        "LoRa, FSK and OOK packets",
        "{ kind = 'chirp', bandwidth_hz = 125e3, rate_hz = 977, level_db = [10, 45], offset_hz = [-3e5, 3e5], packet_s = [0.03, 0.1], duty_cycle = 0.3 },
        { kind = 'fsk', bandwidth_hz = 40e3, rate_hz = 38400, level_db = [0, 40], offset_hz = [-3e5, 3e5], packet_s = [0.005, 0.03], duty_cycle = 0.3 },
        { kind = 'ook', rate_hz = 4e3, level_db = [0, 35], offset_hz = [-3e5, 3e5], packet_s = [0.03, 0.1], duty_cycle = 0.2 }",
    ),
    (
        "impulses and wideband packets",
        "{ kind = 'noise', level_db = [10, 45], packet_s = [1e-6, 1e-5], duty_cycle = 0.01 },
        { kind = 'noise', level_db = [0, 35], packet_s = [1e-4, 4e-4], duty_cycle = 0.2 }",
    ),
    (
        "an FM station and a supply's lines",
        "{ kind = 'fm', bandwidth_hz = 150e3, rate_hz = 15e3, level_db = 25, offset_hz = 150e3 },
        { kind = 'comb', bandwidth_hz = 900e3, rate_hz = 45e3, level_db = 20, offset_hz = 9e3, ripple_hz = 300 }",
    ),
];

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
        let [rst_map, matched] = DETECTORS;
        let budgeted = ((rst_map.0, "within budget"), 1.0);
        for ((detector, name), effort) in [budgeted, (rst_map, FULL_EFFORT), (matched, FULL_EFFORT)]
        {
            // The threshold must hold wherever the search is full, so a budget can only lower the rate.
            let lowest = f64::from(effort == FULL_EFFORT) / TOLERATED_FACTOR;
            for rate in RATES {
                (scene.detector.kind, scene.detector.search_effort) = (detector, effort);
                scene.detector.false_alarms_per_slot = rate;
                let slots = MIN_SLOTS.max((f64::from(expected) / rate) as u64);
                let outcome = false_part(run_seeds(&scene, 2, slots));
                let (count, total) = (outcome.false_alarms().count(), outcome.slots as usize);
                let measured = Estimate::from(Share { count, total }).map(|share| share / rate);
                let factor = measured.value;
                println!(
                    "  {name:14} {rate:5}: {count} in {total} slots, {measured} times as asked"
                );
                held &= (lowest..=TOLERATED_FACTOR).contains(&factor);
            }
        }
    }
    verdict(held, "a false-alarm rate is off by more than a factor of 3")
}

/// Significance promises no more than `exp(-significance)` false detections a slot above it.
pub fn significance(slots: u64) -> Result {
    let mut fading = impaired("jitter_chips = 1500").neighbors(spread(16, 6.0, 20.0));
    fading.sim.fading = Fading::Rayleigh;
    let scenes = [
        ("noise", impaired("")),
        (
            "16 steady tracks at 4 to 12 dB",
            impaired("").neighbors(spread(16, 4.0, 12.0)),
        ),
        ("16 that jitter and fade about 6 to 20 dB", fading),
        (
            "16 flawed at 14 to 54 dB",
            impaired(FLAWED).neighbors(spread(16, 14.0, 54.0)),
        ),
    ];
    let mut held = true;
    for (name, mut scene) in scenes {
        // The highest rate, since what is not reported cannot be counted.
        scene.detector.false_alarms_per_slot = 0.1;
        let (mut unfounded, mut misplaced, mut total) = (Vec::new(), 0, 0);
        for outcome in run_seeds(&scene, 4, slots) {
            total += outcome.slots as usize;
            let last_start_s =
                outcome.slots as f64 * scene.profile.slot_s() - scene.profile.burst_s();
            for found in outcome
                .false_alarms()
                .filter(|found| found.time_s < last_start_s)
            {
                let nearest = outcome.nearest_burst(found);
                if nearest.is_some_and(|sent| {
                    (sent.time_s - found.time_s).abs() < scene.profile.burst_s()
                }) {
                    misplaced += 1;
                } else {
                    unfounded.push(found.significance);
                }
            }
        }
        println!(
            "{name}: {} false in {total} slots, besides {misplaced} that overlap a burst of their node",
            unfounded.len()
        );
        for level in SIGNIFICANCES {
            let count = unfounded.iter().filter(|&&found| found >= level).count();
            let promised = total as f64 * (-level).exp();
            let factor = count as f64 / promised;
            println!("  above {level:2}: {count:5}, promised {promised:8.2}, {factor:.2} times");
            // Three standard deviations of a Poisson count.
            held &= count as f64 <= promised + 3.0 * promised.sqrt();
        }
    }
    verdict(
        held,
        "there are more false detections than their significance promises",
    )
}

/// Adds a list from [`INTERFERENCE`], which is for 1 Msps, scaled to the scene's rate.
fn amid(mut scene: Scene, list: &str) -> Result<Scene> {
    let scale = scene.sample_rate / 1e6;
    let settings: Settings = toml::from_str(&format!("interferers = [{list}]"))?;
    for mut interferer in settings.interferers {
        let Uniform(low_hz, high_hz) = interferer.offset_hz;
        interferer.offset_hz = Uniform(scale * low_hz, scale * high_hz);
        interferer.bandwidth_hz = interferer.bandwidth_hz.map(|hz| scale * hz);
        interferer.rate_hz = interferer.rate_hz.map(|hz| scale * hz);
        scene.sim.interferers.push(interferer);
    }
    Ok(scene)
}

pub fn phantoms(profile: Profile, slots: u64) -> Result {
    if (profile.largest_id() - profile.nodes) < STRANGERS_DB.len() as u32 {
        return Err("the family has no room for three strangers: lower nodes".into());
    }
    let on_air = |impairments: &str| {
        let mut scene = Scene::new(profile.clone(), 0);
        scene.sim.impairments = impaired(impairments).sim.impairments;
        scene
    };
    let few = |lowest_db, highest_db| spread(6, lowest_db, highest_db).take(profile.nodes as usize);
    let mut starved = on_air("adc_bits = 8").neighbors(few(20.0, 45.0));
    starved.sim.noise_dbfs = -55.0;
    let scenes = [
        ("one neighbor at 60 dB", on_air("").neighbors([60.0])),
        (
            "strangers at 20, 40 and 60 dB",
            on_air("").strangers(STRANGERS_DB),
        ),
        ("flawed strangers", on_air(FLAWED).strangers(STRANGERS_DB)),
        (
            "3 dB of back-off at 50 dB",
            on_air("backoff_db = 3").neighbors([50.0]),
        ),
        (
            "7 dB of back-off at 60 dB",
            on_air("backoff_db = 7").neighbors([60.0]),
        ),
        (
            "six flawed at 20 to 60 dB",
            on_air(FLAWED).neighbors(few(20.0, 60.0)),
        ),
        (
            "the same, restarting every second",
            on_air(&format!("{FLAWED}, mean_uptime_s = 1")).neighbors(few(20.0, 60.0)),
        ),
        ("a starved 8-bit receiver", starved),
    ];
    let mut runs = Vec::from(scenes.map(|(name, scene)| (name.to_owned(), scene, slots / 10)));
    for (name, list) in INTERFERENCE {
        let crowd = amid(on_air(FLAWED).neighbors(few(20.0, 60.0)), list)?;
        runs.push((name.into(), amid(on_air(""), list)?, slots / 20));
        runs.push(("the same, with six flawed".into(), crowd, slots / 20));
    }
    runs.push(("noise".into(), on_air(""), slots));
    let mut held = true;
    for (name, scene, slots) in runs {
        let outcome = false_part(run_seeds(&scene, SEEDS, slots));
        println!(
            "{name}: {} slots, phantoms {:?}, {} false alarms, largest significance {:.1}",
            outcome.slots,
            outcome.phantoms,
            outcome.false_alarms().count(),
            outcome.largest_false_significance(),
        );
        held &= outcome.phantoms.is_empty();
    }
    verdict(held, "a phantom entered the table")
}

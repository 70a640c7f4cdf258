//! How many bursts each detector misses.

use std::path::Path;

use rollcall_dsp::{Detector, Profile};
use rollcall_experiments::harness::{Axis, Figure, Legend, Series, Share};
use rollcall_experiments::reception::{Outcome, Scene, spread};
use rollcall_protocol::Tuning;
use rollcall_sim::Echo;

use crate::{DETECTORS, Result, SHARES, publish, run_seeds};

const SEEDS: u64 = 4;
const CROWD_DB: [f64; 16] = [
    6.0, 8.0, 10.0, 12.0, 14.0, 17.0, 20.0, 23.0, 26.0, 30.0, 34.0, 38.0, 42.0, 46.0, 50.0, 54.0,
];
const WEAK_DB: f64 = 16.0;

type Points = Vec<(f64, Share)>;
/// Takes a detector and the slots for each point.
type Sweep = fn(Detector, u64) -> Points;

pub fn measure(slots: u64, folder: &Path) -> Result {
    let curves = |sweeps: [(&str, Sweep); 2]| {
        let both = |(air, sweep): (&str, Sweep)| {
            DETECTORS.map(|(detector, name)| {
                Series::joined(format!("{name}, {air}"), sweep(detector, slots))
            })
        };
        sweeps.into_iter().flat_map(both).collect()
    };
    let against_snr = Figure {
        name: "misses-snr",
        title: "Misses against SNR".into(),
        x: Axis::linear("SNR of one period, dB", 0.0..55.0),
        y: Axis::linear("share of bursts missed", SHARES),
        legend: Legend::UpperRight,
        series: curves([("among 16", in_a_crowd), ("alone", alone)]),
    };
    publish(&against_snr, folder)?;
    let against_ratio = Figure {
        name: "misses-near-far",
        title: "Misses under a stronger burst".into(),
        x: Axis::linear("near-far ratio, dB", -1.0..61.0),
        y: Axis::linear("share of the weak node's bursts missed", SHARES),
        legend: Legend::MiddleMiddle,
        series: curves([("ideal", under_ideal), ("impaired", under_impaired)]),
    };
    publish(&against_ratio, folder)
}

fn empty(detector: Detector) -> Scene {
    let mut scene = Scene::new(Profile::default(), 0);
    scene.detector.kind = detector;
    scene
}

fn missed(outcomes: &[Outcome], node: u32) -> Share {
    let bursts = outcomes.iter().flat_map(|outcome| &outcome.bursts);
    Share::from_iter(bursts.filter_map(|(burst, heard)| (burst.node == node).then_some(!heard)))
}

fn alone(detector: Detector, slots: u64) -> Points {
    let point = |snr_db| {
        let scene = empty(detector).neighbors([snr_db]);
        (snr_db, missed(&run_seeds(&scene, SEEDS, slots), 1))
    };
    spread(13, 4.0, 16.0).map(point).collect()
}

fn in_a_crowd(detector: Detector, slots: u64) -> Points {
    let mut scene = empty(detector).neighbors(CROWD_DB);
    // Otherwise a few fixed overlaps would decide each node's fate.
    scene.sim.impairments.jitter_chips = 1990.0;
    let outcomes = run_seeds(&scene, SEEDS, slots);
    let shares = (1..).map(|node| missed(&outcomes, node));
    CROWD_DB.into_iter().zip(shares).collect()
}

fn under_ideal(detector: Detector, slots: u64) -> Points {
    under_a_stronger_burst(empty(detector), slots)
}

fn under_impaired(detector: Detector, slots: u64) -> Points {
    let mut scene = empty(detector);
    scene.sim.impairments.echoes = vec![Echo::new(1.3, -10.0)];
    scene.sim.impairments.linewidth_hz = 2.0;
    scene.sim.impairments.image_db = Some(-30.0);
    under_a_stronger_burst(scene, slots)
}

/// Two nodes send in every slot, within a period of each other.
fn under_a_stronger_burst(mut scene: Scene, slots: u64) -> Points {
    scene.sim.protocol.p_transmit = Tuning::Fixed(1.0);
    scene.sim.impairments.jitter_chips = f64::from(scene.profile.period_chips());
    let point = |ratio_db| {
        let mut scene = scene.clone().neighbors([WEAK_DB, WEAK_DB + ratio_db]);
        for node in &mut scene.sim.nodes {
            node.slot_phase = Some(0.3);
        }
        // As many bursts as the other curves have, whose nodes send in two slots of five.
        (
            ratio_db,
            missed(&run_seeds(&scene, SEEDS, slots * 2 / 5), 1),
        )
    };
    spread(13, 0.0, 60.0).map(point).collect()
}

//! Whether a detection's probability means what it says.

use std::path::Path;

use rollcall_dsp::{Detection, Profile};
use rollcall_experiments::harness::{Axis, Figure, Legend, Series, Share};
use rollcall_experiments::reception::{Outcome, Scene, spread};
use rollcall_protocol::Tuning;
use rollcall_sim::{Fading, Transmission};

use crate::{Result, SHARES, publish, run_seeds};

const SEEDS: u64 = 2;
/// As in a round, and at about the pace of keep-alives.
const P_TRANSMIT: [f64; 2] = [0.4, 0.02];
const BIN_EDGES: [f64; 9] = [0.0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, f64::INFINITY];
/// With fewer, a bin's interval spans most of the plot.
const FEWEST_IN_A_BIN: usize = 10;

pub fn measure(slots: u64, folder: &Path) -> Result {
    let empty = Scene::new(Profile::default(), 0);
    let steady = empty.clone().neighbors(spread(12, 3.0, 10.0));
    let mut fading = empty.neighbors(spread(12, 0.0, 11.0));
    fading.sim.fading = Fading::Rayleigh;
    let curves = [1e-3, 0.1].into_iter().flat_map(|rate| {
        [("steady", &steady), ("fading", &fading)].map(|(name, scene)| {
            let mut scene = scene.clone();
            scene.detector.false_alarms_per_slot = rate;
            Series::joined(
                format!("{name}, {rate} false alarms a slot"),
                reliability(&scene, slots),
            )
        })
    });
    let diagonal = Series::joined("perfect", [(0.0, 0.0), (1.0, 1.0)]);
    let plot = Figure {
        name: "calibration",
        title: "Calibration of probability".into(),
        x: Axis::linear("mean probability reported", 0.0..1.02),
        y: Axis::linear("share that is real", SHARES),
        legend: Legend::LowerRight,
        series: curves.chain([diagonal]).collect(),
    };
    publish(&plot, folder)
}

fn reliability(scene: &Scene, slots: u64) -> Vec<(f64, Share)> {
    let mut claims = Vec::new();
    let outcomes = P_TRANSMIT.into_iter().flat_map(|p| {
        let mut scene = scene.clone();
        scene.sim.protocol.p_transmit = Tuning::Fixed(p);
        run_seeds(&scene, SEEDS, slots / 2)
    });
    for outcome in outcomes {
        claims.extend(outcome.detections.iter().map(|(found, real)| {
            (
                found.probability,
                *real && is_on_the_chip(found, &outcome, &scene.profile),
            )
        }));
    }
    let bin = |edges: &[f64]| {
        let inside = claims
            .iter()
            .filter(|(p, _)| (edges[0]..edges[1]).contains(p));
        let real = Share::from_iter(inside.clone().map(|&(_, real)| real));
        let mean = inside.map(|(p, _)| p).sum::<f64>() / real.total as f64;
        (real.total >= FEWEST_IN_A_BIN).then_some((mean, real))
    };
    BIN_EDGES.windows(2).filter_map(bin).collect()
}

/// Noise that peaks near a missed burst of the same node must not count as real.
fn is_on_the_chip(found: &Detection, outcome: &Outcome, profile: &Profile) -> bool {
    let earliest = (found.node, found.time_s - profile.burst_s() / 2.0);
    let is_before = |(sent, _): &(Transmission, bool)| (sent.node, sent.time_s) < earliest;
    let nearest = outcome
        .bursts
        .get(outcome.bursts.partition_point(is_before));
    nearest.is_some_and(|(sent, _)| {
        let error_chips = (found.time_s - sent.time_s) * profile.chip_rate;
        (error_chips + 1.0).rem_euclid(f64::from(profile.period_chips())) <= 2.0
    })
}

//! Whether a detection's probability means what it says.

use std::ops::Range;
use std::path::Path;

use rollcall_dsp::{Detection, Profile};
use rollcall_experiments::harness::{Axis, Estimate, Figure, Series, Share};
use rollcall_experiments::reception::{Outcome, Scene, spread};
use rollcall_protocol::Tuning;
use rollcall_sim::Fading;

use crate::{Result, SHARES, impaired, publish, run_seeds, verdict};

const SLOTS_A_RUN: u64 = 1000;
/// The highest there is. At lower rates, hardly a detection is in doubt.
const FALSE_ALARMS_PER_SLOT: f64 = 0.1;
const BIN_EDGES: [f64; 10] = [
    0.0,
    0.1,
    0.3,
    0.4,
    0.6,
    0.7,
    0.85,
    0.95,
    0.99,
    f64::INFINITY,
];
const JUDGED_BINS: [Range<f64>; 3] = [0.1..0.3, 0.4..0.6, 0.85..0.95];
const TOLERANCE: f64 = 0.1;
/// With fewer, a bin's interval spans most of the plot.
const MIN_IN_A_BIN: usize = 10;

/// A detection's probability, and whether it is real.
type Claim = (f64, bool);

fn scenes() -> [(&'static str, Scene); 5] {
    let steady = impaired("").neighbors(spread(12, 3.0, 10.0));
    let mut seldom = steady.clone();
    seldom.sim.protocol.p_transmit = Tuning::Fixed(0.02);
    let mut fading = impaired("").neighbors(spread(12, 0.0, 11.0));
    fading.sim.fading = Fading::Rayleigh;
    let jittering = impaired("jitter_chips = 1990").neighbors(spread(12, 5.0, 12.0));
    // The stride mixes the levels over the run.
    let levels = (0..250).map(|turn| 5.0 + f64::from(turn * 7 % 25) * 0.4);
    [
        ("steady", steady),
        ("steady, one slot in 50", seldom),
        ("fading", fading),
        ("jittering", jittering),
        ("newcomers", impaired("").visitors(levels, 4.0, 4.0)),
    ]
}

pub fn measure(slots: u64, folder: &Path) -> Result {
    let claims = scenes().map(|(name, scene)| (name, claims(scene, slots)));
    let curves = claims.iter().map(|(name, claims)| {
        let bins = BIN_EDGES
            .windows(2)
            .map(|edges| bin(claims, edges[0]..edges[1]));
        Series::joined(*name, bins.filter(|(_, real)| real.total >= MIN_IN_A_BIN))
    });
    let diagonal = Series::joined("perfect", [(0.0, 0.0), (1.0, 1.0)]);
    let plot = Figure {
        name: "calibration",
        title: "Calibration of probability".into(),
        x: Axis::linear("mean probability reported", 0.0..1.02),
        y: Axis::linear("share that is real", SHARES),
        series: curves.chain([diagonal]).collect(),
    };
    publish(&plot, folder)?;

    let mut held = true;
    let all = claims
        .iter()
        .flat_map(|(_, claims)| claims)
        .copied()
        .collect();
    for (name, claims) in claims.into_iter().chain([("all together", all)]) {
        println!("{name}");
        for edges in JUDGED_BINS {
            let (mean, real) = bin(&claims, edges);
            let share = Estimate::from(real);
            let is_off = (share.interval)
                .is_some_and(|(low, high)| mean < low - TOLERANCE || mean > high + TOLERANCE);
            let remark = if is_off { ", off" } else { "" };
            println!(
                "  reported {mean:.2}: {} of {} real, {share}{remark}",
                real.count, real.total
            );
            held &= !is_off;
        }
    }
    verdict(held, "a probability is off by more than 0.1")
}

fn claims(mut scene: Scene, slots: u64) -> Vec<Claim> {
    scene.detector.false_alarms_per_slot = FALSE_ALARMS_PER_SLOT;
    let mut claims = Vec::new();
    for outcome in run_seeds(&scene, slots.div_ceil(SLOTS_A_RUN), slots) {
        claims.extend(outcome.detections.iter().map(|(found, real)| {
            (
                found.probability,
                *real && is_on_the_chip(found, &outcome, &scene.profile),
            )
        }));
    }
    claims
}

/// The mean of the probabilities within `edges`, and the share of those detections that is real.
fn bin(claims: &[Claim], edges: Range<f64>) -> (f64, Share) {
    let inside = claims.iter().filter(|(p, _)| edges.contains(p));
    let real: Share = inside.clone().map(|&(_, real)| real).collect();
    (
        inside.map(|(p, _)| p).sum::<f64>() / real.total as f64,
        real,
    )
}

/// Noise that peaks near a missed burst of the same node must not count as real.
fn is_on_the_chip(found: &Detection, outcome: &Outcome, profile: &Profile) -> bool {
    outcome.nearest_burst(found).is_some_and(|sent| {
        let error_chips = (found.time_s - sent.time_s) * profile.chip_rate;
        (error_chips + 1.0).rem_euclid(f64::from(profile.period_chips())) <= 2.0
    })
}

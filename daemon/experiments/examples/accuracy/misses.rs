//! How many bursts are missed at each SNR.

use std::path::Path;

use rollcall_dsp::{Detector, DetectorSettings, Profile};
use rollcall_experiments::harness::{Axis, Figure, Series, Share};
use rollcall_experiments::reception::{Outcome, Scene, spread};
use rollcall_protocol::Tuning;

use crate::bounds::Bound;
use crate::{DETECTORS, FLAWED, Result, SHARES, impaired, publish, run_seeds};

const SEEDS: u64 = 4;
const CROWD_DB: [f64; 16] = [
    6.0, 8.0, 10.0, 12.0, 14.0, 17.0, 20.0, 23.0, 26.0, 30.0, 34.0, 38.0, 42.0, 46.0, 50.0, 54.0,
];
const JITTER: &str = "jitter_chips = 1990";
/// Each newcomer stays for two slots, and the next one comes a slot later.
const SLOTS_A_NEWCOMER: u32 = 3;

type Points = Vec<(f64, Share)>;

pub fn measure(slots: u64, folder: &Path) -> Result {
    alone(slots, folder)?;
    let curves =
        DETECTORS.map(|(detector, name)| Series::joined(name, in_a_crowd(detector, slots)));
    let plot = Figure {
        name: "misses-crowd",
        title: "Misses among 16 flawed transmitters".into(),
        x: Axis::linear("SNR of one period, dB", 0.0..55.0),
        y: Axis::linear("share of bursts missed", SHARES),
        series: curves.into(),
    };
    publish(&plot, folder)
}

fn alone(slots: u64, folder: &Path) -> Result {
    let (profile, rate) = (
        Profile::default(),
        DetectorSettings::default().false_alarms_per_slot,
    );
    let cell = ("bound: one known cell", Bound::known_cell(&profile, rate));
    let blind = (
        "bound: full blind search",
        Bound::blind_search(&profile, rate),
    );
    let sweep = |lowest: u32, highest: u32, point: &dyn Fn(f64) -> Share| -> Points {
        let levels = (lowest..=highest).map(f64::from);
        levels.map(|snr_db| (snr_db, point(snr_db))).collect()
    };
    let curves = [
        (
            "steady, tracked",
            cell,
            sweep(2, 12, &|snr_db| tracked("", snr_db, slots)),
        ),
        (
            "steady, tracked, flawed",
            cell,
            sweep(2, 14, &|snr_db| tracked(FLAWED, snr_db, slots)),
        ),
        (
            "jittering",
            blind,
            sweep(6, 16, &|snr_db| tracked(JITTER, snr_db, slots)),
        ),
        (
            "a newcomer's first burst",
            blind,
            sweep(7, 19, &|snr_db| first_bursts(&impaired(""), snr_db, slots)),
        ),
    ];
    let levels: Vec<f64> = spread(19, 0.0, 18.0).collect();
    let bounds = [cell, blind]
        .map(|(name, bound)| Series::formula(name, &levels, |snr_db| bound.missed(snr_db)));
    let measured = curves
        .iter()
        .map(|(name, _, points)| Series::joined(*name, points.clone()));
    let plot = Figure {
        name: "misses-snr",
        title: "Misses of a lone node".into(),
        x: Axis::linear("SNR of one period, dB", 0.0..24.0),
        y: Axis::linear("share of bursts missed", SHARES),
        series: measured.chain(bounds).collect(),
    };
    publish(&plot, folder)?;
    for (name, (bound_name, bound), points) in curves {
        println!("{name}, against the {bound_name}");
        for (percent, missed) in [(50, 0.5), (99, 0.01)] {
            let least_db = bound.snr_db(missed);
            match crossing_db(&points, missed) {
                Some(snr_db) => println!(
                    "  {percent} % heard at {snr_db:.1} dB, {:+.1} dB from {least_db:.1}",
                    snr_db - least_db
                ),
                None => {
                    println!("  {percent} % heard outside the sweep; the bound is {least_db:.1} dB")
                }
            }
        }
    }
    Ok(())
}

/// Where the curve last falls through `missed`. It is nearly straight in log odds.
pub fn crossing_db(points: &Points, missed: f64) -> Option<f64> {
    let is_above = |share: &Share| share.count as f64 > missed * share.total as f64;
    let last = points.iter().rposition(|(_, share)| is_above(share))?;
    let (before, after) = (points[last], *points.get(last + 1)?);
    // Half a count on each side keeps the odds finite.
    let log_odds = |share: Share| {
        ((share.count as f64 + 0.5) / ((share.total - share.count) as f64 + 0.5)).ln()
    };
    let part = (log_odds(before.1) - (missed / (1.0 - missed)).ln())
        / (log_odds(before.1) - log_odds(after.1));
    Some(before.0 + part.clamp(0.0, 1.0) * (after.0 - before.0))
}

/// The share of one node's bursts that were missed.
pub fn missed(outcomes: &[Outcome], node: u32) -> Share {
    let bursts = outcomes.iter().flat_map(|outcome| &outcome.bursts);
    Share::from_iter(bursts.filter_map(|(burst, heard)| (burst.node == node).then_some(!heard)))
}

/// Counts from when the node entered the table, or the whole run if it never did.
fn tracked(impairments: &str, snr_db: f64, slots: u64) -> Share {
    let mut outcomes = run_seeds(&impaired(impairments).neighbors([snr_db]), SEEDS, slots);
    for outcome in &mut outcomes {
        let entry_s = outcome.entries_s.get(&1).copied().unwrap_or(0.0);
        outcome.bursts.retain(|(burst, _)| burst.time_s >= entry_s);
    }
    missed(&outcomes, 1)
}

/// Each id comes once in a run, so the receiver knows nothing of it.
pub fn first_bursts(empty: &Scene, snr_db: f64, slots: u64) -> Share {
    let ids = empty.profile.nodes;
    let levels = vec![snr_db; ids as usize];
    let mut scene = empty.clone().visitors(levels, SLOTS_A_NEWCOMER.into(), 2.0);
    scene.sim.protocol.p_transmit = Tuning::Fixed(1.0);
    let slots_a_run = u64::from(ids * SLOTS_A_NEWCOMER);
    let runs = slots.div_ceil(slots_a_run);
    let outcomes = run_seeds(&scene, runs, runs * slots_a_run);
    let by_node = outcomes
        .iter()
        .flat_map(|outcome| outcome.bursts.chunk_by(|a, b| a.0.node == b.0.node));
    by_node.map(|bursts| !bursts[0].1).collect()
}

fn in_a_crowd(detector: Detector, slots: u64) -> Points {
    // With no jitter, a few fixed overlaps would decide each node's fate.
    let mut scene = impaired(&format!("{FLAWED}, {JITTER}")).neighbors(CROWD_DB);
    scene.detector.kind = detector;
    let outcomes = run_seeds(&scene, SEEDS, slots);
    let shares = (1..).map(|node| missed(&outcomes, node));
    CROWD_DB.into_iter().zip(shares).collect()
}

//! Measures the detector on simulated air, on all cores. `docs/performance.md` has the results.

mod calibration;
mod misses;
mod noise;

use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::{Parser, Subcommand};
use rayon::prelude::*;
use rollcall_dsp::{Detector, Profile};
use rollcall_experiments::harness::Figure;
use rollcall_experiments::reception::{Outcome, Scene};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// An axis for a share, with room for points at 0 and 1.
const SHARES: Range<f64> = -0.02..1.02;
const DETECTORS: [(Detector, &str); 2] = [
    (Detector::RstMap, "RST-MAP"),
    (Detector::MatchedFilter, "matched filter"),
];

/// Measures the detector on simulated air
#[derive(Parser)]
struct Arguments {
    /// The folder that plots are written to
    #[arg(long, global = true, default_value = "docs/plots")]
    plots: PathBuf,
    #[command(subcommand)]
    measure: Measure,
}

#[derive(Subcommand)]
enum Measure {
    /// Plot misses against SNR and against the near-far ratio
    Misses {
        /// Slots for each point
        #[arg(long, default_value_t = 1000)]
        slots: u64,
    },
    /// Plot the share of detections that are real against their probability
    Calibration {
        /// Slots for each curve
        #[arg(long, default_value_t = 6000)]
        slots: u64,
    },
    /// Compare false alarms in noise with the rate asked for; fails if it is off by a factor of 3
    FalseAlarms {
        /// Each run lasts long enough to expect this many, and at least 2000 slots
        #[arg(long, default_value_t = 15)]
        expected: u32,
    },
    /// Listen to noise, strangers and a loud neighbor; fails if a phantom enters the table
    Phantoms {
        /// Keys of the [air] table, such as "slot_chips = 508, nodes = 64"
        #[arg(long, default_value = "", value_parser = profile)]
        air: Profile,
        /// Slots of noise. The other scenes get a tenth as many
        #[arg(long, default_value_t = 1_000_000)]
        slots: u64,
    },
}

fn profile(keys: &str) -> std::result::Result<Profile, String> {
    let profile: Profile = toml::from_str(&keys.replace(',', "\n")).map_err(|e| e.to_string())?;
    profile.validate().map_err(|e| e.to_string())?;
    Ok(profile)
}

/// Splits `slots` over seeds 1 to `seeds`, each with other carriers and a fresh receiver.
fn run_seeds(scene: &Scene, seeds: u64, slots: u64) -> Vec<Outcome> {
    let run = |seed| {
        let mut scene = scene.clone();
        scene.sim.seed = seed;
        scene.run(slots.div_ceil(seeds))
    };
    (1..=seeds).into_par_iter().map(run).collect()
}

/// Prints the figure's points, and draws it into `folder`.
fn publish(figure: &Figure, folder: &Path) -> Result {
    for series in &figure.series {
        println!("{}: {}", figure.title, series.label);
        for (x, y) in &series.points {
            println!("{x:10.3}  {y}");
        }
    }
    let (svg, path) = (
        figure.to_svg()?,
        folder.join(format!("{}.svg", figure.name)),
    );
    let written = std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&path, svg));
    written.map_err(|error| format!("cannot write {}: {error}", path.display()).into())
}

fn main() -> std::process::ExitCode {
    let Arguments { plots, measure } = Arguments::parse();
    let result = match measure {
        Measure::Misses { slots } => misses::measure(slots, &plots),
        Measure::Calibration { slots } => calibration::measure(slots, &plots),
        Measure::FalseAlarms { expected } => noise::false_alarms(expected),
        Measure::Phantoms { air, slots } => noise::phantoms(air, slots),
    };
    let failed = result
        .inspect_err(|error| eprintln!("error: {error}"))
        .is_err();
    u8::from(failed).into()
}

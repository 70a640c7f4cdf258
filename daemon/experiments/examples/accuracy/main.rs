//! Measures the detector on simulated air, on all cores. `docs/explanation/performance.md` has the results.

mod bounds;
mod calibration;
mod discovery;
mod links;
mod misses;
mod near_far;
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
/// `[sim.impairments]` of SDR transmitters in a room.
const FLAWED: &str =
    "leak_db = -25, backoff_db = 3, ramp_chips = 5, pull_hz = 500, delay_spread_chips = 0.5";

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
    /// Plot misses against SNR, alone beside the computed bounds, and in a crowd
    Misses {
        /// Slots for each point
        #[arg(long, default_value_t = 4000)]
        slots: u64,
    },
    /// Plot a weak node's misses against the near-far ratio, with ideal and flawed transmitters
    NearFar {
        /// Slots for each point
        #[arg(long, default_value_t = 1000)]
        slots: u64,
    },
    /// Time a faint newcomer's entry into the table, and the receiver, at several search efforts
    Discovery {
        /// Runs for each level and effort. Eight newcomers join in each
        #[arg(long, default_value_t = 4)]
        runs: u64,
        /// Slots to wait for each newcomer
        #[arg(long, default_value_t = 2000)]
        slots: u64,
    },
    /// Plot the share of detections that are real against their probability; fails if it is off
    /// by over 0.1 near 0.2, 0.5 or 0.9
    Calibration {
        /// Slots for each curve
        #[arg(long, default_value_t = 100_000)]
        slots: u64,
    },
    /// Compare false alarms in noise with the rate asked for; fails if it is off by a factor of 3
    FalseAlarms {
        /// Each run lasts long enough to expect this many, and at least 2000 slots
        #[arg(long, default_value_t = 100)]
        expected: u32,
    },
    /// Count false detections above each significance; fails if there are more than it promises
    Significance {
        /// Slots for each scene
        #[arg(long, default_value_t = 40_000)]
        slots: u64,
    },
    /// Read payloads alone and in a crowd; fails if they need over 2 dB more than a newcomer
    Payloads {
        /// Slots for each point
        #[arg(long, default_value_t = 4000)]
        slots: u64,
    },
    /// Time two-way links among 2, 8 and 30 neighbors; fails unless 99 % are confirmed in 3 s
    Confirmation {
        /// The fewest links for each size of network
        #[arg(long, default_value_t = 400)]
        links: u32,
    },
    /// Run a ring of one-way links; fails if one is ever called two-way
    OneWay {
        #[arg(long, default_value_t = 1_000_000)]
        slots: u64,
    },
    /// Listen to noise, interference, strangers and loud or flawed neighbors; fails if a phantom enters the table
    Phantoms {
        /// Keys of the [air] table, such as "slot_chips = 508, nodes = 64"
        #[arg(long, default_value = "", value_parser = profile)]
        air: Profile,
        /// Slots of noise. Scenes with interference get a twentieth as many, and the others a tenth
        #[arg(long, default_value_t = 1_000_000)]
        slots: u64,
    },
}

fn profile(keys: &str) -> std::result::Result<Profile, String> {
    let profile: Profile = toml::from_str(&keys.replace(',', "\n")).map_err(|e| e.to_string())?;
    profile.validate().map_err(|e| e.to_string())?;
    Ok(profile)
}

/// Noise alone on the default profile, with these comma-separated keys of `[sim.impairments]`.
fn impaired(keys: &str) -> Scene {
    let mut scene = Scene::new(Profile::default(), 0);
    scene.sim.impairments = toml::from_str(&keys.replace(", ", "\n")).expect("valid impairments");
    scene
}

fn verdict(held: bool, fault: &str) -> Result {
    if held { Ok(()) } else { Err(fault.into()) }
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
        Measure::NearFar { slots } => near_far::measure(slots, &plots),
        Measure::Discovery { runs, slots } => {
            discovery::measure(runs, slots);
            Ok(())
        }
        Measure::Significance { slots } => noise::significance(slots),
        Measure::Calibration { slots } => calibration::measure(slots, &plots),
        Measure::FalseAlarms { expected } => noise::false_alarms(expected),
        Measure::Payloads { slots } => links::payloads(slots),
        Measure::Confirmation { links } => links::confirmation(links),
        Measure::OneWay { slots } => links::one_way(slots),
        Measure::Phantoms { air, slots } => noise::phantoms(air, slots),
    };
    let failed = result
        .inspect_err(|error| eprintln!("error: {error}"))
        .is_err();
    u8::from(failed).into()
}

//! `rollcall simulate`: a testbed's file in virtual time.

mod plot;
mod recorder;
mod results;
mod sweep;

use std::fs;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::{Args, ValueEnum};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use rollcall_experiments::harness::flags::within;
use rollcall_experiments::simulation::model::{self, Model};
use rollcall_experiments::simulation::{self, Curve, Phy, Plan};
use rollcall_files::atomic;

use self::recorder::Recorder;
use self::results::Finished;
use self::sweep::{Sweep, SweepPoint};
use super::flags::{SetArgs, parse_count, parse_svg_path, parse_whole};
use super::print;
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;
use rollcall_files::units;

/// The networks that a model is fitted on, unless told otherwise.
const FIT_NETWORKS: u64 = 300;
/// How often to look for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Debug, Args)]
pub struct SimulateArgs {
    /// A TOML file with a [testbed] table. Its other tables apply to every node
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set: SetArgs,
    /// The simulated time of each trial, such as 500ms or 1min
    #[arg(long = "for", value_name = "DURATION", value_parser = units::duration, default_value = "2s")]
    duration: Duration,
    /// How many times each network is run from nothing [default: 1, and 300 for --fit]
    #[arg(long, value_name = "N", value_parser = parse_count::<NonZeroU64>, allow_negative_numbers = true)]
    trials: Option<NonZeroU64>,
    /// Decides all that is random [default: the testbed's]
    #[arg(long, value_parser = parse_whole::<u64>, allow_negative_numbers = true)]
    seed: Option<u64>,
    /// What decides whether a burst is heard
    #[arg(long, default_value = "waveform")]
    phy: PhyName,
    /// How many threads work; the result is the same [default: one for each core]
    #[arg(long, value_name = "N", value_parser = within(1..=1024_usize), allow_negative_numbers = true)]
    threads: Option<usize>,
    /// Run with each of these values of one key; several sweeps give every combination
    #[arg(long, value_name = "KEY=A,B,C")]
    sweep: Vec<Sweep>,
    /// The SINR that the paper's receiver needs of a burst, as a ratio of powers
    #[arg(long, value_name = "TAU", default_value_t = 1.0, value_parser = within(1e-9..=1e18), allow_negative_numbers = true)]
    sinr_threshold: f64,
    #[command(flatten, next_help_heading = "Output")]
    output: OutputArgs,
    /// With --phy model, a file that --fit wrote [default: fitted to the default signatures]
    #[arg(long, value_name = "FILE.json", help_heading = "The model")]
    model: Option<PathBuf>,
    /// Fit the model to the real detector, on the config's profile and flaws, and write it here
    #[arg(long, value_name = "FILE.json", help_heading = "The model")]
    #[arg(conflicts_with_all = ["model", "phy", "sweep", "duration", "form", "plot", "truth"])]
    fit: Option<PathBuf>,
}

#[derive(Debug, Args)]
struct OutputArgs {
    /// Write one JSON object a line, for each point of the sweep
    #[arg(long, group = "form")]
    json: bool,
    /// Write CSV, a line for each slot of each point
    #[arg(long, group = "form")]
    csv: bool,
    /// Write every node's events, as `testbed --json` does, each with its trial
    #[arg(long, group = "form")]
    events: bool,
    /// Draw the discovery curve, or for a sweep the discovery time against its first key
    #[arg(long, value_name = "FILE.svg", value_parser = parse_svg_path)]
    plot: Option<PathBuf>,
    /// Write the nodes' places, the true links and every burst sent, as one JSON object a line
    #[arg(long, value_name = "FILE")]
    truth: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum PhyName {
    /// The real detector, on samples
    Waveform,
    /// A model that is fitted to it, for thousands of nodes
    Model,
}

pub fn simulate(args: &SimulateArgs) -> Result<(), Failure> {
    let (points, plan) = prepare(args).map_err(Failure::BadCall)?;
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let threads = args
        .threads
        .unwrap_or_else(|| thread::available_parallelism().map_or(1, NonZeroUsize::get));
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|_| "simulate".into());
    let pool = pool.build().context("cannot start that many --threads")?;
    let trials = plan.trials as f64 * points.len() as f64;
    let recorder = Recorder::open(&args.output, trials, shutdown).map_err(Failure::BadCall)?;
    if let Some(path) = &args.fit {
        let fitted = pool.install(|| {
            model::fit(
                &points[0].scenario,
                plan.trials,
                &recorder.of_point(&points[0], 0.0),
            )
        });
        let Some(model) = fitted.map_err(Failure::BadCall)? else {
            tracing::warn!("stopped before there was a model");
            return Ok(());
        };
        let json = serde_json::to_string_pretty(&model).context("cannot write the model")?;
        return Ok(atomic::replace(path, &(json + "\n"))?);
    }
    // The results have a thread to themselves, so that a slow step cannot hold them up after Ctrl-C.
    let (sender, curves) = bounded(0);
    thread::scope(|scope| {
        scope.spawn(|| {
            let sender = sender;
            points.iter().try_for_each(|point| {
                let observer = recorder.of_point(point, plan.duration_s);
                let curve = pool.install(|| simulation::run(&point.scenario, &plan, &observer));
                sender.send(curve.transpose()?).ok()
            })
        });
        let finished = collect(&args.output, &points, curves, &recorder)?;
        recorder.finish()?;
        if recorder.is_stopped() {
            tracing::warn!(
                "stopped, with {} of {} points finished",
                finished.len(),
                points.len()
            );
        }
        conclude(&args.output, &finished)
    })
}

/// Takes the points' curves as they come, and writes those that have lines of their own.
fn collect<'a>(
    output: &OutputArgs,
    points: &'a [SweepPoint],
    curves: Receiver<anyhow::Result<Curve>>,
    recorder: &Recorder,
) -> Result<Vec<Finished<'a>>, Failure> {
    let mut finished = Vec::new();
    while let Some(point) = points.get(finished.len()) {
        let mut curve = match curves.recv_timeout(SIGNAL_INTERVAL) {
            Ok(curve) => curve.map_err(Failure::BadCall)?,
            Err(RecvTimeoutError::Timeout) if !recorder.is_stopped() => continue,
            Err(_) => break,
        };
        if output.json {
            recorder.suspend(|| print(results::json(point, &curve)))?;
        } else if output.csv {
            let lines = results::csv(point, &curve, finished.is_empty())?;
            recorder.suspend(|| print(lines))?;
        }
        // The table and the plot of a sweep show only each point's discovery time.
        if points.len() > 1 {
            curve.curve = Vec::new();
        }
        finished.push((point, curve));
    }
    Ok(finished)
}

fn conclude(output: &OutputArgs, finished: &[Finished]) -> Result<(), Failure> {
    if finished.is_empty() {
        return Ok(());
    }
    if !(output.json || output.csv || output.events) {
        print(results::table(finished))?;
    }
    if let Some(path) = &output.plot {
        let svg = plot::figure(finished)
            .to_svg()
            .context("cannot draw the plot")?;
        atomic::replace(path, &svg)?;
    }
    Ok(())
}

/// Checks every point, so that none fails after hours of the others.
fn prepare(args: &SimulateArgs) -> anyhow::Result<(Vec<SweepPoint>, Plan)> {
    ensure!(
        args.model.is_none() || args.phy == PhyName::Model,
        "--model needs --phy model"
    );
    let plan = Plan {
        duration_s: args.duration.as_secs_f64(),
        trials: (args.trials).map_or(
            if args.fit.is_some() { FIT_NETWORKS } else { 1 },
            NonZeroU64::get,
        ),
        phy: match args.phy {
            PhyName::Waveform => Phy::Waveform,
            PhyName::Model => Phy::Model(
                args.model
                    .as_deref()
                    .map(read_model)
                    .transpose()?
                    .map(Arc::new),
            ),
        },
        sinr_threshold: args.sinr_threshold,
    };
    let points = sweep::points(args)?;
    for point in points.iter().filter(|_| args.fit.is_none()) {
        let checked = point.scenario.check(&plan);
        checked.map_err(|error| anyhow!("{}{error:#}", point.prefix()))?;
    }
    for (flag, path) in [
        ("plot", &args.output.plot),
        ("fit", &args.fit),
        ("truth", &args.output.truth),
    ] {
        let Some(path) = path else { continue };
        let folder = path.parent().filter(|folder| *folder != Path::new(""));
        ensure!(
            folder.is_none_or(Path::is_dir),
            "--{flag}: the folder of {path:?} does not exist"
        );
        let config = args
            .config
            .as_ref()
            .and_then(|config| config.canonicalize().ok());
        ensure!(
            config.is_none() || config != path.canonicalize().ok(),
            "--{flag} would replace the config; give it another name"
        );
    }
    Ok((points, plan))
}

fn read_model(path: &Path) -> anyhow::Result<Model> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {path:?}"))?;
    let text =
        rollcall_files::text::decode(&bytes).map_err(|error| anyhow!("{path:?} is {error}"))?;
    serde_json::from_str(&text).with_context(|| format!("{path:?} is no model that --fit wrote"))
}

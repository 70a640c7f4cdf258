//! `rollcall experiment`: repeats the paper's figures and tables.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use clap::{Args, Subcommand};
use rollcall_experiments::{Experiment, Format, Report, Runner, RunnerArgs};
use serde_json::{Map, Value};

use super::print;
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;

/// Where `all` draws unless told otherwise.
const PLOTS: &str = "plots";

#[derive(Debug, Args)]
pub struct ExperimentArgs {
    #[command(subcommand)]
    pub choice: ExperimentChoice,
    #[command(flatten)]
    pub runner: RunnerArgs,
    /// Draw SVG plots into this folder [default: none, but "plots" for all]
    #[arg(long, global = true, value_name = "FOLDER")]
    pub plots: Option<PathBuf>,
    /// Write CSV, a line for each value
    #[arg(long, global = true)]
    pub csv: bool,
    /// Write one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Debug, Subcommand)]
pub enum ExperimentChoice {
    #[command(flatten)]
    One(Experiment),
    /// Run every experiment with its defaults, and draw them all
    All,
}

pub fn experiment(args: &ExperimentArgs) -> Result<(), Failure> {
    let format = format(args)?;
    let is_all = matches!(args.choice, ExperimentChoice::All);
    let plots = args.plots.as_deref().or(is_all.then(|| Path::new(PLOTS)));
    if let Some(folder) = plots {
        // Before the work, so that a wrong path wastes none.
        fs::create_dir_all(folder)
            .with_context(|| format!("--plots: cannot create the folder {folder:?}"))?;
    }
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let runner = Runner::open(&args.runner, move || shutdown.is_requested())?;
    let report = match &args.choice {
        ExperimentChoice::One(experiment) => experiment.run(&runner).map_err(Failure::BadCall)?,
        ExperimentChoice::All => run_all(&runner)?,
    };
    print(report.render(format)?)?;
    Ok(plots.map_or(Ok(()), |folder| report.draw(folder))?)
}

/// Clap would miss the conflict of flags on either side of the experiment's name.
fn format(args: &ExperimentArgs) -> Result<Format, Failure> {
    match (args.csv, args.json) {
        (false, false) => Ok(Format::Text),
        (true, false) => Ok(Format::Csv),
        (false, true) => Ok(Format::Json),
        (true, true) => Err(Failure::BadCall(anyhow!("give --csv or --json, not both"))),
    }
}

fn run_all(runner: &Runner) -> Result<Report, Failure> {
    let (mut all, mut json) = (Report::default(), Map::new());
    for (name, experiment) in Experiment::all() {
        tracing::info!("running {name}");
        let report = experiment.run(runner).map_err(Failure::BadCall)?;
        json.insert(name, report.to_json());
        all.tables.extend(report.tables);
        all.figures.extend(report.figures);
    }
    all.json = Some(Value::Object(json));
    Ok(all)
}

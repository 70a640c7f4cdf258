//! `rollcall experiment`: repeats the paper's figures and tables.

use std::fs;
use std::path::Path;

use anyhow::{Context, anyhow};
use serde_json::{Map, Value};

use super::print;
use crate::cli::{ExperimentArgs, ExperimentChoice};
use crate::experiment::{Experiment, Format, Lab, Report};
use crate::failure::Failure;

/// Where `all` draws unless told otherwise.
const PLOTS: &str = "plots";

pub fn experiment(args: &ExperimentArgs) -> Result<(), Failure> {
    let format = format(args)?;
    let is_all = matches!(args.choice, ExperimentChoice::All);
    let plots = args.plots.as_deref().or(is_all.then(|| Path::new(PLOTS)));
    if let Some(folder) = plots {
        // Before the work, so that a wrong path wastes none.
        fs::create_dir_all(folder)
            .with_context(|| format!("--plots: cannot create the folder {folder:?}"))?;
    }
    let lab = Lab::open(&args.lab)?;
    let report = match &args.choice {
        ExperimentChoice::One(experiment) => experiment.run(&lab)?,
        ExperimentChoice::All => run_all(&lab)?,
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

fn run_all(lab: &Lab) -> Result<Report, Failure> {
    let (mut all, mut json) = (Report::default(), Map::new());
    for (name, experiment) in Experiment::all() {
        tracing::info!("running {name}");
        let report = experiment.run(lab)?;
        json.insert(name, report.to_json());
        all.tables.extend(report.tables);
        all.figures.extend(report.figures);
    }
    all.json = Some(Value::Object(json));
    Ok(all)
}

//! `rollcall bench`: whether this computer can run the profile, and with what headroom.

mod band;
mod trial;
mod verdict;

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use serde_json::json;

use super::flags::SearchArgs;
use super::print;
use crate::cli::flags::SetArgs;
use crate::config::{Config, SourceSettings, usable_cores};
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;
use crate::source::StreamInfo;
use band::Band;
use trial::{Trial, Trials};
use verdict::Verdict;

#[derive(Debug, Args)]
pub struct BenchArgs {
    /// A TOML file with the profile and the sample rate to try
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(flatten)]
    pub set: SetArgs,
    #[command(flatten)]
    pub search: SearchArgs,
    /// Write one JSON object
    #[arg(long)]
    pub json: bool,
}

pub fn bench(args: &BenchArgs) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let mut config = args
        .set
        .load(args.config.as_deref())
        .map_err(Failure::BadCall)?;
    config.pipeline.threads = args.search.threads.or(config.pipeline.threads);
    let info = stream(&config).map_err(Failure::BadCall)?;
    let (settings, cores) = (config.receiver(), usable_cores());
    let trials = trial::measure(&settings, info)?;
    if shutdown.is_requested() {
        return Ok(());
    }
    let advice = verdict::advice(&trials, &settings, info.sample_rate, cores);
    if args.json {
        return print(json!({
            "verdict": trials.verdict(),
            "sample_rate": info.sample_rate,
            "threads": settings.threads,
            "usable_cores": cores,
            "empty": trials.empty,
            "busy": trials.busy,
            "advice": advice,
        }));
    }
    let neighbors = Band::Busy.neighbors(&config.air);
    let mut lines = vec![
        format!("samples a second  {:.0}", info.sample_rate),
        format!("search threads    {}", settings.threads),
        format!("usable cores      {cores}"),
        format!("empty band        {}", describe(trials.empty)),
        format!("busy band ({neighbors:2})    {}", describe(trials.busy)),
        format!("\n{}", conclusion(&trials)),
    ];
    lines.extend(advice.iter().map(|line| format!("  - {line}")));
    print(lines.join("\n"))
}

/// The stream that the config's radio would give, but one that waits for the receiver.
fn stream(config: &Config) -> anyhow::Result<StreamInfo> {
    let (sample_rate, offset_hz) = match config.source()? {
        SourceSettings::Radio(radio) => (
            radio.corrected(radio.sample_rate),
            radio.channel_offset_hz(),
        ),
        _ => (config.live_sample_rate()?, 0.0),
    };
    Ok(StreamInfo {
        sample_rate,
        real: false,
        offset_hz,
        live: false,
        total_samples: None,
    })
}

fn describe(trial: Option<Trial>) -> String {
    let Some(Trial { speed, cores, .. }) = trial else {
        return "could not be timed in a few seconds".into();
    };
    let speed = match speed {
        0.1.. => format!("{speed:.2}"),
        _ => format!("{speed:.1e}"),
    };
    match cores {
        Some(cores) => format!("{speed} times real time; real time takes {cores:.2} cores"),
        None => format!("under {speed} times real time; no block was finished"),
    }
}

fn conclusion(trials: &Trials) -> String {
    let speed = trials.slowest().map_or(1.0, |trial| trial.speed);
    let spare = format!("{:.0} % of the time to spare", 100.0 * (1.0 - 1.0 / speed));
    match trials.verdict() {
        Verdict::Yes => format!("This computer can run this profile, with {spare}."),
        Verdict::Barely => format!("This computer barely keeps up, with {spare}. For more room:"),
        Verdict::No => {
            "This computer cannot keep up: it would thin the search or shed samples. To mend that:"
                .into()
        }
        Verdict::Unknown => "A few seconds are too short to judge this profile. Instead:".into(),
    }
}

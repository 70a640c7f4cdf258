//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use rollcall_dsp::Detector;

use crate::commands::PlanArgs;
use crate::commands::remote::{DaemonArgs, QueryArgs, WatchArgs};
use crate::experiment::{Experiment, LabArgs};
use crate::export::ExportArgs;
use crate::failure::Failure;
use crate::output::Style;
use crate::probe;
use crate::source::recording::SampleFormat;
use crate::source::soapy::HOST_SUBCOMMAND;
use crate::units;

/// Finds which nodes a software-defined radio can hear.
#[derive(Debug, Parser)]
#[command(
    version,
    after_help = "To see it work without a radio, try: rollcall run"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Run the daemon; with no config, on a built-in simulated network
    Run(RunArgs),
    /// Show a running daemon's neighbor table
    Neighbors(QueryArgs),
    /// Show how a running daemon is doing
    Status(QueryArgs),
    /// Follow a running daemon's events
    Watch(WatchArgs),
    /// Make a running daemon start a round of discovery now
    Discover(DaemonArgs),
    /// Find the neighbors in a recording
    Detect(DetectArgs),
    /// Validate a config, opening no radio, recording or port
    Check(CheckArgs),
    /// Write a config to start from, with every key, its meaning and its default
    Config,
    /// Choose the settings for a network, and say how long discovery will take
    Plan(PlanArgs),
    /// Say in a few seconds whether this computer can run the profile
    Bench(BenchArgs),
    /// List radios, and say whether and how each can run the profile
    Probe(ProbeArgs),
    /// Write a beacon or a simulated network as a SigMF recording
    #[command(subcommand)]
    Synth(SynthSubject),
    /// Repeat the paper's figures and tables, by formula and by simulation
    Experiment(ExperimentArgs),
    /// Write the script that lets a shell complete these commands
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
    #[command(hide = true)]
    ManPages { directory: PathBuf },
    #[command(name = HOST_SUBCOMMAND, hide = true)]
    RadioHost,
    #[command(name = probe::HOST_SUBCOMMAND, hide = true)]
    ProbeHost,
}

#[derive(Debug, Args)]
pub struct RunArgs {
    /// Stop after this long, such as 10s or 2h
    #[arg(long = "for", value_name = "DURATION", value_parser = units::duration)]
    pub limit: Option<Duration>,
    #[command(flatten)]
    pub common: CommonArgs,
}

#[derive(Debug, Args)]
pub struct DetectArgs {
    /// A SigMF, WAV or raw recording, plain or compressed with gzip or zstd; - is standard input
    pub file: PathBuf,
    /// How samples are stored: a SigMF datatype such as cu8, ci16_le or cf32_le [default: what the file or its name says]
    #[arg(long, value_name = "DATATYPE")]
    pub format: Option<SampleFormat>,
    /// Samples a second [default: what the file or its name says]
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    #[arg(value_parser = units::sample_rate)]
    pub sample_rate: Option<f64>,
    /// Where the channel lies in the recording, from its centre [default: the metadata's, or 0]
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    #[arg(value_parser = units::frequency)]
    pub offset: Option<f64>,
    /// Which channel to read of a recording that has several [default: 0]
    #[arg(long, value_name = "N", value_parser = parse_whole::<usize>)]
    pub channel: Option<usize>,
    #[command(flatten)]
    pub common: CommonArgs,
    #[command(flatten)]
    pub exports: ExportArgs,
}

#[derive(Debug, Args)]
pub struct CheckArgs {
    /// The TOML file to validate
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
}

#[derive(Debug, Args)]
pub struct BenchArgs {
    /// A TOML file with the profile and the sample rate to try
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(flatten)]
    pub search: SearchArgs,
    /// Write one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Args)]
pub struct ProbeArgs {
    /// Which radios, such as driver=uhd [default: the config's, or those on this computer]
    pub args: Option<String>,
    /// Let every installed driver search, on the network too
    #[arg(long, conflicts_with = "args")]
    pub network: bool,
    /// A TOML file with the profile to judge by
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// How long a driver may take over each search and each radio
    #[arg(long, value_name = "DURATION", default_value = "60s")]
    #[arg(value_parser = units::duration)]
    pub timeout: Duration,
    /// Write one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, Subcommand)]
pub enum SynthSubject {
    /// One slot with one node's burst in it, to send once or in a loop
    Beacon {
        /// Whose beacon [default: the config's node id]
        #[arg(long, value_name = "ID", value_parser = parse_whole::<u32>)]
        node: Option<u32>,
        #[command(flatten)]
        output: SynthArgs,
    },
    /// What a listener hears of the config's simulated network, or of the built-in one
    Network {
        /// How much to write, such as 500ms or 2min
        #[arg(long = "for", value_name = "DURATION", default_value = "1s")]
        #[arg(value_parser = units::duration)]
        length: Duration,
        /// Decides all that is random [default: the config's, or 1]
        #[arg(long, value_parser = parse_whole::<u64>)]
        seed: Option<u64>,
        #[command(flatten)]
        output: SynthArgs,
    },
}

#[derive(Debug, Args)]
pub struct SynthArgs {
    /// Writes NAME.sigmf-data and NAME.sigmf-meta
    pub name: PathBuf,
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// How to store the samples: a complex SigMF datatype such as ci8, ci16_le or cf32_le
    #[arg(long, value_name = "DATATYPE", default_value = "cf32_le")]
    pub format: SampleFormat,
    /// Samples a second [default: the config's, or twice the chip rate]
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    #[arg(value_parser = units::sample_rate)]
    pub sample_rate: Option<f64>,
    /// Where to put the channel, from the recording's centre
    #[arg(
        long,
        value_name = "HZ",
        default_value_t = 0.0,
        allow_hyphen_values = true
    )]
    #[arg(value_parser = units::frequency)]
    pub offset: f64,
    /// Replace a recording of that name
    #[arg(long)]
    pub force: bool,
}

#[derive(Debug, Args)]
pub struct ExperimentArgs {
    #[command(subcommand)]
    pub choice: ExperimentChoice,
    #[command(flatten)]
    pub lab: LabArgs,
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

#[derive(Clone, Debug, Args)]
pub struct CommonArgs {
    /// A TOML file of settings; `rollcall config` writes one to start from
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Which detector decides [default: the config's, or rst-map]
    #[arg(long)]
    detector: Option<DetectorName>,
    #[command(flatten)]
    pub search: SearchArgs,
    /// Write every event as one JSON object a line
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Debug, Args)]
pub struct SearchArgs {
    /// How many threads search; at most 8 are used [default: the config's, or the cores up to 4]
    #[arg(long, value_name = "N", value_parser = parse_count::<NonZeroUsize>, allow_negative_numbers = true)]
    pub threads: Option<NonZeroUsize>,
}

pub fn parse_count<N: FromStr>(text: &str) -> Result<N, &'static str> {
    units::number(text).ok_or("give a whole number, 1 or more")
}

fn parse_whole<N: FromStr>(text: &str) -> Result<N, &'static str> {
    units::number(text).ok_or("give a whole number, 0 or more")
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum DetectorName {
    /// The most probable set of transmitters
    #[value(alias = "rst_map")]
    RstMap,
    /// Each node judged alone, as a baseline
    #[value(alias = "matched_filter")]
    MatchedFilter,
}

impl CommonArgs {
    pub fn detector(&self) -> Option<Detector> {
        self.detector.map(|name| match name {
            DetectorName::RstMap => Detector::RstMap,
            DetectorName::MatchedFilter => Detector::MatchedFilter,
        })
    }

    pub fn style(&self) -> Style {
        if self.json { Style::Json } else { Style::Text }
    }
}

pub fn definition() -> clap::Command {
    in_any_case(Cli::command())
}

/// This touches only values that are chosen from a list of names.
fn in_any_case(command: clap::Command) -> clap::Command {
    let relax = |arg: clap::Arg| {
        let takes_value = arg.get_action().takes_values();
        arg.ignore_case(takes_value)
    };
    command.mut_args(relax).mut_subcommands(in_any_case)
}

/// Reads the process's arguments. Help and the version are printed here, and end the process.
pub fn parse() -> Result<Command, Failure> {
    let matches = definition().try_get_matches();
    match matches.and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => Ok(cli.command),
        Err(error) if is_help(&error) => error.exit(),
        Err(error) => Err(Failure::BadCall(anyhow::Error::msg(one_line(&error)))),
    }
}

fn is_help(error: &clap::Error) -> bool {
    !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
}

/// Clap's cause and its tips, without the usage.
fn one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let mut parts: Vec<String> = paragraphs
        .filter(|part| !part.starts_with("Usage:") && !part.starts_with("For more information"))
        .map(|part| part.lines().map(str::trim).collect::<Vec<_>>().join(" "))
        .collect();
    parts.push("see --help".into());
    parts.join("; ")
}

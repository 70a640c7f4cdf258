//! The command line: a file or folder for each command, with its arguments, and what they share.

mod beacon;
mod bench;
pub mod client;
pub mod curve;
pub mod daemons;
mod detect;
mod events;
mod experiment;
mod export;
mod flags;
pub mod locate;
pub mod logs;
mod mixer;
mod network;
mod plan;
mod probe;
mod progress;
mod reference;
pub mod remote;
mod run;
mod settings;
mod simulate;
pub mod survey;
mod synth;
mod testbed;
pub mod text;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::error::ErrorKind;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::process::failure::Failure;
use crate::process::log::Log;
use crate::process::{allocator, descriptors, shutdown};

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
enum Command {
    /// Run the daemon; with no config, on a built-in simulated network
    Run(run::RunArgs),
    /// Show a running daemon's neighbor table
    Neighbors(remote::QueryArgs),
    /// Show how a running daemon is doing
    Status(remote::QueryArgs),
    /// Follow a running daemon's events
    Watch(remote::WatchArgs),
    /// Make a running daemon start a round of discovery, now or at a given time
    Discover(remote::DiscoverArgs),
    /// Ask many daemons who hears whom, and give the link matrix
    Survey(survey::SurveyArgs),
    /// Serve one page for many daemons, with the link matrix and a map
    Network(network::NetworkArgs),
    /// Say where senders are, from the logs of three or more gateways
    Locate(locate::LocateArgs),
    /// Give the discovery curve in nodes' logs, beside the paper's prediction
    Curve(curve::CurveArgs),
    /// Run whole daemons on one simulated air
    Testbed(testbed::TestbedArgs),
    /// Run a testbed's file in virtual time, with many trials and sweeps over any setting
    Simulate(simulate::SimulateArgs),
    /// Find the neighbors in a recording
    Detect(detect::DetectArgs),
    /// Validate a config, opening no radio, recording or port
    Check(settings::CheckArgs),
    /// Write a config to start from, with every key, its meaning and its default
    Config,
    /// Write a new network key
    Keygen(settings::KeygenArgs),
    /// Choose the settings for a network, and say how long discovery will take
    Plan(plan::PlanArgs),
    /// Say in a few seconds whether this computer can run the profile
    Bench(bench::BenchArgs),
    /// List radios, and say whether and how each can run the profile
    Probe(probe::ProbeArgs),
    /// Write a beacon or a simulated network as a SigMF recording
    #[command(subcommand)]
    Synth(synth::SynthSubject),
    /// Print the bytes and settings with which a mote's radio sends a beacon
    Beacon(beacon::BeaconArgs),
    /// Repeat the paper's figures and tables, by formula and by simulation
    Experiment(experiment::ExperimentArgs),
    /// Write the script that lets a shell complete these commands
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
    #[command(hide = true)]
    ManPages { directory: PathBuf },
    #[command(name = rollcall_radio::SUBCOMMAND, hide = true)]
    RadioHost,
    #[command(name = rollcall_radio::probe::SUBCOMMAND, hide = true)]
    ProbeHost,
}

/// The commands as `--help` lists them. Clap cannot group them by itself.
const JOBS: [(&str, &str); 6] = [
    (
        "Set up",
        "config check plan probe bench keygen beacon completions",
    ),
    ("Run a node", "run neighbors status watch discover"),
    ("See a network", "network survey locate curve"),
    ("Work on recordings", "detect synth"),
    ("Simulate", "testbed simulate"),
    ("Repeat the paper", "experiment"),
];

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    shutdown::exit_on_panic();
    shutdown::survive_file_size_limit();
    let command = parse();
    let is_daemon = matches!(command, Ok(Command::Run(_) | Command::Testbed(_)));
    if is_daemon {
        allocator::tune_for_long_runs();
    } else if matches!(command, Ok(Command::Detect(_))) {
        allocator::tune_for_short_runs();
    }
    let log = Log::start(is_daemon);
    let failure = command.and_then(execute).err();
    log.finish(failure.as_ref().map(Failure::line).as_deref());
    failure.map_or(ExitCode::SUCCESS, |failure| failure.exit_code())
}

fn execute(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(_) => descriptors::reserve(descriptors::FOR_DAEMON)?,
        // A testbed reserves its descriptors once it has read its config.
        Command::Testbed(_) => {}
        // These open one file at a time, or have had the limit checked by their parent.
        Command::Check(_)
        | Command::Beacon(_)
        | Command::Config
        | Command::Keygen(_)
        | Command::Plan(_)
        | Command::Completions { .. }
        | Command::ManPages { .. }
        | Command::ProbeHost
        | Command::RadioHost => {}
        _ => descriptors::reserve(descriptors::FOR_COMMAND)?,
    }
    match command {
        Command::Run(args) => run::run(&args),
        Command::Neighbors(args) => remote::neighbors(&args),
        Command::Status(args) => remote::status(&args),
        Command::Watch(args) => remote::watch(&args),
        Command::Discover(args) => remote::discover(&args),
        Command::Survey(args) => survey::survey(&args),
        Command::Network(args) => network::network(&args),
        Command::Locate(args) => locate::locate(&args),
        Command::Curve(args) => curve::curve(&args),
        Command::Testbed(args) => testbed::testbed(&args),
        Command::Simulate(args) => simulate::simulate(&args),
        Command::Detect(args) => detect::detect(&args),
        Command::Check(args) => settings::check(&args),
        Command::Config => settings::config(),
        Command::Keygen(args) => settings::keygen(&args),
        Command::Plan(args) => plan::plan(&args),
        Command::Bench(args) => bench::bench(&args),
        Command::Synth(subject) => synth::synth(&subject),
        Command::Beacon(args) => beacon::beacon(&args),
        Command::Probe(args) => probe::probe(&args),
        Command::Experiment(args) => experiment::experiment(&args),
        Command::Completions { shell } => reference::completions(shell),
        Command::ManPages { directory } => reference::man_pages(&directory),
        Command::ProbeHost => Ok(rollcall_radio::probe::serve()?),
        Command::RadioHost => Ok(rollcall_radio::serve()?),
    }
}

/// Writes a result. A reader that has left, as `head` does, is no failure.
fn print(text: impl Display) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written.context("cannot write to standard output")?),
    }
}

fn definition() -> clap::Command {
    let command = in_any_case(Cli::command());
    let (bold, mut list) = (*command.get_styles().get_header(), String::new());
    for (job, names) in JOBS {
        list += &format!("{bold}{job}:{bold:#}\n");
        for name in names.split(' ') {
            let about = command
                .find_subcommand(name)
                .and_then(clap::Command::get_about);
            list += &format!("  {name:12} {}\n", about.cloned().unwrap_or_default());
        }
        list.push('\n');
    }
    command.help_template(format!("{{about}}\n\n{{usage-heading}} {{usage}}\n\n{list}{bold}Options:{bold:#}\n{{options}}{{after-help}}"))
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
fn parse() -> Result<Command, Failure> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_help_lists_every_command_once() {
        let command = Cli::command();
        let shown = command
            .get_subcommands()
            .filter(|command| !command.is_hide_set());
        let mut shown = Vec::from_iter(shown.map(clap::Command::get_name));
        let mut listed = Vec::from_iter(JOBS.iter().flat_map(|(_, names)| names.split(' ')));
        shown.sort_unstable();
        listed.sort_unstable();
        assert_eq!(listed, shown);
    }
}

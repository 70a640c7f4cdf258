//! The inside of the `rollcall` binary. It is a library only so that fuzz targets can reach its
//! parsers, and has no interface for other programs.

mod bench;
mod cli;
mod client;
mod commands;
mod config;
mod control;
mod event;
mod experiment;
mod export;
mod failure;
#[cfg(fuzzing)]
pub mod fuzzing;
mod gateway;
mod http;
mod hub;
mod identity;
mod log;
mod memory;
mod metrics;
mod mixer;
mod mqtt;
mod output;
mod page;
mod pipeline;
mod probe;
mod recorder;
mod service;
mod services;
mod shutdown;
mod sigmf;
mod snapshot;
mod source;
mod state;
mod systemd;
mod text;
mod units;
mod word;

use std::process::ExitCode;

use cli::Command;
use failure::Failure;
use log::Log;

#[doc(hidden)]
pub fn main() -> ExitCode {
    shutdown::exit_on_panic();
    shutdown::survive_file_size_limit();
    let command = cli::parse();
    let log = Log::start(matches!(command, Ok(Command::Run(_))));
    let failure = command.and_then(execute).err();
    log.finish(failure.as_ref().map(Failure::line).as_deref());
    failure.map_or(ExitCode::SUCCESS, |failure| failure.exit_code())
}

fn execute(command: Command) -> Result<(), Failure> {
    match command {
        Command::Run(args) => commands::run(&args),
        Command::Neighbors(args) => commands::remote::neighbors(&args),
        Command::Status(args) => commands::remote::status(&args),
        Command::Watch(args) => commands::remote::watch(&args),
        Command::Discover(args) => commands::remote::discover(&args),
        Command::Detect(args) => commands::detect(&args),
        Command::Check(args) => commands::check(&args),
        Command::Config => commands::config(),
        Command::Plan(args) => commands::plan(&args),
        Command::Bench(args) => commands::bench(&args),
        Command::Synth(subject) => commands::synth(&subject),
        Command::Probe(args) => commands::probe(&args),
        Command::Experiment(args) => commands::experiment(&args),
        Command::Completions { shell } => commands::completions(shell),
        Command::ManPages { directory } => commands::man_pages(&directory),
        Command::ProbeHost => Ok(probe::serve()?),
        Command::RadioHost => Ok(source::soapy::serve()?),
    }
}

/// Property tests draw the same cases in every run, so that none fails by chance.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    }
}

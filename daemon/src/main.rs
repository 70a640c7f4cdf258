//! The `rollcall` binary.

mod bench;
mod cli;
mod commands;
mod config;
mod event;
mod experiment;
mod failure;
mod gateway;
mod http;
mod hub;
mod identity;
mod metrics;
mod output;
mod pipeline;
mod probe;
mod recorder;
mod service;
mod shutdown;
mod sigmf;
mod snapshot;
mod source;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use cli::Command;
use failure::Failure;

fn main() -> ExitCode {
    shutdown::exit_on_panic();
    shutdown::survive_file_size_limit();
    match cli::parse().and_then(execute) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            // With standard error gone, the status is all that is left to tell.
            let _ = writeln!(io::stderr(), "error: {}", failure.line());
            failure.exit_code()
        }
    }
}

fn execute(command: Command) -> Result<(), Failure> {
    log_to_stderr();
    match command {
        Command::Run(args) => commands::run(&args),
        Command::Detect(args) => commands::detect(&args),
        Command::Check(args) => commands::check(&args),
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

fn log_to_stderr() {
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .without_time();
    match io::stderr().is_terminal() {
        true => log.init(),
        false => log.with_ansi(false).init(),
    }
}

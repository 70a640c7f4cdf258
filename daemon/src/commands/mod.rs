//! The commands, a file for each, and what they share.

mod bench;
mod detect;
mod experiment;
mod plan;
mod probe;
mod reference;
pub mod remote;
mod run;
mod settings;
mod synth;

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;

pub use bench::bench;
pub use detect::detect;
pub use experiment::experiment;
pub use plan::{PlanArgs, plan};
pub use probe::probe;
pub use reference::{completions, man_pages};
pub use run::run;
pub use settings::{check, config};
pub use synth::synth;

use crate::cli::CommonArgs;
use crate::config::Config;
use crate::failure::Failure;

fn load(args: &CommonArgs) -> Result<Config, Failure> {
    let mut config = Config::load(args.config.as_deref()).map_err(Failure::BadCall)?;
    if let Some(kind) = args.detector() {
        config.detector.kind = kind;
    }
    config.pipeline.threads = args.search.threads.or(config.pipeline.threads);
    Ok(config)
}

/// Writes a result. A reader that has left, as `head` does, is no failure.
fn print(text: impl Display) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written.context("cannot write to standard output")?),
    }
}

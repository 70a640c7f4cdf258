//! The commands, a file for each, and what they share.

mod bench;
mod check;
mod detect;
mod experiment;
mod plan;
mod probe;
mod reference;
mod run;
mod synth;

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;

pub use bench::bench;
pub use check::check;
pub use detect::detect;
pub use experiment::experiment;
pub use plan::{PlanArgs, plan};
pub use probe::probe;
pub use reference::{completions, man_pages};
pub use run::run;
pub use synth::synth;

use crate::cli::CommonArgs;
use crate::config::{Config, SourceSettings};
use crate::failure::Failure;
use crate::source::recording::{Recording, RecordingSettings};

fn load(args: &CommonArgs) -> Result<Config, Failure> {
    let mut config = Config::load(args.config.as_deref()).map_err(Failure::BadCall)?;
    if let Some(kind) = args.detector() {
        config.detector.kind = kind;
    }
    config.pipeline.threads = args.search.threads.or(config.pipeline.threads);
    Ok(config)
}

fn open_recording(settings: &RecordingSettings) -> Result<Recording, Failure> {
    Recording::open(settings).map_err(|error| match error.is_bad_call() {
        true => Failure::bad_call(error),
        false => Failure::Other(error.into()),
    })
}

/// Writes a result. A reader that has left, as `head` does, is no failure.
fn print(text: impl Display) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written.context("cannot write to standard output")?),
    }
}

/// Who we are and what we listen to, so that nobody takes the simulator for a radio.
fn introduction(config: &Config, source: &SourceSettings) -> String {
    let sends = match source {
        SourceSettings::Sim(..) => true,
        SourceSettings::Soapy(radio) => radio.transmit.is_some(),
        SourceSettings::File(_) => false,
    };
    let role = match (config.node.id, sends) {
        (Some(id), true) => format!("sending and listening as node {id}"),
        (Some(id), _) => format!("listening only, as node {id},"),
        (None, _) => "listening".into(),
    };
    match source {
        SourceSettings::Sim(..) => format!("{role} on a simulated network"),
        SourceSettings::File(file) => format!("{role} to the recording {:?}", file.path),
        SourceSettings::Soapy(radio) => {
            let megahertz = radio.frequency_hz / 1e6;
            format!("{role} on {megahertz} MHz with {:?}", radio.args)
        }
    }
}

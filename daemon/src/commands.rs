//! What each command opens before the gateway takes over.

use std::io::{self, Write};

use anyhow::Context;
use rollcall_protocol::AfterRound;

use crate::cli::{CheckArgs, CommonArgs, DetectArgs, RunArgs};
use crate::config::{Config, SourceSettings};
use crate::failure::{Failure, printable};
use crate::gateway::{Gateway, Radio, Schedule};
use crate::http;
use crate::shutdown::Shutdown;
use crate::source::recording::{Recording, RecordingSettings};
use crate::source::simulator::SimulatorSource;
use crate::source::soapy::SoapySource;

pub fn run(args: &RunArgs) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let config = load(&args.common)?;
    let source = config.source().map_err(Failure::BadCall)?;
    let listener = http::bind(config.http.listen)?;
    let radio = open(&source, &config)?;
    let gateway = Gateway::new(&config, radio, args.common.style())?;
    tracing::info!("{}", introduction(&config, &source));
    Ok(gateway.run(Some(listener), args.limit, shutdown)?)
}

pub fn detect(args: &DetectArgs) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let mut config = load(&args.common)?;
    // A bystander that hears the whole recording, and every node in it.
    config.protocol.after_round = AfterRound::Maintain;
    config.node.id = None;
    let radio = open_recording(&RecordingSettings {
        path: args.file.clone(),
        format: args.format,
        sample_rate: args.sample_rate,
        offset_hz: args.offset,
    })?;
    let gateway = Gateway::new(&config, radio, args.common.style())?;
    Ok(gateway.run(None, None, shutdown)?)
}

pub fn check(args: &CheckArgs) -> Result<(), Failure> {
    let config = Config::load(Some(&args.config)).map_err(Failure::BadCall)?;
    let source = config.source().map_err(Failure::BadCall)?;
    let name = printable(&args.config.display().to_string());
    let introduction = introduction(&config, &source);
    let written = writeln!(io::stdout(), "{name} is valid: {introduction}");
    Ok(written.context("cannot write to standard output")?)
}

fn load(args: &CommonArgs) -> Result<Config, Failure> {
    let mut config = Config::load(args.config.as_deref()).map_err(Failure::BadCall)?;
    if let Some(kind) = args.detector() {
        config.detector.kind = kind;
    }
    Ok(config)
}

fn open(source: &SourceSettings, config: &Config) -> Result<Radio, Failure> {
    match source {
        SourceSettings::File(settings) => open_recording(settings),
        SourceSettings::Soapy(settings) => Ok(Radio::receiving(SoapySource::open(settings)?)),
        SourceSettings::Sim(settings, gateway) => {
            let (schedule, own_slots) = Schedule::new(config.air.slot_s());
            let simulator = SimulatorSource::new(settings, &config.air, gateway, own_slots);
            Ok(Radio {
                source: Box::new(simulator.map_err(Failure::bad_call)?),
                schedule: config.node.id.map(|_| schedule),
            })
        }
    }
}

fn open_recording(settings: &RecordingSettings) -> Result<Radio, Failure> {
    match Recording::open(settings) {
        Ok(recording) => Ok(Radio::receiving(recording)),
        Err(error) if error.is_bad_call() => Err(Failure::bad_call(error)),
        Err(error) => Err(Failure::Other(error.into())),
    }
}

/// Who we are and what we listen to, so that nobody takes the simulator for a radio.
fn introduction(config: &Config, source: &SourceSettings) -> String {
    let role = match (config.node.id, source) {
        (Some(id), SourceSettings::Sim(..)) => format!("sending and listening as node {id}"),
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

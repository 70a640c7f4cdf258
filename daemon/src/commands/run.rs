//! `rollcall run`: the daemon.

use anyhow::Context;

use super::{introduction, load, open_recording};
use crate::cli::RunArgs;
use crate::config::{Config, SourceSettings};
use crate::failure::Failure;
use crate::gateway::{Gateway, Radio, Schedule};
use crate::http;
use crate::shutdown::Shutdown;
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

fn open(source: &SourceSettings, config: &Config) -> Result<Radio, Failure> {
    match source {
        SourceSettings::File(settings) => Ok(Radio::receiving(open_recording(settings)?)),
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

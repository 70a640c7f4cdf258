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
use crate::source::soapy::fit::Unfit;

pub fn run(args: &RunArgs) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let config = load(&args.common)?;
    let source = config.source().map_err(Failure::BadCall)?;
    let listener = http::bind(config.http.listen)?;
    let radio = open(&source, &config)?;
    let gateway = Gateway::new(&config, radio, args.common.style())?;
    tracing::info!("{}", introduction(&config, &source));
    let outcome = gateway.run(Some((listener, &config.http)), args.limit, shutdown);
    outcome.map_err(|error| match error.is::<Unfit>() {
        true => Failure::BadCall(error),
        false => Failure::Other(error),
    })
}

fn open(source: &SourceSettings, config: &Config) -> Result<Radio, Failure> {
    match source {
        SourceSettings::File(settings) => Ok(Radio::receiving(open_recording(settings)?)),
        SourceSettings::Soapy(settings) => {
            let (schedule, own_slots) = Schedule::new(config);
            Ok(Radio {
                source: Box::new(SoapySource::new(settings, &config.air, own_slots)),
                schedule: settings.transmit.as_ref().map(|_| schedule),
            })
        }
        SourceSettings::Sim(settings, gateway) => {
            let (schedule, own_slots) = Schedule::new(config);
            let simulator = SimulatorSource::new(settings, &config.air, gateway, own_slots);
            Ok(Radio {
                source: Box::new(simulator.map_err(Failure::bad_call)?),
                schedule: config.node.id.map(|_| schedule),
            })
        }
    }
}

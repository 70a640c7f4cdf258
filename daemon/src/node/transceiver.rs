//! The source that a config names, and whether the receiver can take it.

use std::time::Instant;

use crossbeam_channel::Sender;
use num_complex::Complex32;
use rollcall_dsp::Receiver;
use rollcall_radio::Radio;
use rollcall_recordings::{Recording, RecordingSettings};
use rollcall_sim::Simulator;
use rollcall_sim::shared_air::Antenna;

use super::Schedule;
use crate::config::{Config, SourceSettings};
use crate::process::failure::Failure;
use crate::source::Source;
use crate::source::simulator::SimulatorSource;

/// A source that suits the receiver, and the schedule of its transmitter if it has one.
pub struct Transceiver {
    pub source: Box<dyn Source>,
    pub(super) schedule: Option<Schedule>,
    /// The node that made the recording which is the source, if its bursts are to be left out.
    pub recorded_by: Option<u32>,
    /// Where to send what is left of each block once its bursts are cancelled.
    pub residuals: Option<Sender<Vec<Complex32>>>,
}

impl Transceiver {
    /// Touches no device: one is opened only as it is read. A recording may give `config` its profile.
    pub fn open(config: &mut Config) -> Result<Self, Failure> {
        let (schedule, own_slots) = Schedule::new(config);
        match config.source().map_err(Failure::BadCall)? {
            SourceSettings::File(settings) => Self::replaying(open_recording(&settings)?, config),
            SourceSettings::Radio(settings) => {
                let radio = Radio::new(&settings, &config.air, own_slots);
                Self::new(radio, settings.transmit.map(|_| schedule), config)
            }
            SourceSettings::Sim(settings, gateway) => {
                let simulator =
                    Simulator::new(settings, &config.air, &gateway).map_err(Failure::bad_call)?;
                let source =
                    SimulatorSource::new(simulator, &config.air, gateway.sample_rate, own_slots);
                Self::new(source, config.node.id.map(|_| schedule), config)
            }
        }
    }

    /// A testbed's node, whose first sample is taken at `origin`.
    pub fn on_shared_air(
        config: &Config,
        origin: Instant,
        antenna: Antenna,
    ) -> Result<Self, Failure> {
        let (schedule, own_slots) = Schedule::new(config);
        let sample_rate = config.live_sample_rate().map_err(Failure::BadCall)?;
        let source = SimulatorSource::new(antenna, &config.air, sample_rate, own_slots);
        Self::new(source.starting_at(origin), Some(schedule), config)
    }

    /// Gives `config` the recording's profile, unless it has one of its own.
    pub fn replaying(mut recording: Recording, config: &mut Config) -> Result<Self, Failure> {
        if config.gives_air() {
            recording.warn_unless_made_on(&config.air);
        } else {
            let air = recording.air().map_err(anyhow::Error::from)?;
            (config.adopt_air(air.unwrap_or_default())).map_err(Failure::BadCall)?;
        }
        Receiver::validate(
            &config.air,
            Some(&recording.info().input()),
            &config.detector,
        )
        .map_err(|refusal| Failure::BadCall(recording.explain(refusal)))?;

        Self::new(recording, None, config)
    }

    fn new(
        source: impl Source + 'static,
        schedule: Option<Schedule>,
        config: &Config,
    ) -> Result<Self, Failure> {
        Receiver::validate(&config.air, Some(&source.info().input()), &config.detector)
            .map_err(Failure::bad_call)?;
        Ok(Self {
            source: Box::new(source),
            schedule,
            recorded_by: None,
            residuals: None,
        })
    }
}

pub fn open_recording(settings: &RecordingSettings) -> Result<Recording, Failure> {
    Recording::open(settings).map_err(|error| match error.is_bad_call() {
        true => Failure::bad_call(error),
        false => Failure::Other(error.into()),
    })
}

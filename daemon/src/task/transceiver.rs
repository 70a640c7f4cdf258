//! The source that a config names, and whether the receiver can take it.

use std::time::{Instant, SystemTime};

use crossbeam_channel::{Sender, bounded};
use num_complex::Complex32;
use rollcall_dsp::Receiver;
use rollcall_node::OwnSlot;
use rollcall_radio::Radio;
use rollcall_recordings::{Recording, RecordingSettings};
use rollcall_sim::Simulator;
use rollcall_sim::shared_air::Antenna;

use crate::config::{Config, SourceSettings};
use crate::process::clock::unix_s;
use crate::process::failure::Failure;
use crate::source::Source;
use crate::source::simulator::SimulatorSource;

/// Bounds the memory and the time of one planning step, however short the slots are.
const MAX_PLANNED_SLOTS: usize = 4096;

/// A source that suits the receiver, and its transmitter if it has one.
pub struct Transceiver {
    pub source: Box<dyn Source>,
    pub(super) transmitter: Option<Sender<OwnSlot>>,
    /// The node that made the recording which is the source, if its bursts are to be left out.
    pub(super) recorded_by: Option<u32>,
    /// Where to send what is left of each block once its bursts are cancelled.
    pub residuals: Option<Sender<Vec<Complex32>>>,
}

impl Transceiver {
    /// Touches no device: one is opened only as it is read. A recording may give `config` its profile.
    pub fn open(config: &mut Config) -> Result<Self, Failure> {
        let (transmitter, own_slots) = bounded(MAX_PLANNED_SLOTS);
        match config.source().map_err(Failure::BadCall)? {
            SourceSettings::File(settings) => Self::replaying(open_recording(&settings)?, config),
            SourceSettings::Radio(settings) => {
                let radio = Radio::new(&settings, &config.air, own_slots);
                Self::new(radio, settings.transmit.map(|_| transmitter), config)
            }
            SourceSettings::Sim(settings, gateway) => {
                let mut simulator =
                    Simulator::new(settings, &config.air, &gateway).map_err(Failure::bad_call)?;
                simulator.share_keys(
                    config.keys().map_err(Failure::BadCall)?,
                    unix_s(SystemTime::now()),
                );
                let source =
                    SimulatorSource::new(simulator, &config.air, gateway.sample_rate, own_slots);
                Self::new(source, config.node.id.map(|_| transmitter), config)
            }
        }
    }

    /// A testbed's node, whose first sample is taken at `origin`.
    pub fn on_shared_air(
        config: &Config,
        origin: Instant,
        antenna: Antenna,
        sends: bool,
    ) -> Result<Self, Failure> {
        let (transmitter, own_slots) = bounded(MAX_PLANNED_SLOTS);
        let sample_rate = config.live_sample_rate().map_err(Failure::BadCall)?;
        let source = SimulatorSource::new(antenna, &config.air, sample_rate, own_slots);
        Self::new(
            source.starting_at(origin),
            sends.then_some(transmitter),
            config,
        )
    }

    /// Gives `config` the recording's profile, unless it has one of its own.
    pub fn replaying(mut recording: Recording, config: &mut Config) -> Result<Self, Failure> {
        config.recorded_frequency_hz = recording.frequency_hz();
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
        Ok(Self {
            recorded_by: recording.own_node(),
            ..Self::new(recording, None, config)?
        })
    }

    fn new(
        source: impl Source + 'static,
        transmitter: Option<Sender<OwnSlot>>,
        config: &Config,
    ) -> Result<Self, Failure> {
        Receiver::validate(&config.air, Some(&source.info().input()), &config.detector)
            .map_err(Failure::bad_call)?;
        Ok(Self {
            source: Box::new(source),
            transmitter,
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

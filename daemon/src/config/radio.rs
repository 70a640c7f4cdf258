//! The `[radio]` table, and the source that it describes.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;

use rollcall_dsp::{Input, Receiver, SetupError, Timing};
use rollcall_node::advice::{Advisor, GainControl};
use rollcall_radio::{PathSettings, Protocol, RadioSettings, TransmitSettings, limits};
use rollcall_recordings::{RecordingSettings, SampleFormat};
use serde::{Deserialize, Serialize};

use super::Config;

/// The rate of a radio or the simulator, unless the file gives one.
const SAMPLES_PER_CHIP: f64 = 2.0;
/// Leaves 3 dB for the overshoot of a radio's own filters.
const TX_AMPLITUDE: f64 = 0.7;
const MAX_DUTY_CYCLE: f64 = 1.0;
const MIN_VISIT_S: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SourceKind {
    Sim,
    Soapy,
    File,
    #[serde(rename = "rtl_tcp")]
    RtlTcp,
    Zmq,
}

impl SourceKind {
    fn is_radio(self) -> bool {
        !matches!(self, Self::Sim | Self::File)
    }

    fn uses(self, key: &str, sends_over_zmq: bool) -> bool {
        match key {
            "transmit" | "tx_amplitude" | "max_duty_cycle" if sends_over_zmq => true,
            "transmit_address" => self == Self::Zmq,
            "source" | "sample_rate" | "frequency_hz" | "frequencies_hz" => true,
            "path" | "format" | "swap_iq" | "channels" => self == Self::File,
            "address" => matches!(self, Self::RtlTcp | Self::Zmq),
            "offset_hz" | "ppm" => self != Self::Sim,
            "channel" => matches!(self, Self::Soapy | Self::File),
            "gain_db" | "agc" => matches!(self, Self::Soapy | Self::RtlTcp),
            "max_duty_cycle" => matches!(self, Self::Soapy | Self::Sim),
            _ => self == Self::Soapy,
        }
    }
}

/// Keys of another source than the chosen one draw only a warning, so that one line switches
/// between them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RadioTable {
    source: Option<SourceKind>,
    sample_rate: Option<f64>,
    args: Option<String>,
    address: Option<String>,
    frequency_hz: Option<f64>,
    frequencies_hz: Vec<f64>,
    path: Option<PathBuf>,
    format: Option<SampleFormat>,
    offset_hz: Option<f64>,
    ppm: Option<f64>,
    swap_iq: bool,
    channel: Option<usize>,
    channels: Option<usize>,
    bandwidth_hz: Option<f64>,
    clock_source: Option<String>,
    time_source: Option<String>,
    agc: bool,
    antenna: Option<String>,
    gain_db: Option<f64>,
    gains: BTreeMap<String, f64>,
    stream_args: String,
    transmit: bool,
    transmit_address: Option<String>,
    loop_delay_s: f64,
    max_duty_cycle: Option<f64>,
    tx_amplitude: Option<f64>,
    tx_antenna: Option<String>,
    tx_gain_db: Option<f64>,
    tx_gains: BTreeMap<String, f64>,
    tx_stream_args: String,
}

impl RadioTable {
    /// The default table, with each key's default written out.
    pub(super) fn with_defaults_spelled_out() -> Self {
        Self {
            source: Some(SourceKind::Sim),
            ppm: Some(0.0),
            max_duty_cycle: Some(MAX_DUTY_CYCLE),
            tx_amplitude: Some(TX_AMPLITUDE),
            ..Self::default()
        }
    }
}

/// All that is needed to open a source.
pub enum SourceSettings<'a> {
    Sim(&'a rollcall_sim::Settings, rollcall_sim::Gateway),
    Radio(Box<RadioSettings>),
    File(RecordingSettings),
}

impl Config {
    /// The source to run on, checked as far as is possible without opening it.
    pub fn source(&self) -> anyhow::Result<SourceSettings<'_>> {
        match self.radio.source {
            Some(SourceKind::Soapy) => self.soapy(),
            Some(SourceKind::RtlTcp) => self.network(Protocol::RtlTcp {
                ppm: self.radio.ppm.map(|ppm| ppm.round() as i32),
            }),
            Some(SourceKind::Zmq) => self.network(Protocol::Zmq),
            Some(SourceKind::File) => self.recording(),
            // Simulated neighbors must never pass for those of a radio that was meant.
            None if self.radio.args.is_some() || self.radio.path.is_some() => {
                Err(self.radio_error("source is missing: set it to \"soapy\", \"file\" or \"sim\""))
            }
            None if self.radio.address.is_some() => {
                Err(self.radio_error("source is missing: set it to \"rtl_tcp\" or \"zmq\""))
            }
            Some(SourceKind::Sim) | None => self.simulator(),
        }
    }

    pub fn advisor(&self, input: Input, is_live: bool) -> Advisor {
        let mut advisor = Advisor::new(&self.air, input);
        (advisor.frequency_hz, advisor.ppm) = (self.channel_frequency_hz(), self.ppm());
        if is_live {
            (advisor.gain_control, advisor.is_live) = (self.gain_control(), true);
        }
        advisor
    }

    fn gain_control(&self) -> GainControl {
        match self.radio.source.unwrap_or(SourceKind::Sim) {
            SourceKind::Sim => GainControl::Simulator,
            SourceKind::File => GainControl::Recorder,
            SourceKind::Zmq => GainControl::Flowgraph,
            SourceKind::Soapy | SourceKind::RtlTcp if self.radio.agc => GainControl::Agc,
            SourceKind::Soapy | SourceKind::RtlTcp => GainControl::Fixed,
        }
    }

    pub(super) fn has_agc(&self) -> bool {
        self.gain_control() == GainControl::Agc
    }

    pub fn ppm(&self) -> f64 {
        self.radio.ppm.unwrap_or(0.0)
    }

    /// The largest share of the time that our bursts may fill.
    pub fn max_duty_cycle(&self) -> f64 {
        self.radio.max_duty_cycle.unwrap_or(MAX_DUTY_CYCLE)
    }

    /// The channel's frequency, if the source is a radio.
    pub fn frequency_hz(&self) -> Option<f64> {
        (self.channel_frequency_hz())
            .filter(|_| self.radio.source.is_some_and(SourceKind::is_radio))
    }

    /// The channel's frequency, whatever the source, or the first of a list.
    pub fn channel_frequency_hz(&self) -> Option<f64> {
        (self.radio.frequency_hz).or(self.radio.frequencies_hz.first().copied())
    }

    /// The frequencies that the node's tables belong to, if they are known.
    pub(super) fn frequencies_hz(&self) -> Vec<f64> {
        match self.radio.frequencies_hz.is_empty() {
            true => Vec::from_iter(self.recorded_frequency_hz.or(self.radio.frequency_hz)),
            false => self.radio.frequencies_hz.clone(),
        }
    }

    /// Checks what the protocol takes from `[radio]`, whatever the source.
    pub(super) fn validate_radio(&self) -> anyhow::Result<()> {
        let share = self.max_duty_cycle();
        if !(share > 0.0 && share <= 1.0) {
            let remedy = "give more than 0 and at most 1, as in 0.01 for 1 %";
            return Err(self.radio_error(format!("max_duty_cycle is {share}; {remedy}")));
        }
        let (list, protocol) = (&self.radio.frequencies_hz, &self.protocol);
        let is_impossible = |hertz: &f64| !(self.air.chip_rate / 2.0..1e12).contains(hertz);
        let faults = [
            (list.len() > 256, "may have 256 at most"),
            (
                self.radio.frequency_hz.is_some(),
                "stands in place of frequency_hz; remove one of them",
            ),
            (
                list.iter().any(is_impossible),
                "has one that no channel can have; write them as in [\"868.1 MHz\", \"868.5 MHz\"]",
            ),
            (
                !protocol.align_rounds,
                "needs align_rounds = true under [protocol], so that all nodes move together",
            ),
            (
                protocol
                    .round_interval_s
                    .is_some_and(|seconds| seconds < MIN_VISIT_S),
                "needs a round_interval_s of 2 or more, since a radio takes time to retune",
            ),
            (
                self.record.is_some(),
                "cannot be recorded, since a recording has one frequency; remove [record]",
            ),
            (
                matches!(self.radio.source, Some(SourceKind::File | SourceKind::Zmq)),
                "needs a source that can be tuned: \"soapy\", \"rtl_tcp\" or \"sim\"",
            ),
        ];
        match faults
            .into_iter()
            .find(|(is_so, _)| *is_so && !list.is_empty())
        {
            Some((_, fault)) => Err(self.radio_error(format!("frequencies_hz {fault}"))),
            None => Ok(()),
        }
    }

    pub fn warn_of_ignored_settings(&self) {
        self.warn_of_the_key();
        if let Some(warning) = self.ignored_settings() {
            tracing::warn!("{warning}");
        }
    }

    /// Names the keys of `[radio]` that have no effect on its source, unless they hold defaults.
    pub(super) fn ignored_settings(&self) -> Option<String> {
        let source = self.radio.source.unwrap_or(SourceKind::Sim);
        let given = toml::Table::try_from(&self.radio).ok()?;
        let defaults = toml::Table::try_from(RadioTable::with_defaults_spelled_out()).ok()?;
        let sends_over_zmq = source == SourceKind::Zmq && self.radio.transmit_address.is_some();
        let ignored = (given.iter()).filter(|&(key, value)| {
            !source.uses(key, sends_over_zmq) && defaults.get(key) != Some(value)
        });
        let keys: Vec<&str> = ignored.map(|(key, _)| key.as_str()).collect();
        let source = toml::Value::try_from(source).ok()?;
        (!keys.is_empty()).then(|| format!("[radio] source = {source} ignores {}", keys.join(", ")))
    }

    /// What `[radio]` says of a recording at `path`.
    pub fn recording_at(&self, path: PathBuf) -> RecordingSettings {
        let radio = &self.radio;
        RecordingSettings {
            path,
            format: radio.format,
            sample_rate: radio.sample_rate,
            offset_hz: radio.offset_hz,
            channel: radio.channel,
            channels: radio.channels,
            frequency_hz: self.channel_frequency_hz(),
            ppm: self.ppm(),
            swap_iq: radio.swap_iq,
        }
    }

    pub(super) fn is_simulated(&self) -> bool {
        matches!(self.radio.source, Some(SourceKind::Sim) | None)
    }

    pub fn gives_sample_rate(&self) -> bool {
        self.radio.sample_rate.is_some()
    }

    fn simulator(&self) -> anyhow::Result<SourceSettings<'_>> {
        let mut gateway = rollcall_sim::Gateway::new(self.live_sample_rate()?);
        gateway.id = self.fixed_id();
        gateway.ttl_s = self.protocol.ttl_s;
        (self.sim.validate(&self.air, &gateway))
            .map_err(|error| self.document.error("sim", error))?;
        Ok(SourceSettings::Sim(&self.sim, gateway))
    }

    fn soapy(&self) -> anyhow::Result<SourceSettings<'_>> {
        let radio = &self.radio;
        self.checked(RadioSettings {
            protocol: None,
            args: self.required(radio.args.clone(), "args", "\"driver=rtlsdr\"")?,
            frequency_hz: self.required(self.channel_frequency_hz(), "frequency_hz", "915e6")?,
            sample_rate: self.live_sample_rate()?,
            offset_hz: radio.offset_hz.unwrap_or(0.0),
            ppm: self.ppm(),
            channel: radio.channel.unwrap_or(0),
            bandwidth_hz: radio.bandwidth_hz,
            clock_source: radio.clock_source.clone(),
            time_source: radio.time_source.clone(),
            agc: radio.agc,
            receive: PathSettings {
                antenna: radio.antenna.clone(),
                gain_db: radio.gain_db,
                gains: radio.gains.clone(),
                stream_args: radio.stream_args.clone(),
            },
            transmit: self.transmit(None),
        })
    }

    fn transmit(&self, address: Option<String>) -> Option<TransmitSettings> {
        let radio = &self.radio;
        self.node.id.filter(|_| radio.transmit)?;
        Some(TransmitSettings {
            amplitude: radio.tx_amplitude.unwrap_or(TX_AMPLITUDE),
            loop_delay_s: if address.is_some() {
                0.0
            } else {
                radio.loop_delay_s
            },
            address,
            path: PathSettings {
                antenna: radio.tx_antenna.clone(),
                gain_db: radio.tx_gain_db,
                gains: radio.tx_gains.clone(),
                stream_args: radio.tx_stream_args.clone(),
            },
        })
    }

    fn network(&self, protocol: Protocol) -> anyhow::Result<SourceSettings<'_>> {
        let radio = &self.radio;
        let mut settings = RadioSettings {
            protocol: Some(protocol),
            args: self.required(radio.address.clone(), "address", protocol.example_address())?,
            sample_rate: self.live_sample_rate()?,
            offset_hz: radio.offset_hz.unwrap_or(0.0),
            ppm: self.ppm(),
            ..RadioSettings::default()
        };
        // An oscillator's error in hertz follows from the frequency.
        if protocol != Protocol::Zmq || self.ppm() != 0.0 || radio.frequency_hz.is_some() {
            settings.frequency_hz =
                self.required(self.channel_frequency_hz(), "frequency_hz", "915e6")?;
        }
        match protocol {
            Protocol::RtlTcp { ppm } => {
                (settings.agc, settings.receive.gain_db) = (radio.agc, radio.gain_db);
                settings
                    .validate()
                    .map_err(|error| self.radio_error(error))?;
                settings.ppm -= f64::from(ppm.unwrap_or(0));
            }
            Protocol::Zmq => {
                // Nothing in the stream tells its rate, so no default can stand in for it.
                self.required(radio.sample_rate, "sample_rate", "1e6")?;
                settings.transmit = (radio.transmit_address.clone())
                    .and_then(|address| self.transmit(Some(address)));
                if settings.transmit.is_some() && self.air.timing == Timing::Shared {
                    return Err(self.radio_error(
                        "transmit_address cannot hit a shared slot, since a flowgraph's latency is not known; use timing = \"free\" under [air]",
                    ));
                }
            }
        }
        self.checked(settings)
    }

    fn checked(&self, settings: RadioSettings) -> anyhow::Result<SourceSettings<'_>> {
        (settings.validate()).map_err(|error| self.radio_error(error))?;
        let is_too_low = |&hertz: &f64| hertz < self.air.chip_rate / 2.0;
        if let Some(hertz) = settings.known_frequency_hz().filter(is_too_low) {
            return Err(self.radio_error(format!(
                "frequency_hz is {hertz} Hz, too low for the channel; did you mean \"{hertz} MHz\"?"
            )));
        }
        limits::check_rx(&self.air, settings.sample_rate, settings.offset_hz)
            .map_err(|error| self.radio_error(error))?;
        if settings.transmit.is_some() {
            limits::check_burst_length(&self.air, settings.sample_rate)
                .map_err(|error| self.radio_error(error))?;
        }
        let mut corrected = Input::new(settings.corrected(settings.sample_rate));
        corrected.offset_hz = settings.channel_offset_hz();
        Receiver::validate(&self.air, Some(&corrected), &self.detector)
            .map_err(|error| self.radio_error(format!("ppm: {error}")))?;
        if settings.time_source.is_none() {
            limits::check_host_timing(&self.air)
                .map_err(|error| self.document.error("air", format!("guard_chips: {error}")))?;
        }
        Ok(SourceSettings::Radio(Box::new(settings)))
    }

    fn recording(&self) -> anyhow::Result<SourceSettings<'_>> {
        let radio = &self.radio;
        let path = self.required(radio.path.as_ref(), "path", "\"capture.sigmf-meta\"")?;
        let settings = self.recording_at(self.document.resolve("radio", "path", path)?);
        (settings.validate()).map_err(|error| self.radio_error(error))?;
        if let Some(sample_rate) = radio.sample_rate {
            let mut input = Input::new(sample_rate);
            input.offset_hz = radio.offset_hz.unwrap_or(0.0);
            input.real = radio.format.is_some_and(SampleFormat::is_real);
            self.validate_input(&input)?;
        }
        Ok(SourceSettings::File(settings))
    }

    pub fn live_sample_rate(&self) -> anyhow::Result<f64> {
        let default = SAMPLES_PER_CHIP * self.air.chip_rate;
        let sample_rate = self.radio.sample_rate.unwrap_or(default);
        self.validate_input(&Input::new(sample_rate))?;
        Ok(sample_rate)
    }

    fn validate_input(&self, input: &Input) -> anyhow::Result<()> {
        Receiver::validate(&self.air, Some(input), &self.detector).map_err(|error| match error {
            SetupError::Offset { .. } => self.radio_error(format!("offset_hz: {error}")),
            SetupError::Profile(_) => self.document.error("air", error),
            _ => self.radio_error(format!("sample_rate: {error}")),
        })
    }

    fn required<T>(&self, value: Option<T>, key: &str, example: &str) -> anyhow::Result<T> {
        let remedy = || format!("{key} is missing: add it, as in {key} = {example}");
        value.ok_or_else(|| self.radio_error(remedy()))
    }

    fn radio_error(&self, message: impl Display) -> anyhow::Error {
        self.document.error("radio", message)
    }
}

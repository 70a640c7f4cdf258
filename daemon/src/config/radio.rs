//! The `[radio]` table, and the source that it describes.

use std::fmt::Display;
use std::path::PathBuf;

use rollcall_dsp::{Input, Receiver, SetupError};
use serde::Deserialize;

use super::Config;
use crate::source::recording::{RecordingSettings, SampleFormat};
use crate::source::soapy::SoapySettings;

/// The rate of a radio or the simulator, unless the file gives one.
const SAMPLES_PER_CHIP: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SourceKind {
    Sim,
    Soapy,
    File,
}

/// Keys of another source than the chosen one are allowed, so that one line switches between them.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RadioTable {
    source: Option<SourceKind>,
    sample_rate: Option<f64>,
    args: Option<String>,
    frequency_hz: Option<f64>,
    path: Option<PathBuf>,
    format: Option<SampleFormat>,
    offset_hz: Option<f64>,
}

/// All that is needed to open a source.
pub enum SourceSettings<'a> {
    Sim(&'a rollcall_sim::Settings, rollcall_sim::Gateway),
    Soapy(SoapySettings),
    File(RecordingSettings),
}

impl Config {
    /// The source to run on, checked as far as is possible without opening it.
    pub fn source(&self) -> anyhow::Result<SourceSettings<'_>> {
        match self.radio.source {
            Some(SourceKind::Soapy) => self.soapy(),
            Some(SourceKind::File) => self.recording(),
            // Simulated neighbors must never pass for those of a radio that was meant.
            None if self.radio.args.is_some() || self.radio.path.is_some() => {
                Err(self.radio_fault("source is missing: set it to \"soapy\", \"file\" or \"sim\""))
            }
            Some(SourceKind::Sim) | None => self.simulator(),
        }
    }

    fn simulator(&self) -> anyhow::Result<SourceSettings<'_>> {
        let mut gateway = rollcall_sim::Gateway::new(self.live_sample_rate()?);
        gateway.id = self.node.id;
        gateway.ttl_s = self.protocol.ttl_s;
        (self.sim.validate(&self.air, &gateway))
            .map_err(|error| self.document.fault("sim", error))?;
        Ok(SourceSettings::Sim(&self.sim, gateway))
    }

    fn soapy(&self) -> anyhow::Result<SourceSettings<'_>> {
        let radio = &self.radio;
        if radio.offset_hz.is_some_and(|offset_hz| offset_hz != 0.0) {
            let remedy = "offset_hz is for recordings: remove it, and tune with frequency_hz";
            return Err(self.radio_fault(remedy));
        }
        let settings = SoapySettings {
            args: self.required(radio.args.clone(), "args", "\"driver=rtlsdr\"")?,
            frequency_hz: self.required(radio.frequency_hz, "frequency_hz", "915e6")?,
            sample_rate: self.live_sample_rate()?,
        };
        (settings.validate()).map_err(|error| self.radio_fault(error))?;
        Ok(SourceSettings::Soapy(settings))
    }

    fn recording(&self) -> anyhow::Result<SourceSettings<'_>> {
        let radio = &self.radio;
        let path = self.required(radio.path.as_ref(), "path", "\"capture.sigmf-meta\"")?;
        let settings = RecordingSettings {
            path: self.document.resolve(path),
            format: radio.format,
            sample_rate: radio.sample_rate,
            offset_hz: radio.offset_hz,
        };
        (settings.validate()).map_err(|error| self.radio_fault(error))?;
        if let Some(sample_rate) = radio.sample_rate {
            let mut input = Input::new(sample_rate);
            input.offset_hz = radio.offset_hz.unwrap_or(0.0);
            input.real = radio.format.is_some_and(SampleFormat::is_real);
            self.validate_input(&input)?;
        }
        Ok(SourceSettings::File(settings))
    }

    fn live_sample_rate(&self) -> anyhow::Result<f64> {
        let default = SAMPLES_PER_CHIP * self.air.chip_rate;
        let sample_rate = self.radio.sample_rate.unwrap_or(default);
        self.validate_input(&Input::new(sample_rate))?;
        Ok(sample_rate)
    }

    fn validate_input(&self, input: &Input) -> anyhow::Result<()> {
        Receiver::validate(&self.air, Some(input), &self.detector).map_err(|error| match error {
            SetupError::Offset { .. } => self.radio_fault(format!("offset_hz: {error}")),
            _ => self.radio_fault(format!("sample_rate: {error}")),
        })
    }

    fn required<T>(&self, value: Option<T>, key: &str, example: &str) -> anyhow::Result<T> {
        let remedy = || format!("{key} is missing: add it, as in {key} = {example}");
        value.ok_or_else(|| self.radio_fault(remedy()))
    }

    fn radio_fault(&self, message: impl Display) -> anyhow::Error {
        self.document.fault("radio", message)
    }
}

//! Which radio to open, and how to set it up.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::network::{Protocol, is_address};

pub const NOT_BUILT: &str = "radio.source is \"soapy\", but this rollcall was built without \
    SoapySDR; build it with its default features";

const MAX_PPM: f64 = 1000.0;
const MAX_LOOP_DELAY_S: f64 = 0.002;
const MAX_GAIN_DB: f64 = 200.0;

/// Whatever is `None` or empty stays as the driver has it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RadioSettings {
    /// `None` for SoapySDR.
    pub protocol: Option<Protocol>,
    /// SoapySDR device arguments, such as `driver=uhd,serial=31C9237`, or else a server's address.
    pub args: String,
    pub frequency_hz: f64,
    /// The rate to ask for. The radio may give another.
    pub sample_rate: f64,
    /// The radio is tuned this far below the channel.
    pub offset_hz: f64,
    /// How fast the radio's oscillator runs.
    pub ppm: f64,
    pub channel: usize,
    pub bandwidth_hz: Option<f64>,
    pub clock_source: Option<String>,
    /// Where the pulse per second comes from that sets the radio's time.
    pub time_source: Option<String>,
    /// Our own AGC sets the RX gain.
    pub agc: bool,
    pub receive: PathSettings,
    /// With `None`, no transmit stream is ever opened.
    pub transmit: Option<TransmitSettings>,
}

/// The settings that RX and TX each have.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PathSettings {
    pub antenna: Option<String>,
    pub gain_db: Option<f64>,
    /// The gain of single amplifiers, by name.
    pub gains: BTreeMap<String, f64>,
    pub stream_args: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TransmitSettings {
    /// The beacon's peak, as a share of full scale.
    pub amplitude: f64,
    /// Where a flowgraph gets our samples.
    pub address: Option<String>,
    /// From a burst's timestamp to that of its reception, on such a radio.
    pub loop_delay_s: f64,
    pub path: PathSettings,
}

impl RadioSettings {
    /// Checks the values, opening nothing. Any error is a fault of the config.
    pub fn validate(&self) -> Result<()> {
        match self.protocol {
            Some(protocol) => protocol.validate(&self.args, self.tuned_hz(), self.sample_rate)?,
            None => {
                ensure!(cfg!(feature = "soapy"), NOT_BUILT);
                validate_args(&self.args)?;
            }
        }
        for (key, value, example) in [
            ("frequency_hz", self.known_frequency_hz(), "915e6"),
            ("sample_rate", Some(self.sample_rate), "1e6"),
            ("bandwidth_hz", self.bandwidth_hz, "1.5e6"),
        ] {
            let Some(value) = value else { continue };
            ensure!(
                value.is_finite() && value > 0.0,
                "radio.{key} is {value}; give a positive number, such as {example}"
            );
        }
        validate_magnitude("ppm", self.ppm, MAX_PPM)?;
        validate_text("clock_source", self.clock_source.as_deref())?;
        validate_text("time_source", self.time_source.as_deref())?;
        ensure!(
            !self.agc || self.receive.gains.is_empty(),
            "radio.agc would override gains; remove one of the two"
        );
        self.receive.validate("")?;
        self.transmit
            .iter()
            .try_for_each(TransmitSettings::validate)
    }

    /// A flowgraph tunes its own radio, and need not say where to.
    pub fn known_frequency_hz(&self) -> Option<f64> {
        Some(self.frequency_hz).filter(|&hz| hz != 0.0 || self.protocol != Some(Protocol::Zmq))
    }

    /// What to look at when it does not answer.
    pub fn remedy_for_silence(&self) -> &'static str {
        match self.protocol {
            Some(_) => "check its server and the network",
            None => "check its cable and power",
        }
    }

    /// The value of `driver=`.
    pub fn driver_name(&self) -> &str {
        driver_in(&self.args)
    }

    /// The frequency that the radio is asked for, in both directions.
    pub fn tuned_hz(&self) -> f64 {
        self.frequency_hz - self.offset_hz
    }

    /// Converts a rate or frequency from its nominal value to its true one, given the oscillator's error.
    pub fn corrected(&self, nominal_hz: f64) -> f64 {
        nominal_hz + nominal_hz * self.ppm * 1e-6
    }

    /// Where the channel truly lies in the samples.
    pub fn channel_offset_hz(&self) -> f64 {
        self.frequency_hz - self.corrected(self.tuned_hz())
    }
}

impl PathSettings {
    /// `prefix` begins the keys of this direction.
    fn validate(&self, prefix: &str) -> Result<()> {
        let key = |name| format!("{prefix}{name}");
        validate_text(&key("antenna"), self.antenna.as_deref())?;
        validate_magnitude(&key("gain_db"), self.gain_db.unwrap_or(0.0), MAX_GAIN_DB)?;
        for (name, &gain_db) in &self.gains {
            validate_text(&key("gains"), Some(name))?;
            validate_magnitude(&key("gains"), gain_db, MAX_GAIN_DB)?;
        }
        validate_pairs(&key("stream_args"), &self.stream_args, "bufflen=16384")
    }
}

impl TransmitSettings {
    fn validate(&self) -> Result<()> {
        // Several drivers wrap a sample of exactly 1 around to -1.
        ensure!(
            self.amplitude > 0.0 && self.amplitude <= 0.99,
            "radio.tx_amplitude is {}; give more than 0 and at most 0.99",
            self.amplitude
        );
        ensure!(
            (0.0..=MAX_LOOP_DELAY_S).contains(&self.loop_delay_s),
            "radio.loop_delay_s is {}; give 0 to {MAX_LOOP_DELAY_S}, as in \"45 us\"",
            self.loop_delay_s
        );
        if let Some(address) = &self.address {
            ensure!(
                is_address(&address.replacen('*', "any", 1)),
                "radio.transmit_address is {address:?}; give the host and port to bind, such as \"tcp://127.0.0.1:5556\""
            );
        }
        self.path.validate("tx_")
    }
}

fn validate_magnitude(key: &str, value: f64, max: f64) -> Result<()> {
    ensure!(
        value.abs() <= max,
        "radio.{key} holds {value}; give -{max} to {max}"
    );
    Ok(())
}

fn validate_text(key: &str, text: Option<&str>) -> Result<()> {
    let text = text.unwrap_or_default();
    ensure!(
        !text.contains('\0'),
        "radio.{key} holds a NUL character; remove it"
    );
    ensure!(
        text.len() <= 4096,
        "radio.{key} is over 4096 bytes long; shorten it"
    );
    Ok(())
}

/// SoapySDR silently drops what it cannot parse.
fn validate_pairs(key: &str, pairs: &str, example: &str) -> Result<()> {
    validate_text(key, Some(pairs))?;
    for pair in pairs.split(',').filter(|pair| !pair.trim().is_empty()) {
        let (name, _) = pair.split_once('=').unwrap_or_default();
        ensure!(
            !name.trim().is_empty(),
            "radio.{key} holds {pair:?}, which is not key=value; write it as in {example:?}"
        );
    }
    Ok(())
}

/// With no driver named, SoapySDR opens the first radio it finds.
pub fn validate_args(args: &str) -> Result<()> {
    validate_pairs("args", args, "driver=rtlsdr,serial=0001")?;
    ensure!(
        !driver_in(args).is_empty(),
        "radio.args names no driver, so any radio could open; add one, as in \"driver=rtlsdr\""
    );
    Ok(())
}

pub fn driver_in(args: &str) -> &str {
    value_in(args, "driver").unwrap_or_default()
}

/// The last value of `key`, which is the one that counts, unless it is empty.
pub fn value_in<'a>(args: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = args.rsplit(',').filter_map(|pair| pair.split_once('='));
    let (_, value) = pairs.find(|(name, _)| name.trim() == key)?;
    Some(value.trim()).filter(|value| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fast_oscillator_puts_the_channel_lower_and_samples_faster() {
        let settings = RadioSettings {
            frequency_hz: 1000.1e6,
            offset_hz: 100e3,
            ppm: 20.0,
            ..RadioSettings::default()
        };
        assert!((settings.channel_offset_hz() - 80e3).abs() < 1e-3);
        assert!((settings.corrected(1e6) - 1_000_020.0).abs() < 1e-6);
    }

    #[test]
    fn args_must_name_a_driver_and_lose_nothing() {
        for good in [
            "driver=uhd",
            " serial = 1 , driver = uhd ,",
            "driver=x,a=b=c",
        ] {
            assert!(validate_args(good).is_ok(), "{good}");
        }
        for bad in [
            "",
            "rtlsdr",
            "serial=1",
            "driver=",
            "remote:driver=uhd",
            "driver=uhd,driver=",
            "driver=uhd,31C9237",
            "driver=u\0hd",
        ] {
            assert!(validate_args(bad).is_err(), "{bad}");
        }
    }
}

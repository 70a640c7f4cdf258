//! Whether and how a radio can run a profile.

use std::fmt::Write;

use rollcall_dsp::{Profile, Timing};
use serde::Serialize;

use super::query::DeviceInfo;
use crate::hardware::advice;
use crate::hardware::drivers::{Driver, TxMode};
use crate::hardware::limits::{self, Unsupported};
use crate::hardware::settings::driver_in;

/// Examples for a config that names no frequency, of which the first that the radio covers is taken.
const EXAMPLE_FREQUENCIES_HZ: [f64; 3] = [915e6, 433.92e6, 2.45e9];

/// What the radio is wanted for.
pub struct Requirements {
    pub air: Profile,
    pub sample_rate: f64,
    /// The user chose the rate, so it is kept wherever it works.
    pub is_rate_given: bool,
    pub frequency_hz: Option<f64>,
    pub offset_hz: f64,
    pub channel: usize,
}

#[derive(Debug, Serialize)]
pub struct Support {
    pub able: bool,
    /// How, or why not and what would work.
    pub detail: String,
}

impl From<Result<String, Unsupported>> for Support {
    fn from(outcome: Result<String, Unsupported>) -> Self {
        Self {
            able: outcome.is_ok(),
            detail: outcome.unwrap_or_else(|unsupported| unsupported.0),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Verdict {
    /// Its entry in the table of drivers.
    pub driver: &'static str,
    pub receive: Support,
    pub transmit: Support,
    /// A `[radio]` table, if it can receive.
    pub config: Option<String>,
}

/// The settings with which a radio can receive.
struct Setup<'a> {
    sample_rate: f64,
    frequency_hz: f64,
    time_source: Option<&'a str>,
}

impl Verdict {
    pub fn of(args: &str, info: &DeviceInfo, required: &Requirements) -> Self {
        let name = driver_in(args);
        let driver = Driver::identify([info.driver_key.as_str(), &info.hardware_key, name]);
        let setup = Setup::choose(&driver, info, required);
        let receive = (setup.as_ref().map_err(Unsupported::clone))
            .map(|setup| format!("at {} samples a second", setup.sample_rate));
        let transmit = Support::from(match &setup {
            Ok(setup) => describe_tx(&driver, info, required, setup.sample_rate),
            Err(_) => Err(Unsupported("a node that sends must listen too".into())),
        });
        Self {
            driver: driver.name,
            receive: receive.into(),
            config: setup
                .ok()
                .map(|setup| setup.config(args, info, required, transmit.able)),
            transmit,
        }
    }
}

impl<'a> Setup<'a> {
    fn choose(
        driver: &Driver,
        info: &'a DeviceInfo,
        required: &Requirements,
    ) -> Result<Self, Unsupported> {
        if required.channel >= info.receive_channels {
            return Err(Unsupported(format!(
                "it has no receiver on channel {}",
                required.channel
            )));
        }
        let sample_rate = sample_rate(driver, info, required);
        limits::check_rx(&required.air, sample_rate, required.offset_hz).map_err(|unsupported| {
            match sample_rate < required.air.chip_rate {
                true => Unsupported(format!("it samples too slowly: set chip_rate = {sample_rate} or less in [air], on every node")),
                false => unsupported,
            }
        })?;
        Ok(Self {
            sample_rate,
            frequency_hz: frequency_hz(info, required)?,
            time_source: time_source(driver, info, &required.air)?,
        })
    }

    /// The config never enables the transmitter, and sets its gain to the minimum for when the user does.
    fn config(
        &self,
        args: &str,
        info: &DeviceInfo,
        required: &Requirements,
        can_send: bool,
    ) -> String {
        let mut text = format!("[radio]\nsource = \"soapy\"\nargs = {}\n", quoted(args));
        let mut line = |line: String| writeln!(text, "{line}").expect("a string takes any text");
        let note = if required.frequency_hz.is_none() {
            "  # an example: set your network's"
        } else {
            ""
        };
        line(format!("frequency_hz = {}{note}", self.frequency_hz));
        line(format!("sample_rate = {}", self.sample_rate));
        if required.offset_hz != 0.0 {
            line(format!("offset_hz = {}", required.offset_hz));
        }
        if required.channel != 0 {
            line(format!("channel = {}", required.channel));
        }
        let antenna = info.receive.antenna.as_deref();
        if let Some(port) = antenna.and_then(|port| advice::better_antenna(port, self.frequency_hz))
        {
            line(format!("antenna = {}  # the high-band port", quoted(port)));
        }
        if let Some((least, most)) = info.receive.gain_range_db {
            let gain_db = least.midpoint(most).round().clamp(least, most);
            line(format!("gain_db = {gain_db}"));
            line("agc = true  # starts from gain_db".into());
        }
        if let Some(source) = self.time_source {
            line(format!(
                "time_source = {}  # needs a pulse per second",
                quoted(source)
            ));
        }
        if let Some((least, most)) = info.transmit.as_ref().and_then(|tx| tx.gain_range_db) {
            // Some drivers cut a gain to whole decibels.
            let gain_db = least.ceil().min(most);
            line(format!(
                "tx_gain_db = {gain_db}  # the weakest: raise it until you are heard"
            ));
        }
        if can_send {
            line("# transmit = true  # needs an id in [node], and the right to transmit".into());
        }
        text
    }
}

/// A TOML string on one line, whose escapes are also JSON's.
fn quoted(text: &str) -> String {
    let json = serde_json::Value::from(text).to_string();
    let escaped = json.chars().map(|c| match c.is_control() {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    });
    escaped.collect()
}

/// The lowest listed rate that is at least the one asked for, or else the highest.
fn sample_rate(driver: &Driver, info: &DeviceInfo, required: &Requirements) -> f64 {
    let advised = driver.advised_rate.filter(|_| !required.is_rate_given);
    let wanted = required.sample_rate.max(advised.unwrap_or(0.0));
    let nearest = (info.sample_rates.iter()).map(|span| wanted.clamp(*span.start(), *span.end()));
    let enough = nearest
        .clone()
        .filter(|&rate| rate >= wanted)
        .reduce(f64::min);
    enough.or(nearest.reduce(f64::max)).unwrap_or(wanted)
}

fn frequency_hz(info: &DeviceInfo, required: &Requirements) -> Result<f64, Unsupported> {
    let spans = &info.frequencies_hz;
    let covers = |hz: &f64| {
        spans.is_empty()
            || spans
                .iter()
                .any(|span| span.contains(&(hz - required.offset_hz)))
    };
    match required.frequency_hz {
        Some(hz) if covers(&hz) => Ok(hz),
        Some(hz) => Err(Unsupported(format!(
            "it cannot tune to {hz} Hz: change frequency_hz in [radio]"
        ))),
        None => Ok((EXAMPLE_FREQUENCIES_HZ.into_iter().find(covers))
            .unwrap_or_else(|| spans[0].start().midpoint(*spans[0].end()).round())),
    }
}

/// Where a pulse per second must come from, if the host's clock is too coarse for the slots.
fn time_source<'a>(
    driver: &Driver,
    info: &'a DeviceInfo,
    air: &Profile,
) -> Result<Option<&'a str>, Unsupported> {
    let Err(unsupported) = limits::check_host_timing(air) else {
        return Ok(None);
    };
    let external = info.time_sources.iter().find(|name| *name == "external");
    match external.filter(|_| driver.has_timestamps) {
        Some(name) => Ok(Some(name)),
        None => Err(unsupported),
    }
}

fn describe_tx(
    driver: &Driver,
    info: &DeviceInfo,
    required: &Requirements,
    sample_rate: f64,
) -> Result<String, Unsupported> {
    if required.channel >= info.transmit_channels || driver.tx_mode == TxMode::RxOnly {
        return Err(Unsupported("it only receives".into()));
    }
    limits::check_tx(driver, &required.air, sample_rate)?;
    let how = match (driver.tx_mode, required.air.timing) {
        (TxMode::Timed { .. }, _) => "timed bursts",
        (TxMode::HalfDuplex { .. }, _) => "untimed bursts, and it is deaf while it turns around",
        (_, Timing::Shared) => "untimed bursts, whose latency the guard must cover",
        _ => "untimed bursts",
    };
    Ok(how.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drivers_text_stays_one_string_in_the_config() {
        let text = "a\"\n[node]\\ \x1b[2J\x7f\u{9b}é";
        let line = format!("args = {}", quoted(text));
        assert!(!line.contains(char::is_control));
        assert_eq!(
            line.parse::<toml::Table>().unwrap()["args"].as_str(),
            Some(text)
        );
    }
}

//! Applies the settings to an open device.
//!
//! Drivers ignore or merely log much that they cannot do, so each value is first held against
//! what the device says it offers. A mismatch is [`Unsupported`]; any other error may pass.

use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rollcall_dsp::Profile;
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, Direction, Range};

use crate::clock::unix_ns;
use crate::hardware::drivers::Driver;
use crate::hardware::limits::{self, Unsupported};
use crate::hardware::settings::{PathSettings, SoapySettings};

const SECOND_NS: i64 = 1_000_000_000;
/// How far the system clock may be from the pulse.
const PPS_MARGIN_NS: i64 = SECOND_NS / 5;

/// Sets up both directions, and returns the rate that the radio gives by its own clock.
pub fn apply(
    device: &Device,
    driver: &Driver,
    settings: &SoapySettings,
    profile: &Profile,
) -> Result<f64> {
    let chain = |direction| Chain {
        device,
        direction,
        channel: settings.channel,
    };
    let channels = device.num_channels(Rx).map_err(describe)?;
    if channels <= settings.channel {
        bail!(Unsupported(format!(
            "it has {channels} receive channels, counted from 0; change radio.channel or radio.args"
        )));
    }
    // Changing the reference can undo a rate or a tune.
    select_references(device, settings)?;
    let rate = chain(Rx).set_sample_rate(driver, settings.sample_rate)?;
    limits::check_rx(profile, settings.corrected(rate), settings.offset_hz)?;
    if let Some(transmit) = &settings.transmit {
        let channels = device.num_channels(Tx).map_err(describe)?;
        ensure!(channels > settings.channel, limits::no_transmitter());
        limits::check_tx(driver, profile, rate)?;
        let tx_rate = chain(Tx).set_sample_rate(driver, settings.sample_rate)?;
        if (tx_rate / rate - 1.0).abs() > 1e-5 {
            bail!(Unsupported(format!(
                "it receives at {rate} samples a second but sends at {tx_rate}; \
                 set radio.sample_rate to a rate that it has both ways"
            )));
        }
        chain(Tx).apply(settings, &transmit.path)?;
    }
    let path = &settings.receive;
    let wants_manual_gain = settings.agc || path.gain_db.is_some() || !path.gains.is_empty();
    if wants_manual_gain && device.has_gain_mode(Rx, settings.channel).unwrap_or(false) {
        let manual = device.set_gain_mode(Rx, settings.channel, false);
        (manual.map_err(describe)).context("cannot turn its own gain control off")?;
    }
    // Last, because a radio with one tuner keeps what it was told last.
    chain(Rx).apply(settings, path)?;
    if settings.time_source.is_some() {
        set_time_on_pps(device)?;
    }
    Ok(rate)
}

/// The RX or TX chain of one channel.
struct Chain<'a> {
    device: &'a Device,
    direction: Direction,
    channel: usize,
}

impl Chain<'_> {
    fn parts(&self) -> (&Device, Direction, usize) {
        (self.device, self.direction, self.channel)
    }

    fn key(&self, name: &str) -> String {
        match self.direction {
            Rx => name.into(),
            Tx => format!("tx_{name}"),
        }
    }

    fn set_sample_rate(&self, driver: &Driver, wanted: f64) -> Result<f64> {
        let (device, direction, channel) = self.parts();
        let offered = device.get_sample_rate_range(direction, channel);
        let listed = check_range("sample_rate", wanted, &offered.unwrap_or_default());
        if driver.listed_rates_only {
            listed.clone()?;
        }
        let rate = device
            .set_sample_rate(direction, channel, wanted)
            .and_then(|()| device.sample_rate(direction, channel));
        let why = match rate {
            Ok(rate) if rate.is_finite() && rate > 0.0 => return Ok(rate),
            Ok(rate) => anyhow!("it reports a rate of {rate}"),
            Err(error) => describe(error),
        };
        listed?;
        bail!("it cannot sample at {wanted} Hz ({why}); change radio.sample_rate")
    }

    fn apply(&self, settings: &SoapySettings, path: &PathSettings) -> Result<()> {
        let (device, direction, channel) = self.parts();
        if let Some(antenna) = path.antenna.as_deref() {
            let key = self.key("antenna");
            check_choice(&key, antenna, device.antennas(direction, channel))?;
            check_accepted(&key, device.set_antenna(direction, channel, antenna))?;
        }
        self.tune(settings.tuned_hz())?;
        if let Some(hz) = settings.bandwidth_hz {
            // Drivers round to the nearest filter that they have.
            check_accepted("bandwidth_hz", device.set_bandwidth(direction, channel, hz))?;
        }
        if let Some(gain_db) = path.gain_db {
            let (key, range) = (self.key("gain_db"), device.gain_range(direction, channel));
            check_range(&key, gain_db, range.ok().as_slice())?;
            check_accepted(&key, device.set_gain(direction, channel, gain_db))?;
        }
        for (name, &gain_db) in &path.gains {
            let (key, name) = (self.key("gains"), name.as_str());
            check_choice(&key, name, device.list_gains(direction, channel))?;
            let range = device.gain_element_range(direction, channel, name);
            check_range(&format!("{key}.{name}"), gain_db, range.ok().as_slice())?;
            check_accepted(
                &key,
                device.set_gain_element(direction, channel, name, gain_db),
            )?;
        }
        Ok(())
    }

    fn tune(&self, frequency_hz: f64) -> Result<()> {
        let (device, direction, channel) = self.parts();
        let ranges = device.frequency_range(direction, channel);
        check_range("frequency_hz", frequency_hz, &ranges.unwrap_or_default())?;
        // A plain tune would put the hertz left over into CORR, which is a correction in ppm.
        let components = device.list_frequencies(direction, channel);
        let has_correction = components.is_ok_and(|names| names.iter().any(|name| name == "CORR"));
        let args = if has_correction { "CORR=IGNORE" } else { "" };
        let tuned = device.set_frequency(direction, channel, frequency_hz, args);
        check_accepted("frequency_hz", tuned)
    }
}

fn select_references(device: &Device, settings: &SoapySettings) -> Result<()> {
    if let Some(source) = settings.clock_source.as_deref() {
        check_choice("clock_source", source, device.list_clock_sources())?;
        check_accepted("clock_source", device.set_clock_source(source))?;
    }
    if let Some(source) = settings.time_source.as_deref() {
        check_choice("time_source", source, device.list_time_sources())?;
        check_accepted("time_source", device.set_time_source(source))?;
    }
    Ok(())
}

/// Makes the radio's time Unix time: the system clock names the second, and the pulse starts it.
fn set_time_on_pps(device: &Device) -> Result<()> {
    let sleep_until = |time_ns: i64| {
        let wait_ns = (time_ns - unix_ns()).clamp(0, 2 * SECOND_NS);
        thread::sleep(Duration::from_nanos(wait_ns as u64));
    };
    // Close to a pulse, it is unsure which second the next one starts.
    let pulse_ns = ((unix_ns() + PPS_MARGIN_NS) / SECOND_NS + 1) * SECOND_NS;
    sleep_until(pulse_ns - SECOND_NS + PPS_MARGIN_NS);
    check_accepted(
        "time_source",
        device.set_hardware_time(Some("PPS"), pulse_ns),
    )?;
    sleep_until(pulse_ns + PPS_MARGIN_NS);
    let radio_ns = device.get_hardware_time(None).map_err(describe)?;
    ensure!(
        radio_ns.abs_diff(unix_ns()) < SECOND_NS as u64 / 2,
        "no pulse set its time; check the PPS cable, radio.time_source and the system clock"
    );
    Ok(())
}

/// A device that names no range takes any value.
fn check_range(key: &str, value: f64, ranges: &[Range]) -> Result<(), Unsupported> {
    let spans = ranges.iter().map(|range| (range.minimum, range.maximum));
    let spans: Vec<_> = spans.filter(|&span| span != (0.0, 0.0)).collect();
    if spans.is_empty() || spans.iter().any(|span| (span.0..=span.1).contains(&value)) {
        return Ok(());
    }
    let offered = spans.iter().map(|(least, most)| match least == most {
        true => least.to_string(),
        false => format!("{least} to {most}"),
    });
    let unit = if key.contains("gain") { "dB" } else { "Hz" };
    Err(Unsupported(format!(
        "it covers {} {unit}, not {value}; change radio.{key}",
        offered.collect::<Vec<_>>().join(", ")
    )))
}

fn check_choice(
    key: &str,
    name: &str,
    offered: Result<Vec<String>, soapysdr::Error>,
) -> Result<()> {
    let offered = offered.map_err(describe)?;
    let remedy = match offered.is_empty() {
        true => format!("it offers no choice, so remove radio.{key}"),
        false => format!("set radio.{key} to one of {offered:?}"),
    };
    let is_offered = offered.iter().any(|offer| offer == name);
    ensure!(
        is_offered,
        Unsupported(format!("it has no {name:?}; {remedy}"))
    );
    Ok(())
}

fn check_accepted(key: &str, outcome: Result<(), soapysdr::Error>) -> Result<()> {
    outcome.map_err(|error| anyhow!("it refused radio.{key} ({})", describe(error)))
}

/// An exception has only text to show, and a driver's status has only its code.
pub fn describe(error: soapysdr::Error) -> anyhow::Error {
    if error.message.is_empty() {
        anyhow!("{:?}", error.code)
    } else {
        anyhow!(error.message)
    }
}

//! Applies the settings to an open device.
//!
//! Drivers ignore or merely log much that they cannot do, so each value is first checked against what the device
//! says it offers. A mismatch is [`Unsupported`]; any other error may be transient.

use anyhow::{Context, Result, anyhow, bail, ensure};
use rollcall_dsp::Profile;
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, Direction};

use super::checks::{check_accepted, check_choice, check_range, describe};
use super::references;
use crate::hardware::drivers::Driver;
use crate::hardware::limits::{self, Unsupported};
use crate::hardware::settings::{PathSettings, RadioSettings};

/// A filter that we choose is at least this much wider than the beacon, to keep its edge away.
const FILTER_MARGIN: f64 = 1.25;

/// Sets up both directions, and returns the rate that the radio gives by its own clock.
pub fn apply(
    device: &Device,
    driver: &Driver,
    settings: &RadioSettings,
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
    references::select(device, driver, settings)?;
    let rate = chain(Rx).set_sample_rate(driver, settings.sample_rate)?;
    limits::check_rx(profile, settings.corrected(rate), settings.offset_hz)?;
    let filter_hz = (driver.leaves_filter)
        .then(|| rate.max(FILTER_MARGIN * limits::occupied_hz(profile, settings.offset_hz)));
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
        chain(Tx).apply(settings, &transmit.path, filter_hz)?;
    }
    let path = &settings.receive;
    let wants_manual_gain = settings.agc || path.gain_db.is_some() || !path.gains.is_empty();
    if wants_manual_gain && device.has_gain_mode(Rx, settings.channel).unwrap_or(false) {
        let manual = device.set_gain_mode(Rx, settings.channel, false);
        (manual.map_err(describe)).context("cannot turn its own gain control off")?;
    }
    // Last, because a radio with one tuner keeps what it was told last.
    chain(Rx).apply(settings, path, filter_hz)?;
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

    /// `filter_hz` is the bandwidth to use if the settings give none.
    fn apply(
        &self,
        settings: &RadioSettings,
        path: &PathSettings,
        filter_hz: Option<f64>,
    ) -> Result<()> {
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
        } else if let Some(hz) = filter_hz {
            self.fit_filter(hz);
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

    /// The user did not ask for this filter, so a refusal is no error. The log shows the filter that is in use.
    fn fit_filter(&self, wanted_hz: f64) {
        let (device, direction, channel) = self.parts();
        let offered = device
            .bandwidth_range(direction, channel)
            .unwrap_or_default();
        let wide_enough = offered.iter().filter(|range| range.maximum >= wanted_hz);
        let narrowest = wide_enough
            .map(|range| range.minimum.max(wanted_hz))
            .reduce(f64::min);
        let _ = device.set_bandwidth(direction, channel, narrowest.unwrap_or(wanted_hz));
    }

    fn tune(&self, frequency_hz: f64) -> Result<()> {
        let (device, direction, channel) = self.parts();
        let ranges = device.frequency_range(direction, channel);
        check_range("frequency_hz", frequency_hz, &ranges.unwrap_or_default())?;
        // A plain tune would put the residual offset in hertz into CORR, which is a correction in ppm.
        let components = device.list_frequencies(direction, channel);
        let has_correction = components.is_ok_and(|names| names.iter().any(|name| name == "CORR"));
        let args = if has_correction { "CORR=IGNORE" } else { "" };
        let tuned = device.set_frequency(direction, channel, frequency_hz, args);
        check_accepted("frequency_hz", tuned)
    }
}

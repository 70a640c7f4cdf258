//! Warnings about a radio that works, but hears badly or may send more than was meant.
//!
//! None of these changes a setting: a config must go on sending as it did.

use rollcall_dsp::Profile;

use super::board::has_usb_address;
use super::drivers::Driver;
use super::in_use::InUse;
use super::limits;
use super::settings::{RadioSettings, value_in};

/// Any of these keeps a search from taking whatever answers first on the network.
const NARROWING_KEYS: [&str; 7] = [
    "serial", "type", "addr", "name", "resource", "uri", "hostname",
];
/// A LimeSDR-USB's low port is matched for 700 to 900 MHz, and its high one for 2 to 2.6 GHz.
const LIME_LOW_PORT_LIMIT_HZ: f64 = 1.5e9;

pub const UNLOCKED: &str = "the radio is not locked to its reference, so its frequency and time \
    drift; check the 10 MHz cable and radio.clock_source";

/// What is worth saying about a radio that has just opened.
pub fn warnings(
    driver: &Driver,
    (settings, profile): (&RadioSettings, &Profile),
    in_use: &InUse,
) -> Vec<String> {
    let warnings = [
        // A flowgraph sets its own.
        tx_gain(settings, in_use).filter(|_| settings.protocol.is_none()),
        rx_gain(driver, settings, in_use),
        aliasing(driver, (settings, profile), in_use),
        antenna(settings, in_use),
        identity(settings, in_use),
        (in_use.clock_locked == Some(false)).then(|| UNLOCKED.into()),
    ];
    warnings.into_iter().flatten().collect()
}

/// The receive port to use at `frequency_hz` in place of `antenna`, if that one is not matched there.
pub fn better_antenna(antenna: &str, frequency_hz: f64) -> Option<&'static str> {
    (antenna == "LNAL" && frequency_hz > LIME_LOW_PORT_LIMIT_HZ).then_some("LNAH")
}

fn tx_gain(settings: &RadioSettings, in_use: &InUse) -> Option<String> {
    let (path, chain) = (&settings.transmit.as_ref()?.path, in_use.transmit.as_ref()?);
    let names_every_stage =
        !path.gains.is_empty() && chain.gains.keys().all(|name| path.gains.contains_key(name));
    (path.gain_db.is_none() && !names_every_stage).then(|| {
        format!(
            "the transmit gain is left to the driver, and is {}; set radio.tx_gain_db, \
             as some radios start near full power",
            chain.gain()
        )
    })
}

fn rx_gain(driver: &Driver, settings: &RadioSettings, in_use: &InUse) -> Option<String> {
    let chain = &in_use.receive;
    if chain.hardware_agc {
        let warning = "the radio's hardware AGC is on, and may change the gain within a burst; \
            set radio.gain_db, or agc = true";
        return Some(warning.into());
    }
    let Some((gain_db, (least, most))) = chain.gain_db.zip(chain.gain_range_db) else {
        let warning = "the radio names no range of gain, so radio.agc does nothing";
        return settings.agc.then(|| warning.into());
    };
    let is_weakest = match driver.gain_is_reduction {
        true => gain_db >= most,
        false => gain_db <= least,
    };
    (is_weakest && !settings.agc).then(|| {
        format!(
            "the receive gain is at its weakest, {}, so only strong neighbors are heard; \
             set radio.gain_db, or agc = true",
            chain.gain()
        )
    })
}

fn aliasing(
    driver: &Driver,
    (settings, profile): (&RadioSettings, &Profile),
    in_use: &InUse,
) -> Option<String> {
    let (rate, filter_hz) = (in_use.sample_rate, in_use.receive.bandwidth_hz?);
    let advised = driver.advised_rate.filter(|&advised| advised > rate)?;
    let reaches_channel = filter_hz + limits::occupied_hz(profile, settings.offset_hz) > 2.0 * rate;
    reaches_channel.then(|| {
        format!(
            "the radio's filter is {} MHz wide, so noise and other signals alias into the channel; \
             set radio.sample_rate = {advised}",
            filter_hz.round() / 1e6
        )
    })
}

fn antenna(settings: &RadioSettings, in_use: &InUse) -> Option<String> {
    let port = in_use.receive.antenna.as_deref()?;
    let better = better_antenna(port, settings.frequency_hz)?;
    settings.receive.antenna.is_none().then(|| {
        format!(
            "the driver chose the port {port}, which hears little at this frequency; \
             use the high-band port, and set radio.antenna = {better:?}"
        )
    })
}

fn identity(settings: &RadioSettings, in_use: &InUse) -> Option<String> {
    if has_usb_address(&settings.args) {
        let warning = "the USB address in radio.args changes each time the radio is plugged in; \
            use uri=usb: for a single board, or uri=ip:HOSTNAME";
        return Some(warning.into());
    }
    let is_narrowed = (NARROWING_KEYS.iter()).any(|key| value_in(&settings.args, key).is_some());
    let searches_network = Driver::identify([settings.driver_name()]).searches_network;
    let serial = in_use.serial.as_ref()?;
    (searches_network && !is_narrowed).then(|| {
        format!(
            "radio.args fit any such radio on the network, so the next start may open another; \
             add serial={serial}"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn args_that_fit_any_radio_on_the_network_are_told_the_serial_to_add() {
        let in_use = InUse {
            serial: Some("31A".into()),
            ..InUse::default()
        };
        let warning = |args: &str| {
            let settings = RadioSettings {
                args: args.into(),
                ..RadioSettings::default()
            };
            identity(&settings, &in_use)
        };
        for args in ["driver=uhd", "driver=plutosdr"] {
            assert!(warning(args).unwrap().ends_with("add serial=31A"));
        }
        for args in ["driver=uhd,type=b200", "driver=uhd,addr=a", "driver=lime"] {
            assert_eq!(warning(args), None);
        }
    }
}

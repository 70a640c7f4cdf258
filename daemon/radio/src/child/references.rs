//! The frequency reference and the pulse per second.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use soapysdr::Device;

use super::checks::{check_accepted, check_choice, describe};
use crate::clock::unix_ns;
use crate::hardware::drivers::Driver;
use crate::hardware::limits::Unsupported;
use crate::hardware::settings::RadioSettings;

const SECOND_NS: i64 = 1_000_000_000;
/// How far the system clock may be from the pulse.
const PPS_MARGIN_NS: i64 = SECOND_NS / 5;
const LOCK_SENSOR: &str = "ref_locked";
/// A radio that takes longer to lock is used meanwhile, with a warning.
const LOCK_LIMIT: Duration = Duration::from_secs(1);
const LOCK_POLL: Duration = Duration::from_millis(50);

pub fn select(device: &Device, driver: &Driver, settings: &RadioSettings) -> Result<()> {
    let sources = [&settings.clock_source, &settings.time_source].map(Option::as_deref);
    if driver.name == "uhd" && sources == [Some("external"); 2] {
        // The driver's refusal would look like a transient fault, and be retried.
        let board = device.hardware_key().unwrap_or_default();
        ensure!(
            !board.ends_with("mini"),
            Unsupported(format!(
                "a {board} has one input, for either 10 MHz or a pulse per second; \
                 remove radio.clock_source or radio.time_source"
            ))
        );
    }
    if let Some(source) = settings.clock_source.as_deref() {
        check_choice("clock_source", source, device.list_clock_sources())?;
        check_accepted("clock_source", device.set_clock_source(source))?;
    }
    if let Some(source) = settings.time_source.as_deref() {
        check_choice("time_source", source, device.list_time_sources())?;
        check_accepted("time_source", device.set_time_source(source))?;
    }
    let deadline = Instant::now() + LOCK_LIMIT;
    while lock(device) == Some(false) && Instant::now() < deadline {
        thread::sleep(LOCK_POLL);
    }
    Ok(())
}

/// Whether the radio is locked to a reference, if it uses one and can tell. Most drivers select
/// one without looking.
pub fn lock(device: &Device) -> Option<bool> {
    let source = device.get_clock_source().ok()?;
    if matches!(source.as_str(), "" | "internal") {
        return None;
    }
    let sensors = device.list_sensors().ok()?;
    let sensor = sensors.iter().find(|name| *name == LOCK_SENSOR)?;
    device.read_sensor(sensor).ok()?.parse().ok()
}

/// Sets the radio's clock to Unix time: the system clock gives the second, and the pulse marks its start.
pub fn set_time_on_pps(device: &Device) -> Result<()> {
    let sleep_until = |time_ns: i64| {
        let wait_ns = (time_ns - unix_ns()).clamp(0, 2 * SECOND_NS);
        thread::sleep(Duration::from_nanos(wait_ns as u64));
    };
    // Close to a pulse, it is ambiguous which second the next pulse starts.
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

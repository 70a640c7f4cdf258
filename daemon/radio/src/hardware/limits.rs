//! Whether a radio can run a profile, and if not, the value that would work.

use rollcall_dsp::{DetectorSettings, Input, Modulation, Profile, Pulse, Receiver, Timing};

use super::drivers::{Driver, TxMode};

/// The radio's process holds a whole burst, at eight bytes a sample.
const MAX_BURST_SAMPLES: f64 = 16_777_216.0;
/// No host places a burst or a sample on its own clock more finely than this.
const MIN_HOST_GUARD_S: f64 = 0.2e-3;
/// Covers a millisecond of latency or clock error either way.
const ADVISED_HOST_GUARD_S: f64 = 2e-3;
/// A half-duplex radio needs a buffer's time to turn around, and one more to deliver samples again.
const TURNAROUND_BUFFERS: usize = 2;

/// The settings ask what this radio can never do, so opening it again cannot help.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unsupported(pub String);

/// Whether samples at `sample_rate`, with the channel `offset_hz` from their centre, hold a beacon.
pub fn check_rx(profile: &Profile, sample_rate: f64, offset_hz: f64) -> Result<(), Unsupported> {
    let input = Input::new(sample_rate);
    Receiver::validate(profile, Some(&input), &DetectorSettings::default())
        .map_err(|error| Unsupported(format!("{error}; change radio.sample_rate")))?;
    let width_hz = occupied_hz(profile, 0.0);
    let widest_hz = ((sample_rate - width_hz) / 2.0).max(0.0).floor();
    if offset_hz.abs() <= widest_hz {
        return Ok(());
    }
    Err(Unsupported(format!(
        "offset_hz = {offset_hz} puts the beacon outside the sampled band: use at most \
         {widest_hz} either way, or a sample_rate of {} or more",
        occupied_hz(profile, offset_hz).ceil()
    )))
}

/// The width of the band around the radio's centre that holds a beacon `offset_hz` from it.
pub fn occupied_hz(profile: &Profile, offset_hz: f64) -> f64 {
    // Rectangular chips pass well enough through half their main lobe.
    let is_rect = (profile.modulation, profile.pulse) == (Modulation::Psk, Pulse::Rect);
    let width_hz = if is_rect {
        profile.chip_rate
    } else {
        profile.bandwidth_hz()
    };
    width_hz + 2.0 * offset_hz.abs()
}

/// Whether `driver` can send a burst in any slot of `profile`.
pub fn check_tx(driver: &Driver, profile: &Profile, sample_rate: f64) -> Result<(), Unsupported> {
    let (buffer, queued) = match driver.tx_mode {
        TxMode::RxOnly => return Err(no_transmitter()),
        TxMode::Timed { .. } => return Ok(()),
        TxMode::Untimed { .. } => return check_host_timing(profile),
        TxMode::HalfDuplex { buffer, queued } => (buffer, queued),
    };
    let buffer_s = buffer as f64 / sample_rate;
    let buffers = (profile.burst_s() / buffer_s).floor() + (1 + queued + TURNAROUND_BUFFERS) as f64;
    let needed_chips = (buffers * buffer_s * profile.chip_rate).ceil();
    if f64::from(profile.slot_chips) >= needed_chips {
        return check_host_timing(profile);
    }
    Err(Unsupported(format!(
        "at {sample_rate} samples a second it takes {:.0} ms to send and listen again, longer \
         than a slot: set slot_chips = {needed_chips} or more in [air], on every node",
        buffers * buffer_s * 1e3
    )))
}

/// Whether the guard of shared slots is wide enough for a radio that the host's clock times.
pub fn check_host_timing(profile: &Profile) -> Result<(), Unsupported> {
    if profile.timing == Timing::Free || profile.guard_s() >= MIN_HOST_GUARD_S {
        return Ok(());
    }
    let guard_chips = (ADVISED_HOST_GUARD_S * profile.chip_rate).ceil();
    let slot_chips =
        (guard_chips + f64::from(profile.burst_chips())).max(profile.slot_chips.into());
    Err(Unsupported(format!(
        "the host's clock cannot hit a guard of {} chips: set guard_chips = {guard_chips} and \
         slot_chips = {slot_chips} in [air], or use a radio with timed bursts and a time_source",
        profile.guard_chips
    )))
}

pub fn check_burst_length(profile: &Profile, sample_rate: f64) -> Result<(), Unsupported> {
    let highest = (MAX_BURST_SAMPLES / profile.burst_s()).floor();
    if sample_rate <= highest {
        return Ok(());
    }
    Err(Unsupported(format!(
        "sample_rate = {sample_rate} makes a burst to send longer than {MAX_BURST_SAMPLES} samples: use at most {highest}, or fewer repeats"
    )))
}

pub fn no_transmitter() -> Unsupported {
    Unsupported("it has no transmitter on this channel: set transmit = false in [radio]".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_slot(slot_chips: u32) -> Profile {
        let mut profile = Profile::default();
        profile.slot_chips = slot_chips;
        profile
    }

    #[test]
    fn a_slot_too_short_to_turn_around_in_is_refused_with_the_shortest_that_works() {
        let hackrf = Driver::identify(["hackrf"]);
        // Seven buffers of 131072 samples, at 16 samples a chip.
        let refusal = check_tx(&hackrf, &Profile::default(), 8e6).unwrap_err();
        assert!(refusal.0.contains("slot_chips = 57344 "), "{refusal}");
        assert!(check_tx(&hackrf, &with_slot(57_343), 8e6).is_err());
        assert_eq!(check_tx(&hackrf, &with_slot(57_344), 8e6), Ok(()));
    }

    #[test]
    fn only_timed_radios_can_send_in_shared_slots_without_a_guard() {
        let mut profile = Profile::default();
        profile.timing = Timing::Shared;
        let check = |name, profile: &Profile| check_tx(&Driver::identify([name]), profile, 1e6);
        assert_eq!(check("uhd", &profile), Ok(()));
        let refusal = check("plutosdr", &profile).unwrap_err();
        assert!(refusal.0.contains("guard_chips = 1000 "), "{refusal}");
        profile.guard_chips = 1000;
        assert_eq!(check("plutosdr", &profile), Ok(()));
        assert_eq!(check("rtlsdr", &profile), Err(no_transmitter()));
    }

    #[test]
    fn an_offset_must_leave_the_whole_beacon_in_the_band() {
        let profile = Profile::default();
        assert_eq!(check_rx(&profile, 1e6, -162_500.0), Ok(()));
        for offset_hz in [162_501.0, f64::NAN] {
            assert!(check_rx(&profile, 1e6, offset_hz).is_err());
        }
        assert!(check_rx(&profile, 250e3, 0.0).is_err());
    }
}

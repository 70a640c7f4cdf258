//! Refuses settings that no receiver can be built for.

use crate::air::profile::{Profile, ProfileError, Timing, require};
use crate::layout::{CYCLES_A_STEP, codes_searched};
use crate::plan::working_samples_per_chip;
use crate::settings::{DetectorSettings, Input, SetupError};

/// A block holds five such bursts, and a waveform as long for each that it cancels.
const MOST_BURST_SAMPLES: f64 = 262_144.0;
/// Codes by carriers by delays, in one window. The default profile has about 5e5.
const MOST_CELLS: f64 = 1e10;
/// The resampler's filter grows with this ratio.
const MAX_SAMPLES_PER_CHIP: f64 = 8192.0;

/// With no `input`, whether any would do.
pub(crate) fn validate(
    profile: &Profile,
    input: Option<&Input>,
    settings: &DetectorSettings,
) -> Result<(), SetupError> {
    profile.validate()?;
    if !(1e-12..=0.1).contains(&settings.false_alarms_per_slot) {
        return Err(SetupError::FalseAlarmRate(settings.false_alarms_per_slot));
    }
    if !(0.01..=100.0).contains(&settings.search_effort) {
        return Err(SetupError::SearchEffort(settings.search_effort));
    }
    let Some(&Input {
        sample_rate,
        offset_hz,
        ..
    }) = input
    else {
        return Ok(validate_size(profile, None)?);
    };
    let (lowest, highest) = (profile.chip_rate, profile.chip_rate * MAX_SAMPLES_PER_CHIP);
    if !(lowest..=highest).contains(&sample_rate) {
        return Err(SetupError::SampleRate {
            sample_rate,
            lowest,
            highest,
        });
    }
    let limit_hz = sample_rate / 2.0;
    if !(-limit_hz..=limit_hz).contains(&offset_hz) {
        return Err(SetupError::Offset {
            offset_hz,
            limit_hz,
        });
    }
    Ok(validate_size(profile, input)?)
}

/// Refuses a profile that could exist on the air, but that no computer could listen for.
fn validate_size(profile: &Profile, input: Option<&Input>) -> Result<(), ProfileError> {
    let period_chips = f64::from(profile.period_chips());
    let samples_per_chip = input.map_or(1.0, |input| working_samples_per_chip(profile, input));
    let payload = profile
        .payload_format()
        .map_or(0, |format| format.periods());
    let most_repeats =
        (MOST_BURST_SAMPLES / (period_chips * samples_per_chip)).floor() - payload as f64;
    require(
        f64::from(profile.repeats) <= most_repeats,
        "repeats",
        profile.repeats,
        || {
            let caveat = input.map_or(", and fewer at a sample rate above the chip rate", |_| "");
            format!(
                "a burst may take {MOST_BURST_SAMPLES} samples in the receiver's queues, so use at most {most_repeats}{caveat}"
            )
        },
    )?;

    let half_chips = match profile.timing {
        Timing::Free => 2.0 * period_chips,
        Timing::Shared => 2.0 * period_chips.min(f64::from(profile.guard_chips) + 1.0),
    };
    let most_carriers = MOST_CELLS / (codes_searched(profile) * half_chips);
    let step_hz = CYCLES_A_STEP * profile.chip_rate / period_chips;
    let widest_hz = most_carriers * step_hz / 2.0;
    require(
        profile.max_cfo_hz <= widest_hz,
        "max_cfo_hz",
        profile.max_cfo_hz,
        || {
            format!(
                "the search may have {MOST_CELLS:e} cells, so use at most {}, or a lower degree",
                widest_hz.floor()
            )
        },
    )
}

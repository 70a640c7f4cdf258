//! Refuses settings that no receiver can be built for.

use crate::air::profile::{CodeFamily, Profile, ProfileError, Timing, require};
use crate::plan::layout::{CYCLES_PER_STEP, codes_searched};
use crate::plan::settings::{DetectorSettings, Input, SetupError};
use crate::plan::working_samples_per_chip;

/// A block holds five such bursts, and a waveform as long for each that it cancels.
const MAX_BURST_SAMPLES: f64 = 262_144.0;
/// Codes by carriers by delays, in one window. The default profile has about 5e5.
const MAX_CELLS: f64 = 1e10;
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
    let is_custom = profile.code == CodeFamily::Custom;
    let max_chips = (MAX_BURST_SAMPLES / (samples_per_chip * (1 + payload) as f64)).floor();
    let (key, value) = match is_custom {
        true => ("signatures", format!("{period_chips} chips each")),
        false => ("degree", profile.degree.to_string()),
    };
    let caveat = input.map_or(", and fewer at a sample rate above the chip rate", |_| "");
    require(period_chips <= max_chips, key, value, || {
        format!(
            "a burst may take {MAX_BURST_SAMPLES} samples in the receiver's queues, so use a period of at most {max_chips} chips{caveat}"
        )
    })?;
    let max_repeats =
        (MAX_BURST_SAMPLES / (period_chips * samples_per_chip)).floor() - payload as f64;
    require(
        f64::from(profile.repeats) <= max_repeats,
        "repeats",
        profile.repeats,
        || {
            format!(
                "a burst may take {MAX_BURST_SAMPLES} samples in the receiver's queues, so use at most {max_repeats}{caveat}"
            )
        },
    )?;

    let half_chips = match profile.timing {
        Timing::Free => 2.0 * period_chips,
        Timing::Shared => 2.0 * period_chips.min(f64::from(profile.guard_chips) + 1.0),
    };
    let max_carriers = MAX_CELLS / (codes_searched(profile) * half_chips);
    let step_hz = CYCLES_PER_STEP * profile.chip_rate / period_chips;
    let widest_hz = max_carriers * step_hz / 2.0;
    require(
        profile.max_cfo_hz <= widest_hz,
        "max_cfo_hz",
        profile.max_cfo_hz,
        || {
            // Both the carriers and, in free slots, the delays grow with the period.
            let growth = if profile.timing == Timing::Free {
                2.0
            } else {
                1.0
            };
            let longest =
                (period_chips * (widest_hz / profile.max_cfo_hz).powf(1.0 / growth)).floor();
            let shorter = match is_custom {
                true => format!("signatures of at most {longest} chips"),
                false => "a lower degree".into(),
            };
            format!(
                "the search may have {MAX_CELLS:e} cells, so use at most {}, or {shorter}",
                widest_hz.floor()
            )
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Complex32, Signatures};

    /// The number of chips that the refusal of two such signatures advises, if they are refused.
    fn advised_chips(chips: u32, max_cfo_hz: f64) -> Option<u32> {
        let row = |step: u32| Vec::from_iter((0..chips).map(|n| Complex32::cis((n % step) as f32)));
        let profile = Profile {
            code: CodeFamily::Custom,
            signatures: Some(Signatures::from_rows([row(5), row(7)]).unwrap()),
            nodes: 2,
            repeats: 1,
            slot_chips: 1 << 20,
            max_cfo_hz,
            ..Profile::default()
        };
        let refusal = validate(&profile, None, &DetectorSettings::default())
            .err()?
            .to_string();
        let (_, advice) = refusal.rsplit_once("at most ").unwrap();
        Some(
            advice
                .split_once(" chips")
                .expect(&refusal)
                .0
                .parse()
                .unwrap(),
        )
    }

    #[test]
    fn signatures_that_are_too_long_are_told_the_longest_that_will_do() {
        for (chips, max_cfo_hz) in [(524_288, 0.0), (262_144, 20e3)] {
            let advised = advised_chips(chips, max_cfo_hz).unwrap();
            assert_eq!(advised_chips(advised, max_cfo_hz), None);
            assert!(advised_chips(advised + 1, max_cfo_hz).is_some());
        }
    }
}

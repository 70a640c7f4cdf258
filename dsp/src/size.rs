//! Refuses a profile that could exist on the air, but that no computer could listen for.

use crate::despread::CYCLES_A_STEP;
use crate::plan::working_samples_per_chip;
use crate::profile::{Profile, ProfileError, Timing, require};
use crate::settings::Input;

/// A block holds about eleven bursts, and a few dozen blocks may be on their way at once.
const MOST_BURST_SAMPLES: f64 = 262_144.0;
/// Codes by carriers by delays, in one window. The default profile has about 5e5.
const MOST_CELLS: f64 = 1e10;

/// With no `input`, whether any would do.
pub(crate) fn validate(profile: &Profile, input: Option<&Input>) -> Result<(), ProfileError> {
    let period_chips = f64::from(profile.period_chips());
    let samples_per_chip = input.map_or(1.0, |input| working_samples_per_chip(profile, input));
    let most_repeats = (MOST_BURST_SAMPLES / (period_chips * samples_per_chip)).floor();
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
    // The whole family is searched, since strangers have to be cancelled too.
    let most_carriers = MOST_CELLS / (period_chips * half_chips);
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

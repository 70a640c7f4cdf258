//! Cancels the members' payloads, so that they mask neither beacons nor each other.

use crate::block::active_set::ActiveSet;
use crate::block::burst::Burst;
use crate::fit::Fitter;
use crate::plan::Plan;
use crate::residual::Residual;

/// A beacon's period may be this share weaker than its others, as under a ramp. Empirical.
const MAX_DIP: f32 = 0.25;

/// Reads a member's payload anew, if its beacon or its surroundings have changed. Returns whether it did.
pub(super) fn refresh(
    plan: &Plan,
    fitter: &mut Fitter,
    residual: &mut Residual,
    active: &mut ActiveSet,
    index: usize,
) -> bool {
    if plan.payload_format.is_none() {
        return false;
    }
    let member = &active.members[index];
    let (burst, span) = (&member.burst, member.burst.geometry.payload_span(plan));
    let is_readable =
        is_beacon(burst) && burst.energy() > plan.thresholds.blind * residual.levels.noise_floor;
    let has_changed =
        !burst.payload.is_drawn || active.is_stale_over(plan, index, span.clone(), member.read_at);
    if !(is_readable && has_changed) {
        return false;
    }
    let moved = fitter.read_payload(residual, &mut active.members[index].burst);
    active.note_change(span.clone(), moved);
    active.members[index].read_at = active.change(span);
    true
}

/// Puts back the members that are single periods of a payload. The blind search finds those as it does a
/// beacon's, and may come upon them first.
pub(super) fn remove_pieces(plan: &Plan, residual: &mut Residual, active: &mut ActiveSet) {
    for index in (0..active.members.len()).rev() {
        if is_piece(plan, active, &active.members[index].burst) {
            active.remove(plan, residual, index);
        }
    }
}

/// Whether `burst` lies on the payload of a member with its code. Pieces of a payload can add up to
/// something as even as a beacon, but to half its power at most.
pub(super) fn is_piece(plan: &Plan, active: &ActiveSet, burst: &Burst) -> bool {
    let lags = plan.period / 2.0..plan.burst + plan.payload - plan.period / 2.0;
    let power = |burst: &Burst| burst.energy() / burst.weighted_periods();
    let mut others = active.members.iter().map(|member| &member.burst);
    plan.payload_format.is_some()
        && others.any(|other| {
            other.code == burst.code
                && lags.contains(&(burst.geometry.start - other.geometry.start))
                && is_beacon(other)
                && (power(burst) < power(other) || !is_beacon(burst))
        })
}

/// Up to this sample of a block that follows a gap, there may be payloads whose beacons fell in the gap.
pub(crate) fn orphans_end(plan: &Plan) -> f64 {
    (plan.payload_format).map_or(f64::NEG_INFINITY, |_| plan.payload + plan.burst / 2.0)
}

/// Whether `burst` may be a piece of such a payload.
pub(crate) fn may_be_orphan(plan: &Plan, burst: &Burst) -> bool {
    burst.geometry.start < orphans_end(plan)
        && burst.payload.word.is_none()
        && !is_steady(plan, burst)
}

/// Whether it keeps its amplitude in all its periods.
fn is_steady(plan: &Plan, burst: &Burst) -> bool {
    let whole = burst.energies.iter().copied().fold(0.0, f32::max);
    let periods = burst.gains.iter().zip(&burst.energies);
    let mut amplitudes = periods
        .filter(|(_, energy)| **energy > whole / 2.0)
        .map(|(gain, _)| gain.norm());
    let mean = (burst.energy() as f32 / burst.energies.iter().sum::<f32>()).sqrt();
    let deviation = (burst.noise as f32 / (2.0 * whole)).sqrt();
    let least = mean - (MAX_DIP * mean).max(3.0 * deviation);
    // Nor can two periods vouch for each other.
    amplitudes.clone().count() >= plan.repeats.min(3)
        && amplitudes.all(|amplitude| amplitude >= least)
}

/// One period could as well be a payload's.
fn is_beacon(burst: &Burst) -> bool {
    burst.is_even() && burst.received_periods > 1.5
}

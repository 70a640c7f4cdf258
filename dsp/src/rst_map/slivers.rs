//! Tells a burst from a sliver of some other signal.
//!
//! Beacons of another degree, at another chip rate or a chip rate away turn partly into codes of the
//! family, the same ones each time. But a real burst explains nearly all that comes and goes with it.

use super::distortion::quantization_energy;
use crate::air::shape::ChipShape;
use crate::block::Block;
use crate::block::active_set::ActiveSet;
use crate::block::burst::Burst;
use crate::fit::Fitter;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::levels::tile_length;

/// A burst must have this many times the energy that is left around it, where that is louder than the
/// noise, and this many times where it is not. A faint burst's multipath cannot all be fitted. Empirical.
const OVER_LOUD_REMAINS: f64 = 4.0;
const OVER_FAINT_REMAINS: f64 = 0.6;
/// Stronger bursts may leave this share of their energy. Empirical: a mote that is not yet learnt.
const LEFT_BY_STRONGER: f64 = 0.02;
/// The amplitudes of a burst's periods scatter by this share of its energy at most, and by this much of
/// the noise beyond its mean. Empirical, and derived: noise exceeds it once in a thousand bursts.
const UNEVEN_SHARE: f64 = 0.1;
const UNEVEN_NOISE: f64 = 6.5;
/// With all its paths, a burst has at least this share of its energy in its band. Derived: two paths that
/// cancel at the carrier leave 0.82, and all beyond half the chip rate has under 0.4.
const LEAST_SHARE_IN_BAND: f64 = 0.6;
/// What lasts through all but this share of a block is background.
const QUIET_QUANTILE: f64 = 0.1;

/// The residual's power over the whole working band, where it is quiet. `powers` is memory to reuse.
pub(super) fn background(plan: &Plan, block: &Block, powers: &mut Vec<f64>) -> f64 {
    let tiles = block
        .residual
        .samples()
        .chunks((tile_length(plan) as usize).max(1));
    powers.clear();
    powers.extend(tiles.map(|tile| f64::from(plan.kernels.energy(tile)) / tile.len() as f64));
    let rank = (QUIET_QUANTILE * powers.len() as f64) as usize;
    let quiet = if powers.is_empty() {
        0.0
    } else {
        *powers.select_nth_unstable_by(rank, f64::total_cmp).1
    };
    quiet.max(block.residual.levels.noise_floor)
}

/// Whether a member may be such a sliver. One period, or a custom signature, has no such likeness.
pub(super) fn may_be_sliver(
    plan: &Plan,
    fitter: &mut Fitter,
    block: &Block,
    active: &ActiveSet,
    index: usize,
    background: f64,
) -> bool {
    if plan.repeats == 1 || plan.codebook.family().is_none() || !plan.has_gaps() {
        return false;
    }
    if is_out_of_band(plan, fitter, active, index) {
        return true;
    }
    let burst = &active.members[index].burst;
    let (energy, periods) = (burst.energy(), plan.repeats as f64);
    let scatter = energy - burst.even_energy();
    let allowed = UNEVEN_SHARE * energy
        + (UNEVEN_NOISE + (periods - 1.0) / 2.0)
            * burst.noise.max(block.residual.levels.noise_floor);
    if burst.received_periods > periods - 0.5 && scatter > allowed {
        return true;
    }
    let (inside, _) = overlap(
        burst.geometry.start as isize,
        plan.burst as usize,
        block.residual.len(),
    );
    let noise = background * inside.len() as f64;
    let others = active
        .overlapping(plan, index)
        .map(|other| &active.members[other].burst);
    let stronger: f64 = others
        .filter(|other| other.code != burst.code)
        .map(|other| other.energy())
        .filter(|&other| other > energy)
        .sum();
    let left = f64::from(plan.kernels.energy(&block.residual.samples()[inside]))
        - noise
        - LEFT_BY_STRONGER * stronger
        - quantization_energy(plan, block);
    let chance = 3.0 * noise / plan.burst.sqrt();
    energy < (OVER_LOUD_REMAINS * (left - noise)).max(OVER_FAINT_REMAINS * (left - chance))
}

/// Taps, or fits that cancel each other, can shape a code into the band's edge, where the next channel
/// reaches in. Only root-raised-cosine chips have such an edge.
fn is_out_of_band(plan: &Plan, fitter: &mut Fitter, active: &ActiveSet, index: usize) -> bool {
    let ChipShape::Rrc { rolloff } = plan.shape else {
        return false;
    };
    let burst = &active.members[index].burst;
    let others = active
        .overlapping(plan, index)
        .map(|other| &active.members[other].burst);
    let paths = others.filter(|other| other.code == burst.code);
    let is_shaped = !burst.link.taps.is_empty() || paths.clone().next().is_some();
    // The weaker of such fits must not stand in for the strongest.
    let is_beside = |path: &&Burst| fitter.models_lag(path.geometry.start - burst.geometry.start);
    let strongest =
        (paths.clone().filter(is_beside).map(Burst::energy)).fold(burst.energy(), f64::max);
    is_shaped && fitter.energy_in_band(burst, paths, rolloff) < LEAST_SHARE_IN_BAND * strongest
}

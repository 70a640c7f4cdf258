//! How much energy a product of distortion could have, where a weak burst has been fitted.
//!
//! The product of three codes of a family is a fourth, and neighboring chips of one burst count as
//! different codes. An amplifier, a clipping receiver or a coarse quantizer forms such products, with
//! the same delay and carrier each time, so they would pass for a faint neighbor.
//!
//! Distortion is a series of many products, and no one of them outweighs all the others. So a fit is
//! beyond suspicion only if it has more energy than the distortion that is left around it.

use std::f64::consts::PI;

use num_complex::Complex32;

use crate::block::Block;
use crate::block::active_set::ActiveSet;
use crate::block::burst::Burst;
use crate::fit::Fitter;
use crate::plan::Plan;

/// A product has at most this share of its parent's energy. Derived: a hard limiter turns 21 % of a
/// Gaussian signal's power into distortion.
const STRONGEST_PRODUCT: f64 = 0.25;
/// The power of the part of a unit signal's cube that is not in step with it. Derived, for the
/// root-raised-cosine pulse at a roll-off of 0.35.
const CUBE_POWER: f64 = 0.2;
/// One product, with its multipath, has up to this share of the cube. Empirical: a third has been seen.
const LARGEST_SHARE_OF_CUBE: f64 = 0.6;
/// A fit with taps may hold this many times the part of a product that is shaped like a chip. Empirical:
/// half of it has been seen.
const WHOLE_OVER_CHIP_SHAPED: f64 = 8.0;
/// After this many bursts, a waveform's cubic is right enough to tell which codes are its products. Empirical.
const SETTLING_BURSTS: u32 = 12;
/// Of distortion that has been fitted, this share may be left in one product: the aliased part of the
/// cube, and the fifth order. Empirical: at back-offs of 0 to 7 dB the largest is half of it.
const LEFT_BY_FIT: f64 = 0.1;
/// The share of a burst that resampling and drawing it get wrong. Derived: the resampler's 70 dB.
const OWN_ERROR: f64 = 1e-7;
/// A product's code wraps around inside the burst fitted to it, which moves that fit by up to a cycle a
/// period from its parent's carrier. Derived, with a quarter more for the fit's error.
const PRODUCT_CYCLES: f64 = 1.25;
/// A path or an IQ image is measured to within this of its carrier. Empirical.
const LINEAR_CYCLES: f64 = 0.1;

/// Whether a member could be a product of the stronger ones that overlap it.
pub(super) fn may_be_product(
    plan: &Plan,
    fitter: &mut Fitter,
    block: &Block,
    active: &ActiveSet,
    index: usize,
) -> bool {
    let burst = &active.members[index].burst;
    let others = active
        .overlapping(plan, index)
        .map(|other| &active.members[other].burst);
    let parents = others
        .clone()
        .filter(|other| STRONGEST_PRODUCT * other.energy() > burst.energy());
    if parents.clone().next().is_none() {
        return false;
    }
    let chips = plan.burst / plan.chip;
    let excess = block
        .residual
        .levels
        .excess(plan, burst.geometry.span(plan));
    let left_by = |parent: &Burst| {
        let is_on_its_carrier = (parent.geometry.omega - burst.geometry.omega).abs()
            < plan.omega_of_cycles(PRODUCT_CYCLES);
        let is_mature = parent
            .learnt
            .as_ref()
            .is_some_and(|learnt| learnt.bursts >= SETTLING_BURSTS);
        let largest = LARGEST_SHARE_OF_CUBE * cubic_energy(parent);
        let cubic = match (is_on_its_carrier, parent.deviation()) {
            // A settled waveform cannot hold all of a product. The cube aliases, so its samples change as
            // the chips drift over them.
            (true, [_, ..]) if is_mature && burst.energy() < largest => {
                let product = WHOLE_OVER_CHIP_SHAPED * fitter.cubic_along(parent, burst);
                cubic_energy(parent).max(product.min(largest) / LEFT_BY_FIT)
            }
            (true, [_, ..]) if is_mature => cubic_energy(parent),
            (true, _) => largest / LEFT_BY_FIT,
            (false, []) => cubic_energy(parent),
            (false, _) => 0.0,
        };
        let fitted =
            own_error(plan, parent) + cubic + harmonic_energy(plan, parent, others.clone());
        // A sender known to distort may leave more than the residual's power can show.
        let distorts = is_on_its_carrier && parent.link.cubic != Complex32::ZERO;
        let unseen = if distorts {
            block.residual.levels.least_excess(plan, plan.burst)
        } else {
            0.0
        };
        LEFT_BY_FIT * fitted + unseen * chips
    };
    burst.energy()
        < excess * chips + parents.map(left_by).sum::<f64>() + quantization_energy(plan, block)
}

/// What this receiver's own arithmetic makes of a burst. It shows in recordings that have no noise.
fn own_error(plan: &Plan, parent: &Burst) -> f64 {
    match plan.exact_waveforms() {
        true => 0.0,
        false => OWN_ERROR * parent.energy(),
    }
}

/// What the amplifier model holds of a burst.
fn cubic_energy(parent: &Burst) -> f64 {
    CUBE_POWER * f64::from(parent.link.cubic.norm_sqr()) * parent.energy()
}

/// What has been fitted of a burst's own code on other carriers. Clipping I and Q apart puts the third
/// harmonic at -3 times the carrier, and the other products of that order beside it.
fn harmonic_energy<'a>(
    plan: &Plan,
    parent: &Burst,
    others: impl Iterator<Item = &'a Burst>,
) -> f64 {
    let (omega, apart) = (parent.geometry.omega, plan.omega_of_cycles(LINEAR_CYCLES));
    // A path, and an IQ image on the mirrored carrier, are linear and bring no products.
    let is_harmonic = |other: &&Burst| {
        other.code == parent.code && (other.geometry.omega.abs() - omega.abs()).abs() > apart
    };
    others.filter(is_harmonic).map(Burst::energy).sum()
}

/// The error of a quantizer that noise does not dither. The floor is then measured within the bursts,
/// and hides it. Noise of variance `v` in I and in Q leaves `exp(-4 pi^2 v / step^2)` of it in step.
pub(super) fn quantization_energy(plan: &Plan, block: &Block) -> f64 {
    let error = block.quantizer_step.powi(2) / 6.0;
    if error == 0.0 {
        return 0.0;
    }
    let noise =
        (block.residual.levels.noise_floor * plan.decimation().unwrap_or(1.0) - error).max(0.0);
    error * plan.burst * (-PI * PI * noise / (3.0 * error)).exp()
}

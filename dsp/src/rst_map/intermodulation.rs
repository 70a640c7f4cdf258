//! Tells a burst from the intermodulation products of an overdriven receiver, by rules of thumb.
//!
//! The product of three codes of a family is a fourth, and neighboring chips of one burst count as
//! different codes. A radio that clips or compresses forms that product, with the same delay and
//! carrier each time, so it would pass for a faint neighbor.

use num_complex::Complex32;

use super::active_set::ActiveSet;
use crate::air::profile::Timing;
use crate::block::noise_floor::PowerLevels;
use crate::fit::Burst;
use crate::plan::Plan;

/// A third-order product has at most this share of the energy of the bursts that make it.
const STRONGEST_PRODUCT: f64 = 0.05;
/// Where a radio distorts, the residual lies at least this far above the floor.
const RAISED_RESIDUAL: f64 = 1.1;
const HIGH_RESIDUAL: f64 = 2.0;
/// An unrelated code correlates with the distortion by one part in a period's chips. A product
/// does so by many times that.
const PRODUCT_CORRELATION: f64 = 9.0;
/// Less is enough against a member that is weak anyway.
const WEAK_PRODUCT_CORRELATION: f64 = 5.0;

/// Clipping I and Q apart puts the products of one burst on these multiples of its carrier.
const HARMONICS: [f64; 3] = [1.0, -3.0, 5.0];
/// In cycles a period. A product's code wraps around inside the burst fitted to it, and what that
/// fit leaves lies up to a cycle either side.
const SAME_CFO_CYCLES: f64 = 1.25;
/// A harmonic fills its burst, so its carrier is measured well.
const HARMONIC_CYCLES: f64 = 0.1;

/// Whether a member lies where one overloading burst would put a product. The faintest of those
/// are too small a part of the distortion for [`Intermodulation::explains`] to tell from chance.
pub(super) fn may_be_product(
    plan: &Plan,
    active: &ActiveSet,
    levels: &PowerLevels,
    index: usize,
) -> bool {
    let burst = &active.members[index].burst;
    let mut overlapping = active.overlapping(plan, index);
    let has_parent = overlapping.any(|other| {
        let parent = &active.members[other].burst;
        let apart = |harmonic: f64| (burst.geometry.omega - harmonic * parent.geometry.omega).abs();
        let reach = plan.omega_of_cycles(SAME_CFO_CYCLES);
        burst.energy() <= STRONGEST_PRODUCT * parent.energy()
            && HARMONICS
                .into_iter()
                .any(|harmonic| apart(harmonic) <= reach)
    });
    has_parent && has_raised_residual(plan, levels, burst)
}

/// Whether a member is a sign of an overloaded radio, though it may not match the cube.
pub(super) fn shows_overload(
    plan: &Plan,
    active: &ActiveSet,
    levels: &PowerLevels,
    index: usize,
) -> bool {
    let burst = &active.members[index].burst;
    let reach = plan.omega_of_cycles(HARMONIC_CYCLES);
    active.overlapping(plan, index).any(|other| {
        let parent = &active.members[other].burst;
        let is_on = |harmonic: f64| {
            (burst.geometry.omega - harmonic * parent.geometry.omega).abs() <= reach
        };
        // A delayed path is on the carrier itself, and an IQ image on its mirror.
        if parent.code == burst.code {
            return parent.energy() > burst.energy() && is_on(-3.0) && !is_on(1.0) && !is_on(-1.0);
        }
        // In shared slots a real node may seldom be heard alone, so there this is too weak a sign.
        plan.profile.timing == Timing::Free
            && is_on(1.0)
            && burst.energy() <= STRONGEST_PRODUCT * parent.energy()
            && levels.power(burst.geometry.span(plan)) > HIGH_RESIDUAL * levels.noise_floor
    })
}

fn has_raised_residual(plan: &Plan, levels: &PowerLevels, burst: &Burst) -> bool {
    levels.power(burst.geometry.span(plan)) > RAISED_RESIDUAL * levels.noise_floor
}

#[derive(Debug, Default)]
pub(super) struct Intermodulation {
    others: Vec<Complex32>,
    cubed: Vec<Complex32>,
}

impl Intermodulation {
    /// Whether a member's waveform is part of the cube of those that overlap it.
    pub fn explains(
        &mut self,
        plan: &Plan,
        active: &ActiveSet,
        levels: &PowerLevels,
        index: usize,
        weak: bool,
    ) -> bool {
        let burst = &active.members[index].burst;
        let overlapping = active
            .overlapping(plan, index)
            .map(|other| &active.members[other].burst);
        let energy: f64 = overlapping.clone().map(|other| other.energy()).sum();
        let above_the_noise = energy > levels.noise_floor * plan.burst;
        // With aligned chips, products land on the codebook so often that a match proves little
        // unless the residual shows others.
        let plausible = !plan.fixed_delay() || has_raised_residual(plan, levels, burst);
        if !above_the_noise || !plausible || burst.energy() > STRONGEST_PRODUCT * energy {
            return false;
        }
        let kernels = plan.kernels;
        let (mut correlation, mut weight) = (0.0, 0.0);
        for own in (0..plan.repeats).map(|period| burst.column(period)) {
            self.others.clear();
            self.others.resize(own.wave.len(), Complex32::ZERO);
            for other in overlapping.clone() {
                (0..plan.repeats).for_each(|period| {
                    other
                        .column(period)
                        .add_to(kernels, own.first, &mut self.others)
                });
            }
            let power = kernels.energy(&self.others).max(f32::MIN_POSITIVE);
            self.cubed.clear();
            self.cubed
                .extend(self.others.iter().map(|x| x * (x.norm_sqr() / power)));
            // The part in step with the bursts themselves only changes their gains.
            let linear = kernels.dot(&self.others, &self.cubed) / power;
            kernels.add_scaled(&mut self.cubed, &self.others, -linear);
            let norms = f64::from(kernels.energy(&self.cubed)) * plan.period;
            weight += own.gain.norm_sqr();
            correlation += own.gain.norm_sqr()
                * f64::from(kernels.dot(own.wave, &self.cubed).norm_sqr())
                / norms.max(f64::MIN_POSITIVE);
        }
        // A short code has too few chips for the two to be told apart.
        let limit = if weak {
            WEAK_PRODUCT_CORRELATION
        } else {
            PRODUCT_CORRELATION
        } / plan.period_chips as f64;
        plan.period_chips >= 63 && correlation > limit * weight
    }
}

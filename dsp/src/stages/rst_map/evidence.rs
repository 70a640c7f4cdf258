//! The doubt about a burst that no track expects: how much of its energy something else could account for.
//!
//! A score assumes Gaussian noise. What is left of a beacon is not: the product of three codes of a family is a
//! fourth, so distortion, a wrong chip rate or a carrier beyond the search all turn codes into other codes, and
//! the same ones each time. A real burst explains nearly all that comes and goes with it. So it must have more
//! energy than is unexplained around it, together with what the models of stronger bursts may have got wrong.

use std::f64::consts::PI;

use super::alias::is_alias;
use crate::block::Block;
use crate::block::active_set::ActiveSet;
use crate::block::burst::Burst;
use crate::fit::Fitter;
use crate::math::quantile::quiet_quantile;
use crate::plan::Plan;
use crate::residual::Residual;
use crate::residual::levels::tile_length;

/// A burst must have this many times the energy that is unexplained, where that is louder than the
/// noise, and this many times where it is not. A faint burst's multipath cannot all be fitted. Empirical.
const OVER_LOUD: f64 = 4.0;
const OVER_FAINT: f64 = 0.6;
/// Stronger bursts may leave this share of their energy. Empirical: a mote that is not yet learnt.
const LEFT_BY_STRONGER: f64 = 0.02;
/// The amplitudes of a burst's periods scatter by this share of its energy at most, and by this much of
/// the noise beyond its mean. Empirical, and derived: noise exceeds it once in a thousand bursts.
const UNEVEN_SHARE: f64 = 0.1;
const UNEVEN_NOISE: f64 = 6.5;
/// After an uneven fit, a burst of its code and carrier must match this share of its energy in every period.
/// That fades over so many slots. Empirical.
const PART_OF_UNEVEN: f64 = 0.1;
const UNEVEN_MEMORY_SLOTS: f64 = 30.0;
/// A product has at most this share of its parent's energy. Derived: a hard limiter turns 21 % of a
/// Gaussian signal's power into distortion.
pub(super) const MAX_PRODUCT_SHARE: f64 = 0.25;
/// The power of the part of a unit signal's cube that is not in step with it. Derived, for the
/// root-raised-cosine pulse at a roll-off of 0.35.
const CUBE_POWER: f64 = 0.2;
/// One product has up to this many times the cube as it is fitted. Empirical: 0.4 of the true cube has been seen. Derived:
/// a product that has half of it, and is cancelled, leaves a quarter to be fitted.
const MAX_SHARE_OF_CUBE: f64 = 2.0;
/// A fit with taps may hold this many times the part of a product that is shaped like a chip. Empirical:
/// half of it has been seen.
const WHOLE_OVER_CHIP_SHAPED: f64 = 8.0;
/// A code and a delay that explain more of a cubic than this are a product's. Empirical.
const PRODUCT_SHARE: f64 = 0.04;
/// After this many bursts, a waveform's cubic is right enough to tell which codes are its products. Empirical.
const SETTLING_BURSTS: u32 = 12;
/// Of distortion that has been fitted, this share may be left in one product: the aliased part of the
/// cube, and the fifth order. Empirical: at back-offs of 0 to 7 dB the largest is half of it.
const LEFT_BY_FIT: f64 = 0.1;
/// What a parent leaves beside its cube is spread over many codes and beside the channel, so one product has at
/// most this share of what repeats. Empirical: 0.04 has been seen.
const SHARE_OF_REPEATING: f64 = 0.1;
/// The share of a burst that resampling and drawing it get wrong. Derived: the resampler's 70 dB.
const OWN_ERROR: f64 = 1e-7;
/// A product's code wraps around inside the burst fitted to it, which moves that fit by up to a cycle a
/// period from its parent's carrier. Derived, with a quarter more for the fit's error.
const PRODUCT_CYCLES: f64 = 1.25;
/// A path or an IQ image is measured to within this of its carrier. Empirical.
const LINEAR_CYCLES: f64 = 0.1;

#[derive(Debug, Default)]
pub(super) struct Doubt {
    /// Where the block is quiet, its noise over the floor: as the weights see it, and as plain power.
    background: [f64; 2],
    rises: Vec<f64>,
    /// By code, the carrier and the fading energy of its strongest uneven fit or alias. Whatever made that will send again,
    /// and where a collision hides its shape, a part of it can pass for a whole burst.
    uneven_fits: Vec<(f64, f64)>,
}

/// The noise under a burst, and the energy beyond that which comes and goes with it. All are weighted as its own is.
struct Unexplained {
    noise: f64,
    /// In the cells that count.
    in_channel: f64,
    /// In the whole working band, and the same if it repeats as a beacon does.
    anywhere: f64,
    repeating: f64,
}

impl Doubt {
    pub fn reset(&mut self, plan: &Plan, residual: &Residual) {
        self.uneven_fits.resize(plan.codebook.size(), (0.0, 0.0));
        let kept = (-(residual.len() as f64) / plan.slot / UNEVEN_MEMORY_SLOTS).exp();
        self.uneven_fits
            .iter_mut()
            .for_each(|(_, energy)| *energy *= kept);
        let length = tile_length(plan);
        let tiles = (0..(residual.len() as f64 / length).ceil().max(1.0) as usize)
            .map(|n| n as f64 * length..(n + 1) as f64 * length);
        self.background = [false, true].map(|is_plain| {
            self.rises.clear();
            self.rises.extend(tiles.clone().map(|tile| {
                if is_plain {
                    residual.plain_rise(plan, tile)
                } else {
                    residual.loss(tile)
                }
            }));
            quiet_quantile(&mut self.rises)
        });
    }

    fn unexplained(&self, plan: &Plan, residual: &Residual, burst: &Burst) -> Unexplained {
        let (span, floor) = (burst.geometry.span(plan), residual.levels.noise_floor);
        let by_chip = floor * burst.weighted_periods() * plan.period_chips as f64;
        let chance = residual.levels.least_excess(plan, plan.burst) / floor;
        let beyond = |rise: f64, quiet: f64| by_chip * (rise - quiet * (1.0 + chance)).max(0.0);
        let [weighted, plain] = self.background;
        // Weights hold down Gaussian noise. What repeats is some beacon.
        let anywhere = plan.chip * beyond(residual.plain_rise(plan, span.clone()), plain);
        let repeats = anywhere > 0.0 && residual.repeats(plan, &span);
        Unexplained {
            noise: by_chip * weighted,
            in_channel: beyond(residual.loss(span), weighted),
            anywhere,
            repeating: if repeats { anywhere } else { 0.0 },
        }
    }

    /// The weighted energy that a member must exceed.
    pub fn energy(
        &mut self,
        plan: &Plan,
        fitter: &mut Fitter,
        block: &Block,
        active: &ActiveSet,
        index: usize,
    ) -> f64 {
        let (burst, floor) = (
            &active.members[index].burst,
            block.residual.levels.noise_floor,
        );
        let others = active
            .overlapping(plan, index)
            .map(|other| &active.members[other].burst);
        let Unexplained {
            noise,
            in_channel: unexplained,
            anywhere,
            repeating,
        } = self.unexplained(plan, &block.residual, burst);
        let quantization = quantization_energy(plan, block);
        let distortion = distortion(
            plan,
            fitter,
            &block.residual,
            others.clone(),
            burst,
            repeating,
        )
        .map_or(0.0, |distortion| distortion + quantization + unexplained);
        let is_alias = is_alias(plan, fitter, &block.residual, active, burst, anywhere);
        // One period, or a custom signature, has no likeness to other signals.
        if plan.repeats == 1 || plan.codebook.family().is_none() || !plan.has_gaps() {
            return if is_alias { f64::INFINITY } else { distortion };
        }
        let (omega, uneven) = &mut self.uneven_fits[burst.code];
        if is_alias || is_uneven(plan, burst, burst.noise.max(floor)) {
            if burst.energy() / floor > *uneven {
                (*omega, *uneven) = (burst.geometry.omega, burst.energy() / floor);
            }
            return f64::INFINITY;
        }
        if (burst.geometry.omega - *omega).abs() < plan.omega_of_cycles(0.5) {
            let weakest = burst.period_energies().fold(f64::INFINITY, f64::min);
            if weakest * (plan.repeats as f64) < PART_OF_UNEVEN * *uneven * floor {
                return f64::INFINITY;
            }
            // Where that is beyond what noise could do, the sender has shown a whole burst.
            if weakest > 2.0 * UNEVEN_NOISE * burst.noise.max(floor) {
                *uneven = 0.0;
            }
        }
        let stronger = others
            .filter(|other| other.code != burst.code)
            .map(Burst::energy)
            .filter(|&other| other > burst.energy());
        let unexplained =
            unexplained.max(repeating) - LEFT_BY_STRONGER * stronger.sum::<f64>() - quantization;
        let loud = OVER_LOUD * (unexplained - plan.chip * noise);
        distortion.max(loud).max(OVER_FAINT * unexplained)
    }
}

/// Whether a burst that was received whole fails to show a steady amplitude. Twice the chip rate makes half a burst
/// of another code, and where the empty half has little weight, it adds little to the scatter.
fn is_uneven(plan: &Plan, burst: &Burst, noise: f64) -> bool {
    let (energy, periods) = (burst.energy(), plan.repeats as f64);
    let scatter = energy - burst.even_energy();
    let allowed = UNEVEN_SHARE * energy + (UNEVEN_NOISE + (periods - 1.0) / 2.0) * noise;
    burst.received_periods > periods - 0.5
        && (scatter > allowed || burst.energy_lacking() > UNEVEN_NOISE * noise)
}

/// Whether `burst` may be a product of the amplifier of `parent`.
pub(super) fn may_be_product(plan: &Plan, parent: &Burst, burst: &Burst) -> bool {
    is_on_harmonic(plan, parent, burst, 1.0)
        && burst.energy() < MAX_SHARE_OF_CUBE * cubic_energy(parent)
}

/// What the models of far stronger bursts may have left in one product, if any overlap `burst`. On their
/// carriers, what is `repeating` may be of their making.
fn distortion<'a>(
    plan: &Plan,
    fitter: &mut Fitter,
    residual: &Residual,
    others: impl Iterator<Item = &'a Burst> + Clone,
    burst: &'a Burst,
    repeating: f64,
) -> Option<f64> {
    let is_parent =
        |parent: &Burst, child: &Burst| MAX_PRODUCT_SHARE * parent.energy() > child.energy();
    let left_by = |parent: &Burst| {
        let products = if is_on_harmonic(plan, parent, burst, 1.0) {
            amplifier_product(fitter, parent, burst) + SHARE_OF_REPEATING * repeating
        } else if parent.deviation().is_empty() {
            LEFT_BY_FIT * cubic_energy(parent)
        } else {
            0.0
        };
        // No waveform holds this one, where it turns against its parent by two cycles in a burst or more.
        let turns =
            4.0 * parent.geometry.omega.abs() > plan.omega_of_cycles(2.0 / plan.repeats as f64);
        let clipping = if turns && is_on_harmonic(plan, parent, burst, -3.0) {
            let children = others.clone().filter(|other| is_parent(parent, other));
            MAX_SHARE_OF_CUBE * fitter.third_harmonic(residual, parent, children.chain([burst]))
        } else {
            0.0
        };
        let harmonics = harmonic_energy(plan, parent, others.clone());
        products + clipping + LEFT_BY_FIT * (own_error(plan, parent) + harmonics)
    };
    let parents = others.clone().filter(|other| is_parent(other, burst));
    parents.map(left_by).reduce(|a, b| a + b)
}

/// Whether `burst` lies where a product would, at this multiple of its parent's carrier.
fn is_on_harmonic(plan: &Plan, parent: &Burst, burst: &Burst, harmonic: f64) -> bool {
    (harmonic * parent.geometry.omega - burst.geometry.omega).abs()
        < plan.omega_of_cycles(PRODUCT_CYCLES)
}

/// The most that the amplifier of `parent` may have left in the code of `burst`, at its delay.
fn amplifier_product(fitter: &mut Fitter, parent: &Burst, burst: &Burst) -> f64 {
    let cubic = cubic_energy(parent);
    if cubic == 0.0 {
        return 0.0;
    }
    let is_settled = (parent.learnt.as_ref())
        .is_some_and(|learnt| !learnt.deviation.is_empty() && learnt.bursts >= SETTLING_BURSTS);
    match fitter.share_of_cubic(parent, burst) {
        // Whatever is fitted where a product lies has taken that from the cubic, which then bounds nothing.
        share if share > PRODUCT_SHARE => MAX_PRODUCT_SHARE * parent.energy(),
        // A settled waveform cannot hold all of a product. The cube aliases, so its samples change as
        // the chips drift over them.
        share if is_settled => (WHOLE_OVER_CHIP_SHAPED * share).max(LEFT_BY_FIT) * cubic,
        _ => MAX_SHARE_OF_CUBE * cubic,
    }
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
fn quantization_energy(plan: &Plan, block: &Block) -> f64 {
    let error = block.quantizer_step.powi(2) / 6.0;
    if error == 0.0 {
        return 0.0;
    }
    let noise =
        (block.residual.levels.noise_floor * plan.decimation().unwrap_or(1.0) - error).max(0.0);
    error * plan.burst * (-PI * PI * noise / (3.0 * error)).exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Profile;
    use crate::sic::tests::{Bench, START, send};

    /// Holds `OVER_LOUD`.
    #[test]
    fn a_fit_that_leaves_half_as_much_as_it_explains_is_in_doubt() {
        let profile = Profile::default();
        let is_in_doubt = |left: f32| {
            let mut bench = Bench::new(&profile, |samples| {
                send(&profile, samples, 1, 10.0);
                send(&profile, samples, 2, 10.0 * left.sqrt());
            });
            assert!(bench.admit(0, START, bench.plan.thresholds.admission));
            let Bench {
                plan,
                canceller,
                block,
                active,
            } = &mut bench;
            canceller.update_levels(block, active);
            let mut doubt = Doubt::default();
            doubt.reset(plan, &block.residual);
            let doubt = doubt.energy(plan, &mut canceller.fitter, block, active, 0);
            active.members[0].burst.energy() < doubt
        };
        assert_eq!([0.5, 0.05].map(is_in_doubt), [true, false]);
    }

    /// Holds `harmonic_energy`.
    #[test]
    fn a_faint_fit_is_in_doubt_under_a_harmonic_but_not_under_an_image() {
        let Bench {
            plan,
            mut canceller,
            block,
            ..
        } = Bench::new(&Profile::default(), |_| ());
        let fit = |code, cycles, energy| {
            let mut burst = Burst {
                code,
                gains: vec![1.0.into()],
                energies: vec![energy],
                ..Burst::default()
            };
            burst.geometry.omega = plan.omega_of_cycles(cycles);
            burst
        };
        let faint = fit(1, 6.0, 100.0);
        let is_in_doubt = |cycles| {
            let others = [fit(0, 1.0, 1e6), fit(0, cycles, 5e3)];
            let doubt = distortion(
                &plan,
                &mut canceller.fitter,
                &block.residual,
                others.iter(),
                &faint,
                0.0,
            );
            faint.energy() < doubt.unwrap()
        };
        assert_eq!([-3.0, -1.0].map(is_in_doubt), [true, false]);
    }
}

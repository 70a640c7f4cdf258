//! Rejects spurious detections: bounds the energy that distortion or interference could give a burst that no
//! track expects.
//!
//! The CFAR threshold assumes Gaussian noise, which a beacon's residual is not. The product of three codes of
//! a family is a fourth code, so distortion, a wrong chip rate or a CFO outside the search range all create
//! false codes, the same ones each time. A real burst explains nearly all the excess power during it. So its
//! energy must exceed the unexplained energy plus the modelling error of stronger bursts.
//!
//! A *product* is an intermodulation product, and its *parent* is the strong burst that causes it.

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

/// A burst needs this multiple of the unexplained energy: the first where that is above the noise, the second
/// where it is below. The second is lower because a faint burst's multipath cannot all be fitted. Empirical.
const LOUD_RESIDUAL_MARGIN: f64 = 4.0;
const FAINT_RESIDUAL_MARGIN: f64 = 0.6;
/// Cancelling a stronger burst may leave this share of its energy. Empirical: a mote whose waveform is not
/// yet learnt.
const SIC_RESIDUAL_SHARE: f64 = 0.02;
/// The allowed scatter of a burst's period amplitudes: a share of its energy (empirical), plus a multiple of
/// the noise beyond its mean (derived: noise exceeds it once in a thousand bursts).
const UNEVEN_SHARE: f64 = 0.1;
const UNEVEN_NOISE: f64 = 6.5;
/// After a fit with uneven amplitude, a burst of the same code and CFO must reach this share of its energy in
/// every period. The requirement decays over `UNEVEN_MEMORY_SLOTS`. Empirical.
const PART_OF_UNEVEN: f64 = 0.1;
const UNEVEN_MEMORY_SLOTS: f64 = 30.0;
/// A product has at most this share of its parent's energy. Derived: a hard limiter turns 21 % of a
/// Gaussian signal's power into distortion.
pub(super) const MAX_PRODUCT_SHARE: f64 = 0.25;
/// The power of the part of a unit signal's cube that is uncorrelated with the signal. Derived, for the
/// root-raised-cosine pulse at a roll-off of 0.35.
const CUBE_POWER: f64 = 0.2;
/// Bounds one product, as a multiple of the fitted cubic term. Empirical: one can have 0.4 of the true cube.
/// Derived: cancelling a product with half of it leaves a quarter to be fitted.
const MAX_SHARE_OF_CUBE: f64 = 2.0;
/// A fit with taps may hold this many times the part of a product that is shaped like a chip. Empirical:
/// half of it has been seen.
const WHOLE_OVER_CHIP_SHAPED: f64 = 8.0;
/// A code and delay that explain more than this share of the cubic term are a product. Empirical.
const PRODUCT_SHARE: f64 = 0.04;
/// After this many bursts, the learnt cubic term is accurate enough to identify its products. Empirical.
const SETTLING_BURSTS: u32 = 12;
/// Of distortion that has been fitted, this share may be left in one product: the aliased part of the
/// cube, and the fifth order. Empirical: at back-offs of 0 to 7 dB the largest is half of it.
const DISTORTION_RESIDUAL_SHARE: f64 = 0.1;
/// A parent's other distortion spreads over many codes and out of the channel, so one product has at most
/// this share of the periodic residual. Empirical: 0.04 has been seen.
const SHARE_OF_REPEATING: f64 = 0.1;
/// The share of a mote's energy that its modulator leaves in one code. Empirical: a Nordic chip's capture
/// has a third of it.
const MODULATOR_ERROR_SHARE: f64 = 1e-3;
/// The relative error of this receiver's resampling and synthesis. Derived: the resampler's 70 dB.
const NUMERICAL_ERROR: f64 = 1e-7;
/// A product's code wraps around inside the burst fitted to it, which moves that fit by up to a cycle a
/// period from its parent's carrier. Derived, with a quarter more for the fit's error.
const PRODUCT_CYCLES: f64 = 1.25;
/// The CFO of an echo or an IQ image is measured to within this, in cycles per period. Empirical.
const LINEAR_CYCLES: f64 = 0.1;

#[derive(Debug, Default)]
pub(super) struct SpurBound {
    /// The noise in the block's quiet parts, over the floor: weighted, and unweighted.
    background: [f64; 2],
    rises: Vec<f64>,
    /// By code, the CFO and decaying energy of its strongest uneven fit or alias. The source will send again,
    /// and in a collision part of it could pass for a whole burst.
    uneven_fits: Vec<(f64, f64)>,
}

/// The noise during a burst, and the excess energy above it. All are weighted like the burst's own energy.
struct Unexplained {
    noise: f64,
    /// The excess in the cells that the noise map has not excised.
    in_channel: f64,
    /// The excess in the whole working band. `repeating` is the same if it has a beacon's period, and
    /// otherwise zero.
    anywhere: f64,
    repeating: f64,
}

impl SpurBound {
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
                    residual.unweighted_rise(plan, tile)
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
        let chance = residual.levels.noise_margin(plan, plan.burst) / floor;
        let beyond = |rise: f64, quiet: f64| by_chip * (rise - quiet * (1.0 + chance)).max(0.0);
        let [weighted, plain] = self.background;
        // The noise map handles Gaussian interference. A periodic residual is another beacon, so it counts in
        // full.
        let anywhere = plan.chip * beyond(residual.unweighted_rise(plan, span.clone()), plain);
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
        // The remaining tests need a built-in family, several periods, and gaps between bursts.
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
            // Every period is well above the noise, so this sender is real: clear the penalty.
            if weakest > 2.0 * UNEVEN_NOISE * burst.noise.max(floor) {
                *uneven = 0.0;
            }
        }
        let stronger = others
            .filter(|other| other.code != burst.code)
            .map(Burst::energy)
            .filter(|&other| other > burst.energy());
        let unexplained =
            unexplained.max(repeating) - SIC_RESIDUAL_SHARE * stronger.sum::<f64>() - quantization;
        let loud = LOUD_RESIDUAL_MARGIN * (unexplained - plan.chip * noise);
        distortion
            .max(loud)
            .max(FAINT_RESIDUAL_MARGIN * unexplained)
    }
}

/// Whether a fully received burst has an uneven amplitude. A beacon at twice the chip rate looks like half a
/// burst of another code. The scatter misses that if the empty half has little weight, hence the second test.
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

/// The most energy that far stronger overlapping bursts could leave in one product, or `None` if there are
/// none. At their CFO, the `repeating` energy may be theirs too.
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
            DISTORTION_RESIDUAL_SHARE * cubic_energy(parent)
        } else {
            0.0
        };
        // A learnt waveform cannot absorb the clipping harmonic once it rotates two cycles or more per burst
        // against its parent.
        let turns =
            4.0 * parent.geometry.omega.abs() > plan.omega_of_cycles(2.0 / plan.repeats as f64);
        let clipping = if turns && is_on_harmonic(plan, parent, burst, -3.0) {
            let children = others.clone().filter(|other| is_parent(parent, other));
            MAX_SHARE_OF_CUBE * fitter.third_harmonic(residual, parent, children.chain([burst]))
        } else {
            0.0
        };
        let harmonics = harmonic_energy(plan, parent, others.clone());
        products
            + clipping
            + DISTORTION_RESIDUAL_SHARE * (numerical_error(plan, parent) + harmonics)
    };
    let parents = others.clone().filter(|other| is_parent(other, burst));
    let floor = residual.levels.noise_floor;
    let modulators = parents
        .clone()
        .map(|parent| modulator_error(plan, parent, floor));
    let modulator = modulators.fold(0.0, f64::max);
    Some(modulator + parents.map(left_by).reduce(|a, b| a + b)?)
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
        // A burst fitted on a product takes energy from the cubic estimate, so that is no longer a bound.
        share if share > PRODUCT_SHARE => MAX_PRODUCT_SHARE * parent.energy(),
        // A settled waveform cannot hold all of a product. The cube aliases, so its samples change as
        // the chips drift over them.
        share if is_settled => {
            (WHOLE_OVER_CHIP_SHAPED * share).max(DISTORTION_RESIDUAL_SHARE) * cubic
        }
        _ => MAX_SHARE_OF_CUBE * cubic,
    }
}

/// What a real FSK modulator may leave in any one cell. Taps only approximate its errors, and the rest is the
/// same in every burst, so a track would take it for a faint node. A peak that passes alone is believed.
fn modulator_error(plan: &Plan, parent: &Burst, floor: f64) -> f64 {
    let is_flawed = plan.shape.turns_per_chip().is_some() && !parent.link.is_ideal();
    f64::from(is_flawed)
        * (MODULATOR_ERROR_SHARE * parent.energy()).min(plan.thresholds.blind * floor)
}

/// The receiver's own numerical error on a burst. It shows in noiseless recordings.
fn numerical_error(plan: &Plan, parent: &Burst) -> f64 {
    match plan.exact_waveforms() {
        true => 0.0,
        false => NUMERICAL_ERROR * parent.energy(),
    }
}

/// The energy of a burst's fitted cubic term.
fn cubic_energy(parent: &Burst) -> f64 {
    CUBE_POWER * f64::from(parent.link.cubic.norm_sqr()) * parent.energy()
}

/// The energy fitted to a burst's own code at other CFOs. Clipping I and Q separately puts the third harmonic
/// at -3 times the CFO, and the other third-order products beside it.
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

/// The quantization error that is correlated with the signal, where noise is too weak to dither the ADC. The
/// floor is then measured within the bursts, and hides it. Noise of variance `v` in I and in Q leaves `exp(-4
/// pi^2 v / step^2)` of it correlated.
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

    /// Holds `LOUD_RESIDUAL_MARGIN`.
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
            let mut bound = SpurBound::default();
            bound.reset(plan, &block.residual);
            let bound = bound.energy(plan, &mut canceller.fitter, block, active, 0);
            active.members[0].burst.energy() < bound
        };
        assert_eq!([0.5, 0.05].map(is_in_doubt), [true, false]);
    }

    /// Holds `modulator_error`.
    #[test]
    fn under_a_real_mote_a_peak_must_pass_alone() {
        let profile = Profile {
            modulation: crate::Modulation::Gfsk,
            chip_rate: 250e3,
            ..Profile::default()
        };
        let mut bench = Bench::new(&profile, |_| ());
        let (plan, residual) = (&*bench.plan, &bench.block.residual);
        let fit = |code, score: f64| Burst {
            code,
            gains: vec![1.0.into()],
            energies: vec![(score * residual.levels.noise_floor) as f32],
            ..Burst::default()
        };
        let mut is_in_doubt = |(index_error, score)| {
            let (mut mote, faint) = ([fit(0, 1e5)], fit(1, score * plan.thresholds.blind));
            mote[0].link.index_error = index_error;
            let fitter = &mut bench.canceller.fitter;
            let bound = distortion(plan, fitter, residual, mote.iter(), &faint, 0.0);
            faint.energy() < bound.unwrap()
        };
        let cases = [(0.01, 0.8), (0.01, 1.2), (0.0, 0.8)];
        assert_eq!(cases.map(&mut is_in_doubt), [true, false, false]);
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
            let bound = distortion(
                &plan,
                &mut canceller.fitter,
                &block.residual,
                others.iter(),
                &faint,
                0.0,
            );
            faint.energy() < bound.unwrap()
        };
        assert_eq!([-3.0, -1.0].map(is_in_doubt), [true, false]);
    }
}

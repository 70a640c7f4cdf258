//! Gauss-Newton steps on a burst's delay, CFO and clock, with its gains solved for each time.

use num_complex::Complex32;

use super::place::legal_geometry;
use super::{Fitter, OCCUPIED_SHARE};
use crate::air::profile::Timing;
use crate::air::shape::ChipShape;
use crate::block::burst::{AtomWeight, Burst};
use crate::block::geometry::{Geometry, periods_from_centre};
use crate::block::windows::Candidate;
use crate::math::kernels::Step;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::Residual;

const MAX_STEPS: usize = 10;
/// A step is worth taking if it explains this much energy, over the noise density.
const MIN_IMPROVEMENT: f64 = 0.1;
/// A burst far above threshold only needs cancelling, so refinement may stop with this share of its energy
/// left, up to `NEGLIGIBLE_IMPROVEMENT`. The step not taken still goes into its estimate.
const NEGLIGIBLE_SHARE: f64 = 0.01;
const NEGLIGIBLE_IMPROVEMENT: f64 = 3.0;
/// A clock error is one more parameter that could fit noise, so it must explain this much energy.
const CLOCK_EVIDENCE: f64 = 6.0;
/// Steps are kept where the linear model holds.
const MAX_DELAY_STEP_CHIPS: f64 = 0.35;
const MAX_CFO_STEP_CYCLES: f64 = 0.3;
const MAX_STRETCH: f64 = 500e-6;
/// A step is drawn to first order while that changes less than this share of the burst's energy, and errs
/// by less than the noise density. Derived: the error is about the square of that share.
const LINEAR_SHARE: f64 = 0.02;
/// The share of a change in the gains' energy that may be wrong with noise weighting. Empirical.
pub(super) const WEIGHTING_ERROR: f64 = 0.02;
/// An atom's weight is measured anew once the map's mean over it has changed by this share.
const SAME_WEIGHT: f32 = 0.2;
/// A period is not fitted if less than this share of it was received.
const MIN_VISIBLE_SHARE: f32 = 0.02;

/// The energy that moving one parameter by `x` explains: `2 gradient x - curvature x^2`.
#[derive(Clone, Copy, Debug, Default)]
struct Parabola {
    gradient: f64,
    curvature: f64,
}

impl Parabola {
    fn add(&mut self, gradient: f32, curvature: f32, sensitivity: f64) {
        self.gradient += f64::from(gradient) * sensitivity;
        self.curvature += f64::from(curvature) * sensitivity * sensitivity;
    }

    /// The best new value from `from`, within `longest` of it and between the bounds, and its gain.
    fn newton_step(&self, from: f64, longest: f64, lowest: f64, highest: f64) -> (f64, f64) {
        let step = if self.curvature > 0.0 {
            (self.gradient / self.curvature).clamp(-longest, longest)
        } else {
            0.0
        };
        let to = (from + step).clamp(lowest, highest);
        (
            to,
            (to - from) * (2.0 * self.gradient - self.curvature * (to - from)),
        )
    }
}

/// Corrects a curvature that assumes the beacon's whole spectrum. It is too low if the weights leave only the
/// band edges.
#[derive(Clone, Copy, Debug, Default)]
struct Damping {
    last_gradient: f64,
    /// The share by which the curvature has proved too low.
    shortfall: f64,
}

impl Damping {
    /// Corrects the curvature by the secant method, once a step has overshot by half.
    fn apply(&mut self, parabola: &mut Parabola) {
        let ratio =
            parabola.gradient / std::mem::replace(&mut self.last_gradient, parabola.gradient);
        if ratio.is_finite() && ratio < -0.5 {
            self.shortfall = (1.0 + self.shortfall) * (1.0 - ratio.max(-2.0)) - 1.0;
        }
        parabola.curvature *= 1.0 + self.shortfall;
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Derivatives {
    /// The energy of the change just made to the gains.
    gains: f64,
    delay: Parabola,
    carrier: Parabola,
    stretch: Parabola,
    /// The mixed curvature of delay and stretch. It is zero where all periods have equal weight.
    coupling: f64,
}

impl Fitter {
    /// Fits `burst` to the residual as closely as the noise allows, and leaves it subtracted.
    /// Returns the energy that this took out.
    pub fn refine(&mut self, residual: &mut Residual, burst: &mut Burst) -> f64 {
        let kernels = self.plan.kernels;
        self.restore_slopes(burst);
        let (mut moved, mut last_gains) = (0.0, f64::INFINITY);
        let mut damping = [Damping::default(); 2];
        for steps_left in (0..=MAX_STEPS).rev() {
            if burst.hard_edges {
                self.decide_edges(residual, burst);
            }
            residual.reweigh(&self.plan);
            let mut derivatives = self.solve_gains(residual, burst);
            let is_weighted = residual.reweigh(&self.plan);
            burst.noise = residual.noise(kernels, burst.geometry.span(&self.plan));
            moved += derivatives.gains;
            if steps_left == 0 {
                break;
            }
            // The step assumes the mean weight, not the exact ones, so a large change needs another
            // iteration.
            if is_weighted && WEIGHTING_ERROR * derivatives.gains > burst.noise {
                // Steps that do not shrink are overshooting: the true weights are higher than assumed.
                if derivatives.gains > 0.5 * std::mem::replace(&mut last_gains, derivatives.gains) {
                    (burst.weights.iter_mut()).for_each(|weight| weight.spectral *= 2.0);
                }
                continue;
            }
            last_gains = f64::INFINITY;
            damping[0].apply(&mut derivatives.delay);
            damping[1].apply(&mut derivatives.carrier);
            let (best, gain) = step(&self.plan, residual.slot_origin, burst, &derivatives);
            burst.estimate = best;
            let negligible =
                (NEGLIGIBLE_SHARE * burst.energy()).min(NEGLIGIBLE_IMPROVEMENT * burst.noise);
            let worthwhile = gain > negligible.max(MIN_IMPROVEMENT * burst.noise);
            if worthwhile {
                moved += gain;
                if !self.step_linearly(residual, burst, best) {
                    // So short a step hardly changes its weights.
                    let weighted_at = burst.weighted_at;
                    self.move_to(residual, burst, best);
                    burst.weighted_at = weighted_at;
                }
            } else if let Some(shifted) = self.shift(residual, burst) {
                moved += burst.energy() / self.plan.repeats as f64;
                self.move_to(residual, burst, shifted);
            } else if self.finds_hard_edges(residual, burst)
                || self.decide_first_bits(residual, burst)
            {
                self.move_to(residual, burst, burst.geometry);
            } else {
                break;
            }
        }
        burst.template.release_slopes();
        moved
    }

    /// The energy left in a burst's frames.
    pub fn energy_around(&self, residual: &Residual, burst: &Burst) -> f64 {
        let around = self.renderer.frame.around(&self.plan, &burst.geometry);
        let typical = residual.share(burst.geometry.span(&self.plan)).typical();
        residual.energy(self.plan.kernels, &around).0 / f64::from(typical).max(f64::MIN_POSITIVE)
    }

    /// Moves a subtracted burst along the slopes of its atoms, if that is as good as drawing it anew.
    fn step_linearly(&mut self, residual: &mut Residual, burst: &mut Burst, to: Geometry) -> bool {
        let (plan, kernels, from) = (&*self.plan, self.plan.kernels, burst.geometry);
        let (drawn, atom) = (burst.template.drawn, burst.template.atom(0));
        let late = (to.start - drawn.start).powi(2)
            + ((to.stretch - drawn.stretch) * plan.burst).powi(2) / 12.0;
        let share = late * f64::from(atom.slope_energy / atom.own.wave.re)
            + ((to.omega - drawn.omega) * plan.period).powi(2) / 12.0;
        let keeps_samples = (0..plan.repeats).all(|period| {
            self.renderer.shaped_start(&to, period).floor()
                == self.renderer.shaped_start(&from, period).floor()
        });
        let is_slight =
            share < LINEAR_SHARE && share * share * burst.energy() < residual.levels.noise_floor;
        if !(is_slight && keeps_samples) || plan.shape == ChipShape::Rect {
            return false;
        }

        if to.stretch != from.stretch {
            burst.template.make_distinct();
        }
        let ramp = &self.renderer.frame.ramp[burst.template.extent.clone()];
        for period in 0..plan.repeats {
            if period < burst.template.distinct {
                let step = Step {
                    delay: (to.period_start(plan, period) - from.period_start(plan, period)) as f32,
                    stretch: (to.stretch - from.stretch) as f32,
                    omega: (to.omega - from.omega) as f32,
                };
                burst.template.atoms[period].step(kernels, ramp, step, &mut self.wave);
            }
            residual.add(
                kernels,
                burst.template.firsts[period],
                &self.wave,
                -burst.gains[period],
            );
        }
        (burst.geometry, burst.payload.is_drawn) = (to, false);
        true
    }

    /// Renders a subtracted burst at a new geometry. Its gains carry over, since an uncancelled period would
    /// bias the delay estimate of the adjacent one.
    pub(super) fn move_to(
        &mut self,
        residual: &mut Residual,
        burst: &mut Burst,
        geometry: Geometry,
    ) {
        let kernels = self.plan.kernels;

        self.carried.clear();
        let frames = (0..).map(|period| burst.template.frame_start(period));
        self.carried.extend(burst.gains.iter().copied().zip(frames));
        burst.restore(kernels, residual);
        burst.geometry = geometry;
        self.render(burst);
        for (period, &(gain, old_first)) in self.carried.iter().enumerate() {
            match burst.template.frame_start(period) - old_first {
                0 => burst.add_gain(kernels, residual, period, gain),
                moved if (moved.abs() as f64) <= self.plan.chip => {
                    let turn = Complex32::cis((geometry.omega * moved as f64) as f32);
                    burst.add_gain(kernels, residual, period, gain * turn);
                }
                _ => {}
            }
        }
    }

    /// Updates the gains, and returns the gradient and curvature of each other parameter.
    fn solve_gains(&mut self, residual: &mut Residual, burst: &mut Burst) -> Derivatives {
        let (plan, kernels) = (&*self.plan, self.plan.kernels);
        let mut derivatives = Derivatives::default();

        burst.received_periods = 0.0;
        let revision = Some(residual.revision(burst.geometry.span(plan)));
        let has_weights = std::mem::replace(&mut burst.weighted_at, revision) == revision;
        for period in 0..plan.repeats {
            let atom = burst.template.atom(period);
            let (inside, part) = overlap(
                burst.template.firsts[period],
                atom.wave.len(),
                residual.len(),
            );
            let (wave, slope, ramp) = (
                &atom.wave[part.clone()],
                &atom.slope[part.clone()],
                &self.renderer.frame.ramp[burst.template.extent.clone()][part],
            );
            let (own, slope_energy) = if wave.len() == atom.wave.len() {
                (atom.own, atom.slope_energy)
            } else {
                (
                    kernels.moments(wave, slope, ramp, wave),
                    kernels.energy(slope),
                )
            };
            let (energy, share) = (own.wave.re, own.wave.re / atom.own.wave.re);
            let start = burst.geometry.period_start(plan, period);
            let received = share.min(residual.received(start..start + plan.period) as f32 + 0.01);
            let first = burst.template.firsts[period];
            let mean = residual.mean_weight(kernels, first, &atom.wave);
            let known = &mut burst.weights[period];
            if !has_weights || (mean - known.mean).abs() > SAME_WEIGHT * mean {
                let spectral = residual.spectral_weight(plan, first, &atom.wave, mean);
                *known = AtomWeight { mean, spectral };
            }
            let weight = mean * known.spectral;
            burst.energies[period] = weight * energy;
            burst.received_periods += f64::from(received);
            if !(received >= MIN_VISIBLE_SHARE && weight * energy > 0.0) {
                burst.add_gain(kernels, residual, period, -burst.gains[period]);
                continue;
            }
            let seen = kernels.moments(wave, slope, ramp, &residual.samples()[inside]);
            // What the change takes out of the weighted residual.
            let change = seen.wave / energy;
            derivatives.gains += f64::from(change.norm_sqr() * energy / weight);
            burst.add_gain(kernels, residual, period, change / weight);
            let gain = burst.gains[period].conj();
            let power = weight * gain.norm_sqr();
            let gradient = (gain * (seen.slope - change * own.slope)).re;
            let curvature = power * (slope_energy - own.slope.norm_sqr() / energy);
            if !burst.hard_edges {
                derivatives.delay.add(gradient, curvature, 1.0);
                let lever = plan.period * periods_from_centre(plan, period);
                derivatives.stretch.add(gradient, curvature, lever);
                derivatives.coupling += f64::from(curvature) * lever;
            }
            let spread = (share * plan.period as f32).powi(2) / 12.0;
            derivatives.carrier.add(
                (gain * (seen.ramp - change * own.ramp)).im,
                power * energy * spread,
                1.0,
            );
        }
        derivatives
    }

    /// The same burst a period earlier or later, if that clearly fits better. While a stronger
    /// burst was still uncancelled, its first placement may have been wrong.
    fn shift(&self, residual: &Residual, burst: &Burst) -> Option<Geometry> {
        let plan = &*self.plan;
        let mut sides = self
            .adjacent_periods(residual, burst)
            .into_iter()
            .zip([plan.repeats - 1, 0]);
        sides.find_map(|(side, far_end)| {
            let lost = f64::from(burst.gains[far_end].norm_sqr() * burst.energies[far_end]);
            let weight = residual
                .share(side.period_start..side.period_start + plan.period)
                .mean;
            let mean = f64::from(weight) * burst.energy() / burst.weighted_periods();
            // A period beyond the block's edge has no energy, so require a margin over the noise.
            let better = side.energy > 2.0 * lost + 3.0 * burst.noise
                && (OCCUPIED_SHARE * mean..4.0 * mean).contains(&side.energy)
                && plan.repeats > 1;
            let start = burst.geometry.start
                + plan
                    .period
                    .copysign(side.period_start - burst.geometry.start);
            let legal =
                legal_geometry(plan, residual.slot_origin, start, side.omega).filter(|_| better)?;
            Some(Geometry {
                start: legal.start,
                ..burst.geometry
            })
        })
    }

    /// The energy gained by starting a period earlier, and a period later, in units of one period's energy.
    pub(super) fn slip_gains(&self, residual: &Residual, burst: &Burst) -> [f64; 2] {
        let plan = &*self.plan;
        let has_room = plan.slot >= plan.burst + plan.period;
        if plan.profile.timing == Timing::Shared || plan.repeats == 1 || !has_room {
            return [0.0; 2];
        }
        let [before, after] = self.adjacent_periods(residual, burst);
        let mean = burst.energy() / plan.repeats as f64;
        [(before, plan.repeats - 1), (after, 0)].map(|(side, far_end)| {
            let lost = f64::from(burst.gains[far_end].norm_sqr() * burst.energies[far_end]);
            ((side.energy - lost) / mean.max(f64::MIN_POSITIVE)).min(1.0)
        })
    }

    /// What the residual holds of a burst's code in the period before it, and the period after.
    pub fn adjacent_periods(&self, residual: &Residual, burst: &Burst) -> [Candidate; 2] {
        let plan = &*self.plan;
        [(0, -plan.period), (plan.repeats - 1, plan.period)].map(|(end, distance)| {
            let (atom, first) = (
                burst.template.atom(end),
                burst.template.firsts[end] + distance.round() as isize,
            );
            Candidate {
                code: burst.code,
                period_start: burst.geometry.period_start(plan, end) + distance,
                omega: burst.geometry.omega,
                flips_at: None,
                energy: residual.explained(plan, &atom.wave, atom.own.wave.re, first),
            }
        })
    }

    /// The CFO from the phase change between periods, which is far more precise than from one period.
    pub fn fine_cfo(&self, burst: &Burst) -> f64 {
        let omega = burst.estimate.omega;
        // With GFSK, an index error also rotates each period, which swamps this estimate.
        if self.plan.shape.turns_per_chip().is_some() {
            return omega;
        }
        let turns = burst
            .gains
            .windows(2)
            .zip(burst.template.firsts.windows(2))
            .zip(burst.energies.windows(2));
        let turn: Complex32 = turns
            .map(|((gains, firsts), energies)| {
                let expected = Complex32::cis((-omega * (firsts[1] - firsts[0]) as f64) as f32);
                let turn = gains[1] * gains[0].conj() * expected;
                // Squaring strips the message bits.
                turn * turn / turn.norm().max(f32::MIN_POSITIVE) * energies[0].min(energies[1])
            })
            .sum();
        let correction = f64::from(turn.arg()) / (2.0 * self.plan.period);
        // A phase jump, as between back-to-back bursts, gives a correction beyond the first estimate's likely error.
        let deviation = (6.0 * burst.noise / burst.energy()).sqrt() / self.plan.period;
        let plausible = correction.abs() < 4.0 * deviation;
        (omega + if plausible { correction } else { 0.0 })
            .clamp(-self.plan.max_omega, self.plan.max_omega)
    }
}

/// The next geometry, and the energy that moving there would explain.
fn step(
    plan: &Plan,
    slot_origin: f64,
    burst: &Burst,
    derivatives: &Derivatives,
) -> (Geometry, f64) {
    let from = burst.geometry;
    let allowed = plan.allowed_starts(slot_origin, from.start);
    let longest_delay = MAX_DELAY_STEP_CHIPS * plan.chip;
    let delay_step = |delay: Parabola| {
        delay.newton_step(from.start, longest_delay, *allowed.start(), *allowed.end())
    };
    let (delay, coupling) = (derivatives.delay, derivatives.coupling);
    let (mut start, delay_gain) = delay_step(delay);
    let longest_carrier = plan.omega_of_cycles(MAX_CFO_STEP_CYCLES);
    let (omega, carrier_gain) = derivatives.carrier.newton_step(
        from.omega,
        longest_carrier,
        -plan.max_omega,
        plan.max_omega,
    );
    // Remove the part of the clock's gradient that the delay step accounts for.
    let lever = coupling / delay.curvature.max(f64::MIN_POSITIVE);
    let left = Parabola {
        gradient: derivatives.stretch.gradient - lever * delay.gradient,
        curvature: (1.0 + 1e-3) * derivatives.stretch.curvature - lever * coupling,
    };
    let (mut stretch, mut stretch_gain) = left.newton_step(
        from.stretch,
        longest_delay / plan.burst,
        -MAX_STRETCH,
        MAX_STRETCH,
    );
    // Until the delay converges, its error looks like a clock error. So does the drift of a moving sender's paths.

    if from.stretch == 0.0
        && (burst.is_moving() || stretch_gain < (CLOCK_EVIDENCE * burst.noise).max(delay_gain))
    {
        (stretch, stretch_gain) = (0.0, 0.0);
    } else {
        let gradient = delay.gradient - coupling * (stretch - from.stretch);
        start = delay_step(Parabola { gradient, ..delay }).0;
    }
    let next = Geometry {
        start,
        omega,
        stretch,
        ..from
    };
    (next, delay_gain + carrier_gain + stretch_gain)
}

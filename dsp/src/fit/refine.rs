//! Gauss-Newton steps on a burst's delay, CFO and clock, with its gains solved for each time.

use num_complex::Complex32;

use super::place::legal_geometry;
use super::{Fitter, OCCUPIED_SHARE};
use crate::air::profile::Timing;
use crate::block::burst::Burst;
use crate::block::geometry::{Geometry, periods_from_centre};
use crate::block::windows::Candidate;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::Residual;

const MOST_STEPS: usize = 10;
/// A step is worth taking if it explains this much energy, over the noise density.
const LEAST_IMPROVEMENT: f64 = 0.1;
/// A burst whose detection is not in doubt only needs to be cancelled, so it may leave this share of its
/// energy, up to this much. The step not taken still goes into its estimate.
const NEGLIGIBLE_SHARE: f64 = 0.01;
const NEGLIGIBLE_IMPROVEMENT: f64 = 3.0;
/// A clock error is one more thing that noise could be fitted with, so it must explain this much.
const CLOCK_EVIDENCE: f64 = 6.0;
/// Steps are kept where the linear model holds.
const LONGEST_DELAY_STEP_CHIPS: f64 = 0.35;
const LONGEST_CFO_STEP_CYCLES: f64 = 0.3;
const LARGEST_STRETCH: f64 = 500e-6;
/// The share of a change in the gains' energy that may be wrong under weights. Empirical.
pub(super) const WEIGHTING_ERROR: f64 = 0.02;
/// A period of which so little was received is left alone.
const SMALLEST_VISIBLE_SHARE: f32 = 0.02;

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

#[derive(Clone, Copy, Debug, Default)]
struct Derivatives {
    /// The energy of the change just made to the gains.
    gains: f64,
    delay: Parabola,
    carrier: Parabola,
    stretch: Parabola,
}

impl Fitter {
    /// Fits `burst` to the residual as closely as the noise allows, and leaves it subtracted.
    /// Returns the energy that this took out.
    pub fn refine(&mut self, residual: &mut Residual, burst: &mut Burst) -> f64 {
        let kernels = self.plan.kernels;
        let mut moved = 0.0;
        for steps_left in (0..=MOST_STEPS).rev() {
            if burst.hard_edges {
                self.decide_edges(residual, burst);
            }
            residual.reweigh(&self.plan);
            let derivatives = self.solve_gains(residual, burst);
            let is_weighted = residual.reweigh(&self.plan);
            burst.noise = residual.noise(kernels, burst.geometry.span(&self.plan));
            moved += derivatives.gains;
            if steps_left == 0 {
                break;
            }
            // Weights are applied in full but allowed for only on average, so a large change needs another.
            if is_weighted && WEIGHTING_ERROR * derivatives.gains > burst.noise {
                continue;
            }
            let (best, gain) = step(&self.plan, residual.slot_origin, burst, &derivatives);
            burst.estimate = best;
            let negligible =
                (NEGLIGIBLE_SHARE * burst.energy()).min(NEGLIGIBLE_IMPROVEMENT * burst.noise);
            let worthwhile = gain > negligible.max(LEAST_IMPROVEMENT * burst.noise);
            moved += if worthwhile { gain } else { 0.0 };
            let next = worthwhile.then_some(best).or_else(|| {
                let shifted = self.shift(residual, burst)?;
                moved += burst.energy() / self.plan.repeats as f64;
                Some(shifted)
            });
            if next.is_none()
                && !self.finds_hard_edges(residual, burst)
                && !self.decide_first_bits(residual, burst)
            {
                break;
            }
            self.move_to(residual, burst, next.unwrap_or(burst.geometry));
        }
        moved
    }

    /// The energy left in a burst's frames.
    pub fn energy_around(&self, residual: &Residual, burst: &Burst) -> f64 {
        let around = self.renderer.frame.around(&self.plan, &burst.geometry);
        let typical = residual.share(burst.geometry.span(&self.plan)).typical();
        residual.energy(self.plan.kernels, &around).0 / f64::from(typical).max(f64::MIN_POSITIVE)
    }

    /// Renders a subtracted burst anew. Its gains carry over, for a period left in the residual
    /// would bias its neighbor's delay.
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

    /// Brings the gains up to date, and measures what each parameter still has to offer.
    fn solve_gains(&mut self, residual: &mut Residual, burst: &mut Burst) -> Derivatives {
        let (plan, kernels) = (&*self.plan, self.plan.kernels);
        let mut derivatives = Derivatives::default();
        burst.received_periods = 0.0;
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
            let weight = residual.weight_of(plan, first, &atom.wave, start..start + plan.period);
            burst.energies[period] = weight * energy;
            burst.received_periods += f64::from(received);
            if !(received >= SMALLEST_VISIBLE_SHARE && weight * energy > 0.0) {
                burst.add_gain(kernels, residual, period, -burst.gains[period]);
                continue;
            }
            let seen = kernels.moments(wave, slope, ramp, &residual.samples()[inside]);
            // What the change takes out of the weighted residual.
            let change = seen.wave / energy;
            derivatives.gains += f64::from(change.norm_sqr() * energy / weight);
            self.changes[period] = change / weight;
            if weight == 1.0 {
                burst.add_gain(
                    kernels,
                    residual,
                    period,
                    std::mem::take(&mut self.changes[period]),
                );
            }
            let gain = (burst.gains[period] + self.changes[period]).conj();
            let power = weight * gain.norm_sqr();
            let gradient = (gain * (seen.slope - change * own.slope)).re;
            let curvature = power * (slope_energy - own.slope.norm_sqr() / energy);
            if !burst.hard_edges {
                derivatives.delay.add(gradient, curvature, 1.0);
                derivatives.stretch.add(
                    gradient,
                    curvature,
                    plan.period * periods_from_centre(plan, period),
                );
            }
            let spread = (share * plan.period as f32).powi(2) / 12.0;
            derivatives.carrier.add(
                (gain * (seen.ramp - change * own.ramp)).im,
                power * energy * spread,
                1.0,
            );
        }
        // Until weights are applied to it, a change would count in full against the periods beside it.
        for (period, change) in self.changes.iter_mut().enumerate() {
            burst.add_gain(kernels, residual, period, std::mem::take(change));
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
            let mean = burst.energy() / plan.repeats as f64;
            // A period beyond the block's edge loses nothing, so mere noise would beat it.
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

    /// What a burst would gain by starting a period earlier, and a period later, in periods' energy.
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

    /// The CFO, from how the phase moves between periods: far finer than one period tells.
    pub fn fine_cfo(&self, burst: &Burst) -> f64 {
        let omega = burst.estimate.omega;
        // With GFSK the modulation index turns each period too, by more than this could tell.
        if self.plan.shape.turns_a_chip().is_some() {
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
        // A jump in phase, as between two bursts of a run, shows as more than the first estimate could be off.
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
    let longest_delay = LONGEST_DELAY_STEP_CHIPS * plan.chip;
    let (start, delay_gain) =
        derivatives
            .delay
            .newton_step(from.start, longest_delay, *allowed.start(), *allowed.end());
    let longest_carrier = plan.omega_of_cycles(LONGEST_CFO_STEP_CYCLES);
    let (omega, carrier_gain) = derivatives.carrier.newton_step(
        from.omega,
        longest_carrier,
        -plan.max_omega,
        plan.max_omega,
    );
    let mut stretch = derivatives.stretch.newton_step(
        from.stretch,
        longest_delay / plan.burst,
        -LARGEST_STRETCH,
        LARGEST_STRETCH,
    );
    // Until delay has settled, its error leaks into the clock's.
    if from.stretch == 0.0 && stretch.1 < (CLOCK_EVIDENCE * burst.noise).max(delay_gain) {
        stretch = (0.0, 0.0);
    }
    let next = Geometry {
        start,
        omega,
        stretch: stretch.0,
        ..from
    };
    (next, delay_gain + carrier_gain + stretch.1)
}

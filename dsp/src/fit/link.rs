//! Fits a burst's multipath and distortion to what its cancellation has left in the residual.
//!
//! The code's own sidelobes hide the weaker paths at first, so the solver's passes are repeated.

use num_complex::Complex32;

use super::Fitter;
use crate::block::burst::Burst;
use crate::block::geometry::periods_from_centre;
use crate::math::kernels::Step;
use crate::math::polyphase::overlap;
use crate::residual::Residual;

/// A burst's own energy must be this far above the noise that repeats with it. Derived: about the
/// blind CFAR threshold, so that taps never lift noise into a detection.
const MIN_SNR: f64 = 30.0;
/// The SNR needed to fit the drift of a burst's paths. Derived: at 30 m/s and 915 MHz, the drift is 25 dB down.
const MIN_DRIFT_SNR: f64 = 3000.0;
const MAX_PASSES: usize = 6;

impl Fitter {
    /// Fits a subtracted burst's link to what the residual still holds of it, and refines the burst.
    /// Returns the energy that this took out.
    pub fn fit_link(&mut self, residual: &mut Residual, burst: &mut Burst) -> f64 {
        let mut moved = 0.0;
        for _ in 0..MAX_PASSES {
            if burst.hard_edges || !self.improve_link(residual, burst) {
                break;
            }
            let before = self.energy_around(residual, burst);
            self.move_to(residual, burst, burst.geometry);
            self.refine(residual, burst);
            moved += (before - self.energy_around(residual, burst)).abs();
            // Skip paths too weak to raise the residual's power if they will have changed by the next burst.
            let levels = &residual.levels;
            if burst.is_moving()
                && burst.noise
                    < levels.noise_floor + levels.noise_margin(&self.plan, self.plan.burst) / 2.0
            {
                break;
            }
        }
        burst.own_energy += moved;
        moved + self.fit_image(residual, burst) + self.follow_phase(residual, burst)
    }

    /// Refits a subtracted burst without its path drift and phase-noise tracking. Returns whether it had either.
    pub fn drop_time_variation(&mut self, residual: &mut Residual, burst: &mut Burst) -> bool {
        if burst.drift.is_empty() && !burst.template.follows_phase {
            return false;
        }
        burst.drift.clear();
        self.move_to(residual, burst, burst.geometry);
        self.refine(residual, burst);
        true
    }

    fn improve_link(&mut self, residual: &Residual, burst: &mut Burst) -> bool {
        let noise = self
            .folded_power(residual, burst)
            .max(residual.levels.noise_floor);
        let noise = noise * residual.levels.concentration(&self.plan);
        if burst.energy() < MIN_SNR * noise {
            return false;
        }
        let (repeats, is_regular) = (self.plan.repeats, self.renderer.is_regular(&burst.geometry));

        let together = if is_regular { repeats } else { 1 };
        (self.renderer).tune(-burst.geometry.omega, 0..self.renderer.frame.length);
        self.link_solver
            .begin(&self.renderer, burst.own_parameters == 0);
        let mut total = 0.0;
        for first in (0..repeats).step_by(together) {
            let weight = self.fold_error(residual, burst, first..first + together, |_| 1.0);
            let renderer = &mut self.renderer;
            let start = renderer.shaped_start(&burst.geometry, first);
            (renderer.pulses).shape(
                burst.code,
                start,
                burst.geometry.sharp,
                burst.link.index_error,
            );
            (self.link_solver).add(&self.plan, renderer, &burst.link, &self.wave, weight);
            total += weight;
        }
        let solved =
            (self.link_solver).solve(&self.plan, &self.renderer, &mut burst.link, total, noise);
        let is_ideal = burst.link.is_ideal() && burst.learnt.is_none();
        burst.own_parameters = if is_ideal {
            0
        } else {
            burst.own_parameters.max(solved)
        };
        let may_drift = is_regular
            && burst.energy() > MIN_DRIFT_SNR * noise
            && burst.received_periods > repeats as f64 - 0.5;
        let drifts = may_drift && self.improve_drift(residual, burst, noise);

        solved > 0 || drifts
    }

    /// `wave` must hold the burst's folded error.
    fn improve_drift(&mut self, residual: &Residual, burst: &mut Burst, noise: f64) -> bool {
        std::mem::swap(&mut self.wave, &mut self.filtered);
        let plan = std::sync::Arc::clone(&self.plan);
        let lever = |period: usize| (periods_from_centre(&plan, period) * plan.period) as f32;
        let weight = self.fold_error(residual, burst, 0..plan.repeats, lever);
        let step = Step {
            delay: 0.0,
            stretch: 1.0,
            omega: 0.0,
        };
        (plan.kernels).step_atom(
            &mut self.wave,
            &mut self.folded,
            &self.filtered,
            &self.renderer.frame.ramp,
            step,
        );
        let paths = (&burst.link.taps[..], &mut burst.drift);
        (self.link_solver).solve_drift(&self.renderer, paths, &self.wave, weight, noise)
    }

    /// Leaves in `wave` the sum of the residual over the frames of some `periods`, mixed with the carrier last
    /// tuned. Each frame is multiplied by its gain's conjugate and a `factor`. Returns the sum of those gains'
    /// powers.
    fn fold_error(
        &mut self,
        residual: &Residual,
        burst: &Burst,
        periods: std::ops::Range<usize>,
        factor: impl Fn(usize) -> f32,
    ) -> f64 {
        let (plan, length, mut weight) = (&*self.plan, self.renderer.frame.length, 0.0);
        self.folded.clear();
        self.folded.resize(length, Complex32::ZERO);
        for period in periods {
            let (gain, start) = (
                burst.gains[period],
                burst.geometry.period_start(plan, period),
            );
            let (inside, part) =
                overlap(burst.template.frame_start(period), length, residual.len());
            // Excised cells add nothing to the step, so it is scaled by the weight of the remaining cells.
            weight +=
                f64::from(gain.norm_sqr() * residual.share(start..start + plan.period).typical());
            (plan.kernels).add_scaled(
                &mut self.folded[part],
                &residual.samples()[inside],
                gain.conj() * factor(period),
            );
        }
        self.wave.resize(length, Complex32::ZERO);
        (plan.kernels).multiply(&mut self.wave, &self.folded, &self.renderer.carrier);
        weight
    }
}

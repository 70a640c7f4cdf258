//! Fits the mirror image that a receiver's IQ imbalance makes of a burst.

use num_complex::Complex32;

use super::Fitter;
use super::link_solver::NEW_PARAMETER;
use crate::block::burst::Burst;
use crate::math::polyphase::overlap;
use crate::residual::Residual;

/// No receiver's image is stronger than this, in amplitude: 12 dB down.
const MAX_IMAGE: f32 = 0.25;

impl Fitter {
    /// Brings a subtracted burst's image up to date. Returns the energy that this took out.
    pub(super) fn fit_image(&mut self, residual: &mut Residual, burst: &mut Burst) -> f64 {
        let (plan, kernels) = (&*self.plan, self.plan.kernels);
        // Near zero CFO the image coincides with the burst, whose gains absorb it.
        let is_on_itself = burst.geometry.omega.abs() < plan.omega_of_cycles(0.5);
        // With offset tuning, the image is not at the mirrored CFO, and is seldom in the channel.
        if plan.input.offset_hz != 0.0 || plan.input.real || is_on_itself {
            return 0.0;
        }
        let first = burst.template.frame_start(0);
        self.wave.clear();
        (self.wave).resize(
            plan.burst as usize + self.renderer.frame.length,
            Complex32::ZERO,
        );
        burst.draw(kernels, first, &mut self.wave);
        self.wave.iter_mut().for_each(|x| x.im = -x.im);
        let (inside, part) = overlap(first, self.wave.len(), residual.len());
        let energy = burst.energy();
        let change = kernels.dot(&self.wave[part], &residual.samples()[inside]) / energy as f32;
        let (explained, gain) = (
            f64::from(change.norm_sqr()) * energy,
            burst.image.gain + change,
        );
        // A periodic signal in the residual adds coherently over the periods, so the threshold grows with them.
        if !(explained > NEW_PARAMETER * plan.repeats as f64 * burst.noise
            && gain.norm() < MAX_IMAGE)
        {
            return 0.0;
        }
        burst.image.restore(kernels, residual);
        residual.add(kernels, first, &self.wave, -gain);
        burst.image.wave.clone_from(&self.wave);
        (burst.image.first, burst.image.gain) = (first, gain);
        explained
    }
}

//! The test statistic: how far a fitted burst stands out from the noise and interference around it.

use num_complex::Complex32;

use super::{Fitter, OCCUPIED_SHARE};
use crate::block::burst::Burst;
use crate::block::{Expectation, Measurement};
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::Residual;

/// Minus the log of the prior odds that a burst sits in more noise than the block's floor.
const RAISED_NOISE_PENALTY: f64 = 5.0;
/// With fewer complex chips per period, the burst alone cannot distinguish signal from raised noise, so the
/// noise is also measured over some periods either side.
const MIN_CHIPS_TO_SHOW_NOISE: f64 = 30.0;
const PERIODS_BESIDE: f64 = 2.0;

impl Fitter {
    /// The log-likelihood ratio of a subtracted burst, with the noise either at the floor or at an unknown
    /// level above it. `load` is the share of that noise which fits have absorbed.
    pub fn score(&mut self, residual: &Residual, burst: &Burst, load: f64) -> f64 {
        let plan = &*self.plan;
        let concentration = residual.levels.concentration(plan);
        let chips = plan.period_chips as f64 / concentration;
        let left = chips * self.folded_power(residual, burst) / residual.levels.noise_floor;
        let signal = self.distinct_energy(burst) / residual.levels.noise_floor / concentration;
        let plan = &*self.plan;
        let free = (1.0 - load).max(0.1);
        let alone = likelihood_gain(signal, left, chips * free, plan.repeats);
        if chips >= MIN_CHIPS_TO_SHOW_NOISE {
            return alone;
        }
        // Power beside the burst may be bursts not yet cancelled, so it may only raise the score.
        let (span, reach) = (burst.geometry.span(plan), PERIODS_BESIDE * plan.period);
        let power = residual.noise(plan.kernels, span.start - reach..span.end + reach);
        let beside = 2.0 * PERIODS_BESIDE * chips;
        let left = left + beside * power / residual.levels.noise_floor;
        alone.max(likelihood_gain(
            signal,
            left,
            (chips + beside) * free,
            plan.repeats,
        ))
    }

    /// The residual's power once its periods are summed with the burst's own gains.
    ///
    /// Tones and other repeated codes add up over periods as the burst does, so they count here
    /// for up to `repeats` times their power. That is what keeps them from passing for a node.
    pub(super) fn folded_power(&mut self, residual: &Residual, burst: &Burst) -> f64 {
        let (plan, kernels) = (&*self.plan, self.plan.kernels);
        let length = plan.period.ceil() as usize;
        self.folded.clear();
        self.folded.resize(length, Complex32::ZERO);
        let mut weight = 0.0;
        for (period, (gain, energy)) in burst.gains.iter().zip(&burst.energies).enumerate() {
            let (inside, part) = overlap(
                burst.template.frame_start(period) + self.renderer.frame.period_start as isize,
                length,
                residual.len(),
            );
            // The residual is weighted by a beacon's mean spectrum, not by this atom's.
            let share =
                energy / burst.template.atom(period).own.wave.re / burst.weights[period].spectral;
            let gain = gain.conj() * (part.len() as f32 / length as f32);
            weight += f64::from(gain.norm_sqr() * share);
            kernels.add_scaled(&mut self.folded[part], &residual.samples()[inside], gain);
        }
        // Remove the CFO, so that only noise under the burst's own spectrum counts.
        let spectrum = &plan.spectrum;
        self.wave.resize(length, Complex32::ZERO);
        kernels.carrier(&mut self.wave, 0.0, -burst.geometry.omega);
        transform(
            plan,
            &self.folded,
            &self.wave,
            &mut self.filtered,
            &mut self.scratch,
        );
        let mut share = 1.0;
        if !plan.notches.is_empty() {
            kernels.scale_each(&mut self.filtered, &plan.notches);
            share = spectrum
                .beacon
                .iter()
                .zip(&plan.notches)
                .map(|(bin, kept)| bin * kept)
                .sum();
        }
        let power =
            kernels.weighted_energy(&self.filtered, &spectrum.beacon) / (share * length as f32);
        f64::from(power) / weight.max(f64::MIN_POSITIVE)
    }

    /// The energy that a burst explains outside the spectral lines that all codes share. Call
    /// [`Self::folded_power`] first.
    fn distinct_energy(&mut self, burst: &Burst) -> f64 {
        let (plan, kernels) = (&*self.plan, self.plan.kernels);
        if plan.notches.is_empty() {
            return burst.energy();
        }
        let lead = self.renderer.frame.period_start - burst.template.extent.start;
        let period = &burst.template.atom(plan.repeats / 2).wave[lead..][..self.wave.len()];
        transform(
            plan,
            period,
            &self.wave,
            &mut self.folded,
            &mut self.scratch,
        );
        let share =
            kernels.weighted_energy(&self.folded, &plan.notches) / kernels.energy(&self.folded);
        let fitted = f64::from(share) * burst.energy();
        // A fit to the lines alone leaves its negative in the residual here.
        let left = kernels.dot(&self.folded, &self.filtered).re / self.folded.len() as f32;
        (fitted + f64::from(left)).max(0.0).powi(2) / fitted.max(f64::MIN_POSITIVE)
    }

    pub fn measurement(&self, residual: &Residual, burst: &Burst, score: f64) -> Measurement {
        let (periods, energy) = (burst.weighted_periods(), burst.energy());
        let received = burst.received_periods;
        let faintest = OCCUPIED_SHARE * burst.period_energies().fold(0.0, f64::max);
        let mut occupied = (0..)
            .zip(burst.period_energies())
            .filter(|(_, energy)| *energy >= faintest)
            .map(|(period, _)| period);
        let first = occupied.next().unwrap_or(0);
        Measurement {
            occupied: (first, occupied.last().unwrap_or(first) + 1),
            code: burst.code,
            geometry: burst.estimate,
            fine_omega: self.fine_cfo(burst),
            slip_gains: self.slip_gains(residual, burst),
            score,
            // Each fitted gain has absorbed one unit of noise.
            snr: ((energy / residual.levels.noise_floor - received) / periods).max(0.1),
            share: (periods / received).min(1.0),
            member: None,
            expectation: Expectation::None,
            whole: burst.is_even() && received > self.plan.repeats as f64 / 2.0,
        }
    }
}

/// Sets `bins` to the spectrum of a `period` times a `carrier`.
fn transform(
    plan: &Plan,
    period: &[Complex32],
    carrier: &[Complex32],
    bins: &mut Vec<Complex32>,
    scratch: &mut Vec<Complex32>,
) {
    bins.clear();
    bins.resize(plan.spectrum.fourier.size(), Complex32::ZERO);
    plan.kernels
        .multiply(&mut bins[..period.len()], period, carrier);
    plan.spectrum.fourier.forward(bins, scratch);
}

/// The log-likelihood ratio for `signal`, with residual energy `left` in so many `dimensions`. Energies are
/// over the floor.
fn likelihood_gain(signal: f64, left: f64, dimensions: f64, repeats: usize) -> f64 {
    let misfit = |energy: f64| {
        let raised =
            dimensions * (1.0 + (energy / dimensions).max(1.0).ln()) + RAISED_NOISE_PENALTY;
        energy.min(raised)
    };
    // Summing the periods measures one direction in the space of their gains. The energy that the gains absorb
    // in the other directions is plain noise, and no sign that the noise level is raised.
    let level = if misfit(left) < left {
        left / dimensions
    } else {
        1.0
    };
    let aside = ((repeats - 1) as f64).min(signal / level);
    misfit(left + signal - aside * level) - misfit(left) + aside
}

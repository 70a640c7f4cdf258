//! Fits a link model: the amplifier's cubic or the modulator's index, and sparse FIR taps that all periods share.
//!
//! Each pass adds the lags whose correlation with the error stands out, and solves for all taps by
//! least squares. The code's own sidelobes hide the weaker paths at first, so passes are repeated.

use num_complex::{Complex32, Complex64};

use super::Fitter;
use super::frame::Frame;
use super::render::Renderer;
use crate::air::shape::ChipShape;
use crate::block::burst::Burst;
use crate::block::waveform::{LinkModel, PathTap};
use crate::math::linalg::{Cholesky, narrow, widen};
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::Residual;

/// The energy, over the noise density, that a new parameter must explain. Derived: noise reaches it
/// at one of a hundred lags in one fit of a hundred.
const NEW_PARAMETER: f64 = 9.2;
/// A path between samples spreads over the lags around it, so within a chip of a tap this will do.
/// Derived: Akaike's criterion.
const BESIDE_A_TAP: f64 = 2.0;
/// A burst's own energy must be this far above the noise that repeats with it. Derived: about the
/// blind CFAR threshold, so that taps never lift noise into a detection.
const LEAST_SNR: f64 = 30.0;
/// The taps' power against the main path's. Empirical: a dozen equal paths stay below it, and larger
/// taps could filter any code into a tone.
const LARGEST_TAP_POWER: f64 = 16.0;
/// The main path is the strongest, or nearly. A larger tap means that the burst is misplaced. Empirical.
const LARGEST_TAP: f64 = 1.5;
/// No amplifier has a larger third-order coefficient. Derived: a hard limiter has 0.57.
const LARGEST_CUBIC: f32 = 1.0;
/// A modulation index is followed this far, as a share of the nominal one. A Nordic chip is 4 % high.
const LARGEST_INDEX_ERROR: f32 = 0.12;
/// Holds down combinations of taps that lie outside the signal's band.
const RIDGE: f64 = 1e-3;
const MOST_PASSES: usize = 6;

/// The normal equations of a link model, summed over the periods of an error.
#[derive(Debug, Default)]
pub(super) struct LinkSolver {
    /// By lag, the error's correlation with the main path, and the main path's with itself.
    correlations: Vec<Complex64>,
    autocorrelation: Vec<Complex64>,
    /// The same for the derivative by the sender's flaw.
    flaw_correlation: Complex64,
    flaw_energy: f64,
    /// The error's power a sample, over the whole band. The cube is wider than the channel.
    error_power: f64,
    /// The error's energy either side of the period, where only a tap reaches.
    overhang: f64,
    support: Vec<isize>,
    changes: Vec<Complex64>,
    cholesky: Cholesky,
}

impl LinkSolver {
    pub fn new(frame: &Frame) -> Self {
        let lags = frame.lags.len();
        Self {
            autocorrelation: Vec::with_capacity(lags),
            support: Vec::with_capacity(lags),
            cholesky: Cholesky::with_capacity(lags),
            ..Self::default()
        }
    }

    pub fn begin(&mut self, renderer: &Renderer) {
        self.correlations.clear();
        self.correlations
            .resize(renderer.frame.lags.len(), Complex64::ZERO);
        (self.flaw_correlation, self.flaw_energy, self.error_power) = (Complex64::ZERO, 0.0, 0.0);
        self.overhang = 0.0;
    }

    /// Takes in the `error` over a frame, off the carrier, for the period last shaped. It is a sum
    /// over periods, each times its gain's conjugate, and `weight` sums those gains' powers.
    pub fn add(
        &mut self,
        plan: &Plan,
        renderer: &mut Renderer,
        link: &LinkModel,
        error: &[Complex32],
        weight: f64,
    ) {
        let kernels = plan.kernels;
        // Rectangular chips have a constant envelope, which an amplifier leaves as it is.
        if plan.shape != ChipShape::Rect {
            renderer.differentiate();
            let derivative = renderer.propagate(&link.taps);
            self.flaw_correlation += widen(kernels.dot(derivative, error));
            self.error_power += f64::from(kernels.energy(error)) / error.len() as f64;
            self.flaw_energy += weight * f64::from(kernels.energy(derivative));
        }
        let (before, rest) = error.split_at(renderer.frame.period_start);
        self.overhang +=
            f64::from(kernels.energy(before) + kernels.energy(&rest[plan.period as usize..]));
        renderer.amplify(1.0, link.cubic);
        for (lag, sum) in renderer.frame.lags.clone().zip(&mut self.correlations) {
            *sum += widen(kernels.dot(&renderer.main_path, &error[renderer.frame.path_at(lag)]));
        }
    }

    /// Improves `link`, where `weight` is the sum of those added and `noise` the error's density.
    /// Returns how many parameters were solved for, which is none if they explain too little.
    pub fn solve(
        &mut self,
        plan: &Plan,
        renderer: &Renderer,
        link: &mut LinkModel,
        weight: f64,
        noise: f64,
    ) -> usize {
        // A loud signal beside the burst disturbs its taps, however quiet its own span is.
        let beside = self.overhang / weight / plan.period;
        let taps = self.solve_taps(plan, renderer, link, weight, noise.max(beside));
        let noise = noise.max(self.error_power / weight);
        let change = self.flaw_correlation / self.flaw_energy;
        let flaw = match plan.shape {
            ChipShape::Gfsk { index, .. } => {
                let largest = LARGEST_INDEX_ERROR * index as f32;
                let error =
                    self.improved(link.index_error.into(), change.re.into(), largest, noise);
                error.map(|error| link.index_error = error.re)
            }
            _ => self
                .improved(link.cubic, change, LARGEST_CUBIC, noise)
                .map(|cubic| link.cubic = cubic),
        };
        taps + usize::from(flaw.is_some())
    }

    /// A flaw with its `change`, if that explains enough. One that no longer stands out is dropped.
    fn improved(
        &self,
        flaw: Complex32,
        change: Complex64,
        largest: f32,
        noise: f64,
    ) -> Option<Complex32> {
        let explains =
            |value: Complex64, level: f64| value.norm_sqr() * self.flaw_energy > level * noise;
        let needed = if flaw == Complex32::ZERO {
            NEW_PARAMETER
        } else {
            BESIDE_A_TAP
        };
        let new = flaw + narrow(change);
        (explains(change, needed) && new.norm() < largest).then(|| {
            match explains(widen(new), NEW_PARAMETER) {
                true => new,
                false => Complex32::ZERO,
            }
        })
    }

    /// The energy of the taps just solved for, beyond what the main path's gain could stand in for.
    fn energy_beside_main_path(&self) -> f64 {
        let gram = |a: isize, b: isize| match self.autocorrelation[a.abs_diff(b)] {
            entry if a < b => entry.conj(),
            entry => entry,
        };
        let taps = || self.support.iter().copied().zip(&self.changes);
        let along = |lag: isize| {
            taps()
                .map(|(other, gain)| gram(lag, other) * gain)
                .sum::<Complex64>()
        };
        let energy: f64 = taps()
            .map(|(lag, gain)| (gain.conj() * along(lag)).re)
            .sum();
        energy - along(0).norm_sqr() / self.autocorrelation[0].re
    }

    /// The mean power of a correlation that holds no path, from the lowest quarter of them. A narrowband
    /// signal correlates alike at every lag, far more than its power says, and taps could shape any code
    /// into it.
    fn background(&mut self) -> f64 {
        self.changes.clone_from(&self.correlations);
        let by_power = |a: &Complex64, b: &Complex64| a.norm_sqr().total_cmp(&b.norm_sqr());
        match self.changes.len() {
            0 => 0.0,
            lags => {
                self.changes
                    .select_nth_unstable_by(lags / 4, by_power)
                    .1
                    .norm_sqr()
                    / -0.75f64.ln()
            }
        }
    }

    fn solve_taps(
        &mut self,
        plan: &Plan,
        renderer: &Renderer,
        link: &mut LinkModel,
        weight: f64,
        noise: f64,
    ) -> usize {
        let (kernels, path, lags) = (
            plan.kernels,
            &renderer.main_path,
            renderer.frame.lags.clone(),
        );
        let unit = (noise * weight * f64::from(kernels.energy(path))).max(self.background());
        let correlation = |lag: isize| self.correlations[(lag - lags.start) as usize];
        let stands_out = |lag: isize, level: f64| correlation(lag).norm_sqr() > level * unit;
        let is_tap = |lag: isize| link.taps.binary_search_by_key(&lag, |tap| tap.lag).is_ok();
        if !lags.clone().any(|lag| stands_out(lag, NEW_PARAMETER)) {
            return 0;
        }
        let chip = plan.chip.ceil() as isize;
        self.support.clear();
        self.support.extend(lags.clone().filter(|&lag| {
            let is_path = |lag: isize| lag == 0 || is_tap(lag) || stands_out(lag, NEW_PARAMETER);
            let mut around = (lag - chip).max(lags.start)..(lag + chip + 1).min(lags.end);
            is_path(lag) || stands_out(lag, BESIDE_A_TAP) && around.any(is_path)
        }));
        self.changes.clear();
        self.changes
            .extend(self.support.iter().map(|&lag| correlation(lag)));

        let widest = (self.support[self.support.len() - 1] - self.support[0]) as usize;
        self.autocorrelation.clear();
        self.autocorrelation.extend((0..=widest).map(|lag| {
            let shared = path.len().saturating_sub(lag);
            weight * widen(kernels.dot(&path[..shared], &path[path.len() - shared..]))
        }));
        self.autocorrelation[0] *= 1.0 + RIDGE;
        self.cholesky.factor(self.support.len(), |row, column| {
            self.autocorrelation[(self.support[row] - self.support[column]) as usize]
        });
        self.cholesky.solve(&mut self.changes);
        let mut old = link.taps.iter().peekable();
        for (&lag, change) in self.support.iter().zip(&mut self.changes) {
            *change += old
                .next_if(|tap| tap.lag == lag)
                .map_or(Complex64::ZERO, |tap| widen(tap.gain));
        }
        let power: f64 = self.changes.iter().map(Complex64::norm_sqr).sum();
        // A payload's period may be fitted just beyond the taps' reach of its beacon, which they then half hold.
        let is_at_edge = |lag: isize| lag < lags.start + chip || lag >= lags.end - chip;
        let mut taps = self.support.iter().zip(&self.changes);
        let reaches_out = plan.payload_format.is_some()
            && taps.any(|(&lag, tap)| is_at_edge(lag) && tap.norm() > LARGEST_TAP / 3.0);
        if power.is_nan()
            || reaches_out
            || power > LARGEST_TAP_POWER
            || self.changes.iter().any(|tap| tap.norm() > LARGEST_TAP)
        {
            return 0;
        }
        let dropped = link.taps.len();
        link.reserve(lags.len());
        link.taps.clear();
        // What interference has once been taken for must not stay for good.
        let noise = unit / self.autocorrelation[0].re;
        if self.energy_beside_main_path()
            < noise * (2.0 * NEW_PARAMETER + self.support.len() as f64)
        {
            return dropped;
        }
        let taps = self.support.iter().zip(&self.changes);
        link.taps.extend(taps.map(|(&lag, &gain)| PathTap {
            lag,
            gain: narrow(gain),
        }));
        link.taps.len()
    }
}

impl Fitter {
    /// Fits a subtracted burst's link to what the residual still holds of it, and refines the burst.
    /// Returns the energy that this took out.
    pub fn fit_link(&mut self, residual: &mut Residual, burst: &mut Burst) -> f64 {
        let mut moved = 0.0;
        for _ in 0..MOST_PASSES {
            if burst.hard_edges || !self.improve_link(residual, burst) {
                break;
            }
            let before = self.energy_around(residual, burst);
            self.move_to(residual, burst, burst.geometry);
            self.refine(residual, burst);
            moved += (before - self.energy_around(residual, burst)).abs();
        }
        moved
    }

    fn improve_link(&mut self, residual: &Residual, burst: &mut Burst) -> bool {
        let noise = self
            .folded_power(residual, burst)
            .max(residual.levels.noise_floor);
        let (plan, renderer) = (&*self.plan, &mut self.renderer);
        let noise = noise * residual.levels.concentration(plan);
        if burst.energy() < LEAST_SNR * noise {
            return false;
        }
        let (kernels, length) = (plan.kernels, renderer.frame.length);
        let together = if renderer.is_regular(&burst.geometry) {
            plan.repeats
        } else {
            1
        };
        renderer.tune(-burst.geometry.omega, 0..length);
        self.link_solver.begin(renderer);
        let mut total = 0.0;
        for first in (0..plan.repeats).step_by(together) {
            self.folded.clear();
            self.folded.resize(length, Complex32::ZERO);
            let mut weight = 0.0;
            for period in first..first + together {
                let gain = burst.gains[period];
                let (inside, part) =
                    overlap(burst.template.frame_start(period), length, residual.len());
                // Excised cells add nothing to the step, so it is scaled for those that count.
                let start = burst.geometry.period_start(plan, period);
                weight += f64::from(
                    gain.norm_sqr() * residual.share(start..start + plan.period).typical(),
                );
                kernels.add_scaled(
                    &mut self.folded[part],
                    &residual.samples()[inside],
                    gain.conj(),
                );
            }
            self.wave.resize(length, Complex32::ZERO);
            kernels.multiply(&mut self.wave, &self.folded, &renderer.carrier);
            let start = renderer.shaped_start(&burst.geometry, first);
            renderer.pulses.shape(
                burst.code,
                start,
                burst.geometry.sharp,
                burst.link.index_error,
            );
            self.link_solver
                .add(plan, renderer, &burst.link, &self.wave, weight);
            total += weight;
        }
        let solved = self
            .link_solver
            .solve(plan, renderer, &mut burst.link, total, noise);
        let is_ideal = burst.link.is_ideal() && burst.learnt.is_none();
        burst.own_parameters = if is_ideal {
            0
        } else {
            burst.own_parameters.max(solved)
        };
        solved > 0
    }
}

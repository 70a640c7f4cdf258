//! Solves for a link model: the amplifier's cubic or the modulator's index, and sparse FIR taps that all periods share.
//!
//! Each pass adds the lags whose correlation with the error stands out, and solves for all taps by
//! least squares.

use num_complex::{Complex32, Complex64};

use super::frame::Frame;
use super::render::Renderer;
use crate::air::shape::ChipShape;

use crate::block::waveform::{LinkModel, PathTap};
use crate::math::kernels::Kernels;
use crate::math::linalg::{Cholesky, narrow, widen};

use crate::plan::Plan;

/// The energy, over the noise density, that a new parameter must explain. Derived: noise reaches it
/// at one of a hundred lags in one fit of a hundred.
pub(super) const NEW_PARAMETER: f64 = 9.2;
/// The lower threshold within a chip of a tap, since a path at a fractional delay spreads over the lags around
/// it. Derived: Akaike's criterion.
const BESIDE_A_TAP: f64 = 2.0;
/// The main path is the strongest, or nearly. A larger tap means that the burst is misplaced. Empirical.
const MAX_TAP: f64 = 1.5;
/// No amplifier has a larger third-order coefficient. Derived: a hard limiter has 0.57.
const MAX_CUBIC: f32 = 1.0;
/// A modulation index is followed this far, as a share of the nominal one. A Nordic chip is 4 % high.
const MAX_INDEX_ERROR: f32 = 0.12;
/// Ridge regularization, which suppresses combinations of taps that lie outside the signal's band.
const RIDGE: f64 = 1e-3;

/// The normal equations of a link model, summed over the periods of an error.
#[derive(Debug, Default)]
pub(super) struct LinkSolver {
    /// By lag, the error's correlation with the main path, and the main path's with itself.
    correlations: Vec<Complex64>,
    autocorrelation: Vec<Complex64>,
    /// `correlations` without the spectral lines that all codes share, which correlate at every lag.
    distinct: Vec<Complex64>,
    /// The correlation and the energy of the derivative with respect to the *flaw*: the amplifier's cubic
    /// coefficient, or with GFSK the error of the modulation index.
    flaw_correlation: Complex64,
    flaw_energy: f64,
    /// The error's power per sample, over the whole band, since third-order products are wider than the channel.
    error_power: f64,
    /// The error's energy either side of the period, where only a tap reaches.
    margin_energy: f64,
    /// Whether the link is a track's, and has not been fitted to this error yet.
    is_inherited: bool,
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

    pub fn begin(&mut self, renderer: &Renderer, is_inherited: bool) {
        self.is_inherited = is_inherited;
        self.correlations.clear();
        self.correlations
            .resize(renderer.frame.lags.len(), Complex64::ZERO);
        (self.flaw_correlation, self.flaw_energy, self.error_power) = (Complex64::ZERO, 0.0, 0.0);
        self.margin_energy = 0.0;
    }

    /// Adds the `error` over a frame, with the CFO removed, for the period last shaped. The error is a sum over
    /// periods, each times its gain's conjugate, and `weight` sums those gains' powers.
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
        self.margin_energy +=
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
        // A strong signal just before or after the burst disturbs the taps, however quiet the burst's own span is.
        let beside = self.margin_energy / weight / plan.period;
        let taps = self.solve_taps(plan, renderer, link, weight, noise.max(beside));
        let noise = noise.max(self.error_power / weight);
        let change = self.flaw_correlation / self.flaw_energy;
        let flaw = match plan.shape {
            ChipShape::Gfsk { index, .. } => {
                let largest = MAX_INDEX_ERROR * index as f32;
                let error =
                    self.improved(link.index_error.into(), change.re.into(), largest, noise);
                error.map(|error| link.index_error = error.re)
            }
            _ => self
                .improved(link.cubic, change, MAX_CUBIC, noise)
                .map(|cubic| link.cubic = cubic),
        };
        taps + usize::from(flaw.is_some())
    }

    /// The flaw plus its `change`, if the change explains enough. A flaw that is no longer significant is set to zero.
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

    /// The correlation of the path at `lag` with those of the support, which have these gains by index.
    fn along(&self, lag: isize, gain: &impl Fn(usize) -> Complex64) -> Complex64 {
        let gram = |other: isize| match self.autocorrelation[lag.abs_diff(other)] {
            entry if lag < other => entry.conj(),
            entry => entry,
        };
        (self.support.iter().enumerate())
            .map(|(index, &other)| gram(other) * gain(index))
            .sum()
    }

    fn energy_of(&self, gain: impl Fn(usize) -> Complex64) -> f64 {
        let lags = self.support.iter().enumerate();
        lags.map(|(index, &lag)| (gain(index).conj() * self.along(lag, &gain)).re)
            .sum()
    }

    /// The energy of the taps just solved for, less the part that a change in the main path's gain would explain.
    fn energy_beside_main_path(&self) -> f64 {
        let gain = |index: usize| self.changes[index];
        self.energy_of(gain) - self.along(0, &gain).norm_sqr() / self.autocorrelation[0].re
    }

    /// The mean correlation power at a lag with no path, estimated from the lower quartile. A narrowband signal
    /// correlates equally at every lag, far more than its power suggests, and taps could filter any code to
    /// match it.
    fn background(&mut self) -> f64 {
        self.changes.clone_from(&self.distinct);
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

    /// Factors the Gram matrix of the `path` at the lags of the support.
    fn factor(&mut self, kernels: Kernels, path: &[Complex32], weight: f64) {
        let widest = (self.support[self.support.len() - 1] - self.support[0]) as usize;
        self.autocorrelation.clear();
        self.autocorrelation.extend((0..=widest).map(|lag| {
            let shared = path.len().saturating_sub(lag);
            weight * widen(kernels.dot(&path[..shared], &path[path.len() - shared..]))
        }));
        self.autocorrelation[0] *= 1.0 + RIDGE;
        self.cholesky
            .factor(self.support.len(), self.support.len(), |row, column| {
                self.autocorrelation[(self.support[row] - self.support[column]) as usize]
            });
    }

    /// Improves the `drift` of a link's `taps`. `error` is as for [`Self::add`], with each sample times its
    /// distance from the burst's centre. Returns whether that explains enough.
    pub fn solve_drift(
        &mut self,
        renderer: &Renderer,
        (taps, drift): (&[PathTap], &mut Vec<PathTap>),
        error: &[Complex32],
        weight: f64,
        noise: f64,
    ) -> bool {
        let (plan, frame, path) = (&*renderer.plan, &renderer.frame, &renderer.main_path);
        let find = |taps: &[PathTap], lag: isize| {
            taps.iter()
                .find(|tap| tap.lag == lag)
                .map(|tap| widen(tap.gain))
        };
        let response =
            |lag: isize| find(taps, lag).unwrap_or_default() + f64::from(u8::from(lag == 0));
        self.support.clear();
        (self.support).extend(
            frame
                .lags
                .clone()
                .filter(|&lag| lag.abs() <= 1 || find(taps, lag).is_some()),
        );
        if self.support.is_empty() {
            return false;
        }
        self.factor(plan.kernels, path, weight);
        self.changes.clear();
        let correlation = |lag: &isize| widen(plan.kernels.dot(path, &error[frame.path_at(*lag)]));
        self.changes.extend(self.support.iter().map(correlation));
        // The per-period gains absorb drift that is common to all paths, so only its part within a period is left.
        let (within, across) = (plan.period.powi(2) / 12.0, plan.burst.powi(2) / 12.0);
        let alike: Complex64 = self
            .support
            .iter()
            .zip(&self.changes)
            .map(|(&lag, sum)| response(lag).conj() * sum)
            .sum();
        let extra = alike * (within.recip() - across.recip())
            / self.energy_of(|index| response(self.support[index]));
        let explained = self.cholesky.solve(&mut self.changes) / across + (extra * alike.conj()).re;
        if explained.is_nan()
            || explained < noise * (2.0 * NEW_PARAMETER + self.support.len() as f64)
        {
            return false;
        }
        for (&lag, change) in self.support.iter().zip(&mut self.changes) {
            *change =
                *change / across + extra * response(lag) + find(drift, lag).unwrap_or_default();
        }
        drift.clear();
        drift.reserve(frame.lags.len());
        let lags = self.support.iter().zip(&self.changes);
        drift.extend(lags.map(|(&lag, &gain)| PathTap {
            lag,
            gain: narrow(gain),
        }));
        true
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
        self.distinct.clone_from(&self.correlations);
        if !plan.notches.is_empty() {
            // A comb over a chip either side has its nulls half the chip rate from the carrier.
            let (chip, last) = (
                plan.chip.round() as usize,
                self.correlations.len().saturating_sub(1),
            );
            for (lag, distinct) in self.distinct.iter_mut().enumerate() {
                let before = lag.checked_sub(chip).unwrap_or(lag + chip).min(last);
                let after = if lag + chip <= last {
                    lag + chip
                } else {
                    before
                };
                *distinct =
                    (2.0 * *distinct + self.correlations[before] + self.correlations[after]) / 2.0;
            }
        }
        let unit = (noise * weight * f64::from(kernels.energy(path))).max(self.background());
        let correlation = |lag: isize| self.correlations[(lag - lags.start) as usize];
        let stands_out = |lag: isize, level: f64| {
            self.distinct[(lag - lags.start) as usize].norm_sqr() > level * unit
        };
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

        self.factor(kernels, path, weight);
        self.cholesky.solve(&mut self.changes);
        let mut old = link.taps.iter().peekable();
        for (&lag, change) in self.support.iter().zip(&mut self.changes) {
            *change += old
                .next_if(|tap| tap.lag == lag)
                .map_or(Complex64::ZERO, |tap| widen(tap.gain));
        }

        // A fit to a payload period may lie just out of tap range of its beacon, which the edge taps then partly fit.
        let is_at_edge = |lag: isize| lag < lags.start + chip || lag >= lags.end - chip;
        let mut taps = self.support.iter().zip(&self.changes);
        let reaches_out = plan.payload_format.is_some()
            && taps.any(|(&lag, tap)| is_at_edge(lag) && tap.norm() > MAX_TAP / 3.0);
        if reaches_out || !self.changes.iter().all(|tap| tap.norm() <= MAX_TAP) {
            // The path that is the timing reference of a track's taps may have faded since.
            return if self.is_inherited {
                link.taps.drain(..).len()
            } else {
                0
            };
        }
        let dropped = link.taps.len();
        link.reserve(lags.len());
        link.taps.clear();
        // Drop taps that are no longer significant, so that taps fitted to interference do not persist.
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

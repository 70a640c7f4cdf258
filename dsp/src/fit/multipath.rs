//! Multipath and the radios' own filters, as a few FIR taps that all of a burst's periods share.

use num_complex::{Complex32, Complex64};

use super::{Burst, Fitter, Residual};
use crate::air::profile::CodeFamily;
use crate::math::linalg::{narrow, widen};
use crate::math::polyphase::overlap;

/// Below this energy over the noise density, multipath is too faint to disturb anything.
const LEAST_SNR: f64 = 200.0;
/// The energy that each tap must explain to begin with, over the noise density. Noise gives it one.
const EVIDENCE_PER_TAP: f64 = 3.0;
const LEAST_IMPROVEMENT: f64 = 1.0;
/// The taps' power against the main path's. Larger taps could filter any code into a tone, and
/// so pass a narrowband signal off as a burst.
const LARGEST_TAP_POWER: f32 = 1.5;
/// Holds down combinations of taps that lie outside the signal's band.
const RIDGE: f64 = 1e-3;

impl Fitter {
    /// Updates the burst's taps if the residual calls for it. It must then be rendered again.
    pub(super) fn improve_multipath(&mut self, residual: &Residual, burst: &mut Burst) -> bool {
        let lags = self.renderer.tap_lags.clone();
        // With m-sequences a delayed path is another node, and a short code has too few chips to spare.
        let room = self.plan.profile.code != CodeFamily::MSequence
            && self.plan.burst > 6.0 * lags.len() as f64;
        if !room || burst.tentative || burst.energy() < LEAST_SNR * burst.noise {
            return false;
        }
        let kernels = self.plan.kernels;
        let main_path = |period: usize| {
            let atom = burst.template.atom(period);
            if burst.multipath.is_empty() {
                &atom.wave
            } else {
                &atom.main_path
            }
        };
        let correlate = |wave: &[Complex32], first: isize, samples: &[Complex32]| {
            let (inside, part) = overlap(first, wave.len(), samples.len());
            widen(kernels.dot(&wave[part], &samples[inside]))
        };
        self.correlations.clear();
        self.correlations.extend(lags.clone().map(|lag| {
            let periods = burst.gains.iter().zip(&burst.template.firsts).enumerate();
            periods
                .map(|(period, (&gain, first))| {
                    widen(gain).conj() * correlate(main_path(period), first + lag, residual.samples)
                })
                .sum::<Complex64>()
        }));
        let needed = burst.noise
            * if burst.multipath.is_empty() {
                EVIDENCE_PER_TAP * lags.len() as f64
            } else {
                LEAST_IMPROVEMENT
            };
        // The taps overlap, so their separate gains add up to more than their joint one.
        let separate = self
            .correlations
            .iter()
            .map(Complex64::norm_sqr)
            .sum::<f64>()
            / burst.energy();
        if separate < needed / 2.0 {
            return false;
        }

        let power = burst.energy() / f64::from(burst.template.atom(0).own.wave.re);
        self.autocorrelation.clear();
        self.autocorrelation.extend(
            (0..lags.len() as isize).map(|lag| power * correlate(main_path(0), lag, main_path(0))),
        );
        self.autocorrelation[0] *= 1.0 + RIDGE;
        self.cholesky
            .factor(lags.len(), |row, column| self.autocorrelation[row - column]);
        if self.cholesky.solve(&mut self.correlations) < needed {
            return false;
        }
        let old_taps = burst
            .multipath
            .iter()
            .copied()
            .chain(std::iter::repeat(Complex32::ZERO));
        if old_taps
            .zip(&self.correlations)
            .map(|(tap, &change)| (tap + narrow(change)).norm_sqr())
            .sum::<f32>()
            > LARGEST_TAP_POWER
        {
            return false;
        }
        burst.multipath.resize(lags.len(), Complex32::ZERO);
        for (tap, &change) in burst.multipath.iter_mut().zip(&self.correlations) {
            *tap += narrow(change);
        }
        true
    }
}

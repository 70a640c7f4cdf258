//! Kalman filters for a node's slot clock and its carrier.

use std::f64::consts::TAU;

use crate::plan::Plan;

/// The standard deviation of an unknown node's clock error. Empirical: two cheap crystals.
const CLOCK_ERROR: f64 = 40e-6;
/// A clock that is further off than this is not followed.
const MAX_CLOCK_ERROR: f64 = 0.01;
/// The random walk of a clock's rate in one second. Empirical: a crystal that is warming up.
const CLOCK_WALK: f64 = 0.1e-6;
/// The random walk of a carrier in one slot, in cycles a period. Empirical, and generous.
const CARRIER_WALK_CYCLES: f64 = 0.004;
/// No sender is taken to be steadier than this from burst to burst. Empirical.
const MIN_JITTER_CHIPS: f64 = 0.02;
const MIN_JITTER_CYCLES: f64 = 0.02;
/// The probability of an outlier from a good prediction, and its size. Empirical: these only set how soon a
/// filter notices that its node jitters.
const OUTLIER_PROBABILITY: f64 = 0.03;
const OUTLIER_CHIPS: f64 = 2.0;
const OUTLIER_CYCLES: f64 = 0.25;
/// The estimate of jitter follows about this many bursts.
const JITTER_BURSTS: f64 = 8.0;

/// A measured value, with the variance of its error.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gaussian {
    pub value: f64,
    pub variance: f64,
}

impl Gaussian {
    /// The likelihood averaged over a uniform prior of width `extent`, as a share of its peak.
    pub fn fit_anywhere(&self, extent: f64) -> f64 {
        1.0 / (1.0 + extent * extent / (TAU * self.variance)).sqrt()
    }
}

/// How far a node's bursts scatter about their predictions, beyond the errors of measuring them.
#[derive(Clone, Copy, Debug)]
struct Jitter {
    variance: f64,
    least: f64,
    stray: f64,
}

impl Jitter {
    fn new(least: f64, stray: f64) -> Self {
        Self {
            variance: least * least,
            least: least * least,
            stray: stray * stray,
        }
    }

    /// The likelihood, as a share of its peak and averaged over the prediction, where `error` is the
    /// innovation. The two parts are for an inlier and for an outlier.
    fn fits(&self, error: Gaussian, predicted_variance: f64) -> [f64; 2] {
        [
            (1.0 - OUTLIER_PROBABILITY, 0.0),
            (OUTLIER_PROBABILITY, self.stray),
        ]
        .map(|(share, wider)| {
            let total = error.variance + predicted_variance + self.variance + wider;
            share * (error.variance / total).sqrt() * (-error.value.powi(2) / (2.0 * total)).exp()
        })
    }

    /// Updates the jitter from an innovation. Returns the variance to add to the prediction for a possible outlier.
    fn update(&mut self, error: Gaussian, predicted_variance: f64, weight: f64) -> f64 {
        let [kept, strayed] = self.fits(error, predicted_variance);
        let square = error.value.powi(2);
        // A noisy measurement says little about a small jitter.
        let known = predicted_variance + error.variance;
        let trust = self.variance.max(square - 4.0 * known);
        let gain = weight * (trust / (trust + known)).powi(2) / JITTER_BURSTS;
        self.variance = (self.variance + gain * (square - known - self.variance)).max(self.least);
        weight * square * strayed / (kept + strayed).max(f64::MIN_POSITIVE)
    }
}

/// When a node's bursts start, in working samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct SlotClock {
    /// The start in the slot last stepped to, and the length of the node's slots.
    pub start: f64,
    pub slot: f64,
    /// The variance of `start`, its covariance with `slot`, and the variance of `slot`.
    covariance: [f64; 3],
    jitter: Jitter,
}

impl SlotClock {
    pub fn new(plan: &Plan, start: Gaussian) -> Self {
        Self {
            start: start.value,
            slot: plan.slot,
            covariance: [start.variance, 0.0, (CLOCK_ERROR * plan.slot).powi(2)],
            jitter: Jitter::new(MIN_JITTER_CHIPS * plan.chip, OUTLIER_CHIPS * plan.chip),
        }
    }

    /// The same clock so many slots on, or back.
    pub fn stepped(&self, plan: &Plan, slots: f64) -> Self {
        let [start, shared, slot] = self.covariance;
        let walk = (CLOCK_WALK * plan.slot).powi(2) * plan.slot / plan.rate * slots.max(0.0);
        Self {
            start: self.start + slots * self.slot,
            covariance: [
                (start + slots * (2.0 * shared + slots * (slot + walk / 3.0))).max(0.0),
                shared + slots * (slot + walk / 2.0),
                slot + walk,
            ],
            ..*self
        }
    }

    /// The same clock in the slot whose burst starts nearest to `start`.
    pub fn nearest(&self, plan: &Plan, start: f64) -> Self {
        self.stepped(plan, ((start - self.start) / self.slot).round())
    }

    /// The standard deviation of a burst's start.
    pub fn deviation(&self) -> f64 {
        (self.covariance[0] + self.jitter.variance).sqrt()
    }

    fn innovation(&self, start: Gaussian) -> Gaussian {
        Gaussian {
            value: start.value - self.start,
            ..start
        }
    }

    /// A burst's likelihood averaged over this prediction, as a share of its peak.
    pub fn fit(&self, start: Gaussian) -> f64 {
        self.jitter
            .fits(self.innovation(start), self.covariance[0])
            .iter()
            .sum()
    }

    /// `weight` is the probability that the measurement is of this clock.
    pub fn update(&mut self, plan: &Plan, start: Gaussian, weight: f64) {
        let error = self.innovation(start);
        self.covariance[0] += self.jitter.update(error, self.covariance[0], weight);
        let [own, shared, slot] = self.covariance;
        let gain = weight / (own + error.variance + self.jitter.variance);
        self.start += gain * own * error.value;
        self.slot = (self.slot + gain * shared * error.value).clamp(
            (1.0 - MAX_CLOCK_ERROR) * plan.slot,
            (1.0 + MAX_CLOCK_ERROR) * plan.slot,
        );
        self.covariance = [
            own - gain * own * own,
            shared - gain * own * shared,
            slot - gain * shared * shared,
        ];
    }
}

/// A node's CFO, in radians a working sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct Carrier {
    pub omega: f64,
    variance: f64,
    jitter: Jitter,
}

impl Carrier {
    pub fn new(plan: &Plan, omega: Gaussian) -> Self {
        // The uncertainty cannot exceed the profile's CFO range, which may be zero.
        let omega_of = |cycles: f64| plan.omega_of_cycles(cycles).min(plan.max_omega);
        Self {
            omega: omega.value,
            variance: omega.variance.min(plan.max_omega.powi(2)),
            jitter: Jitter::new(omega_of(MIN_JITTER_CYCLES), omega_of(OUTLIER_CYCLES)),
        }
    }

    pub fn step(&mut self, plan: &Plan, slots: f64) {
        let walk = plan.omega_of_cycles(CARRIER_WALK_CYCLES).powi(2) * slots;
        self.variance = (self.variance + walk).min(plan.max_omega.powi(2));
    }

    fn innovation(&self, omega: Gaussian) -> Gaussian {
        Gaussian {
            value: omega.value - self.omega,
            ..omega
        }
    }

    /// A burst's likelihood averaged over this prediction, as a share of its peak.
    pub fn fit(&self, omega: Gaussian) -> f64 {
        self.jitter
            .fits(self.innovation(omega), self.variance)
            .iter()
            .sum()
    }

    /// `weight` is the probability that the measurement is of this carrier.
    pub fn update(&mut self, omega: Gaussian, weight: f64) {
        let error = self.innovation(omega);
        self.variance += self.jitter.update(error, self.variance, weight);
        let gain = weight * self.variance / (self.variance + error.variance + self.jitter.variance);
        self.omega += gain * error.value;
        self.variance *= 1.0 - gain;
    }
}

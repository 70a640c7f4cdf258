//! The level of a node's bursts, as the distribution of their scores.
//!
//! The root of a score is nearly normal. A node that fades also has bursts down in the noise, more than
//! that tail allows, and their share is learnt by online EM.

use std::f64::consts::{SQRT_2, TAU};

use crate::thresholds::Thresholds;

/// Noise alone gives the root of a score this variance. Derived.
const NOISE_VARIANCE: f64 = 0.5;
/// One burst tells the level to within this share of its amplitude. Empirical.
const FIRST_SPREAD: f64 = 0.2;
/// The scores of unknown senders are spread evenly in decibels, over 50 of them: this natural log.
const SCORE_RANGE: f64 = 11.5;
/// The chance that a node's next burst ignores its earlier levels. Empirical.
const OUTLIER_PROBABILITY: f64 = 0.05;
/// The share of faded bursts is at first this part of what Rayleigh fading would give, since a node may
/// fade or not. That guess is worth so many bursts.
const FIRST_FADING: f64 = 0.5;
const FIRST_FADED_BURSTS: f64 = 8.0;
/// That share is hard to tell from noise, so it follows this many bursts.
const FADED_BURSTS: f64 = 400.0;
const FADED: std::ops::RangeInclusive<f64> = 0.003..=0.9;
/// The level follows about this many bursts.
const MEMORY_BURSTS: f64 = 32.0;

/// The density of an unknown sender's score.
pub(super) fn unknown_density(score: f64) -> f64 {
    1.0 / (SCORE_RANGE * score)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Level {
    /// The mean and the variance of the root of its scores, and the bursts that they rest on.
    mean: f64,
    variance: f64,
    bursts: f64,
    /// The share of its bursts that fade into the noise, and their mean score. They are exponential.
    faded: f64,
    faded_score: f64,
    faded_bursts: f64,
    /// The share of its bursts that a cheap search could have missed.
    faint_share: f64,
    /// The share that even the probe of its cell could have.
    marginal_share: f64,
}

impl Level {
    pub fn new(thresholds: &Thresholds, score: f64) -> Self {
        Self {
            mean: score.sqrt(),
            variance: 0.0,
            bursts: 1.0,
            faded: (FIRST_FADING * thresholds.lowest_level / score)
                .clamp(*FADED.start(), *FADED.end()),
            faded_bursts: FIRST_FADED_BURSTS,
            faded_score: thresholds.lowest_level,
            marginal_share: f64::from(u8::from(score < thresholds.marginal)),
            faint_share: f64::from(u8::from(score < thresholds.faint)),
        }
    }

    /// Whether one burst in a hundred or more is faint.
    pub fn is_faint(&self) -> bool {
        self.faint_share > 0.01
    }

    pub fn is_usually_faint(&self) -> bool {
        self.faint_share > 0.5
    }

    /// Whether one in a hundred or more needs the most careful probe.
    pub fn is_marginal(&self) -> bool {
        self.marginal_share > 0.01
    }

    fn predictive_variance(&self) -> f64 {
        self.variance.max(NOISE_VARIANCE)
            + (NOISE_VARIANCE + (FIRST_SPREAD * self.mean).powi(2) / self.bursts) / self.bursts
    }

    /// The density at `score` of bursts at its level, of outliers, and of faded ones.
    fn densities(&self, score: f64) -> [f64; 3] {
        let (root, variance) = (score.sqrt(), self.predictive_variance());
        let normal =
            (-(root - self.mean).powi(2) / (2.0 * variance)).exp() / (TAU * variance).sqrt();
        [
            (1.0 - self.faded) * (1.0 - OUTLIER_PROBABILITY) * normal / (2.0 * root),
            (1.0 - self.faded) * OUTLIER_PROBABILITY * unknown_density(score),
            self.faded * (-score / self.faded_score).exp() / self.faded_score,
        ]
    }

    pub fn density(&self, score: f64) -> f64 {
        self.densities(score).iter().sum()
    }

    /// The chance that its next burst tops `score`.
    pub fn chance_above(&self, score: f64) -> f64 {
        let deviations = (score.sqrt() - self.mean) / self.predictive_variance().sqrt();
        let unfaded = (libm::erfc(deviations / SQRT_2) / 2.0).max(1.0 - self.faint_share);
        unfaded + self.faded * ((-score / self.faded_score).exp() - unfaded)
    }

    /// `weight` is the probability that the burst is the node's.
    pub fn update(&mut self, thresholds: &Thresholds, score: f64, weight: f64) {
        let faded = self.densities(score)[2] / self.density(score);
        self.bursts = (self.bursts + weight).min(MEMORY_BURSTS);
        // A faded burst stands for those like it that were too faint to be fitted.
        let unseen = faded * ((thresholds.faint_cell / self.faded_score).exp() - 1.0);
        self.faded_bursts = (self.faded_bursts + weight).min(FADED_BURSTS);
        let change = faded + unseen - self.faded * (1.0 + unseen);
        self.faded =
            (self.faded + weight * change / self.faded_bursts).clamp(*FADED.start(), *FADED.end());
        self.faint_share += weight / self.bursts
            * (f64::from(u8::from(score < thresholds.faint)) - self.faint_share);
        self.marginal_share += weight / self.bursts
            * (f64::from(u8::from(score < thresholds.marginal)) - self.marginal_share);
        let (gain, error) = (
            weight * (1.0 - faded) / self.bursts,
            score.sqrt() - self.mean,
        );
        // A lower level could not be told from noise, and its track would never end.
        self.mean = (self.mean + gain * error).max(thresholds.lowest_level.sqrt());
        self.variance = (1.0 - gain) * (self.variance + gain * error * error);
    }
}

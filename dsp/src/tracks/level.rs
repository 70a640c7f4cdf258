//! The level of a node's bursts, as the distribution of their scores.
//!
//! The root of a score is nearly normal, whether the node is steady or fades.

use std::f64::consts::{SQRT_2, TAU};

/// Noise alone gives the root of a score this variance. Derived.
const NOISE_VARIANCE: f64 = 0.5;
/// One burst tells the level to within this share of its amplitude. Empirical.
const FIRST_SPREAD: f64 = 0.2;
/// The scores of unknown senders are spread evenly in decibels, over 50 of them: this natural log.
const SCORE_RANGE: f64 = 11.5;
/// The chance that a node's next burst ignores its earlier levels. Empirical.
const OUTLIER_PROBABILITY: f64 = 0.05;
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
    /// The share of its bursts that a cheap search could have missed.
    faint_share: f64,
}

impl Level {
    pub fn new(score: f64, faint_below: f64) -> Self {
        Self {
            mean: score.sqrt(),
            variance: 0.0,
            bursts: 1.0,
            faint_share: f64::from(u8::from(score < faint_below)),
        }
    }

    /// Whether one burst in a hundred or more is faint.
    pub fn is_faint(&self) -> bool {
        self.faint_share > 0.01
    }

    fn predictive_variance(&self) -> f64 {
        self.variance.max(NOISE_VARIANCE)
            + (NOISE_VARIANCE + (FIRST_SPREAD * self.mean).powi(2) / self.bursts) / self.bursts
    }

    pub fn density(&self, score: f64) -> f64 {
        let (root, variance) = (score.sqrt(), self.predictive_variance());
        let normal =
            (-(root - self.mean).powi(2) / (2.0 * variance)).exp() / (TAU * variance).sqrt();
        (1.0 - OUTLIER_PROBABILITY) * normal / (2.0 * root)
            + OUTLIER_PROBABILITY * unknown_density(score)
    }

    /// The chance that its next burst tops `score`.
    pub fn chance_above(&self, score: f64) -> f64 {
        if self.faint_share == 0.0 {
            return 1.0;
        }
        let deviations = (score.sqrt() - self.mean) / self.predictive_variance().sqrt();
        (libm::erfc(deviations / SQRT_2) / 2.0).max(1.0 - self.faint_share)
    }

    /// `weight` is the probability that the burst is the node's. A level below `lowest` could not be
    /// told from noise, and its track would never end.
    pub fn update(&mut self, score: f64, weight: f64, lowest: f64, faint_below: f64) {
        self.bursts = (self.bursts + weight).min(MEMORY_BURSTS);
        let (gain, error) = (weight / self.bursts, score.sqrt() - self.mean);
        self.mean = (self.mean + gain * error).max(lowest.sqrt());
        self.variance = (1.0 - gain) * (self.variance + gain * error * error);
        self.faint_share += gain * (f64::from(u8::from(score < faint_below)) - self.faint_share);
    }
}

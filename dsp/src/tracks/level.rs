//! The level of a node's bursts, as the distribution of their scores.
//!
//! Two models compete. The root of a steady node's score is nearly normal. The score of a node in
//! Rayleigh fading is nearly exponential, so many of its bursts lie down in the noise.

use std::f64::consts::{SQRT_2, TAU};

use crate::block::Expectation;
use crate::plan::thresholds::Thresholds;

/// Noise alone gives the root of a score this variance. Derived.
const NOISE_VARIANCE: f64 = 0.5;
/// One burst tells the level to within this share of its amplitude. Empirical.
const FIRST_SPREAD: f64 = 0.2;
/// A young track's steady level varies by at most this share of its amplitude: half a decibel. Over a few bursts,
/// more could not be told from fading.
const STEADY_SPREAD: f64 = 0.06;
/// The scores of unknown senders are spread evenly in decibels, over 50 of them: this natural log.
const SCORE_RANGE: f64 = 11.5;
/// The chance that a node's next burst ignores its earlier levels, after one burst. It falls as more
/// agree. Empirical.
const OUTLIER_PROBABILITY: f64 = 0.1;
/// The chance that a node fades, before any has been heard, and that its kind is drawn anew from one burst to the next.
pub(super) const FIRST_FADING: f64 = 0.5;
const SWITCHING: f64 = 0.004;
/// A track does not vouch for this share of its bursts, the faintest. Empirical.
const MIN_CHANCE_BELOW: f64 = 0.005;
/// The level follows about this many bursts.
const MEMORY_BURSTS: f64 = 32.0;

/// The density of an unknown sender's score.
pub(super) fn unknown_density(score: f64) -> f64 {
    1.0 / (SCORE_RANGE * score)
}

/// A node that fades can be tracked at half the mean level of a steady one, by its peaks.
fn lowest_scale(thresholds: &Thresholds) -> f64 {
    (thresholds.lowest_level - thresholds.noise_score) / 2.0
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Level {
    /// The mean and the variance of the root of its scores, and the bursts that they rest on.
    mean: f64,
    variance: f64,
    bursts: f64,
    /// The probability that it fades, that of any node here, and if it does the scale of its scores.
    pub fading: f64,
    fading_prior: f64,
    fading_scale: f64,
    /// The mean score of the noise in all periods but one, which lies under a faded burst.
    noise_score: f64,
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
            fading: FIRST_FADING,
            fading_prior: FIRST_FADING,
            fading_scale: (score - thresholds.birth).max(lowest_scale(thresholds)),
            noise_score: thresholds.noise_score,
            marginal_share: f64::from(u8::from(score < thresholds.marginal)),
            faint_share: f64::from(u8::from(score < thresholds.faint)),
        }
    }

    /// Weighs its own bursts against another `prior`. A faint node's hardly tell whether it fades, and its neighbors' do.
    pub fn set_fading_prior(&mut self, prior: f64) {
        let earlier = std::mem::replace(&mut self.fading_prior, prior);
        let (fading, steady) = (
            self.fading * prior / earlier,
            (1.0 - self.fading) * (1.0 - prior) / (1.0 - earlier),
        );
        self.fading = fading / (fading + steady);
    }

    /// The level of its bursts where interference leaves this `share` of their energy.
    pub fn attenuated(&self, share: f64) -> Self {
        if share == 1.0 {
            return *self;
        }
        Self {
            mean: (self.noise_score + share * (self.mean * self.mean - self.noise_score)).sqrt(),
            // The share is itself known only roughly.
            variance: share * (self.variance + (1.0 - share) * (FIRST_SPREAD * self.mean).powi(2)),
            fading_scale: 1.0 + share * (self.fading_scale - 1.0),
            faint_share: self.faint_share.max(1.0 - share),
            ..*self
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
    pub fn is_marginal(&self, thresholds: &Thresholds) -> bool {
        self.marginal_share > 0.01 || self.mean * self.mean < thresholds.marginal
    }

    fn predictive_variance(&self) -> f64 {
        let spread = (FIRST_SPREAD * self.mean).powi(2);
        self.variance.max(NOISE_VARIANCE) + (NOISE_VARIANCE + spread / self.bursts) / self.bursts
    }

    /// The density at `score` if it is steady, and if it fades.
    fn densities(&self, score: f64) -> [f64; 2] {
        let (root, variance) = (score.sqrt(), self.predictive_variance());
        let normal =
            (-(root - self.mean).powi(2) / (2.0 * variance)).exp() / (TAU * variance).sqrt();
        let outliers = OUTLIER_PROBABILITY / self.bursts;
        [
            normal / (2.0 * root),
            self.faded_above(score) / self.fading_scale,
        ]
        .map(|density| density + outliers * (unknown_density(score) - density))
    }

    /// The chance that a burst tops `score` if it is steady, and if it fades.
    fn chances_above(&self, score: f64) -> [f64; 2] {
        let deviations = (score.sqrt() - self.mean) / self.predictive_variance().sqrt();
        let steady = (libm::erfc(deviations / SQRT_2) / 2.0).max(1.0 - self.faint_share);
        [steady, self.faded_above(score)]
    }

    fn faded_above(&self, score: f64) -> f64 {
        (-(score - self.noise_score).max(0.0) / self.fading_scale).exp()
    }

    fn mix(&self, [steady, fading]: [f64; 2]) -> f64 {
        steady + self.fading * (fading - steady)
    }

    pub fn density(&self, score: f64) -> f64 {
        self.mix(self.densities(score))
    }

    /// The chance that its next burst tops `score`.
    pub fn chance_above(&self, score: f64) -> f64 {
        self.mix(self.chances_above(score))
    }

    /// How usual a burst of this `score` is, where one was due.
    pub fn expectation(&self, score: f64) -> Expectation {
        let deviations = (self.mean - score.sqrt()) / self.predictive_variance().sqrt();
        let steady = libm::erfc(deviations / SQRT_2) / 2.0;
        if self.mix([steady, 1.0 - self.faded_above(score)]) < MIN_CHANCE_BELOW {
            Expectation::TooFaint
        } else if score < self.mean * self.mean / 2.0 {
            Expectation::Faded
        } else {
            Expectation::Usual
        }
    }

    /// `weight` is the probability that the burst is the node's. Bursts under `least` go unseen.
    pub fn update(&mut self, thresholds: &Thresholds, score: f64, least: f64, weight: f64) {
        // How many bursts go unseen tells of the sending rate, so only the shape above `least` counts here.
        let (densities, chances) = (self.densities(score), self.chances_above(least));
        let given_seen = [0, 1].map(|model| densities[model] / chances[model].max(1e-3));
        let fading = self.fading * given_seen[1] / self.mix(given_seen);
        self.fading += weight * (fading - self.fading + SWITCHING * (self.fading_prior - fading));

        self.bursts = (self.bursts + weight).min(MEMORY_BURSTS);
        let gain = weight / self.bursts;
        let follow = |mean: &mut f64, value: f64| *mean += gain * (value - *mean);
        follow(&mut self.faint_share, f64::from(score < thresholds.faint));
        follow(
            &mut self.marginal_share,
            f64::from(score < thresholds.marginal),
        );
        // An exponential tail has the same scale above any level.
        follow(&mut self.fading_scale, score - least.min(score));
        // The bursts that are seen lie higher and closer together than all do: a truncated normal.
        let deviation = self.variance.max(NOISE_VARIANCE).sqrt();
        let cut = ((least.sqrt() - self.mean) / deviation).min(0.0);
        let shift = 2.0 * (-cut * cut / 2.0).exp() / TAU.sqrt() / libm::erfc(cut / SQRT_2);
        let error = score.sqrt() - self.mean;
        let spread = (1.0 - gain) * error * error - deviation * deviation * cut * shift;
        follow(&mut self.variance, spread);
        if self.bursts < MEMORY_BURSTS {
            self.variance = self
                .variance
                .min(NOISE_VARIANCE + (STEADY_SPREAD * self.mean).powi(2));
        }
        // A lower level could not be told from noise, and its track would never end.
        self.mean =
            (self.mean + gain * (error - deviation * shift)).max(thresholds.lowest_level.sqrt());
        self.fading_scale = self.fading_scale.max(lowest_scale(thresholds));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::Plan;
    use crate::{DetectorSettings, Input, Profile};

    #[test]
    fn only_a_node_that_fades_is_expected_far_under_its_level() {
        let settings = DetectorSettings::default();
        let thresholds = Plan::new(&Profile::default(), &Input::new(1e6), &settings).thresholds;
        let expectations = |scores: &[f64]| {
            let mut level = Level::new(&thresholds, 2000.0);
            for &score in scores.iter().cycle().take(40) {
                level.update(&thresholds, score, thresholds.faint_cell, 1.0);
            }
            [1900.0, 60.0].map(|score| level.expectation(score))
        };
        let (steady, fading) = ([1950.0, 2050.0], [200.0, 5000.0, 900.0, 1900.0]);
        let usual = Expectation::Usual;
        assert_eq!(expectations(&steady), [usual, Expectation::TooFaint]);
        assert_eq!(expectations(&fading), [usual, Expectation::Faded]);
    }
}

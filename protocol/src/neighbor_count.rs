//! A Bayesian estimate of the number of neighbors, for the `"auto"` settings.
//!
//! A receiver that is saturated by collisions hears nobody, and so counts nobody. Within a round, each candidate
//! count is therefore updated by Bayes' rule, from which slots were silent and which ids were new.

use std::time::Duration;

use crate::air::Air;
use crate::aloha::binomial_below;

/// The exponent of the power-law prior on the number of neighbors.
const PRIOR_SLOPE: f64 = 0.7;
/// Each candidate count exceeds the one before by one part in this many.
const STEP: u32 = 4;
/// No one observation counts as less likely than this, since real neighbors fade and fall silent.
const MIN_LIKELIHOOD: f64 = 0.01;
/// A floor on each count's probability, so that the estimate can recover.
const MIN_WEIGHT: f64 = 1e-9;

#[derive(Clone, Debug)]
pub(crate) struct NeighborCount {
    air: Air,
    estimated: u32,
    /// Candidate counts and their probabilities. It is empty until something has been observed.
    posterior: Vec<(u32, f64)>,
    /// The posterior's power mean of order -1/2. It is biased low, because sending too seldom is the slower
    /// error to notice.
    inferred: u32,
    /// Time listened towards the next whole slot, and whether a neighbor was heard in it.
    listened: Duration,
    has_heard: bool,
}

impl NeighborCount {
    pub fn new(air: Air) -> Self {
        Self {
            air,
            estimated: 0,
            posterior: Vec::new(),
            inferred: 0,
            listened: Duration::ZERO,
            has_heard: false,
        }
    }

    pub fn size(&self, known: usize) -> u32 {
        let size = (known as u32).max(self.estimated).max(self.inferred);
        size.clamp(1, self.air.ids)
    }

    pub fn set_estimate(&mut self, neighbors: u32) {
        self.estimated = neighbors;
    }

    /// Forgets what a round has shown.
    pub fn forget(&mut self) {
        *self = Self {
            estimated: self.estimated,
            ..Self::new(self.air)
        };
    }

    /// Updates the posterior for a burst from a new neighbor, or from one of those already `known`.
    pub fn hear(&mut self, is_new: bool, known: usize) {
        self.has_heard = true;
        self.update(|size| {
            let known_share = (known as f64 / f64::from(size)).min(1.0);
            match is_new {
                true => 1.0 - known_share,
                false => known_share,
            }
        });
    }

    /// How much more listening completes a slot.
    pub fn until_slot(&self) -> Duration {
        self.air.slot - self.listened
    }

    /// Counts `time`, no more than [`Self::until_slot`], in which all sent with `p_transmit`.
    pub fn listen(&mut self, time: Duration, p_transmit: f64) {
        self.listened += time;
        if self.listened < self.air.slot {
            return;
        }
        let (air, has_heard) = (self.air, self.has_heard);
        (self.listened, self.has_heard) = (Duration::ZERO, false);
        self.update(|size| {
            let on_air = p_transmit * air.overlap_share();
            let separable = binomial_below(air.separable_bursts.saturating_add(1), size, on_air);
            let heard = separable - binomial_below(1, size, p_transmit);
            if has_heard { heard } else { 1.0 - heard }
        });
    }

    fn update(&mut self, likelihood: impl Fn(u32) -> f64) {
        if self.posterior.is_empty() {
            let next = |&size: &u32| size.checked_add(size.div_ceil(STEP));
            let sizes = std::iter::successors(Some(1), next).take_while(|&n| n < self.air.ids);
            let prior = |size: u32| (size, f64::from(size).powf(-PRIOR_SLOPE));
            self.posterior = sizes.chain([self.air.ids]).map(prior).collect();
        }
        for (size, weight) in &mut self.posterior {
            *weight *= likelihood(*size).max(MIN_LIKELIHOOD);
        }
        let total: f64 = self.posterior.iter().map(|(_, weight)| weight).sum();
        let mut mean = 0.0;
        for (size, weight) in &mut self.posterior {
            *weight = (*weight / total).max(MIN_WEIGHT);
            mean += *weight / f64::from(*size).sqrt();
        }
        // Round up, except for an excess below 0.01.
        self.inferred = (mean.powi(-2) + 0.99) as u32;
    }
}

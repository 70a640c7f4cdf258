//! The birth intensity: how many bursts belong to no track, and how strong they are.
//!
//! Some come at any level, from nodes that join or restart. Others come from nodes too faint to have
//! been tracked yet, and only the upper tail of those is ever seen. Both rates are learnt by online EM.

use super::level::unknown_density;
use super::track::Observation;
use crate::plan::Plan;

/// Over this share of the score that starts a track, that tail falls by a factor of e. Derived: the
/// slope of a noncentral chi-square whose mean is two thirds of that score.
const TAIL_SCALE: f64 = 0.25;
/// The pseudo-count of bursts with which each id starts: Jeffreys' prior.
const FIRST_BURSTS: f64 = 0.5;

/// Counts of bursts and of the slots listened to, all with exponential forgetting.
#[derive(Debug)]
pub(super) struct Newcomers {
    at_any_level: f64,
    in_the_tail: f64,
    slots: f64,
    /// By code and in all, the bursts that were found. A node that restarts or fades comes back with its id.
    by_code: Vec<f64>,
    found: f64,
}

impl Newcomers {
    pub fn new(plan: &Plan) -> Self {
        Self {
            at_any_level: 0.0,
            in_the_tail: 0.0,
            slots: 0.0,
            by_code: vec![0.0; plan.codebook.size()],
            found: 0.0,
        }
    }

    pub fn age(&mut self, slots: f64, kept: f64) {
        self.at_any_level *= kept;
        self.in_the_tail *= kept;
        self.found *= kept;
        self.by_code.iter_mut().for_each(|found| *found *= kept);
        self.slots = self.slots * kept + slots;
    }

    /// The density of each kind of burst at `score`, per slot and for the whole codebook. Each kind has a
    /// pseudo-count of one burst.
    fn densities(&self, plan: &Plan, score: f64) -> [f64; 2] {
        let (birth, scale) = (plan.thresholds.birth, TAIL_SCALE * plan.thresholds.birth);
        let tail = (-(score - birth).max(0.0) / scale).exp() / scale;
        let rate =
            |bursts: f64| ((bursts + 1.0) / (self.slots + 1.0)).min(f64::from(plan.profile.nodes));
        [
            rate(self.at_any_level) * unknown_density(score),
            rate(self.in_the_tail) * tail,
        ]
    }

    /// The intensity of bursts like `seen`.
    pub fn intensity(&self, plan: &Plan, seen: &Observation) -> f64 {
        let fit =
            seen.start.fit_anywhere(plan.delays) * seen.omega.fit_anywhere(2.0 * plan.max_omega);
        let share = (self.by_code[seen.code] + FIRST_BURSTS)
            / (self.found + FIRST_BURSTS * f64::from(plan.profile.nodes));
        share * fit * self.densities(plan, seen.score).iter().sum::<f64>()
    }

    /// `weight` is the probability that the measurement is a burst with no track.
    pub fn update(
        &mut self,
        plan: &Plan,
        &Observation { code, score, .. }: &Observation,
        weight: f64,
    ) {
        self.by_code[code] += weight;
        self.found += weight;
        let [any, tail] = self.densities(plan, score);
        self.at_any_level += weight * any / (any + tail);
        // Scale up for the bursts of this score that the partial search missed.
        if score > plan.thresholds.birth {
            self.in_the_tail += weight * tail / (any + tail) / plan.cfar.share_found(score);
        }
    }
}

//! Weighs a weak burst together with those that overlap it, by the marginals of the set posterior.

use super::posterior::{Member, SetProblem};
use crate::block::active_set::ActiveSet;
use crate::plan::Plan;
use crate::residual::Residual;

/// The cost of a joint decision is cubic in its bursts. Any beyond this number stay cancelled as they are.
const MAX_BURSTS: usize = 12;
/// Each member that may be absent doubles the sets to sum over.
const MAX_UNSURE: usize = 4;
/// With these log odds of its own, a member is taken to be present.
const SURE_LOG_ODDS: f64 = 12.0;

#[derive(Debug)]
pub(super) struct Joint {
    /// The member in question and those that overlap it, with their log odds.
    others: Vec<(usize, f64)>,
    problem: SetProblem,
}

impl Joint {
    pub fn new() -> Self {
        const USUAL_COLUMNS: usize = 4 * MAX_BURSTS;
        Self {
            others: Vec::with_capacity(USUAL_COLUMNS),
            problem: SetProblem::with_capacity(USUAL_COLUMNS),
        }
    }

    /// A member's equivalent score: that of an isolated burst with the same posterior probability. `log_odds`
    /// gives another member's odds in isolation, or `None` if it is certain.
    pub fn lone_score(
        &mut self,
        plan: &Plan,
        active: &ActiveSet,
        residual: &Residual,
        index: usize,
        log_odds: impl Fn(usize) -> Option<f64>,
    ) -> f64 {
        let member = &active.members[index];
        let distance = |other: usize| {
            (active.members[other].burst.geometry.start - member.burst.geometry.start).abs()
        };
        self.others.clear();
        self.others.extend(
            active
                .overlapping(plan, index)
                .map(|other| (other, SURE_LOG_ODDS)),
        );
        self.others
            .sort_unstable_by(|a, b| distance(a.0).total_cmp(&distance(b.0)).then(a.0.cmp(&b.0)));
        self.others.truncate(MAX_BURSTS - 1);
        if self.others.is_empty() {
            return member.score;
        }
        for (other, odds) in &mut self.others {
            *odds = log_odds(*other).map_or(*odds, |own| own.min(*odds));
        }
        self.others
            .sort_unstable_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        self.others.insert(0, (index, 0.0));
        let unsure = self
            .others
            .iter()
            .take(MAX_UNSURE)
            .filter(|other| other.1 < SURE_LOG_ODDS)
            .count();
        (self.problem.equations).build(plan, active, residual, self.others.len(), |place| {
            self.others[place].0
        });

        let (noise, periods) = (member.burst.energy() / member.score, plan.repeats as f64);
        self.problem.noise = noise;
        self.problem.members.clear();
        self.problem
            .members
            .extend(self.others.iter().map(|&(other, log_odds)| {
                // Gains span 50 dB, so each variance is estimated rather than assumed.
                let burst = &active.members[other].burst;
                let snr = (burst.energy() / noise / periods - 1.0).max(0.05);
                let weighted_period = plan.period * burst.weighted_periods() / periods;
                Member {
                    variance: snr * noise / weighted_period.max(f64::MIN_POSITIVE),
                    log_odds: log_odds - lone_llr(periods * (1.0 + snr), periods),
                }
            }));
        let llr = self.problem.marginal_log_odds(unsure) - self.problem.members[0].log_odds;
        score_of_llr(llr, periods).min(member.score)
    }
}

/// The log-likelihood ratio of a lone burst with this score, at its likeliest variance.
fn lone_llr(score: f64, periods: f64) -> f64 {
    score - periods - periods * (score / periods).ln()
}

/// The inverse of [`lone_llr`], by Newton's method from above.
fn score_of_llr(llr: f64, periods: f64) -> f64 {
    let llr = llr.max(0.01);
    (0..8).fold(2.0 * (llr + periods), |score, _| {
        score - (lone_llr(score, periods) - llr) / (1.0 - periods / score)
    })
}

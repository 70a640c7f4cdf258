//! Joint decisions on bursts that overlap: least-squares gains, and the posterior's marginals.

use num_complex::Complex64;

use super::posterior::{Member, SetProblem};
use crate::block::active_set::ActiveSet;
use crate::math::linalg::{Cholesky, narrow};
use crate::plan::Plan;
use crate::residual::Residual;

/// A joint decision costs the cube of its columns. Bursts beyond these stay cancelled as they are.
const MOST_COLUMNS: usize = 48;
/// Each member that may be absent doubles the sets to sum over.
const MOST_UNSURE: usize = 4;
/// With these log odds of its own, a member is taken to be present.
const SURE_LOG_ODDS: f64 = 12.0;

/// A group of the set's bursts, as one linear problem.
#[derive(Debug)]
pub(super) struct Joint {
    group: Vec<usize>,
    /// Members that overlap the one in question, with their log odds.
    others: Vec<(usize, f64)>,
    problem: SetProblem,
    cholesky: Cholesky,
}

impl Joint {
    pub fn new() -> Self {
        Self {
            group: Vec::with_capacity(MOST_COLUMNS),
            others: Vec::with_capacity(MOST_COLUMNS),
            problem: SetProblem::with_capacity(MOST_COLUMNS),
            cholesky: Cholesky::default(),
        }
    }

    /// Fills in `G`, and `z` as it would be with the group put back into the samples.
    fn build_system(&mut self, plan: &Plan, active: &ActiveSet, residual: &Residual) {
        let Self { group, problem, .. } = self;
        let size = group.len() * plan.repeats;
        let column = |index: usize| {
            active.members[group[index / plan.repeats]]
                .burst
                .column(index % plan.repeats)
        };
        let weight = |index: usize| {
            let start = active.members[group[index / plan.repeats]]
                .burst
                .geometry
                .period_start(plan, index % plan.repeats);
            f64::from(residual.share(start..start + plan.period).mean)
        };
        problem.width = plan.repeats;
        problem.gram.resize(size * size, Complex64::ZERO);
        for i in 0..size {
            for k in 0..=i {
                // The weights of two periods are taken to be alike where they overlap.
                let entry = column(i).overlap(plan.kernels, &column(k), residual.len())
                    * (weight(i) * weight(k)).sqrt();
                problem.gram[k * size + i] = entry.conj();
                problem.gram[i * size + k] = if i == k { entry.re.into() } else { entry };
            }
        }
        problem.z.clear();
        for (i, row) in problem.gram.chunks(size).enumerate() {
            let cancelled: Complex64 = row
                .iter()
                .enumerate()
                .map(|(k, entry)| entry * column(k).gain)
                .sum();
            problem
                .z
                .push(column(i).correlate(plan.kernels, residual.samples()) + cancelled);
        }
    }

    /// Gives the members from `first` on, which have no gains yet, their least-squares ones.
    pub fn solve_gains(
        &mut self,
        plan: &Plan,
        active: &mut ActiveSet,
        residual: &mut Residual,
        first: usize,
    ) {
        self.group.clear();
        self.group.extend(first..active.members.len());
        self.build_system(plan, active, residual);
        let SetProblem { gram, z, .. } = &mut self.problem;
        let size = z.len();
        self.cholesky.factor(size, |row, column| {
            gram[row * size + column] + if row == column { 1e-6 } else { 0.0 }
        });
        self.cholesky.solve(z);
        for (member, gains) in active.members[first..]
            .iter_mut()
            .zip(z.chunks(plan.repeats))
        {
            for (period, &gain) in gains.iter().enumerate() {
                member
                    .burst
                    .add_gain(plan.kernels, residual, period, narrow(gain));
            }
        }
    }

    /// The score that a lone burst would need, to be as likely as a member is among those that overlap
    /// it. `log_odds` gives those of another member were it alone, or nothing if it is not in doubt.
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
        self.others
            .truncate((MOST_COLUMNS / plan.repeats).saturating_sub(1));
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
            .take(MOST_UNSURE)
            .filter(|other| other.1 < SURE_LOG_ODDS)
            .count();
        self.group.clear();
        self.group.extend(self.others.iter().map(|other| other.0));
        self.build_system(plan, active, residual);

        let (noise, periods) = (member.burst.energy() / member.score, plan.repeats as f64);
        self.problem.noise = noise;
        self.problem.members.clear();
        self.problem
            .members
            .extend(self.others.iter().map(|&(other, log_odds)| {
                // Gains span 50 dB, so each variance is estimated rather than assumed.
                let snr = (active.members[other].burst.energy() / noise / periods - 1.0).max(0.05);
                Member {
                    variance: snr * noise / plan.period,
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

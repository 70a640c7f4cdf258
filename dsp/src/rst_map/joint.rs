//! Joint decisions on bursts that overlap: least-squares gains, and the posterior's veto.

use num_complex::{Complex32, Complex64};

use super::active_set::ActiveSet;
use super::posterior::{Member, SetProblem};
use crate::block::prior::Prior;
use crate::math::linalg::{Cholesky, narrow};
use crate::plan::Plan;

/// A joint decision costs the cube of its columns. Bursts beyond these stay cancelled as they are.
const MOST_COLUMNS: usize = 48;

/// A group of the set's bursts, as one linear problem.
#[derive(Debug, Default)]
pub(super) struct Joint {
    group: Vec<usize>,
    problem: SetProblem,
    cholesky: Cholesky,
}

impl Joint {
    /// Fills in `G`, and `z` as it would be with the group put back into the samples.
    fn build_system(&mut self, plan: &Plan, active: &ActiveSet, samples: &[Complex32]) {
        let Self { group, problem, .. } = self;
        let size = group.len() * plan.repeats;
        let column = |index: usize| {
            active.members[group[index / plan.repeats]]
                .burst
                .column(index % plan.repeats)
        };
        problem.width = plan.repeats;
        problem.gram.resize(size * size, Complex64::ZERO);
        for i in 0..size {
            for k in 0..=i {
                let entry = column(i).overlap(plan.kernels, &column(k), samples.len());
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
                .push(column(i).correlate(plan.kernels, samples) + cancelled);
        }
    }

    /// Gives the members from `first` on, which have no gains yet, their least-squares ones.
    pub fn solve_gains(
        &mut self,
        plan: &Plan,
        active: &mut ActiveSet,
        samples: &mut [Complex32],
        first: usize,
    ) {
        self.group.clear();
        self.group.extend(first..active.members.len());
        self.build_system(plan, active, samples);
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
                    .add_gain(plan.kernels, samples, period, narrow(gain));
            }
        }
    }

    /// Climbs to a peak of the posterior over one member and those that overlap it most.
    ///
    /// If the member is in that set, returns the score that a lone burst with the same odds has.
    pub fn decide(
        &mut self,
        plan: &Plan,
        active: &ActiveSet,
        samples: &[Complex32],
        prior: &Prior,
        index: usize,
    ) -> Option<f64> {
        let member = &active.members[index];
        let distance = |other: usize| {
            (active.members[other].burst.geometry.start - member.burst.geometry.start).abs()
        };
        self.group.clear();
        self.group.extend(active.overlapping(plan, index));
        self.group
            .sort_unstable_by(|&a, &b| distance(a).total_cmp(&distance(b)).then(a.cmp(&b)));
        self.group
            .truncate((MOST_COLUMNS / plan.repeats).saturating_sub(1));
        if self.group.is_empty() {
            return (member.score > member.burst.threshold(plan, prior)).then_some(member.score);
        }
        self.group.insert(0, index);
        self.build_system(plan, active, samples);

        let noise = member.burst.energy() / member.score;
        let periods = plan.repeats as f64;
        self.problem.noise = noise;
        self.problem.members.clear();
        self.problem.members.extend(self.group.iter().map(|&index| {
            let burst = &active.members[index].burst;
            // Gains span 50 dB, so each variance is estimated rather than assumed.
            let snr = (burst.energy() / noise / periods - 1.0).max(0.05);
            Member {
                variance: snr * noise / plan.period,
                log_odds: -lone_llr(burst.threshold(plan, prior), periods),
            }
        }));
        let set = self.problem.most_probable((1 << self.group.len()) - 1);
        (set & 1 == 1).then(|| {
            let llr = self.problem.log_odds(set, 0) - self.problem.members[0].log_odds;
            score_of_llr(llr, periods).min(member.score)
        })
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

//! The posterior over sets of bursts, with their Gaussian gains integrated out.
//!
//! For a set X with waveforms A, `z = A^H W y`, `G = A^H W A`, gain variances V and noise density N:
//!
//! ```text
//! log p(X | y) = z^H (G + N V^-1)^-1 z / N - log det(I + V G / N) + log prior(X) + const
//! ```
//!
//! It is summed over a weak burst and those that overlap it, once cancellation has found them.

use num_complex::Complex64;

use crate::math::linalg::Cholesky;
use crate::sic::NormalEquations;

/// A set of members, one bit each.
pub(super) type Set = u64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    /// The variance of each of its gains.
    pub variance: f64,
    /// The log of the prior odds that it is present.
    pub log_odds: f64,
}

/// Up to 64 members.
#[derive(Debug, Default)]
pub(super) struct SetProblem {
    pub members: Vec<Member>,
    pub equations: NormalEquations,
    pub noise: f64,
    cholesky: Cholesky,
    columns: Vec<usize>,
    whitened: Vec<Complex64>,
}

impl SetProblem {
    /// With room for so many `columns`.
    pub fn with_capacity(columns: usize) -> Self {
        Self {
            members: Vec::with_capacity(columns),
            equations: NormalEquations::with_capacity(columns),
            cholesky: Cholesky::with_capacity(columns),
            columns: Vec::with_capacity(columns),
            whitened: Vec::with_capacity(columns),
            noise: 0.0,
        }
    }

    pub fn log_posterior(&mut self, set: Set) -> f64 {
        let Self {
            members,
            equations,
            noise,
            cholesky,
            columns,
            whitened,
        } = self;
        let is_present = |member: usize| set >> member & 1 == 1;
        let ridge = |column: usize| *noise / members[equations.columns[column].0].variance;
        columns.clear();
        columns.extend(
            (0..equations.z.len()).filter(|&column| is_present(equations.columns[column].0)),
        );
        let prior: f64 = (0..members.len())
            .filter(|&member| is_present(member))
            .map(|member| members[member].log_odds)
            .sum();
        cholesky.factor(columns.len(), equations.band, |row, column| {
            equations.gram(columns[row], columns[column])
                + if row == column {
                    ridge(columns[row])
                } else {
                    0.0
                }
        });
        // det(I + V G / N) = det(G + N V^-1) / det(N V^-1)
        let log_determinant = cholesky.log_determinant()
            - columns
                .iter()
                .map(|&column| ridge(column).ln())
                .sum::<f64>();
        whitened.clear();
        whitened.extend(columns.iter().map(|&column| equations.z[column]));
        cholesky.whiten(whitened) / *noise - log_determinant + prior
    }

    /// The log of the posterior odds of member 0. Those below `unsure` may each be present or not, and
    /// the rest are taken to be.
    pub fn marginal_log_odds(&mut self, unsure: usize) -> f64 {
        let sure: Set = (1 << self.members.len()) - (1 << unsure);
        let [absent, present] = [0, 1].map(|own| {
            (0..1 << (unsure - 1)).fold(f64::NEG_INFINITY, |sum: f64, others: Set| {
                let term = self.log_posterior(sure | others << 1 | own);
                sum.max(term) + (-(sum - term).abs()).exp().ln_1p()
            })
        });
        present - absent
    }
}

#[cfg(test)]
mod tests;

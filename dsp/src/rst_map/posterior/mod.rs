//! The posterior over sets of bursts, with their Gaussian gains integrated out.
//!
//! For a set X with waveforms A, `z = A^H y`, `G = A^H A`, gain variances V and noise density N:
//!
//! ```text
//! log p(X | y) = z^H (G + N V^-1)^-1 z / N - log det(I + V G / N) + log prior(X) + const
//! ```
//!
//! It is summed over a weak burst and those that overlap it, once cancellation has found them.

use num_complex::Complex64;

use crate::math::linalg::Cholesky;

/// A set of members, one bit each.
pub(super) type Set = u64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    /// The variance of each of its gains.
    pub variance: f64,
    /// The log of the prior odds that it is present.
    pub log_odds: f64,
}

/// Up to 64 members, each with `width` columns.
#[derive(Debug, Default)]
pub(super) struct SetProblem {
    pub members: Vec<Member>,
    pub width: usize,
    /// Row by row.
    pub gram: Vec<Complex64>,
    pub z: Vec<Complex64>,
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
            gram: Vec::with_capacity(columns * columns),
            z: Vec::with_capacity(columns),
            cholesky: Cholesky::with_capacity(columns),
            columns: Vec::with_capacity(columns),
            whitened: Vec::with_capacity(columns),
            ..Self::default()
        }
    }

    pub fn log_posterior(&mut self, set: Set) -> f64 {
        let Self {
            members,
            width,
            gram,
            z,
            noise,
            cholesky,
            columns,
            whitened,
        } = self;
        columns.clear();
        let mut total = 0.0;
        for (index, member) in members
            .iter()
            .enumerate()
            .filter(|(index, _)| set >> index & 1 == 1)
        {
            columns.extend(index * *width..(index + 1) * *width);
            // det(I + V G / N) = det(V / N) det(G + N V^-1)
            total += member.log_odds - *width as f64 * (member.variance / *noise).ln();
        }
        cholesky.factor(columns.len(), |row, column| {
            let ridge = if row == column {
                *noise / members[columns[row] / *width].variance
            } else {
                0.0
            };
            gram[columns[row] * z.len() + columns[column]] + ridge
        });
        whitened.clear();
        whitened.extend(columns.iter().map(|&column| z[column]));
        total + cholesky.whiten(whitened) / *noise - cholesky.log_determinant()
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

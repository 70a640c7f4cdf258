//! The posterior over sets of bursts, with their Gaussian gains integrated out.
//!
//! For a set X with waveforms A, `z = A^H y`, `G = A^H A`, gain variances V and noise density N:
//!
//! ```text
//! log p(X | y) = z^H (G + N V^-1)^-1 z / N - log det(I + V G / N) + log prior(X) + const
//! ```
//!
//! It is evaluated only over a weak burst and those that overlap it, once cancellation has found them.

use num_complex::Complex64;

use crate::math::linalg::Cholesky;

/// A set of members, one bit each.
pub(super) type Set = u64;

/// Two members whose waveforms correlate this much may be alternative explanations of one signal.
const LEAST_EXCHANGE_CORRELATION: f64 = 0.05;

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

    /// Climbs from `set` by the best single addition, removal or exchange, until none helps.
    pub fn most_probable(&mut self, mut set: Set) -> Set {
        let mut best = self.log_posterior(set);
        loop {
            let from = set;
            for a in 0..self.members.len() {
                for b in a..self.members.len() {
                    let exchange = (from >> a ^ from >> b) & 1 == 1 && self.are_correlated(a, b);
                    if a == b || exchange {
                        let next = from ^ (1 << a | 1 << b);
                        let value = self.log_posterior(next);
                        if value > best {
                            (set, best) = (next, value);
                        }
                    }
                }
            }
            if set == from {
                return set;
            }
        }
    }

    /// The log odds of a member of `set`, against leaving it out or exchanging it for a correlated one.
    pub fn log_odds(&mut self, set: Set, member: usize) -> f64 {
        let without = set & !(1 << member);
        let mut against = self.log_posterior(without);
        for substitute in (0..self.members.len()).filter(|substitute| set >> substitute & 1 == 0) {
            if self.are_correlated(member, substitute) {
                let value = self.log_posterior(without | 1 << substitute);
                against = against.max(value) + (-(against - value).abs()).exp().ln_1p();
            }
        }
        self.log_posterior(set) - against
    }

    fn are_correlated(&self, a: usize, b: usize) -> bool {
        let entry = |row: usize, column: usize| self.gram[row * self.z.len() + column];
        let columns = |member: usize| member * self.width..(member + 1) * self.width;
        columns(a).any(|i| {
            columns(b).any(|k| {
                entry(i, k).norm_sqr()
                    > LEAST_EXCHANGE_CORRELATION
                        * LEAST_EXCHANGE_CORRELATION
                        * entry(i, i).re
                        * entry(k, k).re
            })
        })
    }
}

#[cfg(test)]
mod tests;

//! The likelihood of every set, summed over the 7^|X| amplitudes of its members.
//!
//! In units of the noise's deviation, and with z the matched filters' outputs, gains g have the
//! log-likelihood Σ (g z - 8 g²) + (Σ g)² / 2, because the Gram matrix is 16 I - 1 1ᵀ. Only the last
//! term ties the nodes together, and its exponential is the mean of exp(u Σ g) over a standard
//! normal u. So for each u the sum is taken node by node, and u is integrated out on a grid.

use super::model::{CHIPS, NODES};

/// The number of discrete distances that a node may have.
pub(super) const RADII: usize = 7;
pub(super) const SETS: usize = 1 << NODES;

/// The integrand is a mixture of unit Gaussians. Summing those at whole numbers errs by 5e-9, and
/// cutting them off this far out by less.
const TAIL: i64 = 7;
/// Terms this many nats under the peak cannot matter, since the priors differ by at most 43 nats.
const NEGLIGIBLE: f64 = 80.0;

#[derive(Clone, Debug)]
pub(super) struct AmplitudeSum {
    amplitudes: [f64; RADII],
    last_point: i64,
}

impl AmplitudeSum {
    pub fn new(amplitudes: [f64; RADII]) -> Self {
        let largest_total = NODES as f64 * amplitudes.into_iter().fold(0.0, f64::max);
        Self {
            amplitudes,
            last_point: largest_total.ceil() as i64 + TAIL,
        }
    }

    /// The likelihood of each set, by bit mask, up to a common factor.
    pub fn likelihoods(&self, outputs: &[f64; NODES]) -> [f64; SETS] {
        let points = || (-TAIL..=self.last_point).map(|u| u as f64);
        let heights: Vec<f64> = points().map(|u| self.height(outputs, u)).collect();
        let peak = heights.iter().copied().fold(f64::MIN, f64::max);
        let mut sums = [0.0; SETS];
        for (u, height) in points().zip(heights) {
            if height - peak > -NEGLIGIBLE {
                let terms = self.integrand(outputs, u, (height - peak).exp());
                sums.iter_mut().zip(terms).for_each(|(sum, x)| *sum += x);
            }
        }
        sums
    }

    /// What one node adds to the log-likelihood at each amplitude, and the most that it can add,
    /// which is nothing if it is best silent.
    fn exponents(&self, output: f64, u: f64) -> ([f64; RADII], f64) {
        let curvature = (CHIPS + 1) as f64 / 2.0;
        let exponents = self.amplitudes.map(|g| g * (output + u - curvature * g));
        (exponents, exponents.into_iter().fold(0.0, f64::max))
    }

    /// The log of the largest single term at `u`, over all sets and amplitudes.
    fn height(&self, outputs: &[f64; NODES], u: f64) -> f64 {
        let best = outputs.iter().map(|&output| self.exponents(output, u).1);
        best.sum::<f64>() - u * u / 2.0
    }

    /// Each set's integrand at `u`, scaled so that the largest single term is `weight`.
    fn integrand(&self, outputs: &[f64; NODES], u: f64, weight: f64) -> [f64; SETS] {
        let mut products = [0.0; SETS];
        products[0] = weight;
        for (node, &output) in outputs.iter().enumerate() {
            let (exponents, best) = self.exponents(output, u);
            let silent = (-best).exp();
            let sending = exponents.iter().map(|x| (x - best).exp()).sum::<f64>() / RADII as f64;
            let (without, with) = products.split_at_mut(1 << node);
            for (without, with) in without.iter_mut().zip(with) {
                *with = *without * sending;
                *without *= silent;
            }
        }
        products
    }
}

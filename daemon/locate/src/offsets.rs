//! Fits a polynomial in time to each clock's ranges, with every burst's transmit time unknown.

use nalgebra::{DMatrix, DVector};

use crate::matching::{Arrival, Burst};

pub const MAX_TERMS: usize = 4;
/// Rounds of iteratively reweighted least squares, with Cauchy weights of this width in deviations.
const ROUNDS: usize = 5;
const CAUCHY_WIDTH: f64 = 3.0;
/// The median of a squared standard normal.
const MEDIAN_SQUARE: f64 = 0.455;

/// Only differences can be known, so the clock with the most arrivals has offset zero.
pub struct Offsets {
    centre_s: f64,
    pub terms: usize,
    /// `terms` for each clock in turn.
    pub coefficients: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

impl Offsets {
    /// `priors` are the terms' prior standard deviations, in metres and seconds from `centre_s`.
    pub fn fit(bursts: &[Burst], clocks: usize, centre_s: f64, priors: &[f64]) -> Option<Self> {
        let arrivals = || bursts.iter().flat_map(|burst| &burst.arrivals);
        let pivot = (0..clocks)
            .max_by_key(|&clock| arrivals().filter(|arrival| arrival.clock == clock).count())?;
        let (terms, size) = (priors.len(), clocks * priors.len());
        let prior = |index: usize, _| {
            if index / terms == pivot {
                1e6
            } else {
                priors[index % terms].powi(-2)
            }
        };
        let prior = DMatrix::from_diagonal(&DVector::from_fn(size, prior));
        let mut fit = Self {
            centre_s,
            terms,
            coefficients: DVector::zeros(size),
            covariance: DMatrix::zeros(0, 0),
        };
        let mut weights = Vec::from_iter(bursts.iter().map(|burst| {
            Vec::from_iter(
                burst
                    .arrivals
                    .iter()
                    .map(|arrival| 1.0 / arrival.variance_m2),
            )
        }));
        for round in 1..=ROUNDS {
            let (mut normal, mut right) = (prior.clone(), DVector::zeros(size));
            for (burst, weights) in bursts.iter().zip(&weights) {
                fit.accumulate(burst, weights, &mut normal, &mut right);
            }
            let factor = normal.cholesky()?;
            fit.coefficients = factor.solve(&right);
            match round {
                ROUNDS => fit.covariance = factor.inverse(),
                _ => fit.reweigh(bursts, clocks, &mut weights),
            }
        }
        Some(fit)
    }

    pub fn basis(&self, time_s: f64) -> [f64; MAX_TERMS] {
        let since_s = time_s - self.centre_s;
        [1.0, since_s, since_s * since_s, since_s * since_s * since_s]
    }

    pub fn offset_m(&self, clock: usize, time_s: f64) -> f64 {
        let own = &self.coefficients.as_slice()[clock * self.terms..][..self.terms];
        own.iter()
            .zip(self.basis(time_s))
            .map(|(coefficient, power)| coefficient * power)
            .sum()
    }

    pub fn variance_m2(&self, clock: usize, time_s: f64) -> f64 {
        let (basis, first) = (self.basis(time_s), clock * self.terms);
        let row = |a: usize| {
            (0..self.terms)
                .map(|b| self.covariance[(first + a, first + b)] * basis[b])
                .sum::<f64>()
        };
        (0..self.terms).map(|a| basis[a] * row(a)).sum()
    }

    /// Adds a burst to the normal equations. Subtracting its weighted mean eliminates its unknown transmit time.
    fn accumulate(
        &self,
        burst: &Burst,
        weights: &[f64],
        normal: &mut DMatrix<f64>,
        right: &mut DVector<f64>,
    ) {
        let (basis, total) = (self.basis(burst.time_s), weights.iter().sum::<f64>());
        for (one, weight) in burst.arrivals.iter().zip(weights) {
            for (other, others_weight) in burst.arrivals.iter().zip(weights) {
                let share = weight
                    * (f64::from(u8::from(one.clock == other.clock)) - others_weight / total);
                for a in 0..self.terms {
                    right[one.clock * self.terms + a] += share * basis[a] * other.range_m;
                    for b in 0..self.terms {
                        normal[(other.clock * self.terms + b, one.clock * self.terms + a)] +=
                            share * basis[a] * basis[b];
                    }
                }
            }
        }
    }

    /// A clock whose ranges scatter more than their SNR explains counts for less, and so does an outlier.
    fn reweigh(&self, bursts: &[Burst], clocks: usize, weights: &mut [Vec<f64>]) {
        let mut squares = vec![Vec::new(); clocks];
        for (burst, weights) in bursts.iter().zip(&mut *weights) {
            let error_m =
                |arrival: &Arrival| arrival.range_m - self.offset_m(arrival.clock, burst.time_s);
            let weighted = burst
                .arrivals
                .iter()
                .zip(&*weights)
                .map(|(arrival, weight)| weight * error_m(arrival));
            let mean_m = weighted.sum::<f64>() / weights.iter().sum::<f64>();
            for (arrival, square) in burst.arrivals.iter().zip(weights) {
                *square = (error_m(arrival) - mean_m).powi(2) / arrival.variance_m2;
                squares[arrival.clock].push(*square);
            }
        }
        let excess = Vec::from_iter(
            squares
                .iter_mut()
                .map(|squares| (median(squares) / MEDIAN_SQUARE).max(1.0)),
        );
        for (burst, weights) in bursts.iter().zip(weights) {
            for (arrival, square) in burst.arrivals.iter().zip(weights) {
                *square = 1.0
                    / (arrival.variance_m2
                        * (excess[arrival.clock] + *square / CAUCHY_WIDTH.powi(2)));
            }
        }
    }
}

/// NaN for an empty slice.
pub fn median(values: &mut [f64]) -> f64 {
    match values.len() {
        0 => f64::NAN,
        count => *values.select_nth_unstable_by(count / 2, f64::total_cmp).1,
    }
}

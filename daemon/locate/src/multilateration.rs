//! The position that best fits pseudoranges, which share one unknown offset.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector, Matrix2, Vector2, Vector3};

use crate::site::{extent, is_in_line};

/// Gauss-Newton starts in the middle of the gateways, and from this many points around them.
const OUTER_STARTS: u32 = 6;
const MAX_STEPS: usize = 30;
const SETTLED_M: f64 = 0.01;
/// In radii of the gateways' layout. Further out, time differences give only a bearing.
const MAX_REACH: f64 = 20.0;
/// 95 % of chi-squared with two degrees of freedom.
pub const CHI_SQUARED_95: f64 = 5.99;

#[derive(Clone, Debug)]
pub struct Ranges {
    pub from: Vec<[f64; 3]>,
    pub ranges_m: DVector<f64>,
    pub covariance: DMatrix<f64>,
    pub height_m: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Solution {
    pub place_m: Vector2<f64>,
    /// The radius of 95 % confidence.
    pub radius_m: f64,
    /// The weighted sum of squared residuals, and what a bias of 1 m² on each range would add to that on average.
    pub misfit: f64,
    pub misfit_per_m2: f64,
    pub freedom: f64,
}

impl Ranges {
    pub fn without(&self, index: usize) -> Self {
        let mut from = self.from.clone();
        from.remove(index);
        Self {
            from,
            ranges_m: self.ranges_m.clone().remove_row(index),
            covariance: self
                .covariance
                .clone()
                .remove_row(index)
                .remove_column(index),
            height_m: self.height_m,
        }
    }

    /// Assumes an independent bias of this variance on each range. If a second position fits too, the radius covers it.
    pub fn solve(&self, bias_m2: f64) -> Option<Solution> {
        let (middle, reach_m) = extent(&self.from);
        let round = |index| {
            Vector2::from(<[f64; 2]>::from(
                (TAU * f64::from(index) / f64::from(OUTER_STARTS)).sin_cos(),
            ))
        };
        let starts = (0..OUTER_STARTS).map(|index| middle + 1.5 * reach_m * round(index));
        self.solve_from(starts.chain([middle]), bias_m2)
    }

    pub fn solve_from(
        &self,
        starts: impl IntoIterator<Item = Vector2<f64>>,
        bias_m2: f64,
    ) -> Option<Solution> {
        if is_in_line(&self.from) {
            return None;
        }
        let count = self.from.len();
        let weights = (&self.covariance + DMatrix::identity(count, count) * bias_m2)
            .cholesky()?
            .inverse();
        // This projects the common offset out.
        let sums = weights.column_sum();
        let weights = &weights - &sums * sums.transpose() / sums.sum();
        let found = Vec::from_iter(
            starts
                .into_iter()
                .filter_map(|start| self.descend(start, &weights)),
        );
        let best = *found.iter().min_by(|a, b| a.misfit.total_cmp(&b.misfit))?;
        let rivals = found
            .iter()
            .filter(|other| other.misfit < best.misfit + CHI_SQUARED_95);
        let radius_m = rivals
            .map(|other| (other.place_m - best.place_m).norm() + other.radius_m)
            .fold(0.0, f64::max);
        Some(Solution { radius_m, ..best })
    }

    fn descend(&self, mut place_m: Vector2<f64>, weights: &DMatrix<f64>) -> Option<Solution> {
        let ((middle, reach_m), count) = (extent(&self.from), self.from.len());
        let (mut errors_m, mut slopes) = (DVector::zeros(count), nalgebra::MatrixXx2::zeros(count));
        for _ in 0..MAX_STEPS {
            for (index, &gateway) in self.from.iter().enumerate() {
                let apart = place_m.push(self.height_m) - Vector3::from(gateway);
                errors_m[index] = self.ranges_m[index] - apart.norm();
                slopes.set_row(
                    index,
                    &(apart.xy() / apart.norm().max(SETTLED_M)).transpose(),
                );
            }
            errors_m.add_scalar_mut(-errors_m.mean());
            let weighted = weights * &slopes;
            let covariance: Matrix2<f64> = slopes.tr_mul(&weighted).try_inverse()?;
            let step_m = covariance * weighted.tr_mul(&errors_m);
            if step_m.norm() < SETTLED_M {
                return Some(Solution {
                    place_m,
                    radius_m: radius_m(&covariance),
                    misfit: errors_m.dot(&(weights * &errors_m)),
                    misfit_per_m2: weights.trace()
                        - (covariance * weighted.tr_mul(&weighted)).trace(),
                    freedom: count as f64 - 3.0,
                })
                .filter(|solution| solution.radius_m.is_finite() && solution.misfit.is_finite());
            }
            place_m += step_m.cap_magnitude(0.5 * reach_m.max((place_m - middle).norm()));
            if (place_m - middle).norm() > MAX_REACH * reach_m {
                break;
            }
        }
        None
    }
}

/// The radius that holds 95 % of a normal error: from 1.96 standard deviations for an error along one axis, to 2.45
/// for a circular one.
fn radius_m(covariance: &Matrix2<f64>) -> f64 {
    let axes = covariance.symmetric_eigenvalues();
    axes.max().sqrt() * (1.96 + 0.49 * (axes.min() / axes.max()).max(0.0).powf(1.25))
}

//! Small Hermitian systems, solved in memory that is reused from one to the next.

use num_complex::Complex64;

/// The Cholesky factor `L` of a positive definite band matrix.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cholesky {
    /// Each row's band, which ends on the diagonal.
    lower: Vec<Complex64>,
    size: usize,
    band: usize,
}

impl Cholesky {
    /// With room for a full matrix of `size` rows.
    pub fn with_capacity(size: usize) -> Self {
        Self {
            lower: Vec::with_capacity(size * size),
            ..Self::default()
        }
    }

    /// Factors the matrix whose lower triangle is `entry(row, column)`, and zero where `row - column >= band`.
    pub fn factor(&mut self, size: usize, band: usize, entry: impl Fn(usize, usize) -> Complex64) {
        (self.size, self.band) = (size, band.clamp(1, size.max(1)));
        self.lower.resize(size * self.band, Complex64::ZERO);
        for row in 0..size {
            let first = self.first_column(row);
            for column in first..=row {
                let [a, b] = [row, column]
                    .map(|row| &self.lower[self.index(row, first)..self.index(row, column)]);
                let given = entry(row, column);
                let rest = given
                    - a.iter()
                        .zip(b)
                        .map(|(a, b)| a * b.conj())
                        .sum::<Complex64>();
                let index = self.index(row, column);
                self.lower[index] = if row == column {
                    // Rounding must not make a nearly singular matrix look indefinite.
                    rest.re
                        .max(1e-9 * given.re)
                        .max(f64::MIN_POSITIVE)
                        .sqrt()
                        .into()
                } else {
                    rest / self.diagonal(column)
                };
            }
        }
    }

    fn first_column(&self, row: usize) -> usize {
        (row + 1).saturating_sub(self.band)
    }

    fn index(&self, row: usize, column: usize) -> usize {
        (row + 1) * (self.band - 1) + column
    }

    fn diagonal(&self, index: usize) -> f64 {
        self.lower[self.index(index, index)].re
    }

    pub fn log_determinant(&self) -> f64 {
        (0..self.size)
            .map(|index| 2.0 * self.diagonal(index).ln())
            .sum()
    }

    /// Replaces `z` with `L^-1 z`, and returns the quadratic form `z^H M^-1 z`.
    pub fn whiten(&self, z: &mut [Complex64]) -> f64 {
        for row in 0..self.size {
            let first = self.first_column(row);
            let known: Complex64 = self.lower[self.index(row, first)..self.index(row, row)]
                .iter()
                .zip(&z[first..])
                .map(|(l, z)| l * z)
                .sum();
            z[row] = (z[row] - known) / self.diagonal(row);
        }
        z.iter().map(Complex64::norm_sqr).sum()
    }

    /// Replaces `z` with `M^-1 z`, and returns the quadratic form.
    pub fn solve(&self, z: &mut [Complex64]) -> f64 {
        let form = self.whiten(z);
        for row in (0..self.size).rev() {
            let known: Complex64 = (row + 1..self.size.min(row + self.band))
                .map(|k| self.lower[self.index(k, row)].conj() * z[k])
                .sum();
            z[row] = (z[row] - known) / self.diagonal(row);
        }
        form
    }
}

pub(crate) fn widen(z: num_complex::Complex32) -> Complex64 {
    Complex64::new(z.re.into(), z.im.into())
}

pub(crate) fn narrow(z: Complex64) -> num_complex::Complex32 {
    num_complex::Complex32::new(z.re as f32, z.im as f32)
}

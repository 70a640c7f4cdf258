//! A polyphase FIR filter, whose output can be evaluated at fractional delays.

use num_complex::Complex32;

use crate::math::kernels::Kernels;

#[derive(Clone, Debug)]
pub(crate) struct Polyphase {
    /// A row of taps for each fraction from 0 to 1, both included.
    taps: Vec<[f32; 2]>,
    phases: usize,
    reach: usize,
}

impl Polyphase {
    /// Tabulates `response`, a function of samples that is zero beyond `reach` either side.
    /// Each row is divided by what `norm` gives for it.
    pub fn new(
        reach: usize,
        phases: usize,
        response: impl Fn(f64) -> f64,
        norm: fn(&[f64]) -> f64,
    ) -> Self {
        let mut taps = Vec::with_capacity((phases + 1) * 2 * reach);
        for phase in 0..=phases {
            let first = 1.0 - reach as f64 - phase as f64 / phases as f64;
            let row: Vec<f64> = (0..2 * reach).map(|k| response(first + k as f64)).collect();
            let norm = norm(&row);
            taps.extend(row.iter().map(|tap| [(tap / norm) as f32; 2]));
        }
        Self {
            taps,
            phases,
            reach,
        }
    }

    /// The output at sample `index` draws on samples `index + 1 - reach ..= index + reach`.
    pub fn reach(&self) -> usize {
        self.reach
    }

    pub fn row(&self, fraction: f64) -> &[[f32; 2]] {
        let phase = (fraction * self.phases as f64 + 0.5) as usize;
        &self.taps[phase * 2 * self.reach..][..2 * self.reach]
    }

    /// The output `fraction` of a sample after `samples[index]`. Samples beyond the slice count as zero.
    pub fn at(
        &self,
        kernels: Kernels,
        samples: &[Complex32],
        index: isize,
        fraction: f64,
    ) -> Complex32 {
        let (inside, taps) = overlap(
            index + 1 - self.reach as isize,
            2 * self.reach,
            samples.len(),
        );
        kernels.weighted_sum(&samples[inside], &self.row(fraction)[taps])
    }
}

/// The intersection of `first..first + length` with `0..total`: as indices into the latter, and into the former.
pub(crate) fn overlap(
    first: isize,
    length: usize,
    total: usize,
) -> (std::ops::Range<usize>, std::ops::Range<usize>) {
    let start = first.clamp(0, total as isize);
    let end = (first + length as isize).clamp(0, total as isize);
    let skipped = (start - first).clamp(0, length as isize) as usize;
    (
        start as usize..end as usize,
        skipped..skipped + (end - start) as usize,
    )
}

/// Kaiser's window, unscaled, from -1 to 1.
pub(crate) fn kaiser(beta: f64, position: f64) -> f64 {
    let x = beta * (1.0 - position * position).max(0.0).sqrt();
    // The power series of the Bessel function I0.
    (1..24)
        .rev()
        .fold(1.0, |sum, k| 1.0 + sum * (x / f64::from(2 * k)).powi(2))
}

//! One segment of a residual, as cells of time and frequency.

use num_complex::Complex32;

use crate::math::kernels::Kernels;
use crate::math::polyphase::overlap;
use crate::spectrum::{SEGMENT, Stft};

/// A cell is occupied if the three by three around it have this many times the floor's power. Derived:
/// they hold about five independent values, so noise does that in one cell of 200.
pub(super) const OCCUPIED: f32 = 2.5;

/// Memory for the work on one segment.
#[derive(Debug, Default)]
pub(super) struct Cells {
    /// The segment, and a segment either side.
    around: Vec<Complex32>,
    values: Vec<Complex32>,
    scratch: Vec<Complex32>,
    unsmoothed: Vec<f32>,
    smoothed_once: Vec<f32>,
}

impl Cells {
    /// Takes up the segment from `start` on of the sum of `parts`, and `reach` samples either side. Beyond them all is silent.
    pub fn load(&mut self, kernels: Kernels, parts: [&[Complex32]; 2], start: isize, reach: usize) {
        self.around.resize(3 * SEGMENT, Complex32::ZERO);
        let around = &mut self.around[SEGMENT - reach..2 * SEGMENT + reach];
        let first = start - reach as isize;
        let (inside, part) = overlap(first, around.len(), parts[0].len());
        around[..part.start].fill(Complex32::ZERO);
        around[part.end..].fill(Complex32::ZERO);
        around[part.clone()].copy_from_slice(&parts[0][inside.clone()]);
        if let Some(second) = parts[1].get(inside) {
            kernels.add_scaled(&mut around[part], second, Complex32::ONE);
        }
    }

    pub fn samples(&self) -> &[Complex32] {
        &self.around[SEGMENT..2 * SEGMENT]
    }

    fn analyze(&mut self, kernels: Kernels, stft: &Stft) {
        let samples = &self.around[SEGMENT - stft.hop()..2 * SEGMENT + stft.hop()];
        stft.analyze(kernels, samples, &mut self.values, &mut self.scratch);
    }

    /// Sets `powers` to the mean power of the three by three cells around each.
    pub fn measure(&mut self, kernels: Kernels, stft: &Stft, powers: &mut Vec<f32>) {
        self.analyze(kernels, stft);
        self.unsmoothed.clear();
        for values in [&mut self.unsmoothed, &mut self.smoothed_once, powers] {
            values.resize(stft.cells(), 0.0);
        }
        kernels.add_powers(&mut self.unsmoothed, &self.values);
        kernels.smooth(&mut self.smoothed_once, &self.unsmoothed, stft.size());
        // A frame's last bin lies beside the next one's first, in frequency as in memory.
        kernels.smooth(powers, &self.smoothed_once, 1);
    }

    /// Writes the segment with each cell times its weight.
    pub fn weigh(&mut self, kernels: Kernels, stft: &Stft, weights: &[f32], out: &mut [Complex32]) {
        self.analyze(kernels, stft);
        kernels.scale_each(&mut self.values, weights);
        stft.synthesize(kernels, &mut self.values, out, &mut self.scratch);
    }
}

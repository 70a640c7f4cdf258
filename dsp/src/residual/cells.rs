//! One segment of a residual, as cells of time and frequency.

use num_complex::Complex32;

use crate::math::kernels::Kernels;
use crate::math::polyphase::overlap;
use crate::plan::spectrum::{SEGMENT, Stft};

/// A cell is occupied if the three by three around it have this many times the floor's power. Derived:
/// they hold about five independent values, so noise does that in one cell of 200.
pub(super) const OCCUPIED: f32 = 2.5;

/// Some samples, and the index among them at which a segment starts. Samples beyond the slice count as zero.
pub(super) type Source<'a> = (&'a [Complex32], isize);

/// Memory for the work on one segment.
#[derive(Debug, Default)]
pub(super) struct Cells {
    padded: Vec<Complex32>,
    values: Vec<Complex32>,
    scratch: Vec<Complex32>,
    unsmoothed: Vec<f32>,
    smoothed_once: Vec<f32>,
}

/// A segment and `reach` samples either side, padded in `memory` if need be.
fn around<'a>(
    (samples, start): Source<'a>,
    reach: usize,
    memory: &'a mut Vec<Complex32>,
) -> &'a [Complex32] {
    let length = SEGMENT + 2 * reach;
    let (inside, part) = overlap(start - reach as isize, length, samples.len());
    if inside.len() == length {
        return &samples[inside];
    }
    memory.clear();
    memory.resize(length, Complex32::ZERO);
    memory[part].copy_from_slice(&samples[inside]);
    memory
}

impl Cells {
    pub fn samples<'a>(&'a mut self, source: Source<'a>) -> &'a [Complex32] {
        around(source, 0, &mut self.padded)
    }

    fn analyze(&mut self, kernels: Kernels, stft: &Stft, source: Source) {
        let samples = around(source, stft.hop(), &mut self.padded);
        stft.analyze(kernels, samples, &mut self.values, &mut self.scratch);
    }

    /// Sets `powers` to the mean power of the three by three cells around each.
    pub fn measure(
        &mut self,
        kernels: Kernels,
        stft: &Stft,
        source: Source,
        powers: &mut Vec<f32>,
    ) {
        self.analyze(kernels, stft, source);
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
    pub fn weigh(
        &mut self,
        kernels: Kernels,
        stft: &Stft,
        source: Source,
        weights: &[f32],
        out: &mut [Complex32],
    ) {
        self.analyze(kernels, stft, source);
        kernels.scale_each(&mut self.values, weights);
        stft.synthesize(kernels, &mut self.values, out, &mut self.scratch);
    }
}

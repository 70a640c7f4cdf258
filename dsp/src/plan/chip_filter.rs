//! The chip matched filter, with two output samples per chip.

use std::ops::Range;

use num_complex::Complex32;

use crate::air::shape::ChipShape;
use crate::math::kernels::Kernels;
use crate::math::polyphase::Polyphase;

const PHASES: usize = 32;

/// It passes white noise at unit gain, so the power of its output is the noise density.
#[derive(Clone, Debug)]
pub(crate) struct ChipFilter {
    kernels: Kernels,
    taps: Polyphase,
    half_chip: f64,
}

impl ChipFilter {
    /// At `chip` samples a chip.
    pub fn new(kernels: Kernels, shape: ChipShape, chip: f64) -> Self {
        let norm = |row: &[f64]| row.iter().map(|tap| tap * tap).sum::<f64>().sqrt();
        let reach = (shape.matched_reach_chips(chip) * chip).ceil() as usize;
        let taps = Polyphase::new(
            reach,
            PHASES,
            |t| shape.matched_filter(t / chip, chip),
            norm,
        );
        Self {
            kernels,
            taps,
            half_chip: chip / 2.0,
        }
    }

    /// The output for a chip centred at `position`, in samples.
    pub fn at(&self, samples: &[Complex32], position: f64) -> Complex32 {
        let index = position as isize;
        (self.taps).at(self.kernels, samples, index, position - index as f64)
    }

    /// How many outputs so many samples give.
    pub fn outputs(&self, samples: usize) -> usize {
        (samples as f64 / self.half_chip) as usize
    }

    /// Output `j` is for a chip centred `j` half chips after the first sample.
    pub fn apply(&self, samples: &[Complex32], out: &mut Vec<Complex32>) {
        out.resize(self.outputs(samples.len()), Complex32::ZERO);
        self.update(samples, 0..samples.len(), out);
    }

    /// Works out anew the outputs that draw on the `changed` samples.
    pub fn update(&self, samples: &[Complex32], changed: Range<usize>, out: &mut [Complex32]) {
        let (reach, length) = (self.taps.reach(), out.len());
        let first = self
            .outputs(changed.start.saturating_sub(reach))
            .min(length);
        let end = (self.outputs(changed.end + reach) + 1).min(length);
        let mut done = first..first;
        // At two samples a chip, every output falls on a sample.
        if self.half_chip == 1.0 && end > first + 2 * reach {
            done = first.max(reach - 1)..end.min(length - reach);
            let input = &samples[done.start + 1 - reach..];
            (self.kernels).filter_complex(&mut out[done.clone()], input, self.taps.row(0.0));
        }
        for j in (first..done.start).chain(done.end..end) {
            out[j] = self.at(samples, j as f64 * self.half_chip);
        }
    }
}

//! The noise map's weight over a span of time, and over one waveform.

use std::ops::Range;

use num_complex::Complex32;

use super::Residual;
use super::map::{Share, Weighting};
use crate::math::kernels::Kernels;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::plan::spectrum::{SEGMENT, segments_of};

/// Above this mean weight, the mean is a good enough estimate of a waveform's own weight.
const WELL_AVERAGED: f32 = 0.3;
/// A smaller share of the mean weight would be within the error of the transforms.
const MIN_SPECTRAL_WEIGHT: f32 = 0.1;

impl Residual {
    /// The mean weights over the part of `span` that lies within the block.
    pub fn share(&self, span: Range<f64>) -> Share {
        self.map.share(self.within(&span))
    }

    /// The weight of a `wave` that begins at `first`, if it has the mean spectrum of a beacon.
    pub fn mean_weight(&self, kernels: Kernels, first: isize, wave: &[Complex32]) -> f32 {
        let (inside, part) = overlap(first, wave.len(), self.len());
        if self.map.is_white_over(inside.clone()) {
            return 1.0;
        }
        let wave = &wave[part];
        kernels.energy_under(wave, self.map.means(inside))
            / kernels.energy(wave).max(f32::MIN_POSITIVE)
    }

    /// A `wave` that begins at `first`, with each sample times its mean weight.
    pub fn weighted<'a>(
        &self,
        first: isize,
        wave: &'a [Complex32],
        memory: &'a mut Vec<Complex32>,
    ) -> &'a [Complex32] {
        let (inside, part) = overlap(first, wave.len(), self.len());
        if self.map.is_white_over(inside.clone()) {
            return wave;
        }
        memory.clear();
        memory.extend(wave);
        let weights = self.map.means(inside);
        (memory[part].iter_mut().zip(weights)).for_each(|(x, [weight, _])| *x *= weight);
        memory
    }

    /// Whether some `samples` are weighted by frequency too.
    fn is_spectral(&self, samples: Range<usize>) -> bool {
        let mut segments = self.map.segments[segments_of(&samples)].iter();
        segments.any(|weighting| matches!(weighting, Weighting::Cells { .. }))
    }

    /// `a^H W a / a^H a`, divided by the `mean` weight. It departs from one where most cells are excised.
    pub fn spectral_weight(
        &mut self,
        plan: &Plan,
        first: isize,
        wave: &[Complex32],
        mean: f32,
    ) -> f32 {
        let ((inside, part), mut sum) = (overlap(first, wave.len(), self.len()), 0.0);
        if !(mean > 0.0 && mean < WELL_AVERAGED && self.is_spectral(inside.clone())) {
            return 1.0;
        }
        let (first, wave) = (inside.start, &wave[part]);
        for segment in segments_of(&inside) {
            let mut weighted = [Complex32::ZERO; SEGMENT];
            let source = (wave, (segment * SEGMENT) as isize - first as isize);
            (self.map).apply(plan, &mut self.cells, segment, source, &mut weighted);
            let (part, shared) = overlap(source.1, SEGMENT, wave.len());
            sum += plan.kernels.dot(&wave[part], &weighted[shared]).re;
        }
        (sum / plan.kernels.energy(wave) / mean).max(MIN_SPECTRAL_WEIGHT)
    }
}

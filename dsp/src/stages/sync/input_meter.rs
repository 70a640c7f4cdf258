//! Measures the raw input: its quantizer step, where it clips, and whether it is a looped recording.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::rails::Rails;
use crate::math::kernels::{GOLDEN_RATIO, Kernels};

/// Samples looked at in each batch. A quantizer that is coarse enough to matter shows its step in a few.
const SAMPLES_MEASURED: usize = 128;
/// One position in 2 to this power is a *mark*, a fingerprint for loop detection. The samples themselves
/// choose the positions, so a loop has the same marks on every pass.
const MARK_BITS: u32 = 9;
/// The samples that identify a mark, and the marks remembered: those of two million samples.
const MARK_SAMPLES: usize = 16;
const MARKS_KEPT: usize = 4096;

#[derive(Clone, Debug)]
struct Batch {
    /// The stream's count of working samples at its start.
    first_index: u64,
    smallest_step: Option<f32>,
    /// From its first sample on a rail to its last, and how many are on one, in working samples.
    clipped: Option<(Range<u64>, f64)>,
    /// Its marks that have been seen before, less those that have not.
    repeated_marks: i32,
}

#[derive(Debug)]
pub(super) struct InputMeter {
    kernels: Kernels,
    batches: VecDeque<Batch>,
    marks: Vec<u32>,
    rails: Rails,
}

impl InputMeter {
    pub fn new(kernels: Kernels) -> Self {
        Self {
            kernels,
            batches: VecDeque::new(),
            marks: vec![0; MARKS_KEPT],
            rails: Rails::default(),
        }
    }

    /// `decimation` is the input samples for each working one.
    pub fn measure(&mut self, first_index: u64, decimation: f64, samples: &[Complex32]) {
        let index_of = |sample: usize| first_index + (sample as f64 / decimation) as u64;
        let smallest_step = smallest_step(samples);
        let on_rails = (self.rails).find(
            self.kernels,
            samples,
            smallest_step.unwrap_or(f32::INFINITY),
        );
        let batch = Batch {
            first_index,
            smallest_step,
            clipped: on_rails.map(|(span, count)| {
                (
                    index_of(span.start)..index_of(span.end) + 1,
                    count as f64 / decimation,
                )
            }),
            repeated_marks: self.count_marks(samples),
        };
        self.batches.push_back(batch);
    }

    fn count_marks(&mut self, samples: &[Complex32]) -> i32 {
        let mix = |hash: u32, x: &Complex32| {
            (hash.rotate_left(7) ^ x.re.to_bits() ^ x.im.to_bits().rotate_left(13))
                .wrapping_mul(GOLDEN_RATIO)
        };
        let (mut rest, mut repeated) = (samples, 0);
        while let Some(mark) = self.kernels.find_mark(rest, 1 << (u32::BITS - MARK_BITS))
            && let Some(run) = rest.get(mark..mark + MARK_SAMPLES)
        {
            let hash = run.iter().fold(1, mix);
            let kept = &mut self.marks[(hash >> 16) as usize % MARKS_KEPT];
            repeated += if std::mem::replace(kept, hash) == hash {
                1
            } else {
                -1
            };
            rest = &rest[mark + 1..];
        }
        repeated
    }

    /// Where the input clipped, in the batches not yet forgotten that start before `end`.
    pub fn clipped(&self, end: u64) -> impl Iterator<Item = (Range<u64>, f64)> {
        let batches = self.batches.iter();
        (batches.take_while(move |batch| batch.first_index < end))
            .filter_map(|batch| batch.clipped.clone())
    }

    /// For the batches that start in `span`: their smallest step or zero, and whether most of them
    /// has been seen before. Earlier ones are forgotten.
    pub fn read(&mut self, span: Range<u64>) -> (f32, bool) {
        let past = self
            .batches
            .partition_point(|batch| batch.first_index < span.start);
        self.batches.drain(..past);
        let within = self
            .batches
            .iter()
            .take_while(|batch| batch.first_index < span.end);
        let step = within
            .clone()
            .filter_map(|batch| batch.smallest_step)
            .reduce(f32::min);
        (
            step.unwrap_or(0.0),
            within.map(|batch| batch.repeated_marks).sum::<i32>() > 0,
        )
    }
}

/// The smallest change between samples, near the first change.
pub(crate) fn smallest_step(samples: &[Complex32]) -> Option<f32> {
    // With too little gain, the input is constant until a burst comes.
    let first = samples.windows(2).position(|pair| pair[0] != pair[1])?;
    let pairs = samples[first..].windows(2).take(SAMPLES_MEASURED);
    let steps =
        pairs.flat_map(|pair| [pair[1].re - pair[0].re, pair[1].im - pair[0].im].map(f32::abs));
    steps.filter(|&step| step > 0.0).reduce(f32::min)
}

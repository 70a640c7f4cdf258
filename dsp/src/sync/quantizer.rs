//! Measures the step of the radio's quantizer, from the samples as they came.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

/// Samples looked at in each batch. A quantizer that is coarse enough to matter shows its step in a few.
const SAMPLES_MEASURED: usize = 128;

/// The smallest step in each batch, by the stream's count of working samples at its start.
#[derive(Debug, Default)]
pub(super) struct QuantizerMeter(VecDeque<(u64, f32)>);

impl QuantizerMeter {
    pub fn measure(&mut self, first_index: u64, batch: &[Complex32]) {
        // A starved radio gives one value until a burst comes.
        let first = batch.windows(2).position(|pair| pair[0] != pair[1]);
        let pairs = batch[first.unwrap_or(batch.len())..]
            .windows(2)
            .take(SAMPLES_MEASURED);
        let steps =
            pairs.flat_map(|pair| [pair[1].re - pair[0].re, pair[1].im - pair[0].im].map(f32::abs));
        let smallest = steps.filter(|&step| step > 0.0).reduce(f32::min);
        self.0.extend(smallest.map(|step| (first_index, step)));
    }

    /// The smallest step among the batches that start in `span`, or zero. Earlier ones are forgotten.
    pub fn step(&mut self, span: Range<u64>) -> f32 {
        let past = self.0.partition_point(|batch| batch.0 < span.start);
        self.0.drain(..past);
        let within = self.0.iter().take_while(|batch| batch.0 < span.end);
        within.map(|batch| batch.1).reduce(f32::min).unwrap_or(0.0)
    }
}

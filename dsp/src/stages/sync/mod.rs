//! Stage 1, the front end: downconverts and resamples the stream, removes DC, and cuts it into overlapping
//! blocks.
//!
//! A block's *core* is the part that it reports on. The margins either side are context.

mod dc;
mod downconvert;
mod input_meter;
mod rails;

use std::collections::VecDeque;
use std::sync::Arc;

use num_complex::Complex32;

use self::dc::DcCanceller;
use self::downconvert::Downconverter;
pub(crate) use self::input_meter::smallest_step;
pub(crate) use self::rails::FULL_SCALE;
use crate::block::{Block, ClippedRun, Progress};
use crate::plan::Plan;

/// Bounds on a core's length in samples. Within them it spans `BURSTS_IN_CORE` bursts, so that the margins
/// cost a seventh of the work.
const CORE_SAMPLES: std::ops::Range<f64> = 32768.0..131072.0;
const BURSTS_IN_CORE: f64 = 24.0;
/// Slow profiles get shorter blocks, to bound the latency.
const MAX_CORE_S: f64 = 0.1;
/// The work on a block grows with the square of its bursts, which matters only with very short slots.
const MAX_SLOTS_IN_CORE: f64 = 256.0;
const MIN_BURSTS_IN_CORE: f64 = 8.0;
/// The length of the longest burst. Capping the core here saves memory, at the cost of more time in the
/// margins.
const MAX_CORE_SAMPLES: f64 = 262_144.0;
/// A searched block holds six times the memory of its samples, so a longer one is freed rather than queued again.
const MAX_REUSED_SAMPLES: usize = 1 << 18;

/// Turns a stream at any rate and offset into [`Block`]s.
///
/// After each call to [`push`](Self::push), [`skip`](Self::skip) or [`finish`](Self::finish),
/// call [`poll_block`](Self::poll_block) until it has no more.
#[derive(Debug)]
pub struct Synchronizer {
    plan: Arc<Plan>,
    downconverter: Downconverter,
    dc: DcCanceller,
    core_length: usize,
    lead: usize,
    trail: usize,
    /// Working samples not yet consumed. They end at the downconverter's next output.
    pending: Vec<Complex32>,
    /// Where the next block's core begins, in `pending` and in stream time.
    core_start: usize,
    core_start_s: f64,
    slot_origin_s: f64,
    generation: u64,
    ready: VecDeque<Block>,
    spare: Vec<Block>,
}

impl Synchronizer {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        let core = (BURSTS_IN_CORE * plan.burst)
            .clamp(CORE_SAMPLES.start, CORE_SAMPLES.end)
            .min(MAX_CORE_S * plan.rate)
            .min(MAX_SLOTS_IN_CORE * plan.slot)
            .max(MIN_BURSTS_IN_CORE * plan.burst)
            .min(MAX_CORE_SAMPLES);
        // The margins hold every burst that overlaps one of the core's own.
        let whole_burst = plan.burst + plan.payload;
        let lead = whole_burst + plan.period;
        Self {
            plan: Arc::clone(plan),
            downconverter: Downconverter::new(plan),
            dc: DcCanceller::new(plan),
            core_length: core.max(lead) as usize,
            lead: lead as usize,
            trail: (lead + whole_burst) as usize,
            pending: Vec::new(),
            core_start: 0,
            core_start_s: 0.0,
            slot_origin_s: 0.0,
            generation: 0,
            ready: VecDeque::new(),
            spare: Vec::new(),
        }
    }

    /// Takes the next samples. Values that are not finite are read as zero.
    pub fn push(&mut self, samples: &[Complex32]) {
        for samples in samples.chunks(self.core_length) {
            self.downconverter.push(samples, &mut self.pending);
            self.cut_whole_blocks(self.downconverter.next_output());
        }
    }

    /// Advances time over `samples` that were not received. Everything before the gap is cut into blocks.
    pub fn skip(&mut self, samples: u64) {
        let first_index = self.downconverter.next_output() - self.pending.len() as u64;
        let end_s = self.input_time_s();
        self.downconverter.flush(samples, &mut self.pending);
        let end_index = first_index + self.pending.len() as u64;
        self.cut_whole_blocks(end_index);
        if self.core_start < self.pending.len() {
            self.cut_block(end_index, self.pending.len(), end_s);
        }
        self.pending.clear();
        self.core_start = 0;
        self.core_start_s = self.input_time_s();
    }

    /// Makes the later stages drop their tracks and learnt waveforms here, as at the start of a stream. As at
    /// a gap, everything before is cut into blocks.
    pub fn forget(&mut self) {
        self.skip(0);
        self.generation += 1;
    }

    /// Ends the stream, so that its last, partial block is searched too.
    pub fn finish(&mut self) {
        self.skip(0);
    }

    /// The sample rate of the blocks, in Hz.
    pub fn working_rate(&self) -> f64 {
        self.plan.rate
    }

    /// The maximum number of working samples in a block, which sets its memory use.
    pub fn block_samples(&self) -> usize {
        self.lead + self.core_length + self.trail
    }

    /// The next block, if one is complete.
    pub fn poll_block(&mut self) -> Option<Block> {
        self.ready.pop_front()
    }

    /// Takes back a used block, to reuse its memory.
    pub fn recycle(&mut self, block: Block) {
        if self.block_samples() <= MAX_REUSED_SAMPLES {
            self.spare.push(block);
        }
    }

    /// Says when slot 0 begins, in stream time, for the blocks still to be cut. It is 0 at first.
    ///
    /// Name a recent boundary: one that is years away is only good to a fraction of a sample.
    pub fn set_slot_origin(&mut self, stream_time_s: f64) {
        if (stream_time_s * self.plan.rate).abs() < u64::MAX as f64 {
            self.slot_origin_s = stream_time_s;
        }
    }

    fn input_time_s(&self) -> f64 {
        self.downconverter.input_count() as f64 / self.plan.input.sample_rate
    }

    /// `end_index` is the stream's count of working samples at the end of `pending`.
    fn cut_whole_blocks(&mut self, end_index: u64) {
        while self.core_start + self.core_length + self.trail <= self.pending.len() {
            let core_end = self.core_start + self.core_length;
            let core_end_s =
                (end_index - (self.pending.len() - core_end) as u64) as f64 / self.plan.rate;
            self.cut_block(end_index, core_end, core_end_s);
            self.pending.drain(..core_end - self.lead);
            self.core_start = self.lead;
        }
    }

    fn cut_block(&mut self, end_index: u64, core_end: usize, core_end_s: f64) {
        let mut block = self.spare.pop().unwrap_or_default();
        let samples = &self.pending[..self.pending.len().min(core_end + self.trail)];
        let extremes = self.plan.kernels.extremes(samples);
        let scale = normalizing_scale(extremes.into_iter().fold(0.0, f32::max));
        block
            .residual
            .reset(samples, scale, |samples| self.dc.remove(samples));
        block.unit_power = f64::from(scale).powi(-2);
        block.first_index = end_index - self.pending.len() as u64;
        let measured = block.first_index..block.first_index + core_end as u64;
        let (step, is_looped) = self.downconverter.meter.read(measured);
        (block.quantizer_step, block.is_looped) = (f64::from(step * scale), is_looped);
        let within = |index: u64| index as f64 - block.first_index as f64;
        let clipped = (self.downconverter.meter).clipped(block.first_index + samples.len() as u64);
        block.clipped.clear();
        (block.clipped).extend(clipped.map(|(span, samples)| ClippedRun {
            span: within(span.start)..within(span.end),
            samples,
        }));
        (block.generation, block.thinned, block.progress) = (self.generation, false, Progress::Cut);
        block.core = self.core_start..core_end;
        block.residual.slot_origin = self.slot_origin_s * self.plan.rate - block.first_index as f64;
        block.span_s = self.core_start_s..core_end_s;
        self.core_start_s = core_end_s;

        self.ready.push_back(block);
    }
}

/// The power of two that brings the peak near one. Scaling by it causes no rounding.
fn normalizing_scale(largest: f32) -> f32 {
    const EXPONENT: u32 = 0x7f80_0000;
    let largest = largest.to_bits() & EXPONENT;
    if largest == 0 {
        1.0
    } else {
        f32::from_bits(largest).recip()
    }
}

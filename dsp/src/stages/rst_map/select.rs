//! Selects the measurements that a block reports: one per burst, with no duplicates across blocks.

use super::back_to_back;
use crate::block::{Block, Measurement};
use crate::plan::Plan;

#[derive(Debug)]
pub(super) struct Selector {
    /// By code, the stream's working sample at which its last measurement started.
    last_starts: Vec<f64>,
}

impl Selector {
    pub fn new(plan: &Plan) -> Self {
        Self {
            last_starts: vec![f64::NEG_INFINITY; plan.codebook.size()],
        }
    }

    /// Notes a measurement of the block that begins at `origin`, so that the next block does not repeat it.
    pub fn note(&mut self, origin: f64, measurement: &Measurement) {
        self.last_starts[measurement.code] = origin + measurement.geometry.start;
    }

    /// Whether a burst of `code` at `start` would overlap the last one noted.
    pub fn is_repeat(&self, plan: &Plan, code: usize, start: f64) -> bool {
        plan.overlaps((start - self.last_starts[code]).max(0.0))
    }

    /// Sets `kept` to the block's own measurements. A node's bursts never overlap, so of several that do,
    /// the weaker are its multipath and IQ images.
    pub fn select(&self, plan: &Plan, block: &mut Block, kept: &mut Vec<Measurement>) {
        let origin = block.first_index as f64;
        if plan.is_gapless() {
            block.measurements.sort_unstable_by(|a, b| {
                a.code
                    .cmp(&b.code)
                    .then(a.geometry.start.total_cmp(&b.geometry.start))
            });
            kept.clear();
            for measurements in block.measurements.chunk_by(|a, b| a.code == b.code) {
                back_to_back::divide(
                    plan,
                    measurements,
                    self.last_starts[measurements[0].code] - origin,
                    kept,
                );
            }
            std::mem::swap(kept, &mut block.measurements);
        }
        block
            .measurements
            .sort_unstable_by(|a, b| a.code.cmp(&b.code).then(b.snr.total_cmp(&a.snr)));
        kept.clear();
        for measurement in block
            .measurements
            .iter()
            .filter(|measurement| measurement.whole)
        {
            let mut stronger = kept
                .iter()
                .rev()
                .take_while(|kept| kept.code == measurement.code);
            if stronger.all(|kept| !plan.overlaps(kept.geometry.start - measurement.geometry.start))
            {
                kept.push(*measurement);
            }
        }
        let own = block.own_starts(plan);
        kept.retain(|measurement| {
            let start = measurement.geometry.start;
            own.contains(&start) && !self.is_repeat(plan, measurement.code, origin + start)
        });
    }
}

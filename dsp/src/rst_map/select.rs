//! Chooses the findings that a block answers for: one for each burst.

use super::back_to_back;
use crate::block::{Block, Finding};
use crate::plan::Plan;

#[derive(Debug)]
pub(super) struct Selector {
    /// By code, the stream's working sample at which its last finding started.
    last_starts: Vec<f64>,
}

impl Selector {
    pub fn new(plan: &Plan) -> Self {
        Self {
            last_starts: vec![f64::NEG_INFINITY; plan.codebook.size()],
        }
    }

    /// Notes a finding of the block that begins at `origin`, so that the next block does not repeat it.
    pub fn note(&mut self, origin: f64, finding: &Finding) {
        self.last_starts[finding.code] = origin + finding.geometry.start;
    }

    /// Whether a burst of `code` at `start` would overlap the last one noted.
    pub fn is_repeat(&self, plan: &Plan, code: usize, start: f64) -> bool {
        plan.overlaps((start - self.last_starts[code]).max(0.0))
    }

    /// Sets `kept` to the block's own findings. A node's bursts never overlap, so of several that do,
    /// the weaker are its multipath and IQ images.
    pub fn select(&self, plan: &Plan, block: &mut Block, kept: &mut Vec<Finding>) {
        let origin = block.first_index as f64;
        if back_to_back::possible(plan) {
            block.findings.sort_unstable_by(|a, b| {
                a.code
                    .cmp(&b.code)
                    .then(a.geometry.start.total_cmp(&b.geometry.start))
            });
            kept.clear();
            for findings in block.findings.chunk_by(|a, b| a.code == b.code) {
                back_to_back::divide(
                    plan,
                    findings,
                    self.last_starts[findings[0].code] - origin,
                    kept,
                );
            }
            std::mem::swap(kept, &mut block.findings);
        }
        block
            .findings
            .sort_unstable_by(|a, b| a.code.cmp(&b.code).then(b.snr.total_cmp(&a.snr)));
        kept.clear();
        for finding in block.findings.iter().filter(|finding| finding.whole) {
            let mut stronger = kept
                .iter()
                .rev()
                .take_while(|kept| kept.code == finding.code);
            if stronger.all(|kept| !plan.overlaps(kept.geometry.start - finding.geometry.start)) {
                kept.push(*finding);
            }
        }
        let own = block.own_starts(plan);
        kept.retain(|finding| {
            let start = finding.geometry.start;
            own.contains(&start) && !self.is_repeat(plan, finding.code, origin + start)
        });
    }
}

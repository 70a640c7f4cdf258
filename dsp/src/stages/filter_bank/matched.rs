//! The plain bank of matched filters, which tests each node alone against a CFAR threshold.

use super::FilterBank;
use super::scanner::{ScanInput, Scope};
use crate::block::Block;
use crate::block::active_set::ActiveSet;
use crate::plan::layout::Resolution;

impl FilterBank {
    /// Decides on each candidate with everything else counted as noise.
    pub(super) fn test_each_alone(&mut self, block: &mut Block, active: &mut ActiveSet) {
        let (plan, fitter) = (&*self.plan, &mut self.despreader.canceller.fitter);
        let (threshold, mut burst) = (plan.thresholds.blind, active.blank());
        block.measurements.clear();
        for index in 0..block.windows.as_slice().len() {
            if !block.owns_window(plan, index) || block.thinned && !index.is_multiple_of(4) {
                continue;
            }
            let Block {
                residual,
                windows,
                measurements,
                ..
            } = block;
            let input = ScanInput {
                samples: residual.samples(),
                filtered: &residual.levels.filtered,
                faint: &[],
                scope: Scope::Family,
            };
            let window = &mut windows.as_mut_slice()[index];
            self.scanner.scan(input, window, Resolution::Fine);
            for candidate in &window.candidates {
                let Some(placement) = fitter.place(residual, candidate) else {
                    continue;
                };
                let start = placement.geometry.start;
                let mut recent = measurements
                    .iter()
                    .rev()
                    .take_while(|found| found.geometry.start > start - 2.0 * plan.burst);
                let repeated = recent.any(|found| {
                    found.code == candidate.code && (found.geometry.start - start).abs() < plan.chip
                });
                if repeated || !placement.could_reach(plan, threshold) {
                    continue;
                }
                fitter.begin(&mut burst, candidate.code, placement.geometry, None);
                fitter.refine(residual, &mut burst);
                let score = fitter.score(residual, &burst, burst.load(plan));
                if score > threshold {
                    measurements.push(fitter.measurement(residual, &burst, score));
                }
                burst.restore(plan.kernels, residual);
            }
        }
        active.discard(burst);
    }
}

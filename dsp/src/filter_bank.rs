//! The third stage: a bank of matched filters, which tests each node alone against a CFAR threshold.

use std::sync::Arc;

use crate::block::Block;
use crate::block::burst::Burst;
use crate::fit::Fitter;
use crate::plan::Plan;

/// Decides on each candidate with everything else counted as noise, at a constant false-alarm rate.
///
/// That is the result with [`Detector::MatchedFilter`](crate::Detector). RST-MAP has no use for
/// it, and its blocks pass through untouched.
#[derive(Debug)]
pub struct FilterBank {
    plan: Arc<Plan>,
    threshold: f64,
    fitter: Fitter,
    burst: Burst,
}

impl FilterBank {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            threshold: plan.thresholds.alone,
            fitter: Fitter::new(plan),
            burst: Burst::default(),
        }
    }

    /// Judges a block fresh from the [`Despreader`](crate::stages::Despreader).
    pub fn process(&mut self, block: &mut Block) {
        let Self {
            plan,
            fitter,
            burst,
            threshold,
        } = self;
        let Block {
            residual,
            windows,
            findings,
            ..
        } = block;
        findings.clear();
        for candidate in windows
            .as_slice()
            .iter()
            .flat_map(|window| &window.candidates)
        {
            let Some(placement) = fitter.place(residual, candidate) else {
                continue;
            };
            let start = placement.geometry.start;
            let mut recent = findings
                .iter()
                .rev()
                .take_while(|found| found.geometry.start > start - 2.0 * plan.burst);
            let repeated = recent.any(|found| {
                found.code == candidate.code && (found.geometry.start - start).abs() < plan.chip
            });
            if repeated || !placement.could_reach(plan, *threshold) {
                continue;
            }
            fitter.begin(burst, candidate.code, placement.geometry, None);
            fitter.refine(residual, burst);
            let score = fitter.score(residual, burst, burst.load(plan));
            if score > *threshold {
                findings.push(fitter.finding(residual, burst, score));
            }
            burst.restore(plan.kernels, residual);
            residual.reweigh(plan);
        }
    }
}

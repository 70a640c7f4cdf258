//! The second stage: acquisition. It correlates a block with the codebook, over delay and CFO.

mod fft;
mod grid;
mod hadamard;
mod rows;
mod scanner;
mod thresholds;

use std::sync::Arc;

pub(crate) use self::scanner::{ScanInput, Scanner, Scope};
use crate::block::Block;
use crate::layout::Resolution;
use crate::plan::Plan;
use crate::residual::levels::NoiseEstimate;
use crate::settings::Detector;

/// Measures a [`Block`]'s noise floor, and finds the cells that the matched filters should test.
///
/// RST-MAP searches later instead, once it has cancelled the neighbors that it knows.
#[derive(Debug)]
pub struct Despreader {
    plan: Arc<Plan>,
    scanner: Option<Scanner>,
    /// The floor so far, in the input's units.
    noise: NoiseEstimate,
}

impl Despreader {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            scanner: (plan.settings.kind == Detector::MatchedFilter).then(|| Scanner::new(plan)),
            noise: NoiseEstimate::default(),
        }
    }

    /// Searches a block fresh from the [`Synchronizer`](crate::stages::Synchronizer).
    pub fn process(&mut self, block: &mut Block) {
        block.residual.levels.earlier = self.noise.scaled(block.unit_power.recip());
        block.residual.measure(&self.plan, |_| 0.0);
        self.noise = block.residual.levels.noise.scaled(block.unit_power);
        block.windows.lay_out(
            &self.plan,
            block.residual.levels.filtered.len(),
            block.residual.slot_origin,
        );
        let Some(scanner) = &mut self.scanner else {
            return;
        };
        for index in 0..block.windows.as_slice().len() {
            if block.answers_for(&self.plan, index) && (!block.thinned || index.is_multiple_of(4)) {
                let input = ScanInput {
                    samples: block.residual.samples(),
                    filtered: &block.residual.levels.filtered,
                    faint: &[],
                    scope: Scope::Family,
                };
                scanner.scan(
                    input,
                    &mut block.windows.as_mut_slice()[index],
                    Resolution::Fine,
                );
            }
        }
    }
}

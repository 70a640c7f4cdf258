//! The second stage: acquisition. It correlates a block with the codebook, over delay and CFO.

mod correlator;
mod grid;
mod scanner;
mod thresholds;

use std::sync::Arc;

pub(crate) use self::scanner::{ScanInput, Scanner, Scope};
use crate::block::Block;
use crate::block::noise_floor::{NoiseEstimate, PowerLevels};
use crate::block::windows::Window;
use crate::chip_filter::ChipFilter;
use crate::layout::Resolution;
use crate::plan::Plan;
use crate::settings::Detector;

/// A window this far above the floor likely holds something that a coarse search would find.
const BUSY: f64 = 1.3;
/// A window this far above it surely holds something.
pub(crate) const LOUD: f64 = 2.0;

/// How far the fine search of a quiet window goes, if it gets one.
pub(crate) fn quiet_scope(plan: &Plan, block: &Block, index: usize) -> Option<Scope> {
    // A faint burst in the margins is another block's to find, and too weak to disturb this one's.
    let span = &block.windows.as_slice()[index].span;
    let needed = span.end > block.core.start as f64 - plan.period
        && span.start < block.core.end as f64 + plan.burst;
    needed.then_some(if block.thinned && !index.is_multiple_of(4) {
        Scope::Known
    } else {
        Scope::Family
    })
}

/// The search that a window should get first.
pub(crate) fn first_resolution(levels: &PowerLevels, window: &Window) -> Resolution {
    if levels.power(window.span.start..window.span.end - 1.0) > BUSY * levels.noise_floor {
        Resolution::Coarse
    } else {
        Resolution::Fine
    }
}

/// Finds the cells of a [`Block`] that are worth a closer look.
#[derive(Debug)]
pub struct Despreader {
    plan: Arc<Plan>,
    filter: ChipFilter,
    scanner: Scanner,
    /// The floor so far, in the input's units.
    noise: NoiseEstimate,
}

impl Despreader {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            filter: ChipFilter::new(plan),
            scanner: Scanner::new(plan),
            noise: NoiseEstimate::default(),
        }
    }

    /// Searches a block fresh from the [`Synchronizer`](crate::stages::Synchronizer).
    pub fn process(&mut self, block: &mut Block) {
        block.levels.earlier = self.noise.scaled(block.unit_power.recip());
        block
            .levels
            .update(&self.plan, &self.filter, &block.samples, |_| 0.0);
        self.noise = block.levels.noise.scaled(block.unit_power);
        block
            .windows
            .lay_out(&self.plan, block.levels.filtered.len(), block.slot_origin);
        for index in 0..block.windows.as_slice().len() {
            // RST-MAP searches a loud window again once it has cancelled what made it loud.
            let resolution = match self.plan.settings.kind {
                Detector::RstMap => {
                    first_resolution(&block.levels, &block.windows.as_slice()[index])
                }
                Detector::MatchedFilter => Resolution::Fine,
            };
            if resolution == Resolution::Coarse
                || quiet_scope(&self.plan, block, index) == Some(Scope::Family)
            {
                let input = ScanInput {
                    samples: &block.samples,
                    filtered: &block.levels.filtered,
                    neighbors: &[],
                    scope: Scope::Family,
                };
                self.scanner
                    .scan(input, &mut block.windows.as_mut_slice()[index], resolution);
            }
        }
    }
}

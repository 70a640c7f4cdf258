//! The second stage: correlates a block with the codebook, over delay and carrier offset.

mod cells;
mod limits;
mod scanner;
mod tables;
mod windows;

use std::sync::Arc;

pub(crate) use self::limits::sieve;
pub(crate) use self::scanner::{Expected, Reach, Scanner, View};
pub(crate) use self::windows::{Candidate, Effort, FLIP_CYCLES, Window, Windows, slot_boundaries};
use crate::block::Block;
use crate::matched::ChipFilter;
use crate::plan::Plan;
use crate::settings::Detector;
use crate::survey::{Noise, Survey};

/// A window this far above the floor likely holds something that a coarse search would find.
const BUSY: f64 = 1.3;
/// A window this far above it surely holds something.
pub(crate) const LOUD: f64 = 2.0;

/// Whether a quiet window is searched for known neighbors only, to save work.
pub(crate) fn is_passed_over(thinned: bool, window: usize) -> bool {
    thinned && !window.is_multiple_of(4)
}

/// The search that a window should get first.
pub(crate) fn first_effort(survey: &Survey, window: &Window) -> Effort {
    if survey.power(window.span.start..window.span.end - 1.0) > BUSY * survey.floor {
        Effort::Coarse
    } else {
        Effort::Fine
    }
}

/// Finds the cells of a [`Block`] that are worth a closer look.
#[derive(Debug)]
pub struct Despreader {
    plan: Arc<Plan>,
    filter: ChipFilter,
    scanner: Scanner,
    /// The floor so far, in the input's units.
    noise: Noise,
}

impl Despreader {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            filter: ChipFilter::new(plan),
            scanner: Scanner::new(plan),
            noise: Noise::default(),
        }
    }

    /// Searches a block fresh from the [`Synchronizer`](crate::Synchronizer).
    pub fn process(&mut self, block: &mut Block) {
        block.survey.earlier = self.noise.scaled(block.unit_power.recip());
        block
            .survey
            .update(&self.plan, &self.filter, &block.samples, |_| 0.0);
        self.noise = block.survey.noise.scaled(block.unit_power);
        block
            .windows
            .lay_out(&self.plan, block.survey.filtered.len(), block.slot_origin);
        let view = View {
            samples: &block.samples,
            filtered: &block.survey.filtered,
            expected: &[],
            reach: Reach::Family,
        };
        for (index, window) in block.windows.as_mut_slice().iter_mut().enumerate() {
            // RST-MAP searches a loud window again once it has cancelled what made it loud.
            let effort = match self.plan.settings.kind {
                Detector::RstMap => first_effort(&block.survey, window),
                Detector::MatchedFilter => Effort::Fine,
            };
            if effort == Effort::Coarse || !is_passed_over(block.thinned, index) {
                self.scanner.scan(view, window, effort);
            }
        }
    }
}

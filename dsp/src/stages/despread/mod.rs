//! Stage 2: despreads the known neighbors at their predicted delay and CFO, cancels them, and estimates the
//! noise in the residual.

mod cells;

use std::sync::Arc;

pub(crate) use self::cells::CellProber;
use crate::block::active_set::ActiveSet;
use crate::block::{Block, Progress, Search};
use crate::plan::Plan;
use crate::plan::settings::Detector;
use crate::sic::Canceller;

/// Burst fits, channel estimates and the noise map depend on each other. They converge within a few passes.
const MAX_PASSES: usize = 8;

/// Cancels a [`Block`]'s known neighbors, and estimates its noise over time and frequency.
///
/// With [`Detector::MatchedFilter`] it only measures the noise floor.
#[derive(Debug)]
pub struct Despreader {
    plan: Arc<Plan>,
    pub(crate) canceller: Canceller,
    pub(crate) cells: CellProber,
}

impl Despreader {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            canceller: Canceller::new(plan),
            cells: CellProber::default(),
        }
    }

    /// Despreads a block that has had its [prediction](crate::stages::SetEstimator::predict). Otherwise it
    /// does nothing, and a later stage does the work.
    pub fn process(&mut self, block: &mut Block) {
        block.advance(
            [Progress::Predicted, Progress::Despread],
            |block, search| {
                let residual = &mut block.residual;
                residual.levels.earlier = search.prior.noise.scaled(block.unit_power.recip());
                residual.levels.white_floor = search
                    .prior
                    .white_floor
                    .map(|floor| floor / block.unit_power);
                residual.measure(&self.plan, |_| 0.0);
                (block.windows).lay_out(
                    &self.plan,
                    residual.levels.filtered.len(),
                    residual.slot_origin,
                );
                if self.plan.settings.kind == Detector::RstMap {
                    self.canceller
                        .start_from_codebook(residual, &mut search.active);
                    self.settle(block, search);
                }
            },
        );
    }

    /// Iterates cell probing, joint refitting and noise mapping until they converge.
    pub(crate) fn settle(&mut self, block: &mut Block, search: &mut Search) {
        let Self {
            plan,
            canceller,
            cells,
        } = self;
        let Search {
            prior,
            active,
            probes_due,
            is_settled,
        } = search;
        cells.reset();
        for pass in 1..=MAX_PASSES {
            while cells.run(
                plan,
                canceller,
                &mut block.residual,
                active,
                (&prior.cells, probes_due),
            ) {}
            canceller.refit_jointly(&mut block.residual, active);
            canceller.update_levels(block, active);
            if pass == MAX_PASSES || canceller.fit_links(&mut block.residual, active) {
                continue;
            }
            if !(block.residual).remap(
                plan,
                *is_settled,
                active,
                ActiveSet::change,
                ActiveSet::note_change,
            ) {
                return;
            }
            // The new weights suppress interference, so drop the bursts that were fitted to it.
            canceller.refit_jointly(&mut block.residual, active);
            canceller.drop_below_threshold(&mut block.residual, active);
        }
    }
}

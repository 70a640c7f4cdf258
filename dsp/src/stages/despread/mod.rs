//! The second stage: despreads the neighbors that the tracks expect, cancels them, and maps the noise
//! that is left.

mod cells;

use std::sync::Arc;

pub(crate) use self::cells::CellProber;
use crate::block::active_set::ActiveSet;
use crate::block::{Block, Progress, Search};
use crate::plan::Plan;
use crate::plan::settings::Detector;
use crate::sic::Canceller;

/// The bursts, their links and the map each depend on the others. They settle within a few passes.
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

    /// Despreads a block that has had its [prediction](crate::stages::SetEstimator::predict). Any other is
    /// left for a later stage to catch up on.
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

    /// Brings the known neighbors, all members' fits and the noise map up to date with each other.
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
            // What was fitted to interference has now lost its evidence.
            canceller.refit_jointly(&mut block.residual, active);
            canceller.drop_unfounded(&mut block.residual, active);
        }
    }
}

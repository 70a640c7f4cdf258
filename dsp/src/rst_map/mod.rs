//! The last stage: the most probable set of (node, delay, carrier, gain).

mod joint;
mod ledger;
mod memory;
mod model;
mod posterior;
mod prior;
mod runs;
mod search;

use std::sync::Arc;

use self::ledger::Ledger;
use self::prior::Prior;
use self::search::Search;
use crate::block::Block;
use crate::plan::Plan;
use crate::report::Report;
use crate::settings::Detector;

/// Estimates the whole set of transmitters at once, so that a strong one does not bury a weak one.
#[derive(Debug)]
pub struct SetEstimator {
    /// `None` where the filter bank has the last word.
    search: Option<Search>,
    prior: Prior,
    ledger: Ledger,
}

impl SetEstimator {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            search: (plan.settings.kind == Detector::RstMap).then(|| Search::new(plan)),
            prior: Prior::new(plan),
            ledger: Ledger::new(plan),
        }
    }

    /// Reports on a block fresh from the [`FilterBank`](crate::FilterBank).
    pub fn process(&mut self, block: &mut Block) -> Report {
        if let Some(search) = &mut self.search {
            self.ledger.update_prior(&mut self.prior);
            search.run(block, &self.prior);
        }
        self.ledger.record(block)
    }
}

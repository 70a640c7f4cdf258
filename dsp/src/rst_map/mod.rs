//! The last stage: the most probable set of (node, delay, carrier, gain).

mod agenda;
mod distortion;
mod joint;
mod ledger;
mod memory;
mod model;
mod posterior;
mod runs;
mod search;

use std::sync::Arc;

use self::ledger::Ledger;
use self::search::Search;
use crate::block::Block;
use crate::block::prior::Prior;
use crate::plan::Plan;
use crate::report::Report;
use crate::settings::Detector;

/// Estimates the whole set of transmitters at once, so that a strong one does not bury a weak one.
///
/// [`process`](Self::process) does it all. To spread the work over threads, with the same results,
/// [`brief`](Self::brief) each block in order, give it to any [`SetSearcher`], and
/// [`report`](Self::report) on the blocks in order.
#[derive(Debug)]
pub struct SetEstimator {
    plan: Arc<Plan>,
    /// Made on first use.
    searcher: Option<SetSearcher>,
    ledger: Ledger,
    /// A ring of what each coming block will be told. A block hears of those at least
    /// `MAX_IN_FLIGHT` before it, however soon the later ones were finished.
    priors: Vec<Prior>,
    briefed: usize,
    reported: usize,
    spare_reports: Vec<Report>,
}

/// The part of a [`SetEstimator`]'s work that any thread can do.
#[derive(Debug)]
pub struct SetSearcher(Option<Search>);

impl SetSearcher {
    /// Searches a block that has been briefed.
    pub fn process(&mut self, block: &mut Block) {
        if let (Some(search), Some(prior)) = (&mut self.0, block.prior.take()) {
            search.run(block, &prior);
            block.prior = Some(prior);
        }
    }
}

impl SetEstimator {
    /// How many blocks may have been briefed and not yet reported on.
    pub const MAX_IN_FLIGHT: usize = 8;

    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            searcher: None,
            ledger: Ledger::new(plan),
            priors: vec![Prior::new(plan); Self::MAX_IN_FLIGHT],
            briefed: 0,
            reported: 0,
            spare_reports: Vec::new(),
        }
    }

    /// Reports on a block fresh from the [`FilterBank`](crate::stages::FilterBank).
    pub fn process(&mut self, block: &mut Block) -> Report {
        self.brief(block);
        let mut searcher = self.searcher.take().unwrap_or_else(|| self.searcher());
        searcher.process(block);
        self.searcher = Some(searcher);
        self.report(block)
    }

    /// A searcher for one more thread.
    pub fn searcher(&self) -> SetSearcher {
        SetSearcher((self.plan.settings.kind == Detector::RstMap).then(|| Search::new(&self.plan)))
    }

    /// Tells a block fresh from the [`FilterBank`](crate::stages::FilterBank) what was heard before it.
    pub fn brief(&mut self, block: &mut Block) {
        let prior = &self.priors[self.briefed];
        block
            .prior
            .get_or_insert_with(|| prior.clone())
            .copy_from(prior);
        self.briefed = (self.briefed + 1) % Self::MAX_IN_FLIGHT;
    }

    /// Reports on a block that has been searched.
    pub fn report(&mut self, block: &mut Block) -> Report {
        let report = self.ledger.record(
            block,
            self.spare_reports.pop().unwrap_or_default().detections,
        );
        self.ledger.update_prior(&mut self.priors[self.reported]);
        self.reported = (self.reported + 1) % Self::MAX_IN_FLIGHT;
        report
    }

    /// Takes back a report that has been read, so that its memory serves again.
    pub fn recycle(&mut self, report: Report) {
        self.spare_reports.push(report);
    }
}

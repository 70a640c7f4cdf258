//! The last stage, RST-MAP: estimates the set of (node, delay, CFO, gain) in a block.
//!
//! `sic` finds the set, by successive interference cancellation with joint refits and CFAR
//! thresholds. `joint` puts its weak members to the set `posterior`, which can drop them but adds
//! none. `detections` reports what stays, with a probability from each node's entry in `tracks`.

mod active_set;
mod back_to_back;
mod detections;
mod intermodulation;
mod joint;
mod posterior;
mod rescan;
mod sic;
mod tracks;

use std::sync::Arc;

use self::detections::DetectionHistory;
use self::sic::Sic;
use crate::block::Block;
use crate::block::prior::Prior;
use crate::plan::Plan;
use crate::report::Report;
use crate::settings::Detector;

/// Estimates the set of transmitters, cancelling strong ones so that they do not bury weak ones.
///
/// [`process`](Self::process) does it all. To spread the work over threads, with the same results,
/// [`brief`](Self::brief) each block in order, give it to any [`SetSearcher`], and
/// [`report`](Self::report) on the blocks in order.
#[derive(Debug)]
pub struct SetEstimator {
    plan: Arc<Plan>,
    /// Made on first use.
    searcher: Option<SetSearcher>,
    history: DetectionHistory,
    /// A ring of what each coming block will be told. A block hears of those at least
    /// `MAX_IN_FLIGHT` before it, however soon the later ones were finished.
    priors: Vec<Prior>,
    briefed: usize,
    reported: usize,
    spare_reports: Vec<Report>,
}

/// The part of a [`SetEstimator`]'s work that any thread can do.
#[derive(Debug)]
pub struct SetSearcher(Option<Sic>);

impl SetSearcher {
    /// Searches a block that has been briefed.
    pub fn process(&mut self, block: &mut Block) {
        if let (Some(sic), Some(prior)) = (&mut self.0, block.prior.take()) {
            sic.run(block, &prior);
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
            history: DetectionHistory::new(plan),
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
        SetSearcher((self.plan.settings.kind == Detector::RstMap).then(|| Sic::new(&self.plan)))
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
        let report = self.history.record(
            block,
            self.spare_reports.pop().unwrap_or_default().detections,
        );
        self.history.update_prior(&mut self.priors[self.reported]);
        self.reported = (self.reported + 1) % Self::MAX_IN_FLIGHT;
        report
    }

    /// Takes back a report that has been read, so that its memory serves again.
    pub fn recycle(&mut self, report: Report) {
        self.spare_reports.push(report);
    }
}

//! The last stage, RST-MAP: estimates the set of (node, delay, CFO, gain) in a block.
//!
//! `sic` searches a block, on any thread: it cancels the tracked neighbors in their `cells`, and has
//! `rescan` look for newcomers in the residual. `filter` then takes the blocks in order: it probes for
//! faint tracks, weighs each finding with the set `posterior`, and learns the `links`.

mod back_to_back;
mod canceller;
mod cells;
mod distortion;
mod filter;
mod forecast;
mod joint;
mod links;
mod payloads;
mod posterior;
mod rescan;
mod residue;
mod select;
mod sic;
mod slivers;

use std::sync::Arc;

use self::filter::SetFilter;
use self::forecast::Forecast;
use self::sic::Sic;
use crate::block::{Block, Search};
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
    filter: SetFilter,
    /// A ring of what each coming block will be told. A block hears of those at least
    /// `MAX_IN_FLIGHT` before it, however soon the later ones were finished.
    forecasts: Vec<Forecast>,
    listened_s: f64,
    /// That of the block last briefed.
    generation: u64,
    briefed: u64,
    reported: u64,
    spare_searches: Vec<Search>,
    spare_reports: Vec<Report>,
}

/// The part of a [`SetEstimator`]'s work that any thread can do.
#[derive(Debug)]
pub struct SetSearcher(Option<Sic>);

impl SetSearcher {
    /// Searches a block that has been briefed.
    pub fn process(&mut self, block: &mut Block) {
        if let (Some(sic), Some(mut search)) = (&mut self.0, block.search.take()) {
            sic.run(block, &mut search);
            block.search = Some(search);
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
            filter: SetFilter::new(plan),
            forecasts: vec![Forecast::default(); Self::MAX_IN_FLIGHT],
            spare_searches: Vec::new(),
            listened_s: 0.0,
            generation: 0,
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
        if self.plan.settings.kind != Detector::RstMap {
            return;
        }
        if std::mem::replace(&mut self.generation, block.generation) != block.generation {
            self.listened_s = 0.0;
        }
        let mut search = self.spare_searches.pop().unwrap_or_default();
        self.forecasts[ring_index(self.briefed)].predict(&self.plan, block, &mut search.prior);
        search.prior.listened_s = self.listened_s;
        self.listened_s += block.core.len() as f64 / self.plan.rate;
        search.active.reset(&self.plan, block.residual.len());
        block.search = Some(search);
        self.briefed += 1;
    }

    /// Reports on a block that has been searched.
    pub fn report(&mut self, block: &mut Block) -> Report {
        let mut report = self.spare_reports.pop().unwrap_or_default();
        let mut search = block.search.take();
        self.filter.run(block, search.as_mut(), &mut report);
        self.spare_searches.extend(search);
        self.forecasts[ring_index(self.reported)].take_from(&self.filter, block);
        self.reported += 1;
        report
    }

    /// Takes back a report that has been read, so that its memory serves again.
    pub fn recycle(&mut self, report: Report) {
        self.spare_reports.push(report);
    }
}

fn ring_index(blocks: u64) -> usize {
    (blocks % SetEstimator::MAX_IN_FLIGHT as u64) as usize
}

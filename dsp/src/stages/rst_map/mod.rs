//! Stage 4, RST-MAP (maximum a posteriori detection by random set theory): refits a block's set of (node,
//! delay, CFO, gain), and decides which bursts to report.
//!
//! `filter` takes the blocks in order and probes for faint tracks. `evidence` rejects spurious bursts,
//! `posterior` weighs overlapping ones jointly, `links` updates the channel estimates, and `forecast`
//! predicts a later block.

mod alias;
mod back_to_back;
mod evidence;
mod filter;
mod forecast;
mod joint;
mod links;
mod own_floor;
mod posterior;
mod residue;
mod select;

use std::sync::Arc;

use self::filter::SetFilter;
use self::forecast::Forecast;
use crate::block::{Block, Progress, Search};
use crate::plan::Plan;
use crate::plan::settings::Detector;
use crate::report::Report;
use crate::stages::filter_bank::FilterBank;

/// A stream's first blocks are searched serially. In parallel, each would have to acquire every neighbor
/// again, as would the blocks predicted from them.
const SERIAL_BLOCKS: usize = 2 * SetEstimator::MAX_IN_FLIGHT;

/// Estimates the set of transmitters, and keeps a track of each.
///
/// To spread the work over threads, with the same results, [`predict`](Self::predict) the blocks in order,
/// give each to any [`SetSearcher`], and [`report`](Self::report) on them in order.
#[derive(Debug)]
pub struct SetEstimator {
    plan: Arc<Plan>,
    filter: SetFilter,
    /// A ring of forecasts. A block is predicted from the one `MAX_IN_FLIGHT` before it, even if later ones
    /// are ready, so that results do not depend on thread timing.
    forecasts: [Forecast; Self::MAX_IN_FLIGHT],
    /// The time and the blocks since the tracks were last forgotten.
    listened: (f64, usize),
    /// The generation of the block last predicted.
    generation: u64,
    predicted: u64,
    reported: u64,
    /// The memory that the bursts of a recent block have taken.
    burst_bytes: usize,
    spare_searches: Vec<Search>,
    spare_reports: Vec<Report>,
}

/// All the work on a block between its prediction and its report, for one thread.
#[derive(Debug)]
pub struct SetSearcher(FilterBank);

impl SetSearcher {
    /// Does the work of a [`Despreader`](crate::stages::Despreader).
    pub fn despread(&mut self, block: &mut Block) {
        self.0.despreader.process(block);
    }

    /// Does the work of a [`FilterBank`].
    pub fn search(&mut self, block: &mut Block) {
        self.0.process(block);
    }
    /// Refits and prunes the bursts of a block that has had its prediction. It catches up on any stage that
    /// the block has missed.
    pub fn process(&mut self, block: &mut Block) {
        refit(&mut self.0, block);
    }
}

fn refit(bank: &mut FilterBank, block: &mut Block) {
    bank.process(block);
    block.advance([Progress::Searched, Progress::Refitted], |block, search| {
        bank.canceller().prune(block, &mut search.active)
    });
}

impl SetEstimator {
    /// How many blocks may have been predicted and not yet reported on.
    pub const MAX_IN_FLIGHT: usize = 8;

    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            filter: SetFilter::new(plan),
            forecasts: Default::default(),
            spare_searches: Vec::new(),
            listened: (0.0, 0),
            generation: 0,
            predicted: 0,
            reported: 0,
            burst_bytes: 0,
            spare_reports: Vec::new(),
        }
    }

    /// Reports on the next block, after any stage that it has missed.
    pub fn process(&mut self, block: &mut Block) -> Report {
        self.predict(block);
        self.report(block)
    }

    /// How many blocks to have in flight now, so that their bursts fit in memory. It is less than
    /// [`Self::MAX_IN_FLIGHT`] only in a crowd of long bursts.
    pub fn in_flight_limit(&self) -> usize {
        (self.plan.burst_bytes / self.burst_bytes.max(1)).clamp(1, Self::MAX_IN_FLIGHT)
    }

    /// A searcher for one more thread.
    pub fn searcher(&self) -> SetSearcher {
        SetSearcher(FilterBank::new(&self.plan))
    }

    /// Tells the next block where the tracks expect bursts in it, unless it has been told.
    pub fn predict(&mut self, block: &mut Block) {
        if block.search.is_some() && block.progress != Progress::Cut {
            return;
        }
        if std::mem::replace(&mut self.generation, block.generation) != block.generation {
            self.listened = (0.0, 0);
        }
        let mut search = self.spare_searches.pop().unwrap_or_default();
        let (listened_s, blocks) = self.listened;
        search.prior.listened_s = listened_s;
        self.listened = (
            listened_s + block.core.len() as f64 / self.plan.rate,
            blocks + 1,
        );
        (block.search, block.progress) = (Some(search), Progress::Deferred);
        if blocks >= SERIAL_BLOCKS || self.plan.settings.kind == Detector::MatchedFilter {
            self.predict_from(self.predicted, block);
        }
        self.predicted += 1;
    }

    /// Gives a deferred block the forecast at this place in the ring.
    fn predict_from(&self, place: u64, block: &mut Block) {
        block.advance(
            [Progress::Deferred, Progress::Predicted],
            |block, search| {
                self.forecasts[ring_index(place)].predict(&self.plan, block, &mut search.prior);
                let own_starts = block.own_starts(&self.plan);
                (search.active).reset(&self.plan, block.residual.len(), own_starts);
                search.probes_due.clear();
                search.probes_due.resize(search.prior.cells.len(), 0.0);
                search.is_settled = false;
            },
        );
    }

    /// The earlier name of [`Self::predict`].
    pub fn brief(&mut self, block: &mut Block) {
        self.predict(block);
    }

    /// Reports on the oldest block that has had its prediction.
    pub fn report(&mut self, block: &mut Block) -> Report {
        self.predict_from(self.reported.wrapping_sub(1), block);
        refit(&mut self.filter.bank, block);
        let mut report = self.spare_reports.pop().unwrap_or_default();
        let mut search = block.search.take();
        let cancelled = search
            .as_mut()
            .filter(|_| self.plan.settings.kind == Detector::RstMap);
        self.filter.run(block, cancelled, &mut report);
        self.forecasts[ring_index(self.reported)].take_from(&self.filter.tracks, block);
        self.reported += 1;
        if let Some(search) = search {
            self.keep_for_reuse(search);
        }
        report
    }

    fn keep_for_reuse(&mut self, search: Search) {
        self.burst_bytes = search.active.bytes().max(self.burst_bytes / 8 * 7);
        let in_flight = self.predicted.saturating_sub(self.reported) as usize;
        self.spare_searches.push(search);
        (self.spare_searches).truncate(self.in_flight_limit().saturating_sub(in_flight));
    }

    /// Takes back a report that has been read, to reuse its memory.
    pub fn recycle(&mut self, report: Report) {
        self.spare_reports.push(report);
    }
}

fn ring_index(blocks: u64) -> usize {
    (blocks % SetEstimator::MAX_IN_FLIGHT as u64) as usize
}

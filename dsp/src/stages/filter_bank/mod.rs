//! Stage 3, acquisition: a bank of matched filters over code, delay and CFO searches the residual.
//!
//! Each burst found is cancelled and the search repeated, which uncovers weaker ones (SIC).

mod fft;
mod grid;
mod hadamard;
mod matched;
mod rows;
mod scanner;
mod schedule;
mod thresholds;

use std::sync::Arc;

use self::scanner::Scanner;
use self::schedule::{Attempt, Phase, Schedule};
use crate::block::active_set::{ActiveSet, Member};
use crate::block::geometry::Geometry;
use crate::block::prior::Prior;
use crate::block::{Block, Progress, Search};
use crate::plan::Plan;
use crate::plan::settings::Detector;
use crate::residual::Residual;
use crate::sic::{Admission, Canceller, Proposal};
use crate::stages::despread::Despreader;

/// Each round uncovers 10 dB or more, so only a signal that fits no code comes near this.
const MAX_ROUNDS: usize = 24;
/// A candidate this close to an unslotted node's CFO may be that node. Derived: the grid's step.
const UNSLOTTED_CYCLES: f64 = 0.6;

/// Searches a [`Block`] for the bursts that no track expects.
///
/// With [`Detector::MatchedFilter`] it judges each alone, at a constant false-alarm rate, and that is the
/// result.
#[derive(Debug)]
pub struct FilterBank {
    plan: Arc<Plan>,
    /// Run again after a cancellation, since a new burst may have masked known neighbors.
    pub(crate) despreader: Despreader,
    scanner: Scanner,
    schedule: Schedule,
    attempts: Vec<Attempt>,
}

impl FilterBank {
    pub(crate) fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            despreader: Despreader::new(plan),
            scanner: Scanner::new(plan),
            schedule: Schedule::new(plan),
            attempts: Vec::new(),
        }
    }

    /// Searches a block fresh from the [`Despreader`].
    pub fn process(&mut self, block: &mut Block) {
        self.despreader.process(block);
        block.advance(
            [Progress::Despread, Progress::Searched],
            |block, search| match self.plan.settings.kind {
                Detector::MatchedFilter => self.test_each_alone(block, &mut search.active),
                Detector::RstMap => {
                    self.schedule.reset(block, &search.prior);
                    self.search(block, search);
                }
            },
        );
    }

    pub(crate) fn canceller(&mut self) -> &mut Canceller {
        &mut self.despreader.canceller
    }

    /// Applies `change` to a searched block. If it returns true, searches the new residual.
    pub(crate) fn revisit(
        &mut self,
        block: &mut Block,
        search: &mut Search,
        change: impl FnOnce(&mut Canceller, &mut Block, &mut ActiveSet) -> bool,
    ) {
        self.schedule.resume(block, &search.active, &search.prior);
        if change(self.canceller(), block, &mut search.active) {
            search.probes_due.clear();
            self.despreader.settle(block, search);
            self.search(block, search);
            self.canceller().prune(block, &mut search.active);
        }
    }

    fn search(&mut self, block: &mut Block, search: &mut Search) {
        for _ in 0..MAX_ROUNDS {
            let phase = self.schedule.phase(block, &search.active);
            if phase != Some(Phase::Loud) && !std::mem::replace(&mut search.is_settled, true) {
                self.despreader.settle(block, search);
                continue;
            }
            let Search { prior, active, .. } = search;
            self.attempts.clear();
            (self.schedule).scan(
                &mut self.scanner,
                block,
                active,
                prior,
                phase,
                &mut self.attempts,
            );
            if self.plan.is_gapless() {
                self.extend_runs(&block.residual, active);
            }
            if self.fit_candidates(&mut block.residual, active, prior) {
                self.despreader.settle(block, search);
            } else if phase.is_none() {
                return;
            }
        }
    }

    /// Proposes the periods next to each burst. Back-to-back bursts can leave holes too short for a search
    /// window.
    fn extend_runs(&mut self, residual: &Residual, active: &ActiveSet) {
        for Member { burst, .. } in &active.members {
            let level = burst.energy() / burst.weighted_periods();
            let weight =
                |start: f64| f64::from(residual.share(start..start + self.plan.period).mean);
            let sides = self
                .despreader
                .canceller
                .fitter
                .adjacent_periods(residual, burst);
            let sides = sides
                .into_iter()
                .filter(|side| side.energy > weight(side.period_start) * level / 3.0);
            self.attempts.extend(sides.map(|candidate| Attempt {
                candidate,
                tentative: false,
            }));
        }
    }

    /// Fits the candidates strongest first, so that a strong burst's sidelobes are cancelled before they are
    /// tried.
    fn fit_candidates(
        &mut self,
        residual: &mut Residual,
        active: &mut ActiveSet,
        prior: &Prior,
    ) -> bool {
        let (plan, canceller) = (&*self.plan, &mut self.despreader.canceller);
        (self.attempts).sort_unstable_by(|a, b| b.candidate.energy.total_cmp(&a.candidate.energy));
        let mut added = false;
        for &Attempt {
            candidate,
            tentative,
        } in &self.attempts
        {
            let Some(placement) = canceller.fitter.place(residual, &candidate) else {
                continue;
            };
            let (code, geometry) = (candidate.code, placement.geometry);
            let min_score = cancel_threshold(plan, residual, prior, code, &geometry);
            let proposal = Proposal {
                code,
                geometry,
                learnt: None,
                min_score,
                tentative,
            };
            if !(tentative || placement.could_reach(plan, min_score)) {
                continue;
            }
            let admission = canceller.admit(residual, active, proposal);
            added |= admission != Admission::Refused;
            if admission != Admission::Member {
                continue;
            }
            // Cancel its multipath and distortion now, or the next search would take them for bursts.
            let index = active.members.len() - 1;
            let learnt = prior.waveform(code, geometry.omega);
            let is_redrawn = learnt.is_some() && canceller.redraw(residual, active, index, learnt);
            if !is_redrawn || learnt.is_some_and(|learnt| learnt.is_moving) {
                canceller.fit_link(residual, active, index);
            }
        }
        added
    }
}

/// The threshold above which a burst from the blind search is cancelled.
fn cancel_threshold(
    plan: &Plan,
    residual: &Residual,
    prior: &Prior,
    code: usize,
    geometry: &Geometry,
) -> f64 {
    let (thresholds, near) = (&plan.thresholds, plan.omega_of_cycles(UNSLOTTED_CYCLES));
    let mut unslotted = prior.faint.iter().filter(|node| node.is_unslotted);
    if plan.node_of_code[code].is_none() {
        thresholds.stranger
    } else if unslotted.any(|node| node.code == code && (node.omega - geometry.omega).abs() < near)
    {
        thresholds.unslotted.min(thresholds.birth)
    } else if residual.levels.excess(plan, geometry.span(plan)) > 0.0 {
        // Use the higher threshold in interference, which may repeat and keep a false track alive.
        thresholds.admission
    } else {
        thresholds.birth
    }
}

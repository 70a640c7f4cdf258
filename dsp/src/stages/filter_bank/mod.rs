//! The third stage: a bank of matched filters over code, delay and CFO, which searches what despreading
//! has left. It cancels what it finds, and searches again beneath that.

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
use crate::sic::{Canceller, Proposal};
use crate::stages::despread::Despreader;

/// Each round uncovers 10 dB or more, so only a signal that fits no code comes near this.
const MAX_ROUNDS: usize = 24;
/// A candidate this close to an unslotted node's carrier may be on it. Derived: the grid's step.
const UNSLOTTED_CYCLES: f64 = 0.6;

/// Searches a [`Block`] for the bursts that no track expects.
///
/// With [`Detector::MatchedFilter`] it judges each alone, at a constant false-alarm rate, and that is the
/// result.
#[derive(Debug)]
pub struct FilterBank {
    plan: Arc<Plan>,
    /// A newcomer may have hidden known neighbors.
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

    /// Lets `change` alter a searched block. If it says that it has, searches what that uncovered.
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
            if self.make_attempts(&mut block.residual, active, prior) {
                self.despreader.settle(block, search);
            } else if phase.is_none() {
                return;
            }
        }
    }

    /// A gapless run leaves holes between the members cut from it, too short for any window.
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

    /// Strongest first, wherever it starts: its sidelobes are then gone before their turn.
    fn make_attempts(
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
            let needed = needed_score(plan, residual, prior, code, &geometry);
            let proposal = Proposal {
                code,
                geometry,
                learnt: None,
                needed,
                tentative,
            };
            let worth_fitting = tentative || placement.could_reach(plan, needed);
            if !worth_fitting || !canceller.admit(residual, active, proposal) {
                continue;
            }
            added = true;
            // Its own multipath and distortion must go now, or they would be searched out as bursts.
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

/// The score that a burst from the blind search needs, to be cancelled.
fn needed_score(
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
        // What raises the noise may well repeat, and would keep a tentative track alive.
        thresholds.admission
    } else {
        thresholds.birth
    }
}

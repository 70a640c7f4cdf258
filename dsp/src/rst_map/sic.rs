//! Successive interference cancellation (SIC): tracked neighbors first, then a search of the residual.

use std::sync::Arc;

use super::back_to_back;
use super::canceller::{Canceller, Proposal};
use super::cells::CellProber;
use super::joint::Joint;
use super::rescan::{Attempt, Phase, Rescanner};
use crate::block::active_set::{ActiveSet, Member};
use crate::block::geometry::Geometry;
use crate::block::prior::Prior;
use crate::block::windows::slot_boundaries;
use crate::block::{Block, Search};
use crate::fit::legal_geometry;
use crate::plan::Plan;
use crate::residual::Residual;

/// Each round uncovers 10 dB or more, so only a signal that fits no code comes near this.
const MOST_ROUNDS: usize = 32;
/// Up to this many columns, an aligned slot starts from least squares over the whole codebook.
const MOST_ALIGNED_COLUMNS: usize = 32;
/// A candidate this close to a roaming node's carrier may be on it. Derived: the grid's step.
const ROAMING_CYCLES: f64 = 0.6;

#[derive(Debug)]
pub(super) struct Sic {
    plan: Arc<Plan>,
    pub canceller: Canceller,
    cells: CellProber,
    rescanner: Rescanner,
    joint: Joint,
    attempts: Vec<Attempt>,
}

impl Sic {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            canceller: Canceller::new(plan),
            cells: CellProber::new(plan),
            rescanner: Rescanner::new(plan),
            joint: Joint::new(),
            attempts: Vec::new(),
        }
    }

    /// Fills the active set, and leaves the residual in the block.
    pub fn run(&mut self, block: &mut Block, Search { prior, active }: &mut Search) {
        block.residual.levels.earlier = prior.noise.scaled(block.unit_power.recip());
        self.cells.reset(prior);
        self.rescanner.reset(block, prior);

        let columns = self.plan.profile.nodes as usize * self.plan.repeats;
        if self.plan.fixed_delay() && self.plan.max_omega == 0.0 && columns <= MOST_ALIGNED_COLUMNS
        {
            self.start_from_codebook(block, active);
        }
        self.search(block, active, prior, false);
    }

    /// Lets `change` alter a searched block. If it says that it has, searches what that uncovered.
    pub fn revisit(
        &mut self,
        block: &mut Block,
        Search { prior, active }: &mut Search,
        change: impl FnOnce(&mut Canceller, &mut Block, &mut ActiveSet) -> bool,
    ) {
        self.rescanner.resume(block, active, prior);
        if change(&mut self.canceller, block, active) {
            self.cells.close();
            self.search(block, active, prior, true);
        }
    }

    fn search(
        &mut self,
        block: &mut Block,
        active: &mut ActiveSet,
        prior: &Prior,
        mut is_settled: bool,
    ) {
        let mut surveyed = None;
        for round in 0..MOST_ROUNDS {
            self.cancel_cells(block, active, prior);
            if self.remap(block, active, is_settled, &mut surveyed) {
                // What was fitted to interference has now lost its evidence.
                self.canceller.refit_jointly(&mut block.residual, active);
                self.canceller.drop_unfounded(&mut block.residual, active);
                self.cells.reopen(active, prior);
                if self.cancel_cells(block, active, prior) {
                    continue;
                }
            }
            let phase = self.rescanner.phase(block, active);
            if phase != Some(Phase::Loud) {
                if self.canceller.fit_links(&mut block.residual, active) {
                    continue;
                }
                if !std::mem::replace(&mut is_settled, true)
                    && self.remap(block, active, true, &mut surveyed)
                {
                    continue;
                }
            }
            self.attempts.clear();
            self.rescanner
                .scan(block, active, prior, phase, &mut self.attempts);
            if back_to_back::possible(&self.plan) {
                self.extend_runs(&block.residual, active);
            }
            if !self.make_attempts(&mut block.residual, active, prior) && phase.is_none() {
                break;
            }
        }
        self.canceller.prune(block, active);
    }

    /// With no delay and no carrier to search for, every node can be fitted at once.
    fn start_from_codebook(&mut self, block: &mut Block, active: &mut ActiveSet) {
        let (plan, fitter) = (&*self.plan, &mut self.canceller.fitter);
        // Some dimensions must stay free, to show the noise.
        let most = 3 * plan.period_chips / 4;
        let end = block.residual.len() as f64 - plan.burst + plan.chip;
        for boundary in slot_boundaries(plan, block.residual.slot_origin, end) {
            let Some(geometry) = legal_geometry(plan, block.residual.slot_origin, boundary, 0.0)
            else {
                continue;
            };
            let first = active.members.len();
            for node in 1..=plan.profile.nodes {
                let mut burst = active.blank();
                fitter.begin(&mut burst, plan.codebook.code_of(node), geometry, None);
                active
                    .members
                    .push(Member::new(burst, plan.thresholds.admission));
            }
            self.joint
                .solve_gains(plan, active, &mut block.residual, first);
            let residual = &mut block.residual;
            for member in &mut active.members[first..] {
                fitter.refine(residual, &mut member.burst);
            }
            active.members[first..]
                .sort_unstable_by(|a, b| b.burst.energy().total_cmp(&a.burst.energy()));
            while active.members.len() > first + most {
                active.remove(plan, residual, active.members.len() - 1);
            }
            let energy = active.members[first..]
                .iter()
                .map(|member| member.burst.energy())
                .sum();
            active.note_change(geometry.span(plan), energy);
        }
    }

    fn cancel_cells(&mut self, block: &mut Block, active: &mut ActiveSet, prior: &Prior) -> bool {
        let before = active.members.len();
        while (self.cells).run(&mut self.canceller, &mut block.residual, active, prior) {}
        self.canceller.refit_jointly(&mut block.residual, active);
        self.canceller.update_levels(block, active);
        active.members.len() > before
    }

    fn remap(
        &mut self,
        block: &mut Block,
        active: &mut ActiveSet,
        is_settled: bool,
        surveyed: &mut Option<f64>,
    ) -> bool {
        let plan = &*self.plan;
        let change = active.change(0.0..block.residual.len() as f64);
        let floor = block.residual.levels.noise_floor;
        if surveyed.is_none_or(|then| change - then > 0.3 * floor * block.residual.len() as f64) {
            block.residual.survey(plan);
            *surveyed = Some(change);
        }
        block.residual.remap(
            plan,
            is_settled,
            active,
            ActiveSet::change,
            ActiveSet::note_change,
        )
    }

    /// A gapless run leaves holes between the members cut from it, too short for any window.
    fn extend_runs(&mut self, residual: &Residual, active: &ActiveSet) {
        for Member { burst, .. } in &active.members {
            let level = burst.energy() / self.plan.repeats as f64;
            let sides = self
                .canceller
                .fitter
                .adjacent_periods(residual, burst)
                .into_iter()
                .filter(|side| side.energy > level / 3.0);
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
        self.attempts
            .sort_unstable_by(|a, b| b.candidate.energy.total_cmp(&a.candidate.energy));
        let mut added = false;
        for &Attempt {
            candidate,
            tentative,
        } in &self.attempts
        {
            let Some(placement) = self.canceller.fitter.place(residual, &candidate) else {
                continue;
            };
            let (code, geometry) = (candidate.code, placement.geometry);
            let needed = needed_score(&self.plan, residual, prior, code, &geometry);
            let proposal = Proposal {
                code,
                geometry,
                learnt: None,
                needed,
                tentative,
            };
            let worth_fitting = tentative || placement.could_reach(&self.plan, needed);
            if !worth_fitting || !self.canceller.admit(residual, active, proposal) {
                continue;
            }
            added = true;
            // Its own multipath and distortion must go now, or they would be searched out as bursts.
            let index = active.members.len() - 1;
            let start = active.members[index].burst.geometry.start;
            let learnt = prior.waveform(code);
            if learnt.is_none()
                || !self
                    .canceller
                    .redraw(residual, active, index, learnt, start)
            {
                self.canceller.fit_link(residual, active, index);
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
    let (thresholds, near) = (&plan.thresholds, plan.omega_of_cycles(ROAMING_CYCLES));
    let mut roaming = prior.faint.iter().filter(|node| node.roams);
    if plan.node_of_code[code].is_none() {
        thresholds.stranger
    } else if roaming.any(|node| node.code == code && (node.omega - geometry.omega).abs() < near) {
        thresholds.roaming.min(thresholds.birth)
    } else if residual.levels.excess(plan, geometry.span(plan)) > 0.0 {
        // What raises the noise may well repeat, and would keep a tentative track alive.
        thresholds.admission
    } else {
        thresholds.birth
    }
}

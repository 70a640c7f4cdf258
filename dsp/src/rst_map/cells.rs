//! Cancels the tracked neighbors, each with a probe of the cell where its track expects it.

use std::sync::Arc;

use super::canceller::{Canceller, Proposal};
use crate::block::active_set::ActiveSet;
use crate::block::geometry::Geometry;
use crate::block::prior::{Cell, Prior};
use crate::fit::Probe;
use crate::plan::Plan;
use crate::residual::Residual;

/// A template this far off loses 0.3 dB, which does for a burst that is worth cancelling.
const TOLERANCE_CHIPS: f64 = 0.15;
/// Uncancelled bursts leak into a cell, alike in every period. It must hold this many times that
/// leak's mean to be fitted. Derived: the leak alone does so in one cell of 150.
const OVER_LEAKAGE: f64 = 5.0;
/// Noise alone raises the power over a burst by up to this share.
const QUIET_RISE: f64 = 0.15;
/// A cell is probed again once this share of the energy around it has been cancelled.
const WORTH_PROBING: f64 = 0.2;

/// Whether a cell's `energy` may be a burst of the `needed` score, rather than the leak of others.
pub(super) fn stands_out(
    plan: &Plan,
    residual: &Residual,
    geometry: &Geometry,
    energy: f64,
    needed: f64,
) -> bool {
    let floor = residual.levels.noise_floor;
    // A fit that is free to move gains about one unit.
    let least = (needed - 1.0) * floor * residual.levels.concentration(plan);
    energy > least && {
        let leaking =
            residual.noise(plan.kernels, geometry.span(plan)) - (1.0 + QUIET_RISE) * floor;
        energy > least + OVER_LEAKAGE * plan.repeats as f64 * plan.chip * leaking
    }
}

/// Whether a member of the cell's code overlaps it. A node sends one burst at a time.
pub(super) fn is_taken(plan: &Plan, active: &ActiveSet, cell: &Cell) -> bool {
    active.members.iter().any(|member| {
        member.burst.code == cell.code && plan.overlaps(member.burst.geometry.start - cell.start)
    })
}

#[derive(Debug)]
pub(super) struct CellProber {
    plan: Arc<Plan>,
    probe: Probe,
    /// For each of the prior's cells, the set's change around it at which it is next probed.
    due_at: Vec<f64>,
    hits: Vec<(usize, Geometry, f64)>,
}

impl CellProber {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            probe: Probe::default(),
            due_at: Vec::new(),
            hits: Vec::new(),
        }
    }

    pub fn reset(&mut self, prior: &Prior) {
        self.probe.reset();
        self.due_at.clear();
        self.due_at.resize(prior.cells.len(), 0.0);
    }

    /// Has the cells probed again whose bursts have since been dropped.
    pub fn reopen(&mut self, active: &ActiveSet, prior: &Prior) {
        for (cell, due_at) in prior.cells.iter().zip(&mut self.due_at) {
            if *due_at == f64::INFINITY && !is_taken(&self.plan, active, cell) {
                *due_at = 0.0;
            }
        }
    }

    /// Leaves every cell alone from here on.
    pub fn close(&mut self) {
        self.due_at.clear();
    }

    /// Probes the cells that are due, and admits their bursts, strongest first. Returns whether any was.
    pub fn run(
        &mut self,
        canceller: &mut Canceller,
        residual: &mut Residual,
        active: &mut ActiveSet,
        prior: &Prior,
    ) -> bool {
        let plan = &*self.plan;
        let needed = plan.thresholds.cell;
        self.hits.clear();
        for (index, (cell, due_at)) in prior.cells.iter().zip(&mut self.due_at).enumerate() {
            let span = cell.start..cell.start + plan.burst;
            let change = active.change(span.clone());
            if change < *due_at {
                continue;
            }
            let power = residual
                .noise(plan.kernels, span)
                .max(residual.levels.noise_floor);
            *due_at = change + WORTH_PROBING * power * plan.burst;
            let learnt = prior.waveform(cell.code);
            let found =
                canceller
                    .fitter
                    .probe(&mut self.probe, residual, cell, learnt, TOLERANCE_CHIPS);
            let found = found
                .filter(|(geometry, energy)| stands_out(plan, residual, geometry, *energy, needed));
            self.hits
                .extend(found.map(|(geometry, energy)| (index, geometry, energy)));
        }
        self.hits.sort_unstable_by(|a, b| b.2.total_cmp(&a.2));
        let mut added = false;
        for &(index, geometry, _) in &self.hits {
            let cell = &prior.cells[index];
            let proposal = Proposal {
                code: cell.code,
                geometry,
                learnt: prior.waveform(cell.code),
                needed,
                tentative: false,
            };
            if !is_taken(plan, active, cell) && canceller.admit(residual, active, proposal) {
                (self.due_at[index], added) = (f64::INFINITY, true);
            }
        }
        added
    }
}

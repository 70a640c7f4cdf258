//! Correlates at each predicted cell (code, delay and CFO), and cancels the bursts found there.

use crate::block::active_set::ActiveSet;
use crate::block::burst::Burst;
use crate::block::geometry::Geometry;
use crate::block::prior::Cell;
use crate::fit::{Fitter, Probe};
use crate::plan::Plan;
use crate::residual::Residual;
use crate::sic::{Admission, Canceller, Proposal};

/// Timing tolerance of the template. 0.25 chip loses 0.9 dB, acceptable for a burst strong enough to need
/// cancelling. The tolerance for faint tracks loses 0.02 dB.
const TOLERANCE_CHIPS: f64 = 0.25;
const FAINT_TOLERANCE_CHIPS: f64 = 0.04;
/// Uncancelled bursts leak into a cell by cross-correlation, equally in every period. A cell is fitted only
/// above this multiple of the mean leakage. Derived: leakage alone exceeds it in one cell of 150.
const LEAKAGE_MARGIN: f64 = 5.0;
/// Noise alone raises the power over a burst by up to this share.
const QUIET_RISE: f64 = 0.15;
/// Optimizing delay and CFO adds about this much energy, in units of the noise density.
const FIT_GAIN: f64 = 1.0;
/// A cell is probed again once this share of the energy around it has been cancelled.
const REPROBE_SHARE: f64 = 0.2;

#[derive(Debug, Default)]
pub(crate) struct CellProber {
    probe: Probe,
    /// A cell's index, where its burst lies, and the energy of that.
    hits: Vec<(usize, Geometry, f64)>,
    /// Each cell's energy over the noise floor in the last run. `None` if unmeasured, or measured in raised
    /// noise.
    pub energies: Vec<Option<f64>>,
}

impl CellProber {
    /// Drops the cached template, so that results do not depend on the previous block.
    pub fn reset(&mut self) {
        self.probe.reset();
    }

    /// Probes each cell where [`ActiveSet::change`] has reached its `due` value, and admits the bursts found,
    /// strongest first. Returns whether any was cancelled.
    pub fn run(
        &mut self,
        plan: &Plan,
        canceller: &mut Canceller,
        residual: &mut Residual,
        active: &mut ActiveSet,
        (cells, due): (&[Cell], &mut [f64]),
    ) -> bool {
        self.hits.clear();
        self.energies.clear();
        self.energies.resize(cells.len(), None);
        let floor = residual.levels.noise_floor;
        let is_quiet = |power: f64| power <= (1.0 + QUIET_RISE) * floor;
        for (index, (cell, due)) in cells.iter().zip(&mut *due).enumerate() {
            let span = cell.start..cell.start + plan.burst;
            let change = active.change(span.clone());
            if change < *due {
                continue;
            }
            if let Some(burst) = active.burst_of_code(plan, cell.code, cell.start) {
                if cell.is_metered && is_quiet(burst.noise) {
                    let energy = self.energy_before_cancelling(
                        plan,
                        &mut canceller.fitter,
                        residual,
                        burst,
                        cell,
                    );
                    self.energies[index] = energy.map(|energy| energy / floor);
                }
                continue;
            }
            let noise = match is_quiet(residual.levels.power(span.clone())) {
                true => floor,
                false => residual.noise(plan.kernels, span).max(floor),
            };
            *due = change + REPROBE_SHARE * noise * plan.burst;
            let tolerance = match cell.min_score < plan.thresholds.cell {
                true => FAINT_TOLERANCE_CHIPS,
                false => TOLERANCE_CHIPS,
            };
            let least = (cell.min_score - FIT_GAIN) * floor * residual.levels.concentration(plan);
            let leak =
                plan.repeats as f64 * plan.chip * (noise - (1.0 + QUIET_RISE) * floor).max(0.0);
            let found = canceller
                .fitter
                .probe(&mut self.probe, residual, cell, tolerance);
            let Some(found) = found else { continue };
            self.energies[index] = is_quiet(noise).then_some(found.predicted / floor);
            if found.energy > least + LEAKAGE_MARGIN * leak {
                self.hits.push((index, found.likeliest, found.energy));
            }
        }
        self.hits.sort_unstable_by(|a, b| b.2.total_cmp(&a.2));
        let mut has_cancelled = false;
        for &(index, geometry, _) in &self.hits {
            let cell = &cells[index];
            let proposal = Proposal {
                code: cell.code,
                geometry,
                learnt: cell.learnt.as_ref(),
                min_score: cell.min_score,
                tentative: false,
            };
            if active.burst_of_code(plan, cell.code, cell.start).is_some() {
                continue;
            }
            let admission = canceller.admit(residual, active, proposal);
            has_cancelled |= admission != Admission::Refused;
            if admission == Admission::Member {
                // Should it be dropped, its cell is probed again at once.
                due[index] = 0.0;
            }
        }
        has_cancelled
    }

    /// The energy at a cell's predicted position before `burst` was cancelled. A faint burst's fitted energy
    /// would be biased high, because the fit moves toward noise peaks.
    fn energy_before_cancelling(
        &mut self,
        plan: &Plan,
        fitter: &mut Fitter,
        residual: &mut Residual,
        burst: &Burst,
        cell: &Cell,
    ) -> Option<f64> {
        if burst.energy() > plan.thresholds.marginal * residual.levels.noise_floor {
            return Some(burst.energy());
        }
        burst.add_to(plan.kernels, residual, 1.0);
        residual.reweigh(plan);
        let found = fitter.probe(&mut self.probe, residual, cell, FAINT_TOLERANCE_CHIPS);
        burst.add_to(plan.kernels, residual, -1.0);
        residual.reweigh(plan);
        Some(found?.predicted)
    }
}

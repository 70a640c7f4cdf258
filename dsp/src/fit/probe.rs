//! Tests a track's predicted cell with a few correlations, and no search.

use super::{Fitter, legal_geometry};
use crate::block::burst::Burst;
use crate::block::geometry::Geometry;
use crate::block::prior::Cell;

use crate::residual::Residual;

/// A template is reused for a CFO this close, which loses 0.01 dB.
const SAME_CARRIER_CYCLES: f64 = 0.025;
/// An uncertain start is tried at whole samples, out to this many standard deviations.
const DEVIATIONS_TRIED: f64 = 2.5;

/// The template last used. It is reused for the node's later slots, shifted by whole samples.
#[derive(Debug, Default)]
pub(crate) struct Probe {
    burst: Burst,
    drawn: bool,
}

/// The energy that a burst would explain: at the likeliest place in a cell, and at the predicted one.
pub(crate) struct CellEnergy {
    pub likeliest: Geometry,
    pub energy: f64,
    pub predicted: f64,
}

impl Probe {
    /// Drops the cached template, so that results do not depend on the previous block.
    pub fn reset(&mut self) {
        (self.drawn, self.burst.learnt) = (false, None);
    }
}

impl Fitter {
    /// The start at which a newly rendered burst explains the most. The search may have locked on to any strong
    /// path, not only the one that is the taps' timing reference.
    pub fn main_path_start(&self, residual: &Residual, burst: &Burst) -> f64 {
        const STRONG_TAP: f32 = 0.25;
        let strong = burst
            .link
            .taps
            .iter()
            .filter(|tap| tap.gain.norm() > STRONG_TAP);
        let offsets = strong.map(|tap| -tap.lag).chain([0]);
        let energies = offsets.map(|offset| (offset, self.explained(residual, burst, offset)));
        let best = energies.max_by(|a, b| a.1.total_cmp(&b.1));
        burst.geometry.start + best.map_or(0, |(offset, _)| offset) as f64
    }

    /// The energy that a burst would explain, `offset` samples later than it is drawn.
    fn explained(&self, residual: &Residual, burst: &Burst, offset: isize) -> f64 {
        let periods = burst
            .template
            .firsts
            .iter()
            .enumerate()
            .map(|(period, first)| {
                let atom = burst.template.atom(period);
                residual.explained(&self.plan, &atom.wave, atom.own.wave.re, first + offset)
            });
        periods.sum()
    }

    /// Tests a cell, with a template that may be up to `tolerance_chips` off the predicted start.
    pub fn probe(
        &mut self,
        probe: &mut Probe,
        residual: &Residual,
        cell: &Cell,
        tolerance_chips: f64,
    ) -> Option<CellEnergy> {
        let geometry = legal_geometry(&self.plan, residual.slot_origin, cell.start, cell.omega)?;

        let last = &probe.burst;
        let apart = geometry.start - last.geometry.start;
        let serves = probe.drawn
            && last.code == cell.code
            && last.is_drawn_with(cell.learnt.as_ref())
            && (last.geometry.omega - cell.omega).abs()
                <= self.plan.omega_of_cycles(SAME_CARRIER_CYCLES)
            && (apart - apart.round()).abs() <= tolerance_chips * self.plan.chip;
        if !serves {
            self.begin(&mut probe.burst, cell.code, geometry, cell.learnt.as_ref());
            probe.drawn = true;
        }
        let plan = &*self.plan;
        let moved = (geometry.start - probe.burst.geometry.start).round() as isize;
        let step = ((plan.chip / 2.0) as usize).max(1);
        let reach = (DEVIATIONS_TRIED * cell.deviation / step as f64).round() as isize;
        let predicted = self.explained(residual, &probe.burst, moved);
        let at_offset = |offset: isize| {
            let start = geometry.start + offset as f64;
            let place = legal_geometry(plan, residual.slot_origin, start, cell.omega)?;
            Some(match offset {
                0 => (place, predicted),
                _ => (
                    place,
                    self.explained(residual, &probe.burst, moved + offset),
                ),
            })
        };
        let (likeliest, energy) = (-reach..=reach)
            .filter_map(|steps| at_offset(steps * step as isize))
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(CellEnergy {
            likeliest,
            energy,
            predicted,
        })
    }
}

//! From a cell of the search, which fixes the start only up to whole periods, to a burst.

use super::{Fitter, Geometry, Residual, explained};
use crate::despread::{Candidate, FLIP_CYCLES};
use crate::plan::Plan;
use crate::profile::Pulse;

/// How far a cell of the coarse grid may lie from the start that it stands for.
const GRID_ERROR_CHIPS: f64 = 0.76;

/// The share of its score above the noise's that a burst keeps on the grid, unless it is unlucky.
const PROMISING: f64 = 0.66;

/// The best place for a candidate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placement {
    pub geometry: Geometry,
    /// A generous guess at its score, before any refinement.
    promise: f64,
}

impl Placement {
    /// Whether refining it might bring its score to `threshold`.
    pub fn could_reach(&self, plan: &Plan, threshold: f64) -> bool {
        let noise = (plan.repeats - 1) as f64;
        self.promise - noise > PROMISING * (threshold - noise)
    }
}

/// The geometry at `start`, if a burst may begin within a grid cell of it.
pub(crate) fn legal_geometry(
    plan: &Plan,
    slot_origin: f64,
    start: f64,
    omega: f64,
) -> Option<Geometry> {
    let allowed = plan.allowed_starts(slot_origin, start);
    let legal = start.clamp(*allowed.start(), *allowed.end());
    let sharp =
        plan.profile.pulse == Pulse::Rect && plan.fixed_delay() && plan.decimation().is_none();
    ((legal - start).abs() <= GRID_ERROR_CHIPS * plan.chip).then_some(Geometry {
        start: legal,
        omega,
        sharp,
        ..Geometry::default()
    })
}

impl Fitter {
    pub fn place(&mut self, residual: &Residual, candidate: &Candidate) -> Option<Placement> {
        let plan = &*self.plan;
        let (repeats, kernels) = (plan.repeats as isize, plan.kernels);
        // Where the start is tightly bound, that is a better guess than the grid's.
        let snapped = legal_geometry(plan, residual.slot_origin, candidate.period_start, 0.0);
        let (period_start, sharp) = snapped.map_or((candidate.period_start, false), |legal| {
            (legal.start, legal.sharp)
        });
        let first = self.renderer.shape(candidate.code, period_start, sharp);
        let geometry_at = |period: isize, omega: f64| {
            legal_geometry(
                plan,
                residual.slot_origin,
                candidate.period_start + period as f64 * plan.period,
                omega,
            )
        };
        let first_of = |period: isize| first + (period as f64 * plan.period).round() as isize;

        // The window overlaps the periods either side of the candidate's, and may hold several.
        let starts = -repeats..=(repeats / 3).max(1);
        let mut legal = starts.filter(|&period| geometry_at(period, 0.0).is_some());
        let earliest = legal.next()?;
        let latest = legal.next_back().unwrap_or(earliest);

        let flips: &[f64] = if repeats > 1 && earliest < latest {
            &[0.0, -FLIP_CYCLES, FLIP_CYCLES]
        } else {
            &[0.0]
        };
        let mut best = (0.0, earliest, candidate.omega);
        for &cycles in flips {
            let omega = (candidate.omega + plan.omega_of_cycles(cycles))
                .clamp(-plan.max_omega, plan.max_omega);
            self.renderer.tune(omega);
            self.renderer.modulate(&mut self.wave);
            let power = |period| {
                explained(
                    kernels,
                    &self.wave,
                    plan.period as f32,
                    first_of(period),
                    residual.samples,
                )
            };
            self.powers.clear();
            self.powers.extend((earliest..latest + repeats).map(power));
            for (period, powers) in (earliest..).zip(self.powers.windows(plan.repeats)) {
                let sum: f64 = powers.iter().sum();
                if sum > best.0 && geometry_at(period, omega).is_some() {
                    best = (sum, period, omega);
                }
            }
        }
        let (sum, period, omega) = best;
        let noise = residual
            .noise(kernels, geometry_at(period, omega)?.span(plan))
            .max(residual.survey.floor);
        let promise = sum / noise / plan.noise_concentration();

        Some(Placement {
            geometry: geometry_at(period, omega)?,
            promise,
        })
    }
}

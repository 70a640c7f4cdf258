//! From a cell of the search, which fixes the start only up to whole periods, to a burst.

use super::{Fitter, Geometry, Residual, explained};
use crate::despread::Candidate;
use crate::plan::Plan;
use crate::profile::Pulse;

/// A message bit that flips inside the window moves the peak this many cycles a period off the carrier.
const FLIP_CYCLES: f64 = 0.72;
/// How far a cell of the coarse grid may lie from the start that it stands for.
const GRID_ERROR_CHIPS: f64 = 0.76;
/// Periods beside a burst that average this share of its power are more of the same transmission.
const RUN_SHARE: f64 = 0.3;
/// A placement in step with its run is preferred to a better one unless it falls below this share.
const IN_STEP_SHARE: f64 = 0.7;

/// The best place for a candidate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placement {
    pub geometry: Geometry,
    /// A generous guess at its score, before any refinement.
    pub promise: f64,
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
        let (sum, mut period, omega) = best;
        let noise = residual
            .noise(kernels, geometry_at(period, omega)?.span(plan))
            .max(residual.survey.floor);
        let promise = sum / noise / plan.noise_concentration();

        let mut adrift = false;
        let back_to_back =
            plan.slot < plan.burst + plan.period / 2.0 && earliest < latest && repeats > 1;
        if back_to_back && promise > 2.0 * plan.repeats as f64 {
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
            let stream_periods =
                (residual.first_index as f64 + candidate.period_start) / plan.period;
            let first_visible = (-candidate.period_start / plan.period).ceil() as isize;
            let run_start = run_start(period, first_visible, sum / repeats as f64, power);
            let origin = run_start.unwrap_or(-stream_periods.floor() as isize);
            let in_step = -(-origin).rem_euclid(repeats);
            if (in_step..in_step + repeats).map(power).sum::<f64>() > IN_STEP_SHARE * sum {
                (period, adrift) = (in_step, run_start.is_none());
            }
        }
        Some(Placement {
            geometry: Geometry {
                adrift,
                ..geometry_at(period, omega)?
            },
            promise,
        })
    }
}

/// Bursts with no gap between them fit equally well at any period, so they are counted off from
/// where their run begins. `None` means before the block.
fn run_start(
    mut period: isize,
    first_visible: isize,
    level: f64,
    power: impl Fn(isize) -> f64,
) -> Option<isize> {
    while period > first_visible {
        if power(period - 1) + power(period - 2) < 2.0 * RUN_SHARE * level {
            return Some(period);
        }
        period -= 1;
    }
    None
}

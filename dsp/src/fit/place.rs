//! Resolves a candidate's period ambiguity: the search fixes a burst's start only modulo the code period.

use std::sync::Arc;

use super::{Fitter, OCCUPIED_SHARE};
use crate::block::geometry::Geometry;
use crate::block::windows::Candidate;
use crate::plan::Plan;
use crate::plan::layout::FLIP_CYCLES;
use crate::residual::Residual;

/// How far a cell of the coarse grid may lie from the start that it stands for.
const GRID_ERROR_CHIPS: f64 = 0.76;

/// The share of a burst's score above the noise that usually survives the coarse grid's straddle loss.
const GRID_SCORE_SHARE: f64 = 0.66;

/// The best place for a candidate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placement {
    pub geometry: Geometry,
    /// An optimistic estimate of its score, before any refinement.
    coarse_score: f64,
}

impl Placement {
    /// Whether refining it might bring its score to `threshold`.
    pub fn could_reach(&self, plan: &Plan, threshold: f64) -> bool {
        let noise = (plan.repeats - 1) as f64;
        self.coarse_score - noise > GRID_SCORE_SHARE * (threshold - noise)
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
    let sharp = plan.has_bare_chips() && plan.fixed_delay();
    ((legal - start).abs() <= GRID_ERROR_CHIPS * plan.chip).then_some(Geometry {
        start: legal,
        omega,
        sharp,
        ..Geometry::default()
    })
}

impl Fitter {
    pub fn place(&mut self, residual: &Residual, candidate: &Candidate) -> Option<Placement> {
        let plan = Arc::clone(&self.plan);

        let repeats = plan.repeats as isize;
        let geometry_at = |period: isize, omega: f64| {
            legal_geometry(
                &plan,
                residual.slot_origin,
                candidate.period_start + period as f64 * plan.period,
                omega,
            )
        };
        // The burst holds one of the window's periods, or if it is a single period, may lie beside it.
        let starts = if repeats == 1 {
            -1..2
        } else {
            // A payload period may be unshifted, like the beacon's. The beacon then ends before the window.
            let before = plan.payload_format.map_or(0, |_| repeats - 1);
            1 - repeats - before..(repeats / 3).max(1)
        };
        let mut legal = starts.filter(|&period| geometry_at(period, 0.0).is_some());
        let earliest = legal.next()?;
        let latest = legal.next_back().unwrap_or(earliest);

        // Where the profile tightly bounds the start, the nearest legal one is a better guess than the grid's.
        let (start, sharp) = geometry_at(0, 0.0).map_or((candidate.period_start, false), |legal| {
            (legal.start, legal.sharp)
        });
        let first = self
            .renderer
            .pulses
            .shape_without_slope(candidate.code, start, sharp);
        let mut best = (0.0, earliest, candidate.omega);
        let (mut in_window, mut energy) = (0.0, None);
        for cycles in [0.0, -FLIP_CYCLES, FLIP_CYCLES]
            .into_iter()
            .take(if candidate.flips_at.is_some() { 3 } else { 1 })
        {
            let omega = (candidate.omega + plan.omega_of_cycles(cycles))
                .clamp(-plan.max_omega, plan.max_omega);
            self.renderer
                .tune(omega, self.renderer.frame.main_path.clone());
            self.renderer.modulate(&mut self.wave);
            let energy = *energy.get_or_insert_with(|| plan.kernels.energy(&self.wave));
            let first_of = |period: isize| first + (period as f64 * plan.period).round() as isize;
            let power = |period: isize| {
                let first = first_of(period);
                residual.explained(&plan, &self.wave, energy, first)
            };
            // If a bit did flip, the periods either side of the flip are stronger on this carrier.
            let pair = candidate
                .flips_at
                .map(|period| (period, [power(period - 1), power(period)]));
            let beside_flip = pair.map_or(0.0, |(_, [before, after])| before + after);
            if beside_flip < in_window {
                continue;
            }
            in_window = beside_flip;
            self.powers.clear();
            self.powers
                .extend((earliest..latest + repeats).map(|period| match pair {
                    Some((at, pair)) if (at - 1..=at).contains(&period) => {
                        pair[(period + 1 - at) as usize]
                    }
                    _ => power(period),
                }));
            // A period that was not received is a likelier place than one seen to be empty.
            let loudest = self.powers.iter().copied().fold(0.0, f64::max);
            let unseen = (OCCUPIED_SHARE * loudest).max(2.0 * residual.levels.noise_floor);
            if !residual.is_whole_and_white(
                start + earliest as f64 * plan.period
                    ..start + (latest + repeats) as f64 * plan.period,
            ) {
                let share = |period: isize| {
                    let start = start + period as f64 * plan.period;
                    let centre = start + plan.period / 2.0;
                    let is_inside = (0.0..residual.len() as f64).contains(&centre);
                    f64::from(u8::from(is_inside))
                        * f64::from(residual.share(start..start + plan.period).mean)
                };
                let best_heard = (earliest..latest + repeats)
                    .map(share)
                    .fold(f64::MIN_POSITIVE, f64::max);
                let periods = (earliest..).zip(&mut self.powers);
                periods.for_each(|(period, power)| {
                    *power = power.max(unseen * (1.0 - share(period) / best_heard))
                });
            }
            for (period, powers) in (earliest..).zip(self.powers.windows(plan.repeats)) {
                let sum: f64 = powers.iter().sum();
                if sum > best.0 && geometry_at(period, omega).is_some() {
                    best = (sum, period, omega);
                }
            }
        }
        let geometry = geometry_at(best.1, best.2)?;
        let noise = residual
            .noise(plan.kernels, geometry.span(&plan))
            .max(residual.levels.noise_floor);
        Some(Placement {
            geometry,
            coarse_score: best.0 / noise / residual.levels.concentration(&plan),
        })
    }
}

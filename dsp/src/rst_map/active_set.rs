//! The active set: the bursts now subtracted from a block, and where that has changed its residual.

use std::ops::Range;

use crate::block::noise_floor::{tile_length, tiles_of};
use crate::fit::{Burst, Fitter, Residual};
use crate::plan::Plan;

/// A change around a burst leaks into its fit by one part in a period's chips. It is refitted once
/// that leak reaches this much energy, over the noise density.
const WORTH_REFITTING: f64 = 0.1;
const MOST_SWEEPS: usize = 12;

#[derive(Debug, Default)]
pub(super) struct Member {
    pub burst: Burst,
    pub score: f64,
    /// The set's change around the burst when it was last fitted, and last scored.
    fitted_at: f64,
    scored_at: f64,
}

#[derive(Debug, Default)]
pub(super) struct ActiveSet {
    pub members: Vec<Member>,
    spare: Vec<Burst>,
    tile_length: f64,
    /// For each tile, all the energy that has been taken out or put back so far.
    changes: Vec<f64>,
    /// For each tile, the share of its dimensions that the members take up.
    loads: Vec<f64>,
}

impl ActiveSet {
    pub fn reset(&mut self, plan: &Plan, samples: usize) {
        self.spare
            .extend(self.members.drain(..).map(|member| member.burst));
        self.tile_length = tile_length(plan);
        for tiles in [&mut self.changes, &mut self.loads] {
            tiles.clear();
            tiles.resize((samples as f64 / self.tile_length) as usize + 1, 0.0);
        }
    }

    /// Memory for a new burst, to be given to [`Self::add`] or [`Self::discard`].
    pub fn blank(&mut self) -> Burst {
        self.spare.pop().unwrap_or_default()
    }

    pub fn discard(&mut self, burst: Burst) {
        self.spare.push(burst);
    }

    fn tiles(&self, span: Range<f64>) -> Range<usize> {
        tiles_of(span, self.tile_length, self.changes.len())
    }

    /// It only grows, so two readings tell how much happened over a stretch in between.
    pub fn change(&self, span: Range<f64>) -> f64 {
        self.changes[self.tiles(span)].iter().sum()
    }

    pub fn note_change(&mut self, span: Range<f64>, energy: f64) {
        let tiles = self.tiles(span);
        let share = energy / tiles.len() as f64;
        self.changes[tiles]
            .iter_mut()
            .for_each(|change| *change += share);
    }

    /// The other members that share more than a chip with this one.
    pub fn overlapping(&self, plan: &Plan, index: usize) -> impl Iterator<Item = usize> + Clone {
        let (start, reach) = (
            self.members[index].burst.geometry.start,
            plan.burst - plan.chip,
        );
        (0..self.members.len()).filter(move |&other| {
            other != index && (self.members[other].burst.geometry.start - start).abs() < reach
        })
    }

    pub fn tile_load(&self, tile: usize) -> f64 {
        self.loads.get(tile).copied().unwrap_or(0.0)
    }

    pub fn load(&self, span: Range<f64>) -> f64 {
        let loads = &self.loads[self.tiles(span)];
        loads.iter().sum::<f64>() / loads.len() as f64
    }

    pub fn count_loads(&mut self, plan: &Plan) {
        self.loads.fill(0.0);
        for Member { burst, .. } in &self.members {
            let span = burst.geometry.span(plan);
            for tile in self.tiles(span.clone()) {
                let tile_start = tile as f64 * self.tile_length;
                let covered =
                    span.end.min(tile_start + self.tile_length) - span.start.max(tile_start);
                self.loads[tile] += burst.load(plan) * covered.max(0.0) / self.tile_length;
            }
        }
    }

    /// Takes in a burst that has just been fitted.
    pub fn add(&mut self, plan: &Plan, burst: Burst) {
        let span = burst.geometry.span(plan);
        self.note_change(span.clone(), burst.energy());
        self.members.push(Member {
            burst,
            score: 0.0,
            fitted_at: self.change(span),
            scored_at: f64::NEG_INFINITY,
        });
    }

    /// Takes in a burst that has yet to be fitted.
    pub fn add_unfitted(&mut self, burst: Burst) {
        self.members.push(Member {
            burst,
            score: 0.0,
            fitted_at: f64::NEG_INFINITY,
            scored_at: f64::NEG_INFINITY,
        });
    }

    /// Puts a member back into the samples. The last one takes its index.
    pub fn remove(&mut self, plan: &Plan, residual: &mut Residual, index: usize) {
        let Member { mut burst, .. } = self.members.swap_remove(index);
        self.note_change(burst.geometry.span(plan), burst.energy());
        burst.restore(plan.kernels, residual.samples);
        self.discard(burst);
    }

    /// Refits members in turn until none disturbs another. This converges on their joint fit.
    pub fn refit_jointly(&mut self, plan: &Plan, fitter: &mut Fitter, residual: &mut Residual) {
        for _ in 0..MOST_SWEEPS {
            let mut converged = true;
            for index in 0..self.members.len() {
                if self.is_stale(plan, index, self.members[index].fitted_at) {
                    let moved = fitter.refine(residual, &mut self.members[index].burst);
                    let span = self.members[index].burst.geometry.span(plan);
                    self.note_change(span.clone(), moved);
                    self.members[index].fitted_at = self.change(span);
                    converged = false;
                }
            }
            if converged {
                return;
            }
        }
    }

    /// Brings every member's score up to date.
    pub fn rescore(&mut self, plan: &Plan, fitter: &mut Fitter, residual: &Residual) {
        self.count_loads(plan);
        for index in 0..self.members.len() {
            if self.is_stale(plan, index, self.members[index].scored_at) {
                let span = self.members[index].burst.geometry.span(plan);
                let (load, change) = (self.load(span.clone()), self.change(span));
                let member = &mut self.members[index];
                (member.score, member.scored_at) =
                    (fitter.score(residual, &member.burst, load), change);
            }
        }
    }

    /// Makes the next [`Self::rescore`] a whole one, as a new noise floor calls for.
    pub fn forget_scores(&mut self) {
        self.members
            .iter_mut()
            .for_each(|member| member.scored_at = f64::NEG_INFINITY);
    }

    fn is_stale(&self, plan: &Plan, index: usize, since: f64) -> bool {
        let burst = &self.members[index].burst;
        self.change(burst.geometry.span(plan)) - since
            > WORTH_REFITTING * plan.period_chips as f64 * burst.noise
    }
}

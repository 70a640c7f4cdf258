//! The active set: the bursts now subtracted from a block, and where that has changed its residual.

use std::ops::Range;

use super::burst::Burst;
use crate::plan::Plan;
use crate::residual::Residual;
use crate::residual::levels::{tile_length, tiles_of};

/// Cancelling another burst disturbs a fit by the cancelled energy over the processing gain. The burst is
/// refitted once that reaches this multiple of the noise density.
const REFIT_THRESHOLD: f64 = 0.1;
/// The bursts that another block reports may take one part in so many of the memory.
const MARGIN_PARTS: usize = 4;

#[derive(Debug)]
pub(crate) struct Member {
    pub burst: Burst,
    pub score: f64,
    /// The score that it needs to stay in the set.
    pub min_score: f64,
    /// Whether it was admitted below that. It is then given no link model.
    pub tentative: bool,
    /// [`ActiveSet::change`] around the burst when it was last fitted, scored and given a link model.
    pub fitted_at: f64,
    pub scored_at: f64,
    pub linked_at: f64,
    pub link_fits: usize,
    /// The same around its payload, when that was last read.
    pub read_at: f64,
    /// [`Burst::bytes`] when it was last fitted.
    bytes: usize,
}

impl Member {
    pub fn new(burst: Burst, min_score: f64, tentative: bool) -> Self {
        Self {
            bytes: burst.bytes(),
            burst,
            score: 0.0,
            min_score,
            tentative,
            fitted_at: f64::NEG_INFINITY,
            scored_at: f64::NEG_INFINITY,
            linked_at: f64::NEG_INFINITY,
            link_fits: 0,
            read_at: f64::NEG_INFINITY,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct ActiveSet {
    pub members: Vec<Member>,
    spare: Vec<Burst>,
    /// The starts of the bursts that this block reports.
    own_starts: Range<f64>,
    tile_length: f64,
    /// For each tile, all the energy that has been taken out or put back so far.
    changes: Vec<f64>,
    /// For each tile, the share of its degrees of freedom that the members' fits use.
    loads: Vec<f64>,
}

impl ActiveSet {
    pub fn reset(&mut self, plan: &Plan, samples: usize, own_starts: Range<f64>) {
        self.own_starts = own_starts;
        while let Some(member) = self.members.pop() {
            self.discard(member.burst);
        }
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

    pub fn discard(&mut self, mut burst: Burst) {
        burst.learnt = None;
        self.spare.push(burst);
    }

    /// The memory of the members' waveforms.
    pub fn bytes(&self) -> usize {
        self.members.iter().map(|member| member.bytes).sum()
    }

    pub fn has_room_for(&self, plan: &Plan, burst: &Burst) -> bool {
        let is_own = |burst: &Burst| self.own_starts.contains(&burst.geometry.start);
        let in_margins = self.members.iter().filter(|member| !is_own(&member.burst));
        self.bytes() < plan.burst_bytes
            && (is_own(burst)
                || in_margins.map(|member| member.bytes).sum::<usize>()
                    < plan.burst_bytes / MARGIN_PARTS)
    }

    fn tiles(&self, span: Range<f64>) -> Range<usize> {
        tiles_of(span, self.tile_length, self.changes.len())
    }

    /// The total energy cancelled or restored in `span` so far. It only grows, so the difference of two
    /// readings tells whether a fit or a search there is out of date.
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

    /// The member of `code` that overlaps a burst at `start`. A node sends one at a time.
    pub fn burst_of_code(&self, plan: &Plan, code: usize, start: f64) -> Option<&Burst> {
        let mut bursts = self.members.iter().map(|member| &member.burst);
        bursts.find(|burst| burst.code == code && plan.overlaps(burst.geometry.start - start))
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
            let payload_load = burst.payload.share_fitted() / plan.period_chips as f64;
            for (span, load) in [
                (burst.geometry.span(plan), burst.load(plan)),
                (burst.geometry.payload_span(plan), payload_load),
            ] {
                for tile in self.tiles(span.clone()) {
                    let tile_start = tile as f64 * self.tile_length;
                    let covered =
                        span.end.min(tile_start + self.tile_length) - span.start.max(tile_start);
                    self.loads[tile] += load * covered.max(0.0) / self.tile_length;
                }
            }
        }
    }

    /// Takes in a member that has just been fitted.
    pub fn add(&mut self, plan: &Plan, member: Member) {
        let energy = member.burst.energy();
        self.members.push(member);
        self.note_refit(plan, self.members.len() - 1, energy);
    }

    /// Records that fitting a member has changed the residual by `energy`.
    pub fn note_refit(&mut self, plan: &Plan, index: usize, energy: f64) {
        let span = self.members[index].burst.geometry.span(plan);
        self.note_change(span.clone(), energy);
        self.members[index].fitted_at = self.change(span);
        self.members[index].bytes = self.members[index].burst.bytes();
    }

    /// Puts a member back into the samples. The last one takes its index.
    pub fn remove(&mut self, plan: &Plan, residual: &mut Residual, index: usize) {
        let Member { mut burst, .. } = self.members.swap_remove(index);
        self.note_change(burst.geometry.span(plan), burst.energy());
        burst.restore(plan.kernels, residual);
        self.note_change(burst.geometry.payload_span(plan), burst.payload.energy());
        burst.payload.restore(plan.kernels, residual);
        burst.image.restore(plan.kernels, residual);
        residual.reweigh(plan);
        self.discard(burst);
    }

    pub fn sort_strongest_first(&mut self) {
        self.members
            .sort_unstable_by(|a, b| b.burst.energy().total_cmp(&a.burst.energy()));
    }

    /// Makes every score stale, as a new noise floor calls for.
    pub fn forget_scores(&mut self) {
        self.members
            .iter_mut()
            .for_each(|member| member.scored_at = f64::NEG_INFINITY);
    }

    /// Whether the residual around a member has changed enough to redo work done when [`Self::change`] was
    /// `since`.
    pub fn is_stale(&self, plan: &Plan, index: usize, since: f64) -> bool {
        self.is_stale_over(
            plan,
            index,
            self.members[index].burst.geometry.span(plan),
            since,
        )
    }

    pub fn is_stale_over(&self, plan: &Plan, index: usize, span: Range<f64>, since: f64) -> bool {
        let noise = self.members[index].burst.noise;
        self.change(span) - since > REFIT_THRESHOLD * plan.period_chips as f64 * noise
    }
}

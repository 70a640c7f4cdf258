//! Which windows of the residual are searched next, and how hard.

use std::sync::Arc;

use super::active_set::ActiveSet;
use crate::air::profile::Timing;
use crate::block::Block;
use crate::block::prior::KnownNeighbor;
use crate::block::windows::{Candidate, Window};
use crate::despread::{LOUD, ScanInput, Scanner, Scope, first_resolution, quiet_scope};
use crate::layout::Resolution;
use crate::plan::Plan;

/// A window is searched again once this share of its energy has been taken out or put back,
const WORTH_SEARCHING: f64 = 0.05;
/// and where the search is over all delays, this share of its floor's energy.
const WORTH_WIDE_SEARCH: f64 = 0.4;
/// Candidates are tried again once their surroundings have changed by this many times as much.
const WORTH_RETRYING: f64 = 8.0;

/// Quiet windows wait for the loud ones, so that most are searched finely only once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Loud,
    Quiet,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Attempt {
    pub candidate: Candidate,
    /// Whether to admit it below its threshold.
    pub tentative: bool,
}

/// What has been done with one window.
#[derive(Clone, Copy, Debug)]
struct Progress {
    /// The set's change when the window was searched, and when its candidates were tried.
    searched_at: f64,
    tried_at: f64,
    /// Bursts that may still be admitted tentatively. Equal bursts that collide hide each other, and
    /// none stands out until one is gone.
    tentative_left: usize,
    /// Whether a coarse search has come up empty while the window was loud.
    collided: bool,
    /// Whether faint neighbors have yet to be looked for. The despreader does not know them.
    faint_pending: bool,
}

#[derive(Debug)]
pub(super) struct Rescanner {
    plan: Arc<Plan>,
    scanner: Scanner,
    progress: Vec<Progress>,
}

impl Rescanner {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            scanner: Scanner::new(plan),
            progress: Vec::new(),
        }
    }

    pub fn reset(&mut self, block: &Block, neighbors: &[KnownNeighbor]) {
        // Short codes hide each other soonest, and with shared slots all bursts collide head on.
        let chips = self.plan.period_chips;
        let head_on = if self.plan.profile.timing == Timing::Shared {
            12
        } else {
            0
        };
        let tentative_left = (100 / chips).max(head_on).min(chips / 3);
        let fresh = Progress {
            searched_at: 0.0,
            tried_at: 0.0,
            tentative_left,
            collided: false,
            faint_pending: neighbors.iter().any(|known| known.faint),
        };
        self.progress.clear();
        self.progress.resize(block.windows.as_slice().len(), fresh);
    }

    /// The earliest phase in which any window waits.
    pub fn phase(&self, block: &Block, active: &ActiveSet) -> Option<Phase> {
        (0..self.progress.len())
            .filter_map(|index| Some(self.due(block, active, index)?.0))
            .min()
    }

    /// The search that a window is waiting for, if any.
    fn due(
        &self,
        block: &Block,
        active: &ActiveSet,
        index: usize,
    ) -> Option<(Phase, Resolution, Scope)> {
        let (window, progress, levels) = (
            &block.windows.as_slice()[index],
            &self.progress[index],
            &block.levels,
        );
        let changed = active.change(window.span.clone()) - progress.searched_at
            > self.least_change(block, window);
        if !changed && window.searched == Some(Resolution::Fine) {
            return progress.faint_pending.then_some((
                Phase::Quiet,
                Resolution::Fine,
                Scope::Faint,
            ));
        }
        Some(match first_resolution(levels, window) {
            Resolution::Coarse if changed && !progress.collided => {
                (Phase::Loud, Resolution::Coarse, Scope::Family)
            }
            Resolution::Coarse if levels.power(window.span.clone()) > LOUD * levels.noise_floor => {
                (Phase::Loud, Resolution::Fine, Scope::Collision)
            }
            _ => (
                Phase::Quiet,
                Resolution::Fine,
                quiet_scope(&self.plan, block, index)?,
            ),
        })
    }

    fn least_change(&self, block: &Block, window: &Window) -> f64 {
        let chips = (window.span.end - window.span.start) / self.plan.chip;
        // With shared slots there are few delays, so a search is cheap.
        let floor_share = if self.plan.profile.timing == Timing::Shared {
            WORTH_SEARCHING
        } else {
            WORTH_WIDE_SEARCH
        };
        chips
            * (floor_share * block.levels.noise_floor)
                .max(WORTH_SEARCHING * block.levels.power(window.span.clone()))
    }

    /// Searches the windows that wait in `phase`, and appends their candidates to `attempts`.
    /// With no phase, candidates whose surroundings have changed get another chance.
    pub fn scan(
        &mut self,
        block: &mut Block,
        active: &ActiveSet,
        neighbors: &[KnownNeighbor],
        phase: Option<Phase>,
        attempts: &mut Vec<Attempt>,
    ) {
        for index in 0..self.progress.len() {
            let (window, mut progress) = (&block.windows.as_slice()[index], self.progress[index]);
            let surroundings = active
                .change(window.span.start - self.plan.burst..window.span.end + self.plan.burst);
            let mut tentative_count = 0;
            match self.due(block, active, index) {
                Some((its_phase, resolution, scope)) if phase == Some(its_phase) => {
                    progress.searched_at = active.change(window.span.clone());
                    progress.faint_pending = false;
                    progress.collided |= scope == Scope::Collision;
                    tentative_count =
                        usize::from(scope == Scope::Collision && progress.tentative_left > 0);
                    let input = ScanInput {
                        samples: &block.samples,
                        filtered: &block.levels.filtered,
                        neighbors,
                        scope,
                    };
                    self.scanner
                        .scan(input, &mut block.windows.as_mut_slice()[index], resolution);
                }
                None if phase.is_none()
                    && surroundings - progress.tried_at
                        > WORTH_RETRYING * self.least_change(block, window) => {}
                _ => continue,
            }
            let candidates = block.windows.as_slice()[index]
                .candidates
                .iter()
                .enumerate();
            attempts.extend(candidates.map(|(rank, &candidate)| Attempt {
                candidate,
                tentative: rank < tentative_count,
            }));
            self.progress[index] = Progress {
                tried_at: surroundings,
                tentative_left: progress.tentative_left - tentative_count,
                ..progress
            };
        }
    }
}

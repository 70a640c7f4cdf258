//! The blind search of the residual: which windows are searched next, and how hard.
//!
//! A burst that raises the power of the band is searched for in full. Fainter newcomers get a budget,
//! a share of the grid that changes from window to window, so they are found later rather than never.

use std::sync::Arc;

use super::canceller::LOUD;
use crate::air::profile::Timing;
use crate::block::Block;
use crate::block::active_set::ActiveSet;
use crate::block::noise_floor::tile_length;
use crate::block::prior::Prior;
use crate::block::windows::{Candidate, MOST_CANDIDATES, Window};
use crate::despread::{ScanInput, Scanner, Scope};
use crate::layout::Resolution;
use crate::plan::Plan;

/// A window this far above the floor likely holds something that a coarse search would find.
const BUSY: f64 = 1.3;
/// A window is searched in full if a burst's length around it lies this many standard deviations above
/// the floor. Derived: noise does so in one window of fifty.
const ENERGY_GATE_DEVIATIONS: f64 = 2.5;
/// A window is searched again once this share of its energy has been taken out or put back,
const WORTH_SEARCHING: f64 = 0.05;
/// and where the search is over all delays, this share of its floor's energy.
const WORTH_WIDE_SEARCH: f64 = 0.4;
/// Candidates are tried again once their surroundings have changed by this many times as much.
const WORTH_RETRYING: f64 = 8.0;
/// A stream's start is searched in full: everyone is a newcomer then, and it may be all there is.
const UNBUDGETED_S: f64 = 0.095;
/// The share of its budget that a thinned block gets.
const THINNED_SHARE: f64 = 0.25;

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
    searched: Option<Resolution>,
    /// The set's change when the window was searched, and when its candidates were tried.
    searched_at: f64,
    tried_at: f64,
    /// Bursts that may still be admitted tentatively. Equal bursts that collide hide each other, and
    /// none stands out until one is gone.
    tentative_left: usize,
    /// Whether a coarse search has come up empty while the window was loud.
    collided: bool,
    /// What the budget gives it while it is quiet, and which coset that would be.
    budget: Option<Resolution>,
    coset: usize,
}

#[derive(Debug)]
pub(super) struct Rescanner {
    plan: Arc<Plan>,
    scanner: Scanner,
    progress: Vec<Progress>,
    /// The tiles in a burst, and the power over the floor at which they open the energy gate.
    gate_tiles: usize,
    gate: f64,
    kept: Vec<Candidate>,
}

impl Rescanner {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let gate_tiles = (plan.burst / tile_length(plan)).round().max(1.0);
        let dimensions = gate_tiles * tile_length(plan) / plan.chip / plan.noise_concentration();
        Self {
            plan: Arc::clone(plan),
            scanner: Scanner::new(plan),
            progress: Vec::new(),
            gate_tiles: gate_tiles as usize,
            gate: 1.0 + ENERGY_GATE_DEVIATIONS / dimensions.sqrt(),
            kept: Vec::with_capacity(MOST_CANDIDATES),
        }
    }

    pub fn reset(&mut self, block: &Block, prior: &Prior) {
        // Short codes hide each other soonest, and with shared slots all bursts collide head on.
        let chips = self.plan.period_chips;
        let head_on = if self.plan.profile.timing == Timing::Shared {
            12
        } else {
            0
        };
        let share = match prior.listened_s {
            _ if block.thinned => THINNED_SHARE * self.plan.search_share,
            ..UNBUDGETED_S => 1.0,
            _ => self.plan.search_share,
        };
        self.progress.clear();
        self.progress
            .extend(block.windows.as_slice().iter().map(|window| {
                let draw = scramble(block.first_index.wrapping_add(window.first as u64));
                Progress {
                    searched: None,
                    searched_at: 0.0,
                    tried_at: 0.0,
                    tentative_left: (100 / chips).max(head_on).min(chips / 3),
                    collided: false,
                    budget: budget(share, draw as f64 / u64::MAX as f64),
                    coset: (draw % 4) as usize,
                }
            }));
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
        let searched = progress.searched.filter(|_| !changed);
        if searched == Some(Resolution::Fine) {
            return None;
        }
        let inside = window.span.start..window.span.end - 1.0;
        let power = levels.power(inside.clone()) / levels.noise_floor;
        if power > BUSY && searched.is_none() && !progress.collided {
            return Some((Phase::Loud, Resolution::Coarse, Scope::Family));
        }
        if power > LOUD {
            return Some((Phase::Loud, Resolution::Fine, Scope::Collision));
        }
        if !block.answers_for(&self.plan, index) {
            return None;
        }
        let gated = power > BUSY
            || levels.loudest_run(inside, self.gate_tiles) > self.gate * levels.noise_floor;
        let (resolution, scope) = match progress.budget {
            _ if gated => (Resolution::Fine, Scope::Family),
            Some(resolution) => (resolution, Scope::Family),
            None => (Resolution::Coset, Scope::Roaming),
        };
        (searched < Some(resolution)).then_some((Phase::Quiet, resolution, scope))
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
        prior: &Prior,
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
                    progress.searched = Some(resolution);
                    progress.searched_at = active.change(window.span.clone());
                    progress.collided |= scope == Scope::Collision;
                    tentative_count =
                        usize::from(scope == Scope::Collision && progress.tentative_left > 0);
                    let input = ScanInput {
                        samples: &block.samples,
                        filtered: &block.levels.filtered,
                        roaming: &prior.roaming,
                        scope,
                        coset: progress.coset,
                    };
                    self.search(input, &mut block.windows.as_mut_slice()[index], resolution);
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

    /// Whatever the budget leaves out, roaming nodes get the fine grid.
    fn search(&mut self, input: ScanInput, window: &mut Window, resolution: Resolution) {
        if resolution != Resolution::Coset {
            return self.scanner.scan(input, window, resolution);
        }
        let roaming = ScanInput {
            scope: Scope::Roaming,
            ..input
        };
        self.scanner.scan(roaming, window, Resolution::Fine);
        if input.scope != Scope::Roaming {
            self.kept.clone_from(&window.candidates);
            self.scanner.scan(
                ScanInput {
                    roaming: &[],
                    ..input
                },
                window,
                resolution,
            );
            window.candidates.extend(&self.kept);
        }
    }
}

/// The search that gives a window `share` of the fine grid on average, where `draw` is uniform in 0..1.
fn budget(share: f64, draw: f64) -> Option<Resolution> {
    let cosets = 4.0 * share;
    if draw < (cosets - 1.0) / 3.0 || share >= 1.0 {
        Some(Resolution::Fine)
    } else {
        (draw < cosets).then_some(Resolution::Coset)
    }
}

/// A number that looks random, so that no node's slots can keep in step with the budget's gaps.
fn scramble(position: u64) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    (0..3).fold(position, |bits, _| {
        let product = bits.wrapping_mul(GOLDEN_RATIO);
        product ^ product >> 32
    })
}

//! Schedules the blind search of the residual: which windows come next, and at what resolution.
//!
//! A window whose power is above the noise floor is always searched. Of the quiet windows, only a budgeted
//! share is: those with the most power. Noise randomizes that choice, so the budget only delays the
//! acquisition of a faint node.

use std::sync::Arc;

use super::scanner::{ScanInput, Scanner, Scope};
use crate::air::profile::Timing;
use crate::block::Block;
use crate::block::active_set::ActiveSet;
use crate::block::prior::Prior;
use crate::block::windows::{Candidate, Window};
use crate::plan::Plan;
use crate::plan::layout::Resolution;
use crate::residual::levels::tile_length;
use crate::sic::LOUD;

/// A window this far above the floor likely holds something that a coarse search would find.
const BUSY: f64 = 1.3;
/// A window is searched in full if a burst's length around it lies this many standard deviations above
/// the floor. Derived: noise does so in one window of fifty.
const ENERGY_GATE_DEVIATIONS: f64 = 2.5;
/// A window is searched again once cancellation has changed this share of its energy.
const RESCAN_SHARE: f64 = 0.05;
/// Where the search covers all delays, the change must also reach this share of the noise floor's energy.
const WIDE_RESCAN_SHARE: f64 = 0.4;
/// Old candidates are retried once the residual around them has changed by this multiple of that amount.
const RETRY_RATIO: f64 = 8.0;
/// The start of a stream is searched in full: no node is known yet, and the recording may be short.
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

/// The search state of one window.
#[derive(Clone, Copy, Debug)]
struct Progress {
    searched: Option<Resolution>,
    /// [`ActiveSet::change`] when the window was searched, and when its candidates were tried.
    searched_at: f64,
    tried_at: f64,
    /// How many more bursts may be admitted below threshold. Colliding bursts of equal power mask each other
    /// until one is cancelled.
    tentative_left: usize,
    /// Whether a coarse search has come up empty while the window was loud.
    collided: bool,
}

#[derive(Debug)]
pub(super) struct Schedule {
    plan: Arc<Plan>,
    progress: Vec<Progress>,
    /// The tiles in a burst, and the power over the floor at which they open the energy gate.
    gate_tiles: usize,
    gate: f64,
    /// The share of the quiet windows that this block searches, and the power threshold that selects them.
    share: f64,
    budget_gate: Option<f64>,
    powers: Vec<f64>,
}

impl Schedule {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let gate_tiles = (plan.burst / tile_length(plan)).round().max(1.0);
        let dimensions = plan.noise_dimensions(gate_tiles * tile_length(plan));
        Self {
            plan: Arc::clone(plan),

            progress: Vec::new(),
            gate_tiles: gate_tiles as usize,
            gate: 1.0 + ENERGY_GATE_DEVIATIONS / dimensions.sqrt(),
            share: 1.0,
            budget_gate: None,
            powers: Vec::new(),
        }
    }

    pub fn reset(&mut self, block: &Block, prior: &Prior) {
        // Allow more tentative bursts where masking is worst: with short codes, and with shared slots, where
        // bursts overlap fully.
        let chips = self.plan.period_chips;
        let head_on = if self.plan.profile.timing == Timing::Shared {
            12
        } else {
            0
        };
        self.share = match prior.listened_s {
            _ if block.thinned => THINNED_SHARE * self.plan.search_share,
            ..UNBUDGETED_S => 1.0,
            _ => self.plan.search_share,
        };
        self.budget_gate = None;
        let fresh = Progress {
            searched: None,
            searched_at: 0.0,
            tried_at: 0.0,
            tentative_left: (100 / chips).max(head_on).min(chips / 3),
            collided: false,
        };
        self.progress.clear();
        self.progress.resize(block.windows.as_slice().len(), fresh);
    }

    /// Marks every window as searched, for the current active set.
    pub fn resume(&mut self, block: &Block, active: &ActiveSet, prior: &Prior) {
        self.reset(block, prior);
        for (progress, window) in self.progress.iter_mut().zip(block.windows.as_slice()) {
            progress.searched = Some(Resolution::Fine);
            progress.searched_at = active.change(window.span.clone());
            progress.tried_at = active
                .change(window.span.start - self.plan.burst..window.span.end + self.plan.burst);
        }
    }

    /// The highest power over a burst's length around a window, against the floor.
    fn burst_power(&self, block: &Block, window: &Window) -> f64 {
        let inside = window.span.start..window.span.end - 1.0;
        block.residual.levels.loudest_run(inside, self.gate_tiles)
            / block.residual.levels.noise_floor
    }

    /// The power threshold that selects the budgeted share of the quiet windows.
    fn budget_threshold(&mut self, block: &Block) -> f64 {
        let mut powers = std::mem::take(&mut self.powers);
        let windows = block.windows.as_slice().iter().enumerate();
        let own = windows.filter(|(index, _)| block.owns_window(&self.plan, *index));
        powers.clear();
        powers.reserve(self.progress.len());
        powers.extend(
            own.map(|(_, window)| self.burst_power(block, window))
                .filter(|&power| power < self.gate),
        );
        powers.sort_unstable_by(f64::total_cmp);
        let passed_over = ((1.0 - self.share) * powers.len() as f64) as usize;
        let gate = if passed_over == 0 {
            0.0
        } else {
            powers.get(passed_over).map_or(self.gate, |&power| power)
        };
        self.powers = powers;
        gate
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
            &block.residual.levels,
        );
        let changed = active.change(window.span.clone()) - progress.searched_at
            > self.min_change(block, window);
        let searched = progress.searched.filter(|_| !changed);
        if searched == Some(Resolution::Fine) {
            return None;
        }
        let power = levels.power(window.span.start..window.span.end - 1.0) / levels.noise_floor;
        if power > BUSY && searched.is_none() && !progress.collided {
            return Some((Phase::Loud, Resolution::Coarse, Scope::Family));
        }
        if power > LOUD {
            return Some((Phase::Loud, Resolution::Fine, Scope::Collision));
        }
        if !block.owns_window(&self.plan, index) {
            return None;
        }
        let burst_power = self.burst_power(block, window);
        let (resolution, scope) = if power > BUSY || burst_power >= self.gate {
            (Resolution::Fine, Scope::Family)
        } else if self.budget_gate.is_some_and(|gate| burst_power >= gate) {
            (Resolution::Fine, Scope::Quiet)
        } else {
            // The search for unslotted nodes alone counts as a coarse one.
            (Resolution::Coarse, Scope::Unslotted)
        };
        (searched < Some(resolution)).then_some((Phase::Quiet, resolution, scope))
    }

    fn min_change(&self, block: &Block, window: &Window) -> f64 {
        let chips = (window.span.end - window.span.start) / self.plan.chip;
        // With shared slots there are few delays, so a search is cheap.
        let floor_share = if self.plan.profile.timing == Timing::Shared {
            RESCAN_SHARE
        } else {
            WIDE_RESCAN_SHARE
        };
        chips
            * (floor_share * block.residual.levels.noise_floor)
                .max(RESCAN_SHARE * block.residual.levels.power(window.span.clone()))
    }

    /// Searches the windows that wait in `phase`, and appends their candidates to `attempts`.
    /// With no phase, candidates whose surroundings have changed get another chance.
    pub fn scan(
        &mut self,
        scanner: &mut Scanner,
        block: &mut Block,
        active: &ActiveSet,
        prior: &Prior,
        phase: Option<Phase>,
        attempts: &mut Vec<Attempt>,
    ) {
        if phase == Some(Phase::Quiet) && self.budget_gate.is_none() {
            self.budget_gate = Some(self.budget_threshold(block));
        }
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
                        samples: block.residual.samples(),
                        filtered: &block.residual.levels.filtered,
                        faint: &prior.faint,
                        scope,
                    };
                    let resolution = if scope == Scope::Unslotted {
                        Resolution::Fine
                    } else {
                        resolution
                    };
                    scanner.scan(input, &mut block.windows.as_mut_slice()[index], resolution);
                }
                None if phase.is_none()
                    && surroundings - progress.tried_at
                        > RETRY_RATIO * self.min_change(block, window) => {}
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

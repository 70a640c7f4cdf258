//! Which windows of the residual are searched next, and how hard.

use std::sync::Arc;

use super::model::Model;
use crate::air::profile::Timing;
use crate::block::Block;
use crate::block::prior::Expected;
use crate::block::windows::{Candidate, Window};
use crate::despread::{LOUD, Reach, Scanner, View, first_effort, quiet_reach};
use crate::layout::Effort;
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
    /// Whether to add it without the score to show for it.
    pub on_trust: bool,
}

/// What has been done with one window.
#[derive(Clone, Copy, Debug)]
struct Progress {
    /// The model's change when the window was searched, and when its candidates were tried.
    searched_at: f64,
    tried_at: f64,
    /// Bursts that may still be added on trust. Equal bursts that collide hide each other, and
    /// none stands out until one is gone.
    patience: usize,
    /// Whether a coarse search has come up empty while the window was loud.
    crowded: bool,
    /// Whether faint neighbors have yet to be looked for. The despreader does not know them.
    owes_faint: bool,
}

#[derive(Debug)]
pub(super) struct Agenda {
    plan: Arc<Plan>,
    scanner: Scanner,
    progress: Vec<Progress>,
}

impl Agenda {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            scanner: Scanner::new(plan),
            progress: Vec::new(),
        }
    }

    pub fn reset(&mut self, block: &Block, expected: &[Expected]) {
        // Short codes hide each other soonest, and with shared slots all bursts collide head on.
        let chips = self.plan.period_chips;
        let head_on = if self.plan.profile.timing == Timing::Shared {
            12
        } else {
            0
        };
        let patience = (100 / chips).max(head_on).min(chips / 3);
        let fresh = Progress {
            searched_at: 0.0,
            tried_at: 0.0,
            patience,
            crowded: false,
            owes_faint: expected.iter().any(|known| known.faint),
        };
        self.progress.clear();
        self.progress.resize(block.windows.as_slice().len(), fresh);
    }

    /// The earliest phase in which any window waits.
    pub fn phase(&self, block: &Block, model: &Model) -> Option<Phase> {
        (0..self.progress.len())
            .filter_map(|index| Some(self.due(block, model, index)?.0))
            .min()
    }

    /// The search that a window is waiting for, if any.
    fn due(&self, block: &Block, model: &Model, index: usize) -> Option<(Phase, Effort, Reach)> {
        let (window, progress, survey) = (
            &block.windows.as_slice()[index],
            &self.progress[index],
            &block.survey,
        );
        let changed = model.change(window.span.clone()) - progress.searched_at
            > self.noticeable(block, window);
        if !changed && window.searched == Some(Effort::Fine) {
            return progress
                .owes_faint
                .then_some((Phase::Quiet, Effort::Fine, Reach::Faint));
        }
        Some(match first_effort(survey, window) {
            Effort::Coarse if changed && !progress.crowded => {
                (Phase::Loud, Effort::Coarse, Reach::Family)
            }
            Effort::Coarse if survey.power(window.span.clone()) > LOUD * survey.floor => {
                (Phase::Loud, Effort::Fine, Reach::Crowd)
            }
            _ => (
                Phase::Quiet,
                Effort::Fine,
                quiet_reach(&self.plan, block, index)?,
            ),
        })
    }

    fn noticeable(&self, block: &Block, window: &Window) -> f64 {
        let chips = (window.span.end - window.span.start) / self.plan.chip;
        // With shared slots there are few delays, so a search is cheap.
        let floor_share = if self.plan.profile.timing == Timing::Shared {
            WORTH_SEARCHING
        } else {
            WORTH_WIDE_SEARCH
        };
        chips
            * (floor_share * block.survey.floor)
                .max(WORTH_SEARCHING * block.survey.power(window.span.clone()))
    }

    /// Searches the windows that wait in `phase`, and appends their candidates to `attempts`.
    /// With no phase, candidates whose surroundings have changed get another chance.
    pub fn work(
        &mut self,
        block: &mut Block,
        model: &Model,
        expected: &[Expected],
        phase: Option<Phase>,
        attempts: &mut Vec<Attempt>,
    ) {
        for index in 0..self.progress.len() {
            let (window, mut progress) = (&block.windows.as_slice()[index], self.progress[index]);
            let surroundings = model
                .change(window.span.start - self.plan.burst..window.span.end + self.plan.burst);
            let mut trusted = 0;
            match self.due(block, model, index) {
                Some((its_phase, effort, reach)) if phase == Some(its_phase) => {
                    progress.searched_at = model.change(window.span.clone());
                    progress.owes_faint = false;
                    progress.crowded |= reach == Reach::Crowd;
                    trusted = usize::from(reach == Reach::Crowd && progress.patience > 0);
                    let view = View {
                        samples: &block.samples,
                        filtered: &block.survey.filtered,
                        expected,
                        reach,
                    };
                    self.scanner
                        .scan(view, &mut block.windows.as_mut_slice()[index], effort);
                }
                None if phase.is_none()
                    && surroundings - progress.tried_at
                        > WORTH_RETRYING * self.noticeable(block, window) => {}
                _ => continue,
            }
            let candidates = block.windows.as_slice()[index]
                .candidates
                .iter()
                .enumerate();
            attempts.extend(candidates.map(|(rank, &candidate)| Attempt {
                candidate,
                on_trust: rank < trusted,
            }));
            self.progress[index] = Progress {
                tried_at: surroundings,
                patience: progress.patience - trusted,
                ..progress
            };
        }
    }
}

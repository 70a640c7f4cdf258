//! The windows of a block in which the codebook is searched for, and the candidates found there.

use std::ops::Range;

use crate::plan::Plan;

/// The most candidates kept from one search of a window.
pub(crate) const MAX_CANDIDATES: usize = 16;

/// A cell of the search that stood out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    pub code: usize,
    /// The start of one of its periods: the one most within the window's first.
    pub period_start: f64,
    pub omega: f64,
    /// Energy a period.
    pub energy: f64,
    /// The period, 0 or 1, that begins well inside the window, where a message bit may have flipped.
    pub flips_at: Option<isize>,
}

/// Whole periods of the chip filter's output, correlated circularly.
#[derive(Clone, Debug)]
pub(crate) struct Window {
    /// The first half chip.
    pub first: usize,
    /// Half chips from `first` to the centre of chip 0, for the earliest delay searched.
    pub first_lag: isize,
    pub span: Range<f64>,
    pub candidates: Vec<Candidate>,
}

/// A block's windows. Their memory outlasts the block, for the next one.
#[derive(Debug, Default)]
pub(crate) struct Windows {
    all: Vec<Window>,
    count: usize,
}

impl Windows {
    pub fn lay_out(&mut self, plan: &Plan, half_chips: usize, slot_origin: f64) {
        let layout = plan.layout;
        let length = 2 * plan.period_chips * layout.periods;
        let half_chip = plan.chip / 2.0;
        self.count = 0;
        let Some(last) = half_chips.checked_sub(length) else {
            return;
        };
        let mut add = |first: usize, first_lag: isize| {
            let span = first as f64 * half_chip..(first + length) as f64 * half_chip;
            self.push(Window {
                first,
                first_lag,
                span,
                candidates: Vec::new(),
            });
        };
        if let Some(stride) = layout.stride {
            for first in (0..last).step_by(stride).chain([last]) {
                // With shared slots, much of the time holds no burst.
                let centred_start = (first + length / 2) as f64 * half_chip - plan.burst / 2.0;
                let allowed = plan.allowed_starts(slot_origin, centred_start);
                if (allowed.start() - plan.burst / 2.0..allowed.end() + plan.burst / 2.0)
                    .contains(&centred_start)
                {
                    add(first, 0);
                }
            }
            return;
        }
        for boundary in slot_boundaries(plan, slot_origin, (last + 1) as f64 * half_chip) {
            let earliest =
                (boundary / half_chip + 2.0 * plan.shape.peak_chips()).round() as isize - 1;
            let first = (earliest + plan.profile.guard_chips as isize).clamp(0, last as isize);
            add(first as usize, earliest - first);
        }
    }

    fn push(&mut self, window: Window) {
        match self.all.get_mut(self.count) {
            Some(old) => {
                old.candidates.clear();
                *old = Window {
                    candidates: std::mem::take(&mut old.candidates),
                    ..window
                };
            }
            None => self.all.push(Window {
                candidates: Vec::with_capacity(MAX_CANDIDATES),
                ..window
            }),
        }
        self.count += 1;
    }

    pub fn as_slice(&self) -> &[Window] {
        &self.all[..self.count]
    }

    pub fn as_mut_slice(&mut self) -> &mut [Window] {
        &mut self.all[..self.count]
    }
}

/// The boundaries of the slots whose bursts may start between a block's first sample and `end`.
pub(crate) fn slot_boundaries(
    plan: &Plan,
    slot_origin: f64,
    end: f64,
) -> impl Iterator<Item = f64> {
    let (slot, earliest) = (
        plan.slot,
        -plan.chip * (f64::from(plan.profile.guard_chips) + 0.5),
    );
    let first = earliest + (slot_origin - earliest).rem_euclid(slot);
    (0..)
        .map(move |n| first + f64::from(n) * slot)
        .take_while(move |&boundary| boundary < end)
}

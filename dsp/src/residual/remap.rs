//! Updates the noise map as cancellation changes the residual.

use std::ops::Range;

use num_complex::Complex32;

use super::cells::OCCUPIED;
use super::levels::{DIFFERENT_FLOOR, NoiseEstimate};
use super::map::{Reference, Weighting};
use super::{Residual, unweighted};
use crate::plan::Plan;
use crate::plan::spectrum::SEGMENT;

/// The spectrum is measured again once fits have changed the residual by this share of the floor's energy.
const RESURVEY_SHARE: f64 = 0.3;
/// A segment's weights are estimated again once fits have changed it by this share of its floor's energy.
const REMAP_SHARE: f64 = 0.1;

impl Residual {
    /// Measures the spectrum of the quietest segments, and with it the floor.
    fn survey(&mut self, plan: &Plan) {
        let (mut surveyor, mut cells) = (
            std::mem::take(&mut self.surveyor),
            std::mem::take(&mut self.cells),
        );
        let with_margins = |segment: usize| {
            let start = (segment * SEGMENT) as f64 - SEGMENT as f64 / 4.0;
            start..start + 1.5 * SEGMENT as f64
        };
        let whole =
            (0..self.stale.len()).filter(|&segment| self.received(with_margins(segment)) == 1.0);
        let energy = |segment| {
            plan.kernels
                .energy(&self.unweighted()[self.within(&with_margins(segment))])
                / 1.5
        };
        let segments = whole.map(|segment| (energy(segment), segment));
        if let Some(survey) = surveyor.survey(plan, &mut cells, self.unweighted(), segments) {
            let floor = NoiseEstimate {
                density: survey.floor,
                dimensions: plan.noise_dimensions((survey.segments * SEGMENT) as f64) / 2.0,
            };
            self.levels
                .set_spectrum(plan, floor, survey.passband, survey.line > 0.0);
            self.has_lines = survey.line > 2.0 * OCCUPIED * self.reference(false).floor;
        }
        (self.surveyor, self.cells) = (surveyor, cells);
    }

    pub(super) fn reference(&self, is_settled: bool) -> Reference {
        Reference {
            floor: (self.levels.noise_floor / self.levels.passband) as f32,
            has_lines: self.has_lines,
            is_settled,
        }
    }

    /// Re-estimates the weights of the segments that have changed enough. `moved` gives the energy by which
    /// fits have changed a span so far, and `note` records the energy of the change that the new weights make.
    ///
    /// Until the search `is_settled`, a signal that may be a new beacon is not excised.
    pub fn remap<C>(
        &mut self,
        plan: &Plan,
        is_settled: bool,
        changes: &mut C,
        moved: impl Fn(&C, Range<f64>) -> f64,
        note: impl Fn(&mut C, Range<f64>, f64),
    ) -> bool {
        self.reweigh(plan);
        let (length, all_moved) = (self.len() as f64, moved(changes, 0.0..self.len() as f64));
        if self
            .surveyed_at
            .map_or(!self.levels.is_still_white(), |then| {
                all_moved - then > RESURVEY_SHARE * self.levels.noise_floor * length
            })
        {
            self.survey(plan);
            self.surveyed_at = Some(all_moved);
        }
        let (against, mut is_changed) = (self.reference(is_settled), false);

        for segment in 0..self.stale.len() {
            let range = self.segment(segment);
            let span = range.start as f64..range.end as f64 - 1.0;
            let was = self.map.segments[segment];
            let least = REMAP_SHARE * SEGMENT as f64 * f64::from(against.floor);
            let is_current = self.stale[segment]
                .mapped
                .is_some_and(|(earlier, moved_then)| {
                    let ratio = f64::from(earlier.floor / against.floor);
                    moved(changes, span.clone()) - moved_then < least
                        && ratio.max(ratio.recip()) < DIFFERENT_FLOOR
                        && (matches!(was, Weighting::Cells { .. })
                            || (earlier.has_lines, earlier.is_settled)
                                == (against.has_lines, is_settled))
                });
            if is_current {
                continue;
            }
            if was != Weighting::None
                || !self
                    .map
                    .is_quiet(plan, &self.samples[range.clone()], against)
            {
                let raw = unweighted(&self.samples, &self.raw);
                let in_channel = self.levels.power(span.clone()) as f32;
                self.map
                    .estimate(plan, &mut self.cells, raw, segment, against, in_channel);
            }
            if (was, self.map.segments[segment]) != (Weighting::None, Weighting::None) {
                let mut difference = [Complex32::ZERO; SEGMENT];
                let difference = &mut difference[..range.len()];
                difference.copy_from_slice(&self.samples[range.clone()]);
                self.apply_weights(plan, segment);
                plan.kernels
                    .add_scaled(difference, &self.samples[range], -Complex32::ONE);
                let energy = f64::from(plan.kernels.energy(difference));
                note(changes, span.clone(), energy);
                is_changed |= energy > least;
                self.stale[segment].revision += u32::from(energy > least);
            }
            self.stale[segment].mapped = Some((against, 0.0));
        }
        // A segment shares its ends with the next, so its own change is known only now.
        for segment in 0..self.stale.len() {
            let range = self.segment(segment);
            if let Some((_, moved_then @ 0.0)) = &mut self.stale[segment].mapped {
                *moved_then = moved(changes, range.start as f64..range.end as f64 - 1.0);
            }
        }
        is_changed
    }
}

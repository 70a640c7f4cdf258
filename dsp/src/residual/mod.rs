//! The residual `r`: a block's samples less the bursts fitted so far, and the noise that is left in it.
//!
//! It is kept as `u = W r`, where `W` weighs each cell of time and frequency by the [`map`]. A plain
//! correlation with `u` is then the weighted one. On clean air `W` is one, and costs nothing.

mod cells;
pub(crate) mod levels;
mod map;
mod occupancy;
mod survey;
#[cfg(test)]
mod tests;

use std::ops::Range;

use num_complex::Complex32;

use self::cells::{Cells, OCCUPIED};
use self::levels::{DIFFERENT_FLOOR, NoiseEstimate, PowerLevels};
pub(crate) use self::map::Share;
use self::map::{NoiseMap, Reference, Weighting};
pub use self::occupancy::Occupancy;
use self::survey::Surveyor;
use crate::math::kernels::Kernels;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::spectrum::SEGMENT;

/// Noise gives this many zeros in a row only where it does not move the converter.
const SHORTEST_DROPOUT: usize = 32;
/// The spectrum is surveyed anew once fits have moved this share of the floor's energy.
const WORTH_SURVEYING: f64 = 0.3;
/// A segment's weights are estimated anew once fits have moved this share of its floor's energy,
const WORTH_REMAPPING: f64 = 0.1;
/// and applied anew once their average has got this share of its noise wrong.
const WORTH_REWEIGHING: f32 = 0.05;
/// The share of that error which falls on the next segment, where its frames reach. Empirical.
const SPILL: f32 = 0.1;
/// Above this share, the map's average stands in for the weight of a waveform.
const WELL_AVERAGED: f32 = 0.3;
/// Less than this share of that average is within the error of the transforms.
const LEAST_SPECTRAL_WEIGHT: f32 = 0.1;

/// What is out of date in a segment.
#[derive(Clone, Copy, Debug, Default)]
struct Staleness {
    /// The energy that has been weighted on average rather than cell by cell, as far as those differ.
    unweighted: f32,
    is_unfiltered: bool,
    /// What its weights were estimated against, and how much fits had moved in it by then.
    mapped: Option<(Reference, f64)>,
    /// How often that has changed them much.
    revision: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Residual {
    /// `u`, in working samples that are scaled to a peak near one.
    samples: Vec<Complex32>,
    /// `r`. Empty while that is `u`.
    raw: Vec<Complex32>,
    map: NoiseMap,
    pub levels: PowerLevels,
    /// Where slot 0 of the stream begins, counted from the first sample.
    pub slot_origin: f64,
    stale: Vec<Staleness>,
    /// The segments among which some are due to be weighted anew.
    due: Option<Range<usize>>,
    cells: Cells,
    surveyor: Surveyor,
    /// How much fits had moved when the spectrum was last surveyed.
    surveyed_at: Option<f64>,
    has_lines: bool,
}

impl Residual {
    /// Starts from `samples` times `scale`, once `condition` has had them.
    pub fn reset(
        &mut self,
        samples: &[Complex32],
        scale: f32,
        condition: impl FnOnce(&mut [Complex32]),
    ) {
        self.samples.clear();
        self.samples.extend(samples.iter().map(|x| x * scale));
        find_dropouts(&self.samples, &mut self.map.dropouts);
        condition(&mut self.samples);
        for run in &self.map.dropouts {
            self.samples[run.clone()].fill(Complex32::ZERO);
        }
        self.map.reset(samples.len());
        self.raw.clear();
        if !self.map.is_white() {
            self.raw.extend(&self.samples);
        }
        self.levels.reset();
        let fresh = Staleness {
            is_unfiltered: true,
            ..Staleness::default()
        };
        self.stale.clear();
        self.stale.resize(self.map.segments.len(), fresh);
        (self.due, self.surveyed_at, self.has_lines) = (None, None, false);
    }

    /// `u`. A change is weighted only on average until [`Self::reweigh`] is called.
    pub fn samples(&self) -> &[Complex32] {
        &self.samples
    }

    /// `r`.
    pub fn unweighted(&self) -> &[Complex32] {
        if self.raw.is_empty() {
            &self.samples
        } else {
            &self.raw
        }
    }

    pub fn len(&self) -> usize {
        self.samples.len()
    }

    /// Adds `gain` times a `wave` that begins at sample `first`.
    pub fn add(&mut self, kernels: Kernels, first: isize, wave: &[Complex32], gain: Complex32) {
        let (inside, part) = overlap(first, wave.len(), self.len());
        if gain == Complex32::ZERO || inside.is_empty() {
            return;
        }
        let (wave, segments) = (
            &wave[part],
            inside.start / SEGMENT..inside.end.div_ceil(SEGMENT),
        );
        for stale in &mut self.stale[segments.clone()] {
            stale.is_unfiltered = true;
        }
        if self.raw.is_empty() {
            return kernels.add_scaled(&mut self.samples[inside], wave, gain);
        }
        let (weighted, raw) = (
            &mut self.samples[inside.clone()],
            &mut self.raw[inside.clone()],
        );
        let energy =
            kernels.add_weighted(weighted, raw, wave, self.map.means(inside.clone()), gain);
        for segment in segments.clone() {
            for run in self.map.dropouts_in(segment) {
                self.raw[segment * SEGMENT..][run].fill(Complex32::ZERO);
            }
        }
        for segment in segments.start.saturating_sub(1)..(segments.end + 1).min(self.stale.len()) {
            self.count_unweighted(segment, &inside, energy / inside.len() as f32);
        }
    }

    /// Counts against a segment a change of this `power` in some `samples`.
    fn count_unweighted(&mut self, segment: usize, samples: &Range<usize>, power: f32) {
        let Weighting::Cells { reach, spread, .. } = self.map.segments[segment] else {
            return;
        };
        let within = |reach: usize| {
            let first = (segment * SEGMENT).saturating_sub(reach).max(samples.start);
            ((segment + 1) * SEGMENT + reach)
                .min(samples.end)
                .saturating_sub(first) as f32
        };
        let unweighted = &mut self.stale[segment].unweighted;
        *unweighted += power * spread * ((1.0 - SPILL) * within(0) + SPILL * within(reach));
        if *unweighted > self.most_unweighted() {
            let due = self.due.get_or_insert(segment..segment + 1);
            *due = due.start.min(segment)..due.end.max(segment + 1);
        }
    }

    fn most_unweighted(&self) -> f32 {
        WORTH_REWEIGHING * (SEGMENT / 2) as f32 * self.levels.noise_floor as f32
    }

    /// Applies the weights to the segments that have changed enough. Returns whether any had.
    pub fn reweigh(&mut self, plan: &Plan) -> bool {
        let Some(due) = self.due.take() else {
            return false;
        };
        for segment in due {
            if self.stale[segment].unweighted > self.most_unweighted() {
                self.apply_weights(plan, segment);
            }
        }
        true
    }

    /// Sets `u` from `r` in one segment.
    fn apply_weights(&mut self, plan: &Plan, segment: usize) {
        let (range, mut weighted) = (self.segment(segment), [Complex32::ZERO; SEGMENT]);
        if self.raw.is_empty() {
            self.raw.extend(&self.samples);
        }

        let source = (&self.raw[..], range.start as isize);
        (self.map).apply(plan, &mut self.cells, segment, source, &mut weighted);
        self.samples[range.clone()].copy_from_slice(&weighted[..range.len()]);
        (
            self.stale[segment].is_unfiltered,
            self.stale[segment].unweighted,
        ) = (true, 0.0);
    }

    /// It grows whenever the weights of `span` change.
    pub fn revision(&self, span: Range<f64>) -> u32 {
        let inside = self.within(&span);
        let segments = &self.stale[inside.start / SEGMENT..inside.end.div_ceil(SEGMENT)];
        segments.iter().map(|stale| stale.revision).sum()
    }

    fn segment(&self, segment: usize) -> Range<usize> {
        segment * SEGMENT..((segment + 1) * SEGMENT).min(self.len())
    }

    /// The samples of the block that lie in `span`.
    pub fn within(&self, span: &Range<f64>) -> Range<usize> {
        overlap(
            span.start as isize,
            (span.end - span.start) as usize,
            self.len(),
        )
        .0
    }

    /// The weights of what lies of `span` within the block.
    pub fn share(&self, span: Range<f64>) -> Share {
        self.map.share(self.within(&span))
    }

    /// The weight of a `wave` that begins at `first`, if it has the mean spectrum of a beacon.
    pub fn mean_weight(&self, kernels: Kernels, first: isize, wave: &[Complex32]) -> f32 {
        let (inside, part) = overlap(first, wave.len(), self.len());
        if self.map.is_white_over(inside.clone()) {
            return 1.0;
        }
        let wave = &wave[part];
        kernels.energy_under(wave, self.map.means(inside))
            / kernels.energy(wave).max(f32::MIN_POSITIVE)
    }

    /// A `wave` that begins at `first`, with each sample times its mean weight.
    pub fn weighted<'a>(
        &self,
        first: isize,
        wave: &'a [Complex32],
        memory: &'a mut Vec<Complex32>,
    ) -> &'a [Complex32] {
        let (inside, part) = overlap(first, wave.len(), self.len());
        if self.map.is_white_over(inside.clone()) {
            return wave;
        }
        memory.clear();
        memory.extend(wave);
        let weights = self.map.means(inside);
        (memory[part].iter_mut().zip(weights)).for_each(|(x, [weight, _])| *x *= weight);
        memory
    }

    /// Whether some `samples` are weighted by frequency too.
    fn is_spectral(&self, samples: Range<usize>) -> bool {
        let mut segments =
            self.map.segments[samples.start / SEGMENT..samples.end.div_ceil(SEGMENT)].iter();
        segments.any(|weighting| matches!(weighting, Weighting::Cells { .. }))
    }

    /// `a^H W a / a^H a` over that `mean` weight. It departs from one where few cells count.
    pub fn spectral_weight(
        &mut self,
        plan: &Plan,
        first: isize,
        wave: &[Complex32],
        mean: f32,
    ) -> f32 {
        let ((inside, part), mut sum) = (overlap(first, wave.len(), self.len()), 0.0);
        if !(mean > 0.0 && mean < WELL_AVERAGED && self.is_spectral(inside.clone())) {
            return 1.0;
        }
        let (first, wave) = (inside.start, &wave[part]);
        for segment in inside.start / SEGMENT..inside.end.div_ceil(SEGMENT) {
            let mut weighted = [Complex32::ZERO; SEGMENT];
            let source = (wave, (segment * SEGMENT) as isize - first as isize);
            (self.map).apply(plan, &mut self.cells, segment, source, &mut weighted);
            let (part, shared) = overlap(source.1, SEGMENT, wave.len());
            sum += plan.kernels.dot(&wave[part], &weighted[shared]).re;
        }
        (sum / plan.kernels.energy(wave) / mean).max(LEAST_SPECTRAL_WEIGHT)
    }

    /// Whether what is left in `span` repeats as a beacon does.
    pub fn repeats(&self, plan: &Plan, span: &Range<f64>) -> bool {
        let (samples, floor) = (self.unweighted(), self.reference(true).floor);
        self.within(span).step_by(SEGMENT).any(|start| {
            let power = plan
                .kernels
                .energy(&samples[start..samples.len().min(start + SEGMENT)])
                / SEGMENT as f32;
            map::repeats(plan, (samples, start as isize), power - floor)
        })
    }

    /// Whether all of `span` lies within the block, and no cell of that has a weight.
    pub fn is_whole_and_white(&self, span: Range<f64>) -> bool {
        self.map.is_white() && span.start >= 0.0 && span.end <= self.len() as f64
    }

    /// The share of `span` that was received: it lies within the block, and did not drop out.
    pub fn received(&self, span: Range<f64>) -> f64 {
        let part = |run: &Range<usize>| {
            (span.end.min(run.end as f64) - span.start.max(run.start as f64)).max(0.0)
        };
        let lost: f64 = self.map.dropouts.iter().map(part).sum();
        (part(&(0..self.len())) - lost) / (span.end - span.start)
    }

    /// The weighted energy that a period would explain, whose `wave` of this `energy` begins at `first`.
    pub fn explained(&self, plan: &Plan, wave: &[Complex32], energy: f32, first: isize) -> f64 {
        let (inside, part) = overlap(first, wave.len(), self.len());
        let power = plan
            .kernels
            .dot(&wave[part], &self.samples[inside])
            .norm_sqr()
            / energy;
        let start = first as f64 + (wave.len() as f64 - plan.period) / 2.0;
        f64::from(
            power
                / self
                    .share(start..start + plan.period)
                    .mean
                    .max(f32::MIN_POSITIVE),
        )
    }

    /// The weighted energy now left over a stretch, and how many samples' worth of weight it has.
    pub fn energy(&self, kernels: Kernels, span: &Range<f64>) -> (f64, f64) {
        let inside = self.within(span);
        let weight = f64::from(self.map.share(inside.clone()).mean) * inside.len() as f64;
        (f64::from(kernels.energy(&self.samples[inside])), weight)
    }

    /// A quick, low estimate of the noise density that weighted energies over a stretch are up against. The
    /// levels are free of what lies outside the channel, and the samples of what has been cancelled since.
    pub fn noise(&self, kernels: Kernels, span: Range<f64>) -> f64 {
        let (energy, weight) = self.energy(kernels, &span);
        let typical = f64::from(self.share(span.clone()).typical());
        (energy / weight.max(f64::MIN_POSITIVE))
            .min(typical * self.levels.power(span))
            .max((1e-3 * self.levels.noise_floor).min(1e-12))
    }

    /// Brings the levels up to date. `load` gives the share of a tile's dimensions that fits have absorbed.
    pub fn measure(&mut self, plan: &Plan, load: impl Fn(usize) -> f64) {
        self.reweigh(plan);
        let changes = self
            .stale
            .iter_mut()
            .map(|stale| std::mem::take(&mut stale.is_unfiltered));
        self.levels.refilter(plan, &self.samples, changes);
        self.levels
            .measure(plan, &self.map, self.samples.len(), load);
    }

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

    fn reference(&self, is_settled: bool) -> Reference {
        Reference {
            floor: (self.levels.noise_floor / self.levels.passband) as f32,
            has_lines: self.has_lines,
            is_settled,
        }
    }

    /// Estimates anew the weights of the segments in which enough has changed. `moved` gives the energy that
    /// fits have moved in a span so far, and `note` takes what the new weights move.
    ///
    /// Until the search `is_settled`, what may be a newcomer keeps its weight.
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
                all_moved - then > WORTH_SURVEYING * self.levels.noise_floor * length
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
            let least = WORTH_REMAPPING * SEGMENT as f64 * f64::from(against.floor);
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
                let raw = if self.raw.is_empty() {
                    &self.samples
                } else {
                    &self.raw
                };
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

/// The runs of exact zeros. A host that falls behind fills in what it skipped with those.
fn find_dropouts(samples: &[Complex32], runs: &mut Vec<Range<usize>>) {
    let is_signal = |x: &Complex32| *x != Complex32::ZERO;
    runs.clear();
    let mut next = 0;
    while next < samples.len() {
        if !is_signal(&samples[next]) {
            let start = samples[..next]
                .iter()
                .rposition(is_signal)
                .map_or(0, |last| last + 1);
            next += samples[next..]
                .iter()
                .position(is_signal)
                .unwrap_or(samples.len() - next);
            runs.extend((next - start >= SHORTEST_DROPOUT).then_some(start..next));
        }
        next += SHORTEST_DROPOUT;
    }
}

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
/// A segment's weights are estimated anew once fits have moved this share of its floor's energy.
const WORTH_REMAPPING: f64 = 0.1;
/// Above this share, the map's average stands in for the weight of a waveform.
const WELL_AVERAGED: f32 = 0.3;

/// What is out of date in a segment.
#[derive(Clone, Copy, Debug, Default)]
struct Staleness {
    is_unweighted: bool,
    is_unfiltered: bool,
    /// What its weights were estimated against, and how much fits had moved in it by then.
    mapped: Option<(Reference, f64)>,
}

#[derive(Debug, Default)]
pub(crate) struct Residual {
    /// `u`, in working samples that are scaled to a peak near one.
    samples: Vec<Complex32>,
    /// `r - u`. Empty while that is zero.
    excised: Vec<Complex32>,
    map: NoiseMap,
    pub levels: PowerLevels,
    /// Where slot 0 of the stream begins, counted from the first sample.
    pub slot_origin: f64,
    stale: Vec<Staleness>,
    /// The samples changed since the weights were last applied.
    changed: Option<Range<usize>>,
    cells: Cells,
    surveyor: Surveyor,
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
        self.excised.clear();
        self.map.reset(samples.len());
        self.levels.reset();
        let fresh = Staleness {
            is_unfiltered: true,
            ..Staleness::default()
        };
        self.stale.clear();
        self.stale.resize(self.map.segments.len(), fresh);
        (self.changed, self.has_lines) = (None, false);
    }

    /// `u`. It lags behind [`Self::add`] until [`Self::reweigh`] is called.
    pub fn samples(&self) -> &[Complex32] {
        &self.samples
    }

    pub fn len(&self) -> usize {
        self.samples.len()
    }

    /// `r`, over some of its samples.
    pub fn unweighted(&self, range: Range<usize>) -> impl Iterator<Item = Complex32> {
        range.map(|n| self.samples[n] + self.excised.get(n).unwrap_or(&Complex32::ZERO))
    }

    pub fn unweighted_energy(&self, kernels: Kernels, range: Range<usize>) -> f32 {
        let (weighted, excised) = (&self.samples[range.clone()], self.excised(range));
        let shared = kernels.dot(&weighted[..excised.len()], excised).re;
        kernels.energy(weighted) + 2.0 * shared + kernels.energy(excised)
    }

    /// What the weights have taken out of some samples. Empty if they have taken nothing.
    pub fn excised(&self, range: Range<usize>) -> &[Complex32] {
        self.excised.get(range).unwrap_or_default()
    }

    /// The samples, for a change to `r` in some of them.
    pub fn change(&mut self, range: Range<usize>) -> &mut [Complex32] {
        if !range.is_empty() {
            for stale in &mut self.stale[range.start / SEGMENT..range.end.div_ceil(SEGMENT)] {
                stale.is_unfiltered = true;
            }
            if !self.map.is_white() {
                self.mark_unweighted(&range);
            }
        }
        &mut self.samples[range]
    }

    fn mark_unweighted(&mut self, range: &Range<usize>) {
        for stale in &mut self.stale[range.start / SEGMENT..range.end.div_ceil(SEGMENT)] {
            stale.is_unweighted = true;
        }
        let all = self.changed.get_or_insert(range.clone());
        *all = all.start.min(range.start)..all.end.max(range.end);
    }

    /// Adds `gain` times a `wave` that begins at sample `first`.
    pub fn add(&mut self, kernels: Kernels, first: isize, wave: &[Complex32], gain: Complex32) {
        if gain != Complex32::ZERO {
            let (inside, part) = overlap(first, wave.len(), self.len());
            kernels.add_scaled(self.change(inside), &wave[part], gain);
        }
    }

    /// Applies the weights to what has changed. Returns whether that had any.
    pub fn reweigh(&mut self, plan: &Plan) -> bool {
        let Some(changed) = self.changed.take() else {
            return false;
        };
        let first = (changed.start / SEGMENT).saturating_sub(1);
        let (mut follows_change, mut had_weights) = (false, false);
        for segment in first..(changed.end.div_ceil(SEGMENT) + 1).min(self.stale.len()) {
            let reach = self.map.reach(plan, segment);
            let is_in_reach = segment * SEGMENT < changed.end + reach
                && changed.start < (segment + 1) * SEGMENT + reach;
            let is_changed = std::mem::take(&mut self.stale[segment].is_unweighted);
            let precedes_change = self
                .stale
                .get(segment + 1)
                .is_some_and(|next| next.is_unweighted);
            let is_reached = reach > 0 && is_in_reach && (follows_change || precedes_change);
            if (is_changed || is_reached) && self.map.segments[segment] != Weighting::None {
                self.load(plan, segment, reach);
                self.apply_weights(plan, segment);
                had_weights = true;
            }
            follows_change = is_changed;
        }
        had_weights
    }

    fn load(&mut self, plan: &Plan, segment: usize, reach: usize) {
        for near in segment.saturating_sub(1)..=segment + 1 {
            for run in self.map.dropouts_in(near) {
                self.samples[near * SEGMENT..][run].fill(Complex32::ZERO);
            }
        }
        (self.cells).load(
            plan.kernels,
            [&self.samples, &self.excised],
            (segment * SEGMENT) as isize,
            reach,
        );
    }

    /// Sets `u` in the segment last loaded, and keeps `r`.
    fn apply_weights(&mut self, plan: &Plan, segment: usize) {
        let mut weighted = [Complex32::ZERO; SEGMENT];
        self.map
            .apply(plan, &mut self.cells, segment, &mut weighted);
        let range = self.segment(segment);
        let (raw, weighted) = (
            &self.cells.samples()[..range.len()],
            &weighted[..range.len()],
        );
        self.excised.resize(self.samples.len(), Complex32::ZERO);
        self.excised[range.clone()].copy_from_slice(raw);
        (plan.kernels).add_scaled(&mut self.excised[range.clone()], weighted, -Complex32::ONE);
        self.samples[range].copy_from_slice(weighted);
        self.stale[segment].is_unfiltered = true;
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

    /// `a^H W a / a^H a`, for a `wave` that begins at `first` and has its period in `span`.
    pub fn weight_of(
        &mut self,
        plan: &Plan,
        first: isize,
        wave: &[Complex32],
        span: Range<f64>,
    ) -> f32 {
        let averaged = self.share(span).mean;
        if averaged > WELL_AVERAGED {
            return averaged;
        }
        let ((inside, part), mut sum) = (overlap(first, wave.len(), self.len()), 0.0);
        let (first, wave) = (inside.start, &wave[part]);
        for segment in inside.start / SEGMENT..inside.end.div_ceil(SEGMENT) {
            let mut weighted = [Complex32::ZERO; SEGMENT];
            let from_wave = (segment * SEGMENT) as isize - first as isize;
            self.cells.load(
                plan.kernels,
                [wave, &[]],
                from_wave,
                self.map.reach(plan, segment),
            );
            self.map
                .apply(plan, &mut self.cells, segment, &mut weighted);
            sum += plan.kernels.dot(self.cells.samples(), &weighted).re;
        }
        (sum / plan.kernels.energy(wave)).max(0.0)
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
    pub fn survey(&mut self, plan: &Plan) {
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
            self.unweighted_energy(plan.kernels, self.within(&with_margins(segment))) / 1.5
        };
        let segments = whole.map(|segment| (energy(segment), segment));
        if let Some(survey) =
            surveyor.survey(plan, &mut cells, [&self.samples, &self.excised], segments)
        {
            let floor = NoiseEstimate {
                density: survey.floor,
                dimensions: plan.noise_dimensions((survey.segments * SEGMENT) as f64) / 2.0,
            };
            self.levels.set_spectrum(plan, floor, survey.passband);
            self.has_lines = survey.line > 2.0 * OCCUPIED * self.reference(false).floor;
        }
        (self.surveyor, self.cells) = (surveyor, cells);
    }

    fn reference(&self, includes_flat: bool) -> Reference {
        Reference {
            floor: (self.levels.noise_floor / self.levels.passband) as f32,
            has_lines: self.has_lines,
            includes_flat,
        }
    }

    /// Estimates anew the weights of the segments in which enough has changed. `moved` gives the energy that
    /// fits have moved in a span so far, and `note` takes what the new weights move.
    ///
    /// Unless it `includes_flat`, what has a beacon's spectrum keeps its weight: it may be a newcomer.
    pub fn remap<C>(
        &mut self,
        plan: &Plan,
        includes_flat: bool,
        changes: &mut C,
        moved: impl Fn(&C, Range<f64>) -> f64,
        note: impl Fn(&mut C, Range<f64>, f64),
    ) -> bool {
        self.reweigh(plan);
        let (against, mut is_changed) = (self.reference(includes_flat), false);
        let reach = plan.stfts.last().map_or(0, |stft| stft.hop());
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
                        && (matches!(was, Weighting::Cells(_))
                            || (earlier.has_lines, earlier.includes_flat)
                                == (against.has_lines, includes_flat))
                });
            if is_current {
                continue;
            }
            if was != Weighting::None
                || !self
                    .map
                    .is_quiet(plan, &self.samples[range.clone()], against)
            {
                self.load(plan, segment, reach);
                self.map.estimate(plan, &mut self.cells, segment, against);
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

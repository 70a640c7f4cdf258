//! The residual `r`: a block's samples less the bursts fitted so far, and the noise that is left in it.
//!
//! It is kept as `u = W r`, where `W` weights each time-frequency cell by the noise [`map`]. A plain
//! correlation with `u` is then the noise-weighted one. Without interference `W` is one, and costs nothing.

mod atoms;
mod cells;
pub(crate) mod levels;
mod map;
mod occupancy;
mod remap;
mod survey;
#[cfg(test)]
mod tests;

use std::ops::Range;

use num_complex::Complex32;

use self::cells::Cells;
use self::levels::PowerLevels;
use self::map::{NoiseMap, Reference, Weighting};
pub use self::occupancy::Occupancy;
use self::survey::Surveyor;
use crate::math::kernels::Kernels;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::plan::spectrum::{SEGMENT, segments_of};

/// This many zeros in a row are a dropout. Noise gives as many only if it is below one ADC step.
const MIN_DROPOUT: usize = 32;
/// A segment's exact weights are reapplied once the error of using their mean reaches this share of its
/// noise.
const REWEIGH_SHARE: f32 = 0.05;
/// The share of that error which falls on the next segment, where its frames reach. Empirical.
const SPILL: f32 = 0.1;

/// What is out of date in a segment.
#[derive(Clone, Copy, Debug, Default)]
struct Staleness {
    /// The error energy from applying the mean weight to changes, rather than each cell's own.
    unweighted: f32,
    is_unfiltered: bool,
    /// The reference that its weights were estimated against, and the energy that fits had changed in it by
    /// then.
    mapped: Option<(Reference, f64)>,
    /// How often its weights have changed significantly.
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
    /// A range that holds all segments due for reweighting.
    due: Option<Range<usize>>,
    cells: Cells,
    surveyor: Surveyor,
    /// The energy that fits had changed in the residual when the spectrum was last surveyed.
    surveyed_at: Option<f64>,
    has_lines: bool,
}

impl Residual {
    /// Starts from `samples` times `scale`, preprocessed by `condition`.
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
        unweighted(&self.samples, &self.raw)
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
        let (wave, segments) = (&wave[part], segments_of(&inside));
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

    /// Adds to a segment's weighting error, for a change of this `power` in some `samples`.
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
        if *unweighted > self.max_unweighted() {
            let due = self.due.get_or_insert(segment..segment + 1);
            *due = due.start.min(segment)..due.end.max(segment + 1);
        }
    }

    fn max_unweighted(&self) -> f32 {
        REWEIGH_SHARE * (SEGMENT / 2) as f32 * self.levels.noise_floor as f32
    }

    /// Applies the weights to the segments that have changed enough. Returns whether any had.
    pub fn reweigh(&mut self, plan: &Plan) -> bool {
        let Some(due) = self.due.take() else {
            return false;
        };
        for segment in due {
            if self.stale[segment].unweighted > self.max_unweighted() {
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

    /// A counter that grows whenever the weights of `span` change.
    pub fn revision(&self, span: Range<f64>) -> u32 {
        let inside = self.within(&span);
        let segments = &self.stale[segments_of(&inside)];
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

    /// Whether all of `span` lies within the block, and every weight in the whole block is one.
    pub fn is_whole_and_white(&self, span: Range<f64>) -> bool {
        self.map.is_white() && span.start >= 0.0 && span.end <= self.len() as f64
    }

    /// The unweighted power over the whole working band, relative to the floor.
    pub fn unweighted_rise(&self, plan: &Plan, span: Range<f64>) -> f64 {
        let samples = &self.unweighted()[self.within(&span)];
        let received = self.received(span.clone()) * (span.end - span.start);
        (f64::from(plan.kernels.energy(samples)) / received / self.levels.noise_floor).max(1.0)
    }

    /// Whether no segment in `span` is weighted, and the in-channel power is less than `rise` times the floor.
    pub fn is_at_floor(&self, span: Range<f64>, rise: f64) -> bool {
        let segments = &self.map.segments[segments_of(&self.within(&span))];
        segments
            .iter()
            .all(|weighting| *weighting == Weighting::None)
            && self.levels.power(span.start..span.end - 1.0) < rise * self.levels.noise_floor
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

    /// A quick, low estimate of the noise density for weighted energies in `span`. It draws on the tile
    /// levels, which exclude out-of-channel power, and on the samples, which exclude bursts cancelled since.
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
}

fn unweighted<'a>(samples: &'a [Complex32], raw: &'a [Complex32]) -> &'a [Complex32] {
    if raw.is_empty() { samples } else { raw }
}

/// Finds the runs of exact zeros, with which a host that falls behind fills in the samples that it skipped.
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
            runs.extend((next - start >= MIN_DROPOUT).then_some(start..next));
        }
        next += MIN_DROPOUT;
    }
}

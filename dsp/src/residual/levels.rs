//! The noise floor of a block, and the power of each of its *tiles*: stretches of whole periods.

use std::ops::Range;

use num_complex::Complex32;

use super::map::{NoiseMap, Weighting};
use crate::math::quantile::quiet_quantile;
use crate::plan::Plan;
use crate::plan::spectrum::{SEGMENT, segments_of};

/// Chips in the smallest stretch whose power is measured, for short codes.
const MIN_TILE_CHIPS: usize = 60;
/// Tiles within this many standard deviations above their quiet quantile are taken for noise.
const QUIET_SPREAD: f64 = 5.5;
/// Power counts as raised this many standard deviations above the floor.
const RAISED_DEVIATIONS: f64 = 3.0;
/// Single precision cancels no deeper than this. A block's peak is near one.
const MIN_FLOOR: f64 = 1e-9;
/// Exact waveforms leave only the rounding of the samples themselves.
const MIN_EXACT_FLOOR: f64 = 1e-13;

/// A floor measured on this many dimensions is within 2 %, and is not pooled with earlier ones.
const AMPLE_DIMENSIONS: f64 = 2500.0;
/// A floor estimated from D independent samples is raised by this over D, so that its error adds no false
/// alarms.
const CFAR_MARGIN: f64 = 12.0;

/// Two measures of the floor differ if one is this many times the other. Derived: 7 standard deviations.
pub(super) const DIFFERENT_FLOOR: f64 = 1.25;

/// Two measures of the floor agree within this share. Derived: the faintest spectral line that gets a weight
/// adds twice as much.
const SAME_FLOOR: f64 = 0.03;

/// A measurement of the noise density.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct NoiseEstimate {
    pub density: f64,
    /// How many independent samples it rests on.
    pub dimensions: f64,
}

impl NoiseEstimate {
    pub fn scaled(self, factor: f64) -> Self {
        Self {
            density: self.density * factor,
            ..self
        }
    }

    /// Pools an estimate from few samples, as between two of our own bursts, with an earlier one.
    pub fn pooled_with(self, earlier: NoiseEstimate) -> Self {
        let borrowed = earlier.dimensions.min(AMPLE_DIMENSIONS - self.dimensions);
        let margin =
            (QUIET_SPREAD * (self.dimensions.recip() + earlier.dimensions.recip()).sqrt()).exp();
        if self.dimensions == 0.0 {
            return earlier;
        }
        if borrowed <= 0.0 || self.density * margin < earlier.density {
            return self;
        }
        // A level far above the earlier floor is probably a signal, so limit its influence.
        let own = self.density.min(earlier.density * margin);
        let dimensions = self.dimensions + borrowed;
        Self {
            density: (own * self.dimensions + earlier.density * borrowed) / dimensions,
            dimensions,
        }
    }
}

/// Samples in each tile of a block.
pub(crate) fn tile_length(plan: &Plan) -> f64 {
    plan.period * MIN_TILE_CHIPS.div_ceil(plan.period_chips) as f64
}

/// The tiles that a stretch of samples touches, out of `count`.
pub(crate) fn tiles_of(span: Range<f64>, tile_length: f64, count: usize) -> Range<usize> {
    let first = ((span.start / tile_length) as usize).min(count.saturating_sub(1));
    first..((span.end / tile_length) as usize + 1).clamp(first, count)
}

/// A block as measured behind the chip filter.
#[derive(Debug, Default)]
pub(crate) struct PowerLevels {
    /// The chip filter's output.
    pub filtered: Vec<Complex32>,
    /// The density `N0` of the receiver's own noise.
    pub noise_floor: f64,
    /// This block's noise estimate, and that of earlier blocks.
    pub noise: NoiseEstimate,
    pub earlier: NoiseEstimate,
    /// The floor at which the spectrum was last found to be white, in this block or an earlier one.
    pub white_floor: Option<f64>,
    /// The share of a beacon's band that the receiver's filter passes.
    pub passband: f64,
    /// The floor from the quiet tiles, and from the unoccupied cells where interference is continuous.
    by_time: NoiseEstimate,
    by_frequency: Option<NoiseEstimate>,
    /// The share of the noise's degrees of freedom that fits have not absorbed.
    free_share: f64,
    tile_length: f64,
    /// For each tile, the noise density in the cells that are not excised.
    powers: Vec<f64>,
    quiet: Vec<f64>,
}

impl PowerLevels {
    pub(super) fn reset(&mut self) {
        (self.by_time, self.by_frequency, self.passband) = (NoiseEstimate::default(), None, 1.0);
    }

    /// The factor by which the noise has fewer degrees of freedom than white noise, which makes large values likelier.
    pub fn concentration(&self, plan: &Plan) -> f64 {
        plan.noise_concentration() / self.passband
    }

    /// Whether the floor is unchanged since the spectrum was found white. New interference would have moved
    /// it.
    pub(super) fn is_still_white(&self) -> bool {
        (self.white_floor)
            .is_some_and(|white| (self.by_time.density / white - 1.0).abs() < SAME_FLOOR)
    }

    /// Filters anew the segments that have changed.
    pub(super) fn refilter(
        &mut self,
        plan: &Plan,
        samples: &[Complex32],
        changes: impl Iterator<Item = bool>,
    ) {
        self.filtered
            .resize(plan.chip_filter.outputs(samples.len()), Complex32::ZERO);
        let mut first_changed = None;
        for (segment, is_changed) in changes.chain([false]).enumerate() {
            if is_changed {
                first_changed.get_or_insert(segment);
            } else if let Some(first) = first_changed.take() {
                (plan.chip_filter).update(
                    samples,
                    first * SEGMENT..segment * SEGMENT,
                    &mut self.filtered,
                );
            }
        }
    }

    /// `load` gives the share of a tile's dimensions, and so of its noise, that a fit has absorbed.
    pub(super) fn measure(
        &mut self,
        plan: &Plan,
        map: &NoiseMap,
        samples: usize,
        load: impl Fn(usize) -> f64,
    ) {
        self.tile_length = tile_length(plan);
        let tile_chips = (self.tile_length / plan.chip).round();
        self.powers.clear();
        self.quiet.clear();
        for (index, tile) in self.filtered.chunks(2 * tile_chips as usize).enumerate() {
            let [start, end] = [index, index + 1]
                .map(|tile| ((tile as f64 * self.tile_length) as usize).min(samples));
            let share = map.share(start..end);
            let power =
                plan.kernels.energy(tile) / tile.len() as f32 / share.square.max(f32::MIN_POSITIVE);
            self.powers.push(f64::from(power));
            let too_short = index > 0 && (tile.len() as f64) < tile_chips;
            // Spectral weights are not a projection, so they pass less noise than their mean square suggests.
            let mut segments = map.segments[segments_of(&(start..end))].iter();
            let is_biased = segments.any(|weighting| matches!(weighting, Weighting::Cells { .. }));
            if power > 0.0 && !too_short && !is_biased && share.mean > 0.5 * share.typical() {
                self.quiet
                    .push(f64::from(power) / (1.0 - load(index)).max(0.1));
            }
        }
        let tiles = self.powers.len().max(1);
        let mean_load = (0..tiles).map(load).sum::<f64>() / tiles as f64;
        let dimensions = plan.noise_dimensions(tile_chips * plan.chip) * (1.0 - mean_load).max(0.1);
        let share_of_tile = (self.filtered.len() as f64 / (2.0 * tile_chips)).min(1.0);
        self.free_share = (1.0 - mean_load).max(0.1);
        if !self.quiet.is_empty() {
            self.by_time = quiet_mean(&mut self.quiet, dimensions * share_of_tile * self.passband);
        }
        self.set_floor(plan);
    }

    pub(super) fn set_spectrum(
        &mut self,
        plan: &Plan,
        floor: NoiseEstimate,
        passband: Option<f64>,
        has_lines: bool,
    ) {
        // Cells outside a narrow filter have less noise but no signal either, so they do not give the floor.
        self.by_frequency = passband.is_none().then_some(floor);
        self.passband = passband.unwrap_or(1.0);
        let is_flat = passband.is_none() && self.by_time.density < DIFFERENT_FLOOR * floor.density;
        self.white_floor = (is_flat && !has_lines).then_some(self.by_time.density);
        self.set_floor(plan);
    }

    fn set_floor(&mut self, plan: &Plan) {
        // Fits absorb more noise in some cells than in others.
        let by_frequency = self
            .by_frequency
            .map(|cells| cells.scaled(self.free_share.powi(-2)));
        let is_lower =
            |cells: &NoiseEstimate| DIFFERENT_FLOOR * cells.density < self.by_time.density;
        let measured = by_frequency.filter(is_lower).unwrap_or(self.by_time);
        self.noise = measured.pooled_with(self.earlier);
        let lowest = if plan.exact_waveforms() {
            MIN_EXACT_FLOOR
        } else {
            MIN_FLOOR
        };
        self.noise_floor =
            (self.noise.density * (1.0 + CFAR_MARGIN / self.noise.dimensions.max(1.0))).max(lowest);
    }

    /// How far the power over a burst's `span` lies above what noise alone gives it, if at all.
    pub fn excess(&self, plan: &Plan, span: Range<f64>) -> f64 {
        let margin = self.noise_margin(plan, span.end - span.start);
        (self.power(span) - self.noise_floor - margin).max(0.0)
    }

    /// How far above the floor noise alone may lift the power of so many `samples`.
    pub fn noise_margin(&self, plan: &Plan, samples: f64) -> f64 {
        self.noise_floor * RAISED_DEVIATIONS / plan.noise_dimensions(samples).sqrt()
    }

    /// The highest mean power of the runs of `count` tiles that hold all of `span`.
    pub fn loudest_run(&self, span: Range<f64>, count: usize) -> f64 {
        let tiles = tiles_of(span, self.tile_length, self.powers.len());
        let count = count.max(tiles.len());
        let around = tiles.end.saturating_sub(count)..(tiles.start + count).min(self.powers.len());
        let runs = self.powers[around].windows(count.min(self.powers.len()).max(1));
        runs.map(|run| run.iter().sum::<f64>() / run.len() as f64)
            .fold(0.0, f64::max)
    }

    /// The mean power over a stretch of samples, as of the last update.
    pub fn power(&self, span: Range<f64>) -> f64 {
        let powers = &self.powers[tiles_of(span, self.tile_length, self.powers.len())];
        powers.iter().sum::<f64>() / powers.len().max(1) as f64
    }
}

/// The mean of those powers that look like noise of so many dimensions.
fn quiet_mean(powers: &mut [f64], dimensions: f64) -> NoiseEstimate {
    let limit = quiet_quantile(powers) * (QUIET_SPREAD / dimensions.sqrt()).exp();
    let quiet = powers.iter().filter(|&&power| power <= limit);
    let count = quiet.clone().count() as f64;
    NoiseEstimate {
        density: quiet.sum::<f64>() / count,
        dimensions: dimensions * count,
    }
}

//! A block seen through the chip filter: how loud each part is, and where the noise floor lies.

use std::ops::Range;

use num_complex::Complex32;

use crate::matched::ChipFilter;
use crate::plan::Plan;

/// Chips in the smallest stretch whose power is measured, for short codes.
const SHORTEST_TILE_CHIPS: usize = 60;
/// The floor is sought from this quantile of the tiles, so most of the block may be busy.
const QUIET_QUANTILE: f64 = 0.1;
/// Tiles within this many standard deviations above that quantile are taken for noise.
const QUIET_SPREAD: f64 = 5.5;
/// Single precision cancels no deeper than this. A block's peak is near one.
const LOWEST_FLOOR: f64 = 1e-9;

/// Samples in each tile of a block.
pub(crate) fn tile_length(plan: &Plan) -> f64 {
    plan.period * SHORTEST_TILE_CHIPS.div_ceil(plan.period_chips) as f64
}

/// The tiles that a stretch of samples touches, out of `count`.
pub(crate) fn tiles_of(span: Range<f64>, tile_length: f64, count: usize) -> Range<usize> {
    let first = ((span.start / tile_length) as usize).min(count.saturating_sub(1));
    first..((span.end / tile_length) as usize + 1).clamp(first, count)
}

#[derive(Debug, Default)]
pub(crate) struct Survey {
    /// The chip filter's output.
    pub filtered: Vec<Complex32>,
    /// The noise density of the block's quiet parts.
    pub floor: f64,
    tile_length: f64,
    powers: Vec<f64>,
    sorted: Vec<f64>,
}

impl Survey {
    /// `load` gives the share of a tile's dimensions, and so of its noise, that a fit has absorbed.
    pub fn update(
        &mut self,
        plan: &Plan,
        filter: &ChipFilter,
        samples: &[Complex32],
        load: impl Fn(usize) -> f64,
    ) {
        filter.apply(samples, &mut self.filtered);
        self.tile_length = tile_length(plan);
        let tile_chips = (self.tile_length / plan.chip).round();
        self.powers.clear();
        self.sorted.clear();
        for (index, tile) in self.filtered.chunks(2 * tile_chips as usize).enumerate() {
            let power = f64::from(plan.kernels.energy(tile)) / tile.len() as f64;
            self.powers.push(power);
            let too_short = index > 0 && (tile.len() as f64) < tile_chips;
            if power > 0.0 && !too_short {
                self.sorted.push(power / (1.0 - load(index)).max(0.1));
            }
        }
        self.sorted.sort_unstable_by(f64::total_cmp);
        let tiles = self.powers.len().max(1);
        let mean_load = (0..tiles).map(load).sum::<f64>() / tiles as f64;
        let dimensions = tile_chips * (1.0 - mean_load).max(0.1) / plan.noise_concentration();
        self.floor = quiet_mean(&self.sorted, dimensions).max(LOWEST_FLOOR);
    }

    /// The mean power over a stretch of samples, when the survey was made.
    pub fn power(&self, span: Range<f64>) -> f64 {
        let powers = &self.powers[tiles_of(span, self.tile_length, self.powers.len())];
        powers.iter().sum::<f64>() / powers.len().max(1) as f64
    }
}

/// The mean of those sorted powers that look like noise of so many dimensions.
fn quiet_mean(sorted: &[f64], dimensions: f64) -> f64 {
    let Some(quantile) = sorted.get((QUIET_QUANTILE * sorted.len() as f64) as usize) else {
        return 0.0;
    };
    let limit = quantile * (QUIET_SPREAD / dimensions.sqrt()).exp();
    let quiet = &sorted[..sorted.partition_point(|&power| power <= limit)];
    quiet.iter().sum::<f64>() / quiet.len() as f64
}

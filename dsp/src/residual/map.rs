//! The noise map: a weight `w = N0 / N(t, f)` for each cell of time and frequency.
//!
//! No single time-frequency resolution suits all interference, so each segment uses the one that leaves a
//! beacon the highest SNR.

use std::ops::Range;

use num_complex::Complex32;

use super::cells::{Cells, OCCUPIED, Source};
use crate::math::kernels::Kernels;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::plan::spectrum::{MAX_CELLS, SEGMENT, segments_of};

/// The samples of a *step*: the finest stretch that has a weight of its own.
pub(super) const STEP: usize = 16;
const STEPS: usize = SEGMENT / STEP;
/// Only a segment above this multiple of the floor's power is analysed. Derived: 5.5 standard deviations.
const RAISED_SEGMENT: f32 = 1.25;
/// Spectral weights must beat weights by time alone by this factor of SNR, and by the second factor while the
/// residual may still hold beacons. Empirical.
const SPECTRAL_ADVANTAGE: f32 = 1.1;
const EARLY_ADVANTAGE: f32 = 1.5;
/// A segment may hold a beacon if this share of its excess power is periodic. Derived: two equal beacons give
/// about that.
const REPEATING_SHARE: f32 = 0.35;
/// The chip filter passes at least this share of an in-channel beacon, and a tenth of one on the adjacent
/// channel.
const IN_CHANNEL_SHARE: f32 = 0.25;
/// No other resolution is tried once a beacon keeps this share of its SNR.
const SUFFICIENT_SNR_SHARE: f32 = 0.8;
/// At least this share of a segment's cells keep full weight. Empirical: seen through fewer, a strong burst
/// fits any code.
const MIN_CELLS: f32 = 0.1;
/// Corrects the bias of the inverse of a cell's measured power, which is too high on average. Derived, and a
/// little lower to allow for choosing the best of four resolutions.
const INVERSE_BIAS: f32 = 0.75;

/// The weights of a stretch, averaged over a beacon's spectrum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Share {
    /// The mean weight: the share `rho` of a burst's energy that is kept.
    pub mean: f32,
    /// The mean square: the share of white noise that passes.
    pub square: f32,
}

impl Share {
    pub const WHOLE: Self = Self::of(1.0);

    const fn of(weight: f32) -> Self {
        Self {
            mean: weight,
            square: weight * weight,
        }
    }

    /// The weight of the cells that are not excised: one if those are clean, and `mean` if all cells are alike.
    pub fn typical(self) -> f32 {
        self.square / self.mean.max(f32::MIN_POSITIVE)
    }
}

/// How a segment is weighted.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Weighting {
    #[default]
    None,
    /// A weight for each step.
    Envelope,
    /// A weight for each cell of one of the plan's STFTs.
    Cells {
        stft: usize,
        /// Samples either side of the segment that its frames draw on.
        reach: usize,
        /// The variance of the weights, over their mean square.
        spread: f32,
    },
}

/// What a segment's weights are estimated against.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reference {
    /// The power of a cell that holds only the receiver's noise.
    pub floor: f32,
    /// Whether there are tones too weak to raise a segment's power.
    pub has_lines: bool,
    /// Whether every loud window has been searched. Until then, a possible beacon is not excised.
    pub is_settled: bool,
}

#[derive(Debug, Default)]
pub(super) struct NoiseMap {
    pub segments: Vec<Weighting>,
    /// Runs of samples that the input lacked. Their weight is zero.
    pub dropouts: Vec<Range<usize>>,
    /// For each segment, the sums of both parts of [`Share`] up to the start of each step, and to its end. Empty while
    /// all weights are one.
    sums: Vec<[[f64; 2]; STEPS + 1]>,
    /// The mean weight of each sample, duplicated for I and Q. Empty while all weights are one.
    means: Vec<[f32; 2]>,
    /// The weights of each segment in turn, with room for `MAX_CELLS` each.
    weights: Vec<f32>,
    /// By segment, its power over the floor when all resolutions were last tried.
    chosen_at: Vec<f32>,
    trial: Vec<f32>,
    frames: Vec<[f32; 2]>,
}

impl NoiseMap {
    /// Gives all but the dropouts a weight of one.
    pub fn reset(&mut self, samples: usize) {
        self.segments.clear();
        (self.segments).resize(samples.div_ceil(SEGMENT), Weighting::None);
        self.chosen_at.clear();
        self.chosen_at.resize(self.segments.len(), 0.0);
        self.sums.clear();
        self.means.clear();
        for segment in 0..self.segments.len() {
            if self.dropouts_in(segment).next().is_some() {
                self.set_envelope(segment, &[1.0; STEPS]);
            }
        }
    }

    pub fn is_white(&self) -> bool {
        self.sums.is_empty()
    }

    pub fn is_white_over(&self, samples: Range<usize>) -> bool {
        let mut segments = self.segments[segments_of(&samples)].iter();
        segments.all(|weighting| *weighting == Weighting::None)
    }

    /// The parts of a segment that dropped out, counted from its start.
    pub fn dropouts_in(&self, segment: usize) -> impl Iterator<Item = Range<usize>> {
        let first = segment * SEGMENT;
        let runs = &self.dropouts[self.dropouts.partition_point(|run| run.end <= first)..];
        let runs = runs
            .iter()
            .take_while(move |run| run.start < first + SEGMENT);
        runs.map(move |run| run.start.saturating_sub(first)..(run.end - first).min(SEGMENT))
    }

    pub fn means(&self, samples: Range<usize>) -> &[[f32; 2]] {
        &self.means[samples]
    }

    /// The mean weights over some samples of the block.
    pub fn share(&self, samples: Range<usize>) -> Share {
        if self.is_white() || samples.is_empty() || self.is_white_over(samples.clone()) {
            return Share::WHOLE;
        }
        let mut totals = [0.0; 2];
        for segment in segments_of(&samples) {
            let [start, end] = [samples.start, samples.end]
                .map(|edge| edge.saturating_sub(segment * SEGMENT).min(SEGMENT));
            for (moment, total) in totals.iter_mut().enumerate() {
                let up_to = |edge: usize| {
                    let step = (edge / STEP).min(STEPS - 1);
                    let [before, after] =
                        [step, step + 1].map(|step| self.sums[segment][step][moment]);
                    STEP as f64 * before + (edge - step * STEP) as f64 * (after - before)
                };
                *total += match self.segments[segment] {
                    Weighting::None => (end - start) as f64,
                    _ => up_to(end) - up_to(start),
                };
            }
        }
        // `max` turns a NaN into a weight of zero.
        let [mean, square] = totals.map(|total| (total / samples.len() as f64).max(0.0) as f32);
        Share { mean, square }
    }

    /// Whether a segment with these unweighted `samples` surely needs no weights.
    pub fn is_quiet(&self, plan: &Plan, samples: &[Complex32], against: Reference) -> bool {
        if against.has_lines || samples.len() < SEGMENT {
            return false;
        }
        let mut powers = [0.0; STEPS];
        plan.kernels.mean_powers(&mut powers, samples);
        let (sum, peak) = (
            powers.iter().sum::<f32>(),
            powers.into_iter().fold(0.0, f32::max),
        );
        sum < RAISED_SEGMENT * STEPS as f32 * against.floor && peak < OCCUPIED * against.floor
    }

    /// Estimates the weights of a segment of the unweighted `samples`. `in_channel` is the segment's power
    /// behind the chip filter.
    pub fn estimate(
        &mut self,
        plan: &Plan,
        cells: &mut Cells,
        samples: &[Complex32],
        segment: usize,
        against: Reference,
        in_channel: f32,
    ) {
        let (kernels, floor, source) = (
            plan.kernels,
            against.floor,
            (samples, (segment * SEGMENT) as isize),
        );

        let (mut powers, was) = ([0.0; STEPS], self.segments[segment]);
        kernels.mean_powers(&mut powers, cells.samples(source));
        let mean = |values: [f32; STEPS]| values.iter().sum::<f32>() / STEPS as f32;
        // A beacon of one period, or one period of a gapless run, is known only by its spectrum.
        let shows_period = plan.repeats > 1 && !plan.is_gapless();
        let excess = mean(powers) - floor;
        let is_in_channel = plan.has_wide_carrier_search()
            || in_channel - floor
                > IN_CHANNEL_SHARE
                    * (plan.chip / plan.shape.noise_dimensions().powi(2)) as f32
                    * excess;
        let is_spared = !against.is_settled
            && (!shows_period || is_in_channel && repeats(plan, source, excess));
        if is_spared && shows_period {
            return self.set_envelope(segment, &[1.0; STEPS]);
        }
        let mut envelope = powers;
        weigh(
            kernels,
            &mut envelope,
            &[(STEPS as f32).recip(); STEPS],
            floor,
        );
        let passed = mean(std::array::from_fn(|step| {
            envelope[step].powi(2) * powers[step] / floor
        }));
        // Each choice is judged by the share of a beacon's SNR that it leaves.
        let mut best = match (
            against.has_lines && mean(powers) < OCCUPIED * floor,
            is_spared,
        ) {
            (true, _) => 0.0,
            (_, true) => EARLY_ADVANTAGE * mean(envelope).powi(2) / passed,
            _ => SPECTRAL_ADVANTAGE * mean(envelope).powi(2) / passed,
        };
        self.set_envelope(segment, if is_spared { &[1.0; STEPS] } else { &envelope });
        // Keep the chosen resolution while the segment's power stays within a factor of two.
        let power = mean(powers) / floor;
        let is_chosen = (0.5..2.0).contains(&(power / self.chosen_at[segment]));
        let tried = match was {
            Weighting::Cells { stft, .. } if is_chosen => stft..stft + 1,
            _ if is_chosen && best > 0.0 => 0..0,
            _ => 0..plan.stfts.len(),
        };
        if !is_chosen && !is_spared {
            self.chosen_at[segment] = power;
        }
        for (index, stft) in tried.map(|index| (index, &plan.stfts[index])).rev() {
            if best > SUFFICIENT_SNR_SHARE {
                return;
            }

            cells.measure(kernels, stft, source, &mut self.trial);
            let typical = weigh(kernels, &mut self.trial, &stft.spectrum.beacon, floor);
            self.frames.resize(stft.cells() / stft.size(), [0.0; 2]);
            kernels.weigh_frames(&mut self.frames, &self.trial, &stft.spectrum.beacon);
            let [mean, square] = [0, 1].map(|moment| {
                self.frames.iter().map(|sums| sums[moment]).sum::<f32>() / self.frames.len() as f32
            });
            // Only the weights of occupied cells have the inverse's bias.
            let left = INVERSE_BIAS * mean + (1.0 - INVERSE_BIAS) * square / typical;
            if left > best {
                best = left;
                self.set_cells(segment, index, stft.hop(), 1.0 - mean * mean / square);
            }
        }
    }

    fn set_envelope(&mut self, segment: usize, envelope: &[f32; STEPS]) {
        let is_white = *envelope == [1.0; STEPS] && self.dropouts_in(segment).next().is_none();
        if is_white && self.segments[segment] == Weighting::None {
            return;
        }
        let weighting = if is_white {
            Weighting::None
        } else {
            Weighting::Envelope
        };
        self.set(segment, weighting, envelope.map(Share::of));
        self.weights[segment * MAX_CELLS..][..STEPS].copy_from_slice(envelope);
    }

    /// Adopts the weights in `trial`, which are for an STFT whose frames lie `hop` apart.
    fn set_cells(&mut self, segment: usize, stft: usize, hop: usize, spread: f32) {
        let at = |sample: usize, moment: usize| {
            let (frame, late) = (sample / hop, (sample % hop) as f32 / hop as f32);
            (1.0 - late) * self.frames[frame][moment] + late * self.frames[frame + 1][moment]
        };
        let shares = std::array::from_fn(|step| {
            let [mean, square] = [0, 1].map(|moment| {
                (at(step * STEP + STEP / 4, moment) + at(step * STEP + 3 * STEP / 4, moment)) / 2.0
            });
            Share { mean, square }
        });
        self.set(
            segment,
            Weighting::Cells {
                stft,
                reach: hop,
                spread,
            },
            shares,
        );
        self.weights[segment * MAX_CELLS..][..self.trial.len()].copy_from_slice(&self.trial);
    }

    fn set(&mut self, segment: usize, weighting: Weighting, shares: [Share; STEPS]) {
        self.means.resize(self.segments.len() * SEGMENT, [1.0; 2]);
        let mut means = std::mem::take(&mut self.means);
        let own = &mut means[segment * SEGMENT..][..SEGMENT];
        (own.chunks_exact_mut(STEP).zip(&shares))
            .for_each(|(step, share)| step.fill([share.mean; 2]));
        let mut kept = [1.0; STEPS];
        for sample in self.dropouts_in(segment).flatten() {
            kept[sample / STEP] -= (STEP as f32).recip();
            own[sample] = [0.0; 2];
        }
        self.means = means;
        self.sums.resize(self.segments.len(), [[0.0; 2]; STEPS + 1]);
        let sums = &mut self.sums[segment];
        for (step, (share, kept)) in shares.iter().zip(kept).enumerate() {
            sums[step + 1] = [
                sums[step][0] + f64::from(kept * share.mean),
                sums[step][1] + f64::from(kept * share.square),
            ];
        }
        if self.weights.len() < self.segments.len() * MAX_CELLS {
            // Zeroed pages that are never touched cost no physical memory.
            self.weights = vec![0.0; self.segments.len() * MAX_CELLS];
        }
        self.segments[segment] = weighting;
    }

    /// A segment's weights: by step, or by frame and bin.
    pub fn weights(&self, plan: &Plan, segment: usize) -> &[f32] {
        let count = match self.segments[segment] {
            Weighting::None => return &[],
            Weighting::Envelope => STEPS,
            Weighting::Cells { stft, .. } => plan.stfts[stft].cells(),
        };
        &self.weights[segment * MAX_CELLS..][..count]
    }

    /// Writes `source` with the weights of a segment.
    pub fn apply(
        &self,
        plan: &Plan,
        cells: &mut Cells,
        segment: usize,
        source: Source,
        out: &mut [Complex32; SEGMENT],
    ) {
        if let Weighting::Cells { stft, .. } = self.segments[segment] {
            cells.weigh(
                plan.kernels,
                &plan.stfts[stft],
                source,
                self.weights(plan, segment),
                out,
            );
            (self.dropouts_in(segment)).for_each(|run| out[run].fill(Complex32::ZERO));
        } else {
            let samples = cells
                .samples(source)
                .iter()
                .zip(&self.means[segment * SEGMENT..]);
            (out.iter_mut().zip(samples))
                .for_each(|(out, (x, [a, b]))| *out = Complex32::new(x.re * a, x.im * b));
        }
    }
}

/// Whether a segment with this `excess` power repeats as a beacon does: after one period but, unlike a tone,
/// not sooner.
pub(super) fn repeats(plan: &Plan, (samples, start): Source, excess: f32) -> bool {
    // Correlate in parts, since a message bit may invert a period.
    const PART: usize = SEGMENT / 4;
    let correlation = |lag: f64| {
        let of_part = |first: isize| {
            let (own, _) = overlap(first, PART, samples.len());
            let (other, part) = overlap(first + lag.round() as isize, own.len(), samples.len());
            plan.kernels
                .dot(&samples[own][part], &samples[other])
                .norm_sqr()
                .sqrt()
        };
        (start..)
            .step_by(PART)
            .take(SEGMENT / PART)
            .map(of_part)
            .sum::<f32>()
            / SEGMENT as f32
    };
    let is_period =
        |lag: f64| correlation(lag) > (REPEATING_SHARE * excess).max(2.0 * correlation(0.8 * lag));
    is_period(plan.period) || is_period(-plan.period)
}

/// Turns the `powers` of a segment's cells into weights, and returns the weight of the unoccupied ones. Those
/// all get the same, which is less than one where wideband noise fills the segment.
///
/// `shares` is the share of a beacon's power in each bin of a frame.
fn weigh(kernels: Kernels, powers: &mut [f32], shares: &[f32], floor: f32) -> f32 {
    let (frames, mut level) = ((powers.len() / shares.len()) as f32, floor);
    while level.is_finite() {
        let [share, sum] = kernels.sum_below(powers, shares, OCCUPIED * level);
        if share < MIN_CELLS * frames {
            level *= OCCUPIED;
        } else if sum / share <= RAISED_SEGMENT.sqrt() * std::mem::replace(&mut level, sum / share)
        {
            break;
        }
    }
    let level = if level < RAISED_SEGMENT * floor {
        floor
    } else {
        level
    };
    kernels.invert_above(powers, OCCUPIED * level, floor, floor / level);
    floor / level
}

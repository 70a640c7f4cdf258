//! The noise map: a weight `w = N0 / N(t, f)` for each cell of time and frequency.
//!
//! No one resolution suits all interference, so each segment takes the one that leaves a beacon the most.

use std::ops::Range;

use num_complex::Complex32;

use super::cells::{Cells, OCCUPIED};
use crate::math::kernels::Kernels;
use crate::plan::Plan;
use crate::spectrum::{MOST_CELLS, SEGMENT};

/// The samples of a *step*: the finest stretch that has a weight of its own.
pub(super) const STEP: usize = 16;
const STEPS: usize = SEGMENT / STEP;
/// A segment with this many times the floor's power is looked at. Derived: 5.5 standard deviations.
const RAISED_SEGMENT: f32 = 1.25;
/// Weights by frequency must leave a beacon this many times the SNR that weights by time alone do, and
/// this many times while what is left may still be beacons. Empirical.
const SPECTRAL_ADVANTAGE: f32 = 1.1;
const EARLY_ADVANTAGE: f32 = 1.5;
/// No other resolution is tried once a beacon keeps this share of its SNR.
const GOOD_ENOUGH: f32 = 0.8;
/// At least this share of a segment's cells count in full. Empirical: a strong burst that is seen through
/// fewer fits any code.
const FEWEST_CELLS: f32 = 0.1;
/// The inverse of a cell's measured power is too high on average, by one over this. Derived, and a little
/// lower for choosing the best of four.
const INVERSE_BIAS: f32 = 0.75;

/// The weights of a stretch, averaged over a beacon's spectrum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Share {
    /// The share `rho` of a burst's energy that counts.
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

    /// The weight of the cells that count: one where all others are excised, and `mean` where all are alike.
    pub fn typical(self) -> f32 {
        self.square / self.mean.max(f32::MIN_POSITIVE)
    }
}

/// How a segment is weighted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Weighting {
    #[default]
    None,
    /// A weight for each step.
    Envelope,
    /// A weight for each cell of one of the plan's STFTs.
    Cells(usize),
}

/// What a segment's weights are estimated against.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reference {
    /// The power of a cell that holds only the receiver's noise.
    pub floor: f32,
    /// Whether there are tones too weak to raise a segment's power.
    pub has_lines: bool,
    /// Whether to weigh down what has a beacon's own spectrum. It may be one that has not been searched for.
    pub includes_flat: bool,
}

#[derive(Debug, Default)]
pub(super) struct NoiseMap {
    pub segments: Vec<Weighting>,
    /// Runs of samples that the input lacked. They have no weight.
    pub dropouts: Vec<Range<usize>>,
    /// By step. Empty while all weights are one.
    shares: Vec<Share>,
    /// For each segment in turn, room for the most that it may have.
    weights: Vec<f32>,
    trial: Vec<f32>,
    frames: Vec<[f32; 2]>,
}

impl NoiseMap {
    /// Gives all but the dropouts a weight of one.
    pub fn reset(&mut self, samples: usize) {
        self.segments.clear();
        (self.segments).resize(samples.div_ceil(SEGMENT), Weighting::None);
        self.shares.clear();
        for segment in 0..self.segments.len() {
            if self.dropouts_in(segment).next().is_some() {
                self.set_envelope(segment, &[1.0; STEPS]);
            }
        }
    }

    pub fn is_white(&self) -> bool {
        self.shares.is_empty()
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

    /// Over some samples of the block.
    pub fn share(&self, samples: Range<usize>) -> Share {
        if self.is_white() || samples.is_empty() {
            return Share::WHOLE;
        }
        let (mut mean, mut square) = (0.0, 0.0);
        for step in samples.start / STEP..samples.end.div_ceil(STEP) {
            let count = samples.end.min((step + 1) * STEP) - samples.start.max(step * STEP);
            mean += count as f32 * self.shares[step].mean;
            square += count as f32 * self.shares[step].square;
        }
        Share {
            mean: mean / samples.len() as f32,
            square: square / samples.len() as f32,
        }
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

    /// Estimates the weights of the segment that `cells` holds.
    pub fn estimate(&mut self, plan: &Plan, cells: &mut Cells, segment: usize, against: Reference) {
        let (kernels, floor) = (plan.kernels, against.floor);
        let mut powers = [0.0; STEPS];
        kernels.mean_powers(&mut powers, cells.samples());
        let mut envelope = powers;
        weigh(
            kernels,
            &mut envelope,
            &[(STEPS as f32).recip(); STEPS],
            floor,
        );
        let mean = |values: [f32; STEPS]| values.iter().sum::<f32>() / STEPS as f32;
        let passed = mean(std::array::from_fn(|step| {
            envelope[step].powi(2) * powers[step] / floor
        }));
        // Each choice is judged by the share of a beacon's SNR that it leaves.
        let mut best = match against {
            Reference {
                has_lines: true, ..
            } if mean(powers) < OCCUPIED * floor => 0.0,
            Reference {
                includes_flat: true,
                ..
            } => SPECTRAL_ADVANTAGE * mean(envelope).powi(2) / passed,
            _ => EARLY_ADVANTAGE * mean(envelope).powi(2) / passed,
        };
        self.set_envelope(
            segment,
            if against.includes_flat {
                &envelope
            } else {
                &[1.0; STEPS]
            },
        );
        for (index, stft) in plan.stfts.iter().enumerate().rev() {
            if best > GOOD_ENOUGH {
                return;
            }
            cells.measure(kernels, stft, &mut self.trial);
            let typical = weigh(kernels, &mut self.trial, &stft.spectrum.beacon, floor);
            self.frames.resize(stft.cells() / stft.size(), [0.0; 2]);
            kernels.weigh_frames(&mut self.frames, &self.trial, &stft.spectrum.beacon);
            let [mean, square] = [0, 1].map(|moment| {
                self.frames.iter().map(|sums| sums[moment]).sum::<f32>() / self.frames.len() as f32
            });
            // Only the cells that are occupied have that bias.
            let left = INVERSE_BIAS * mean + (1.0 - INVERSE_BIAS) * square / typical;
            if left > best {
                best = left;
                self.set_cells(segment, index, stft.hop());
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
        self.weights[segment * MOST_CELLS..][..STEPS].copy_from_slice(envelope);
    }

    /// Takes the weights on trial, of an STFT whose frames lie `hop` apart.
    fn set_cells(&mut self, segment: usize, stft: usize, hop: usize) {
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
        self.set(segment, Weighting::Cells(stft), shares);
        self.weights[segment * MOST_CELLS..][..self.trial.len()].copy_from_slice(&self.trial);
    }

    fn set(&mut self, segment: usize, weighting: Weighting, mut shares: [Share; STEPS]) {
        let mut kept = [1.0; STEPS];
        for sample in self.dropouts_in(segment).flatten() {
            kept[sample / STEP] -= (STEP as f32).recip();
        }
        for (share, kept) in shares.iter_mut().zip(kept) {
            (share.mean, share.square) = (kept * share.mean, kept * share.square);
        }
        if self.weights.len() < self.segments.len() * MOST_CELLS {
            // Room that is never used is never touched, so it costs no memory.
            self.weights = vec![0.0; self.segments.len() * MOST_CELLS];
        }
        (self.shares).resize(self.segments.len() * STEPS, Share::WHOLE);
        self.shares[segment * STEPS..][..STEPS].copy_from_slice(&shares);
        self.segments[segment] = weighting;
    }

    /// A segment's weights: by step, or by frame and bin.
    pub fn weights(&self, plan: &Plan, segment: usize) -> &[f32] {
        let count = match self.segments[segment] {
            Weighting::None => return &[],
            Weighting::Envelope => STEPS,
            Weighting::Cells(stft) => plan.stfts[stft].cells(),
        };
        &self.weights[segment * MOST_CELLS..][..count]
    }

    /// Samples either side of a segment that its weighted samples draw on.
    pub fn reach(&self, plan: &Plan, segment: usize) -> usize {
        match self.segments[segment] {
            Weighting::Cells(stft) => plan.stfts[stft].hop(),
            _ => 0,
        }
    }

    /// Writes the segment that `cells` holds, weighted.
    pub fn apply(
        &self,
        plan: &Plan,
        cells: &mut Cells,
        segment: usize,
        out: &mut [Complex32; SEGMENT],
    ) {
        let weights = self.weights(plan, segment);
        if let Weighting::Cells(stft) = self.segments[segment] {
            cells.weigh(plan.kernels, &plan.stfts[stft], weights, out);
        } else {
            out.copy_from_slice(cells.samples());
            for (step, weight) in out.chunks_exact_mut(STEP).zip(weights) {
                step.iter_mut().for_each(|sample| *sample *= weight);
            }
        }
        (self.dropouts_in(segment)).for_each(|run| out[run].fill(Complex32::ZERO));
    }
}

/// Turns the `powers` of a segment's cells into weights, and returns the weight of the unoccupied ones. Those
/// all get the same, which is less than one where wideband noise fills the segment.
///
/// `shares` are those of one frame's bins in a beacon.
fn weigh(kernels: Kernels, powers: &mut [f32], shares: &[f32], floor: f32) -> f32 {
    let (frames, mut level) = ((powers.len() / shares.len()) as f32, floor);
    while level.is_finite() {
        let [share, sum] = kernels.sum_below(powers, shares, OCCUPIED * level);
        if share < FEWEST_CELLS * frames {
            level *= OCCUPIED;
        } else if sum / share > RAISED_SEGMENT.sqrt() * level {
            level = sum / share;
        } else {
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

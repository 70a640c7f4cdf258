//! The spectrum of a block's quietest segments: the floor under what never pauses, and the receiver's own filter.

use num_complex::Complex32;

use super::cells::{Cells, OCCUPIED};
use crate::plan::{PASSBAND, Plan};
use crate::spectrum::{SEGMENT, Stft};

/// Their cells give the floor to within 3 %.
pub(super) const SURVEYED_SEGMENTS: usize = 8;
/// The floor is sought from this quantile of the cells, so most of them may be occupied.
const QUIET_QUANTILE: f64 = 0.1;
/// What that quantile is of the mean, and the mean of the cells that do not count as occupied. Derived, for noise.
const QUANTILE_OVER_MEAN: f32 = 0.48;
const UNOCCUPIED_OVER_MEAN: f32 = 0.98;
/// A receiver's filter is taken to pass this much of the chip rate, either side of the channel's centre.
const CENTRE_BAND: f64 = 0.1;
/// Cells hold only noise if this share of them is unoccupied.
const WHITE_SHARE: f32 = 0.85;
/// A cell with this many times the floor's power, in most segments, holds a line. Noise never has it.
const LINE: f32 = 6.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Survey {
    /// The power of the channel's unoccupied cells.
    pub floor: f32,
    /// That of the cells at its centre, if they hold only noise.
    pub centre: Option<f32>,
    /// The lowest that the loudest cell of a segment is, in three of four.
    pub peak: f32,
}

impl Survey {
    pub fn has_lines(&self, floor: f32) -> bool {
        self.peak > LINE * floor
    }
}

#[derive(Debug, Default)]
pub(super) struct Surveyor {
    powers: Vec<f32>,
    channel: Vec<f32>,
    centre: Vec<f32>,
}

impl Surveyor {
    /// Surveys some `segments` of the sum of `parts`.
    pub fn survey(
        &mut self,
        plan: &Plan,
        cells: &mut Cells,
        parts: [&[Complex32]; 2],
        segments: &[usize],
    ) -> Option<Survey> {
        segments.first()?;
        // A chirp leaves cells free in a short transform, and a comb in a long one.
        let [short, long] = [&plan.stfts[1], plan.stfts.last()?]
            .map(|stft| self.survey_with(plan, cells, stft, parts, segments));
        Some(Survey {
            floor: short.floor.min(long.floor),
            centre: long.centre.and(short.centre),
            peak: long.peak,
        })
    }

    fn survey_with(
        &mut self,
        plan: &Plan,
        cells: &mut Cells,
        stft: &Stft,
        parts: [&[Complex32]; 2],
        segments: &[usize],
    ) -> Survey {
        let bins_within = |chip_rates: f64| {
            ((chip_rates / plan.chip).min(PASSBAND) * stft.size() as f64) as usize
        };
        let (channel, centre) = (bins_within(0.5), bins_within(CENTRE_BAND));
        let mut peaks = [0.0f32; SURVEYED_SEGMENTS];
        self.channel.clear();
        self.centre.clear();
        for (&segment, peak) in segments.iter().zip(&mut peaks) {
            cells.load(plan.kernels, parts, (segment * SEGMENT) as isize, stft.hop());
            cells.measure(plan.kernels, stft, &mut self.powers);
            // The bits of positive floats are ordered as they are, and their maximum vectorizes.
            *peak = f32::from_bits(self.powers.iter().fold(0, |bits, x| bits.max(x.to_bits())));
            for frame in self.powers.chunks_exact(stft.size()) {
                for (kept, bins) in [(&mut self.channel, channel), (&mut self.centre, centre)] {
                    // Smoothing has made neighbors alike.
                    let both_sides = frame[..=bins].iter().chain(&frame[frame.len() - bins..]);
                    kept.extend(both_sides.step_by(2));
                }
            }
        }
        let peaks = &mut peaks[..segments.len()];
        peaks.sort_unstable_by(f32::total_cmp);
        let (level, share) = unoccupied(&mut self.centre);
        Survey {
            floor: unoccupied(&mut self.channel).0,
            centre: (share > WHITE_SHARE).then_some(level),
            peak: peaks[peaks.len() / 4],
        }
    }
}

/// The mean of the noise among these cells, and the share of them that hold no more, by forward consecutive
/// mean excision (FCME).
fn unoccupied(powers: &mut [f32]) -> (f32, f32) {
    const PASSES: usize = 3;
    let rank = (QUIET_QUANTILE * powers.len() as f64) as usize;
    let mut level = *powers.select_nth_unstable_by_key(rank, |x| x.to_bits()).1 / QUANTILE_OVER_MEAN;
    let mut count = 0.0;
    for _ in 0..PASSES {
        let mut lanes = [[0.0f32; 8]; 2];
        for powers in powers.chunks(8) {
            for (lane, &power) in powers.iter().enumerate() {
                let kept = f32::from(u8::from(power <= OCCUPIED * level));
                lanes[0][lane] += kept;
                lanes[1][lane] += kept * power;
            }
        }
        let sum: f32;
        [count, sum] = lanes.map(|lanes| lanes.iter().sum());
        level = sum / count / UNOCCUPIED_OVER_MEAN;
    }
    (level, count / powers.len() as f32)
}

//! Measures the spectrum of a block's quietest segments, to find the noise floor under continuous
//! interference and the passband of the radio's filter.

use num_complex::Complex32;

use super::cells::Cells;
use crate::math::quantile::quiet_quantile;
use crate::plan::spectrum::{SEGMENT, Stft};
use crate::plan::{PASSBAND, Plan};

/// The cells of this many segments give the floor to within 3 %.
const SURVEYED_SEGMENTS: usize = 8;
/// The floor is averaged over cells up to this many times its level. A higher limit would let in the skirts of
/// interferers.
const EXCISION: f32 = 1.6;
/// For noise, the quiet quantile over the mean, and the mean of the cells below `EXCISION` over the mean.
/// Derived.
const QUANTILE_OVER_MEAN: f32 = 0.45;
const KEPT_OVER_MEAN: f32 = 0.86;
/// A receiver's filter is flat for this much of the chip rate either side of the channel's centre. A
/// narrower hump is treated as interference.
const CENTRE_BAND: f64 = 0.14;
/// The filter counts as narrow if the channel's edges get less than this share of the noise at the centre.
const NARROW_EDGE: f32 = 0.25;
/// A bin with this many times the mean power is a line. Derived: beacons reach 4, and a tone 15 dB under
/// the noise has 11.
const LINE: f32 = 6.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Survey {
    /// The power of the channel's unoccupied cells, and the segments that it was measured in.
    pub floor: f64,
    pub segments: usize,
    /// The share of a beacon's band that the receiver's filter passes, if that is narrow.
    pub passband: Option<f64>,
    /// The power of the strongest line, or zero.
    pub line: f32,
}

#[derive(Debug, Default)]
pub(super) struct Surveyor {
    /// Segments with their energies, quietest first.
    segments: Vec<(f32, usize)>,
    powers: Vec<f32>,
    /// The mean spectrum, in which each segment counts alike. Its mean is one.
    shape: Vec<f32>,
    channel: Vec<f32>,
    centre: Vec<f32>,
}

impl Surveyor {
    /// Surveys `samples`, in the quietest of these segments, each of which has its energy.
    pub fn survey(
        &mut self,
        plan: &Plan,
        cells: &mut Cells,
        samples: &[Complex32],
        segments: impl Iterator<Item = (f32, usize)>,
    ) -> Option<Survey> {
        self.segments.clear();
        self.segments.extend(segments);
        (self.segments).sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        self.segments.truncate(SURVEYED_SEGMENTS);
        let quietest = self.segments.first()?.0 / SEGMENT as f32;
        let (mut floor, mut passband, mut is_noise) = (f32::INFINITY, None, true);
        // A chirp leaves cells free in a short transform, and a comb in a long one.
        for (index, stft) in plan.stfts.iter().enumerate().skip(1) {
            self.measure(plan, cells, stft, samples);
            if index == 1 {
                passband = self.narrow_filter(plan, stft);
            }
            floor = floor.min(unoccupied(&mut self.channel).0);
            // Longer frames reach into the segments beside, which are seldom quiet too.
            is_noise &= passband.is_some()
                && (stft.size() > SEGMENT || unoccupied(&mut self.centre).1 > 0.45);
        }
        let peak = self.shape.iter().copied().fold(0.0, f32::max);
        Some(Survey {
            floor: f64::from(floor),
            segments: self.segments.len(),
            passband: passband.filter(|_| is_noise),
            line: if peak > LINE { peak * quietest } else { 0.0 },
        })
    }

    fn measure(&mut self, plan: &Plan, cells: &mut Cells, stft: &Stft, samples: &[Complex32]) {
        let (channel, centre) = (bins(plan, stft, 0.5), bins(plan, stft, CENTRE_BAND));
        self.channel.clear();
        self.centre.clear();
        self.shape.clear();
        self.shape.resize(stft.size(), 0.0);
        for &(_, segment) in &self.segments {
            let source = (samples, (segment * SEGMENT) as isize);
            cells.measure(plan.kernels, stft, source, &mut self.powers);
            let total = plan.kernels.sum(&self.powers).max(f32::MIN_POSITIVE);
            let scale = (stft.size() as f32 / self.segments.len() as f32) / total;
            for frame in self.powers.chunks_exact(stft.size()) {
                (self.shape.iter_mut().zip(frame)).for_each(|(sum, power)| *sum += scale * power);
            }
            // Smoothing has correlated adjacent frames, so take every other one.
            for frame in self.powers.chunks_exact(stft.size()).step_by(2) {
                for (kept, bins) in [(&mut self.channel, channel), (&mut self.centre, centre)] {
                    kept.extend_from_slice(&frame[..=bins]);
                    kept.extend_from_slice(&frame[frame.len() - bins..]);
                }
            }
        }
    }

    /// The passband, if the spectrum is flat at the centre and low at both edges.
    fn narrow_filter(&self, plan: &Plan, stft: &Stft) -> Option<f64> {
        let (edge, centre, size) = (
            bins(plan, stft, 0.45),
            bins(plan, stft, CENTRE_BAND),
            stft.size(),
        );
        let middle = self.shape[..=centre]
            .iter()
            .chain(&self.shape[size - centre..])
            .copied();
        let level = middle.clone().sum::<f32>() / (2 * centre + 1) as f32;
        let is_flat = middle
            .clone()
            .all(|power| (0.6..1.5).contains(&(power / level)));
        let is_low = self.shape[edge].max(self.shape[(size - edge) % size]) < NARROW_EDGE * level;
        let passed = self
            .shape
            .iter()
            .zip(&stft.spectrum.beacon)
            .map(|(power, share)| power.min(level) * share);
        (is_flat && is_low).then(|| f64::from(passed.sum::<f32>() / level))
    }
}

/// The bins in so many chip rates, as far as the resampler leaves them untouched.
fn bins(plan: &Plan, stft: &Stft, chip_rates: f64) -> usize {
    ((chip_rates / plan.chip).min(PASSBAND) * stft.size() as f64) as usize
}

/// The mean of the noise among these cells, and the share of them that hold no more, by forward consecutive
/// mean excision (FCME).
fn unoccupied(powers: &mut [f32]) -> (f32, f32) {
    const PASSES: usize = 2;
    let mut level = quiet_quantile(powers) / QUANTILE_OVER_MEAN;
    let mut count = 0.0;
    for _ in 0..PASSES {
        let mut lanes = [[0.0f32; 8]; 2];
        for powers in powers.as_chunks::<8>().0 {
            for (lane, &power) in powers.iter().enumerate() {
                let kept = f32::from(u8::from(power <= EXCISION * level));
                lanes[0][lane] += kept;
                lanes[1][lane] += kept * power;
            }
        }
        let sum: f32;
        [count, sum] = lanes.map(|lanes| lanes.iter().sum());
        level = sum / count.max(1.0) / KEPT_OVER_MEAN;
    }
    (level, count / powers.len() as f32)
}

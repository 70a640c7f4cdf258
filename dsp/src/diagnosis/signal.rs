//! Blind estimates of a clip's bursts: CFO, chip length, code period, repeats and modulation index.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::levels::BURST_RATIO;
use crate::air::beacon::{Arrival, Beacon};
use crate::air::profile::{Modulation, Profile};
use crate::math::fourier::Fourier;
use crate::math::kernels::Kernels;
use crate::plan::settings::Input;

/// This many loud parts of the clip are measured, each half a period long and at least `MIN_PART_CHIPS`. They
/// have equal weight, so that neither one node nor one burst's message bits dominate.
const PARTS: usize = 40;
const MIN_PART_CHIPS: f64 = 48.0;
/// Periods are looked for up to four of the profile's beacons, within these bounds in samples.
const LAGS: std::ops::RangeInclusive<f64> = 4096.0..=131_072.0;
/// The autocorrelation of root-raised-cosine chips falls to this at half a chip. Derived.
const HALF_CHIP_CORRELATION: f32 = 0.62;
/// The shortest code has this many half chips in a period, less some margin.
const MIN_HALF_CHIPS: f64 = 16.0;
/// A peak this far above the other lags is significant. Derived: it is eight standard deviations.
const MIN_PEAK: f32 = 0.09;
/// The period is the first peak with this share of the highest, since the highest may be at the slot length.
/// Derived: a burst of two periods gives a half.
const FIRST_PEAK_SHARE: f32 = 0.4;
/// Two stretches of so many chips are the same signal if they correlate by this much.
const COMPARED_CHIPS: f64 = 24.0;
const SAME_SIGNAL: f32 = 0.75;
/// Collisions shorten a count of repeats, so take the highest count on which this many parts agree.
const AGREEING_PARTS: usize = 4;
/// A modulation index is read where the power is this far above the noise, and the envelope's power varies by
/// no more than this beyond what the noise adds.
const INDEX_SNR: f32 = 10.0;
const ENVELOPE_VARIANCE: f32 = 0.03;

#[derive(Clone, Copy, Debug)]
pub(super) struct Signal {
    /// From the centre of the samples.
    pub carrier_hz: f64,
    /// The chip length, assuming root-raised-cosine pulses.
    pub chip_s: f64,
    pub period_s: Option<f64>,
    /// The periods in one of its bursts.
    pub repeats: Option<u32>,
    /// The index, assuming the profile's chip rate and Gaussian filter. `None` unless the envelope is constant.
    pub modulation_index: Option<f64>,
}

/// Stretches of a clip that stand out of its noise.
pub(super) struct Parts<'a> {
    clip: &'a [Complex32],
    starts: Vec<usize>,
    length: usize,
    noise: f32,
    kernels: Kernels,
}

impl<'a> Parts<'a> {
    /// Picks parts evenly from the louder half of those above the noise. The `clip` has no DC.
    pub fn of(profile: &Profile, input: &Input, clip: &'a [Complex32], noise: f32) -> Self {
        let chips = (f64::from(profile.period_chips()) / 2.0).max(MIN_PART_CHIPS);
        let length = (chips * input.sample_rate / profile.chip_rate).min(LAGS.end() / 4.0) as usize;
        let kernels = Kernels::best();
        let powers = (clip.chunks_exact(length)).map(|part| kernels.energy(part) / length as f32);
        let mut loud = Vec::from_iter(
            powers
                .enumerate()
                .filter(|(_, power)| *power > BURST_RATIO * noise),
        );
        loud.sort_by(|a, b| b.1.total_cmp(&a.1));
        let step = (loud.len() / (2 * PARTS)).max(1);
        let starts = loud
            .iter()
            .step_by(step)
            .take(PARTS)
            .map(|(index, _)| index * length);
        Self {
            clip,
            starts: starts.collect(),
            length,
            noise,
            kernels,
        }
    }

    fn each(&self) -> impl Iterator<Item = &'a [Complex32]> {
        (self.starts.iter()).map(|&start| &self.clip[start..][..self.length])
    }

    /// By lag, the mean magnitude of each part's normalized correlation with the samples that follow it.
    fn correlations(&self, fourier: &Fourier) -> Vec<f32> {
        let size = fourier.size();
        let mut sums = vec![0.0; size - self.length];
        let (mut own, mut later, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
        for (&start, part) in self.starts.iter().zip(self.each()) {
            let following = &self.clip[start..self.clip.len().min(start + size)];
            for (bins, samples) in [(&mut own, part), (&mut later, following)] {
                bins.clear();
                bins.extend_from_slice(samples);
                bins.resize(size, Complex32::ZERO);
                fourier.forward(bins, &mut scratch);
            }
            let energy = self.kernels.energy(part);
            let scale = (energy * size as f32).recip();
            (later.iter_mut().zip(&own)).for_each(|(bin, own)| *bin *= own.conj() * scale);
            fourier.inverse(&mut later, &mut scratch);
            let mut under = f64::from(energy);
            let sliding = following.iter().zip(&following[self.length..]);
            for ((sum, product), (leaving, entering)) in sums.iter_mut().zip(&later).zip(sliding) {
                *sum += (product.norm_sqr() * (energy / under as f32).clamp(0.0, 1.0)).sqrt();
                under += f64::from(entering.norm_sqr()) - f64::from(leaving.norm_sqr());
            }
        }
        sums.iter()
            .map(|sum| sum / self.starts.len() as f32)
            .collect()
    }

    /// The number of consecutive periods in which a part repeats: the highest count that enough parts agree on.
    fn repeats(&self, period: f64, compared: usize) -> Option<u32> {
        let count = |&start: &usize| {
            let own = &self.clip[start..][..compared];
            let comes_back = |periods: f64| {
                let first =
                    usize::try_from((start as f64 + periods * period).round() as i64).ok()?;
                let other = self.clip.get(first..first + compared)?;
                let energies = [own, other].map(|samples| self.kernels.energy(samples).sqrt());
                (self.kernels.dot(own, other).norm() > SAME_SIGNAL * energies[0] * energies[1])
                    .then_some(())
            };
            let run = |sign: f64| {
                (1..=256)
                    .map_while(|periods| comes_back(sign * f64::from(periods)))
                    .count()
            };
            1 + run(1.0) + run(-1.0)
        };
        let mut counts = Vec::from_iter(self.starts.iter().map(count).filter(|&count| count > 1));
        counts.sort_unstable();
        let agreed = counts
            .chunk_by(|a, b| a == b)
            .rfind(|same| same.len() >= AGREEING_PARTS)?;
        Some(agreed[0] as u32)
    }

    /// Phase steps are proportional to the index, so they are compared with those of a reference beacon at h = 0.5.
    fn modulation_index(&self, profile: &Profile, input: &Input) -> Option<f64> {
        let lag = (input.sample_rate / profile.chip_rate / 2.0)
            .round()
            .max(1.0) as usize;
        let variance = |part: &[Complex32]| {
            let mean = self.kernels.dot(&part[..part.len() - lag], &part[lag..]);
            let steps = part
                .iter()
                .zip(&part[lag..])
                .map(|(a, b)| (b * (a * mean).conj()).arg());
            steps.map(|step| step * step).sum::<f32>() / (part.len() - lag) as f32
        };
        let of_part = |part: &[Complex32]| {
            let power = self.kernels.energy(part) / part.len() as f32;
            let scatter = part.iter().map(|x| (x.norm_sqr() / power - 1.0).powi(2));
            let noise = self.noise / power;
            let is_constant =
                scatter.sum::<f32>() / (part.len() as f32) < 2.0 * noise + ENVELOPE_VARIANCE;
            (is_constant && INDEX_SNR * noise < 1.0).then(|| variance(part) - noise)
        };
        let mut variances = Vec::from_iter(self.each().filter_map(of_part));
        variances.sort_by(f32::total_cmp);
        let measured = *variances.get(variances.len() / 2)?;
        let reference = Profile {
            modulation: Modulation::Gfsk,
            modulation_index: 0.5,
            ..profile.clone()
        };
        let mut beacon = vec![
            Complex32::ZERO;
            (beacon_s(profile) * input.sample_rate).min(*LAGS.start()) as usize
        ];
        let arrival = Arrival::new(0.0, 0.0, Complex32::ONE);
        (Beacon::new(&reference, 1).ok()?).add_to(&mut beacon, input.sample_rate, &arrival);
        (beacon.len() > lag).then(|| 0.5 * f64::from(measured / variance(&beacon)).sqrt())
    }
}

pub(super) fn beacon_s(profile: &Profile) -> f64 {
    f64::from(profile.beacon_chips()) / profile.chip_rate
}

impl Signal {
    pub fn measure(profile: &Profile, input: &Input, parts: &Parts) -> Option<Self> {
        let lags = (4.0 * beacon_s(profile) * input.sample_rate).clamp(*LAGS.start(), *LAGS.end());
        let correlations =
            parts.correlations(&Fourier::of_at_least((lags as usize).max(2 * parts.length)));
        let noise =
            |part: &[Complex32]| parts.noise * part.len() as f32 / parts.kernels.energy(part);
        let level = HALF_CHIP_CORRELATION
            * (1.0 - parts.each().map(noise).sum::<f32>() / parts.starts.len() as f32);
        let below = correlations.iter().position(|&size| size < level)?;
        let before = correlations[below.checked_sub(1)?];
        let half_chip =
            (below - 1) as f64 + f64::from((before - level) / (before - correlations[below]));
        let turn = |part: &[Complex32]| {
            parts.kernels.dot(&part[..part.len() - 1], &part[1..]) / parts.kernels.energy(part)
        };
        let period = first_peak(&correlations, (MIN_HALF_CHIPS * half_chip) as usize);
        let compared = ((COMPARED_CHIPS * 2.0 * half_chip) as usize).min(parts.length);
        Some(Self {
            carrier_hz: f64::from(parts.each().map(turn).sum::<Complex32>().arg()) / TAU
                * input.sample_rate,
            chip_s: 2.0 * half_chip / input.sample_rate,
            repeats: period.and_then(|period| parts.repeats(period, compared)),
            period_s: period.map(|samples| samples / input.sample_rate),
            modulation_index: parts.modulation_index(profile, input),
        })
    }
}

/// The lag of the first high peak from `shortest` on, interpolated between samples.
fn first_peak(correlations: &[f32], shortest: usize) -> Option<f64> {
    let mut sizes = correlations
        .get(shortest..)
        .filter(|sizes| !sizes.is_empty())?
        .to_vec();
    let highest = sizes.iter().copied().fold(0.0, f32::max);
    let middle = sizes.len() / 2;
    let usual = *sizes.select_nth_unstable_by(middle, f32::total_cmp).1;
    let needed = usual + MIN_PEAK.max(FIRST_PEAK_SHARE * (highest - usual));
    let mut around = correlations.windows(3).enumerate().skip(shortest);
    let (first, peak) = around.find(|(_, three)| three[1] > needed.max(three[0]).max(three[2]))?;
    let late = (peak[2] - peak[0]) / (2.0 * (2.0 * peak[1] - peak[0] - peak[2]));
    Some((first + 1) as f64 + f64::from(late))
}

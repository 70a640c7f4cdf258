//! The spectra of a clip's noise and bursts, which show the radio's filter and the senders' pulse shape.

use std::f32::consts::PI;
use std::ops::Range;

use num_complex::Complex32;

use super::levels::{BURST_RATIO, WINDOW};
use crate::air::profile::{Modulation, Profile, Pulse};
use crate::math::fourier::Fourier;
use crate::math::kernels::Kernels;
use crate::plan::settings::Input;

/// The number of stretches averaged for the noise spectrum, and at most for the burst spectrum.
const STRETCHES: usize = 24;
/// In chip rates from the channel's centre: its middle, and where a beacon still has nearly its full density.
const MIDDLE: Range<f64> = 0.0..0.1;
const SHOULDER: Range<f64> = 0.3..0.4;
/// A filter is much too narrow if both shoulders are this far down.
const NARROW: f32 = 0.1;
/// Gaussian noise has a kurtosis of 2. A carrier, which could be mistaken for narrowly filtered noise, has 1.
const MIN_NOISE_KURTOSIS: f32 = 1.6;
/// Rectangular chips have over 1 % of their power here, and shaped ones under 0.1 %, amplifier and all. Derived.
const SIDELOBE: Range<f64> = 0.72..1.0;
const SIDELOBE_SHARE: f32 = 0.004;

pub(super) struct Spectra {
    noise: Vec<f32>,
    noise_kurtosis: f32,
    /// The bursts' spectrum, less the noise. `None` if there are no bursts.
    bursts: Option<Vec<f32>>,
    /// Each bin's offset from the channel's centre, in chip rates.
    offsets: Vec<f64>,
}

impl Spectra {
    /// `None` unless the samples resolve the channel. The `clip` has no DC.
    pub fn measure(
        profile: &Profile,
        input: &Input,
        clip: &[Complex32],
        quiet: f32,
    ) -> Option<Self> {
        let (kernels, fourier) = (Kernels::best(), Fourier::of_at_least(WINDOW));
        let mut stretches = Vec::from_iter(
            (clip.chunks_exact(WINDOW))
                .map(|stretch| (kernels.energy(stretch) / WINDOW as f32, stretch)),
        );
        stretches.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (calm, loud) = stretches
            .split_at(stretches.partition_point(|(power, _)| *power <= BURST_RATIO * quiet));
        let window: [f32; WINDOW] =
            std::array::from_fn(|n| (PI * n as f32 / WINDOW as f32).sin().powi(2));
        let mean = |stretches: &[(f32, &[Complex32])]| {
            let (mut sums, mut scratch) = (vec![0.0; WINDOW], Vec::new());
            for (_, stretch) in stretches {
                let mut bins: [Complex32; WINDOW] = std::array::from_fn(|n| stretch[n] * window[n]);
                fourier.forward(&mut bins, &mut scratch);
                (sums.iter_mut().zip(bins))
                    .for_each(|(sum, bin)| *sum += bin.norm_sqr() / stretches.len() as f32);
            }
            sums
        };
        let calm = calm.get(..STRETCHES).filter(|calm| calm[0].0 > 0.0)?;
        let noise = mean(calm);
        let loud = &loud[loud.len().saturating_sub(STRETCHES)..];
        let fourth = |(power, stretch): &(f32, &[Complex32])| {
            stretch
                .iter()
                .map(|x| (x.norm_sqr() / power).powi(2))
                .sum::<f32>()
        };
        let offset = |bin: usize| {
            let cycles = bin as f64 / WINDOW as f64 - input.offset_hz / input.sample_rate;
            (cycles - cycles.round()) * input.sample_rate / profile.chip_rate
        };
        let is_resolved =
            !input.real && input.sample_rate / profile.chip_rate < 0.05 * WINDOW as f64;
        is_resolved.then(|| Self {
            noise_kurtosis: calm.iter().map(fourth).sum::<f32>() / (STRETCHES * WINDOW) as f32,
            bursts: (!loud.is_empty()).then(|| {
                mean(loud)
                    .iter()
                    .zip(&noise)
                    .map(|(all, noise)| all - noise)
                    .collect()
            }),
            noise,
            offsets: (0..WINDOW).map(offset).collect(),
        })
    }

    /// The bins of a band on one `side` of the centre.
    fn band(&self, spectrum: &[f32], band: Range<f64>, side: f64) -> Vec<f32> {
        let bins = spectrum.iter().zip(&self.offsets);
        let within = bins.filter(|(_, offset)| band.contains(&(side * *offset)));
        within.map(|(density, _)| *density).collect()
    }

    fn median(&self, spectrum: &[f32], band: Range<f64>, side: f64) -> f32 {
        let mut bins = self.band(spectrum, band, side);
        bins.sort_by(f32::total_cmp);
        bins.get(bins.len() / 2).copied().unwrap_or(f32::NAN)
    }

    /// The width in chip rates over which the noise stays within 6 dB, if it and the bursts are cut off well inside
    /// the beacons' band.
    pub fn narrow_passband(&self) -> Option<f64> {
        let middle = |spectrum: &[f32]| {
            self.median(spectrum, MIDDLE, 1.0)
                .min(self.median(spectrum, MIDDLE, -1.0))
        };
        let is_cut = |spectrum: &[f32]| {
            [1.0, -1.0]
                .map(|side| self.median(spectrum, SHOULDER, side) < NARROW * middle(spectrum))
                == [true; 2]
        };
        let is_narrow = self.noise_kurtosis > MIN_NOISE_KURTOSIS
            && is_cut(&self.noise)
            && self.bursts.as_deref().is_none_or(is_cut);
        let lowest = middle(&self.noise) / 4.0;
        let passed = self
            .noise
            .iter()
            .filter(|&&density| density > lowest)
            .count();
        is_narrow.then(|| {
            passed as f64
                * (self.offsets[1] - self.offsets[0])
                    .abs()
                    .min((self.offsets[2] - self.offsets[1]).abs())
        })
    }

    /// Whether the bursts' sidelobes suggest a pulse shape other than the profile's.
    pub fn suggests_other_pulse(&self, profile: &Profile) -> bool {
        let Some(bursts) = self
            .bursts
            .as_deref()
            .filter(|_| profile.modulation == Modulation::Psk)
        else {
            return false;
        };
        let both_sides = |band: Range<f64>| {
            [1.0, -1.0]
                .map(|side| self.band(bursts, band.clone(), side))
                .concat()
        };
        let (lobes, all) = (both_sides(SIDELOBE), both_sides(0.0..SIDELOBE.end));
        let has_lobes = lobes.iter().sum::<f32>() > SIDELOBE_SHARE * all.iter().sum::<f32>();
        !lobes.is_empty() && has_lobes != (profile.pulse == Pulse::Rect)
    }
}

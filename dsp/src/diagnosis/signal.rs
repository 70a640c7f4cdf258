//! The carrier, bandwidth, period and length of a clip's strongest signals, from their autocorrelation.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rustfft::FftPlanner;

use super::levels::{BURST_RATIO, STRETCH};
use crate::air::profile::Profile;
use crate::settings::Input;

/// The loudest segments are measured: so many, each of about four bursts within these bounds in samples.
const SEGMENTS: usize = 8;
const SEGMENT_SAMPLES: std::ops::RangeInclusive<f64> = 8192.0..=131_072.0;
/// The autocorrelation of root-raised-cosine chips falls to this at half a chip. Derived.
const HALF_CHIP_CORRELATION: f32 = 0.62;
/// A burst of two periods correlates by a half at one period. Below this, nothing repeats.
const LEAST_REPETITION: f32 = 0.25;
/// Later peaks are followed down to this share of the first. Lower ones may be other nodes'. Empirical.
const LOWEST_PEAK: f32 = 0.25;
/// The shortest code has this many half chips in a period, less some margin.
const FEWEST_HALF_CHIPS: f64 = 16.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Signal {
    /// From the centre of the samples.
    pub carrier_hz: f64,
    /// How long its chips would be, were they root raised cosines.
    pub chip_s: f64,
    pub period_s: Option<f64>,
    /// The periods in one of its bursts.
    pub repeats: u32,
}

impl Signal {
    pub fn measure(
        profile: &Profile,
        input: &Input,
        clip: &[Complex32],
        noise_power: f32,
    ) -> Option<Self> {
        let wanted = (4.0 * profile.burst_s() * input.sample_rate)
            .clamp(*SEGMENT_SAMPLES.start(), *SEGMENT_SAMPLES.end());
        let length = (wanted as usize).next_power_of_two();
        let mean = clip.iter().sum::<Complex32>() / clip.len() as f32;
        let energy =
            |segment: &[Complex32]| segment.iter().map(|x| (x - mean).norm_sqr()).sum::<f32>();
        let mut segments: Vec<_> = clip
            .chunks(length)
            .map(|segment| (energy(segment), segment))
            .collect();
        segments.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));

        let mut planner = FftPlanner::new();
        let (forward, inverse) = (
            planner.plan_fft_forward(2 * length),
            planner.plan_fft_inverse(2 * length),
        );
        // Nodes differ in carrier, so only magnitudes add up at a long lag.
        let (mut magnitudes, mut turn) = (vec![0.0; length], Complex32::ZERO);
        for (_, segment) in segments.into_iter().take(SEGMENTS) {
            let mut bins: Vec<Complex32> = segment.iter().map(|x| x - mean).collect();
            // Noise would dilute a short burst.
            let mut noise = 0.0;
            for stretch in bins.chunks_mut(STRETCH) {
                let quiet = noise_power * stretch.len() as f32;
                match stretch.iter().map(Complex32::norm_sqr).sum::<f32>() > BURST_RATIO * quiet {
                    true => noise += quiet,
                    false => stretch.fill(Complex32::ZERO),
                }
            }
            bins.resize(2 * length, Complex32::ZERO);
            forward.process(&mut bins);
            bins.iter_mut().for_each(|bin| *bin = bin.norm_sqr().into());
            inverse.process(&mut bins);
            bins[0] -= noise * (2 * length) as f32;
            turn += bins[1];
            magnitudes
                .iter_mut()
                .zip(&bins)
                .for_each(|(sum, bin)| *sum += bin.norm());
        }
        let level = HALF_CHIP_CORRELATION * magnitudes[0];
        let below = magnitudes.iter().position(|&magnitude| magnitude < level)?;
        let before = magnitudes[below.checked_sub(1)?];
        let half_chip =
            (below - 1) as f64 + f64::from((before - level) / (before - magnitudes[below]));
        // A payload does not repeat.
        let least = LEAST_REPETITION * profile.beacon_chips() as f32 / profile.burst_chips() as f32;
        let period = repetition(&magnitudes, (FEWEST_HALF_CHIPS * half_chip) as usize, least);
        Some(Self {
            carrier_hz: f64::from(turn.arg()) / TAU * input.sample_rate,
            chip_s: 2.0 * half_chip / input.sample_rate,
            repeats: period.map_or(1, |period| repeats(&magnitudes, period)),
            period_s: period.map(|samples| samples / input.sample_rate),
        })
    }
}

/// The lag of the highest peak from `shortest` on, between samples, if it has the `least` share of the power.
fn repetition(magnitudes: &[f32], shortest: usize, least: f32) -> Option<f64> {
    let around = magnitudes.windows(3).enumerate().skip(shortest);
    let (first, peak) = around.max_by(|a, b| a.1[1].total_cmp(&b.1[1]))?;
    let late = (peak[2] - peak[0]) / (2.0 * (2.0 * peak[1] - peak[0] - peak[2]));
    (peak[1] > least * magnitudes[0] && late.abs() <= 1.0)
        .then(|| (first + 1) as f64 + f64::from(late))
}

/// The peak at k periods of a burst of R is in proportion to R - k, so a line through them meets zero at R.
fn repeats(magnitudes: &[f32], period: f64) -> u32 {
    let peak_at = |periods: u32| {
        let lag = (f64::from(periods) * period) as usize;
        let around = magnitudes.get(lag.saturating_sub(1)..lag + 3)?;
        around.iter().copied().reduce(f32::max)
    };
    let first = peak_at(1).unwrap_or(0.0);
    let later = (2..).map_while(|periods| Some((periods, peak_at(periods)? / first)));
    match later.take_while(|&(_, share)| share > LOWEST_PEAK).last() {
        Some((periods, share)) => {
            1 + ((periods - 1) as f32 / (1.0 - share).max(0.01)).round() as u32
        }
        None => 2,
    }
}

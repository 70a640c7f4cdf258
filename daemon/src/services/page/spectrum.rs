//! The spectrum of the scope's frames.

use std::f64::consts::PI;

use num_complex::Complex64;
use rustfft::FftPlanner;
use serde::Serialize;

use crate::status::scope::{FRAME_SAMPLES, Frames};

/// Stands for silence, which has no logarithm.
const FLOOR_DBFS: f64 = -200.0;
/// The noise bandwidth of a Hann window.
const HANN_BINS: f64 = 1.5;

/// Bins run up from minus half the sample rate. A full-scale tone reads 0 dBFS.
#[derive(Debug, Serialize)]
pub struct Spectrum {
    sample_rate: f64,
    offset_hz: f64,
    resolution_hz: f64,
    mean_dbfs: Vec<f64>,
    peak_dbfs: Vec<f64>,
}

impl Spectrum {
    /// `None` unless some frame holds only numbers.
    pub fn of(scope: &Frames) -> Option<Self> {
        let fft = FftPlanner::new().plan_fft_forward(FRAME_SAMPLES);
        let window = hann();
        let (mut sum, mut peak) = ([0.0; FRAME_SAMPLES], [0.0; FRAME_SAMPLES]);
        let mut count = 0_u32;
        let frames = scope.frames.iter();
        for frame in frames.filter(|frame| frame.iter().all(|sample| sample.is_finite())) {
            let mut bins: [Complex64; FRAME_SAMPLES] = std::array::from_fn(|n| {
                Complex64::new(frame[n].re.into(), frame[n].im.into()) * window[n]
            });
            fft.process(&mut bins);
            bins.rotate_left(FRAME_SAMPLES / 2);
            for (n, bin) in bins.iter().enumerate() {
                sum[n] += bin.norm_sqr();
                peak[n] = bin.norm_sqr().max(peak[n]);
            }
            count += 1;
        }
        (count > 0).then(|| Self {
            sample_rate: scope.sample_rate,
            offset_hz: scope.offset_hz,
            resolution_hz: HANN_BINS * scope.sample_rate / FRAME_SAMPLES as f64,
            mean_dbfs: sum.map(|sum| dbfs(sum / f64::from(count))).into(),
            peak_dbfs: peak.map(dbfs).into(),
        })
    }
}

/// Its weights add up to one.
fn hann() -> [f64; FRAME_SAMPLES] {
    let length = FRAME_SAMPLES as f64;
    std::array::from_fn(|n| (PI * n as f64 / length).sin().powi(2) * 2.0 / length)
}

/// In tenths, which keeps the answer short.
fn dbfs(power: f64) -> f64 {
    ((100.0 * power.log10()).round() / 10.0).max(FLOOR_DBFS)
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    type Frame = [Complex32; FRAME_SAMPLES];

    /// Bins are 1 kHz apart.
    fn spectrum(frames: impl IntoIterator<Item = Frame>) -> Option<Spectrum> {
        Spectrum::of(&Frames {
            sample_rate: 512e3,
            offset_hz: 0.0,
            frames: frames.into_iter().collect(),
        })
    }

    fn tone(amplitude: f32, hz: f64) -> Frame {
        let phase = |n| (2.0 * PI * (hz * n as f64 / 512e3).fract()) as f32;
        std::array::from_fn(|n| Complex32::from_polar(amplitude, phase(n)))
    }

    #[test]
    fn a_tone_stands_at_its_frequency_and_level() {
        let Spectrum {
            mean_dbfs,
            peak_dbfs,
            ..
        } = spectrum([tone(0.1, -100e3), tone(0.0, 0.0)]).unwrap();
        // Half the time gives 3 dB less, and a Hann window's next bins are 6 dB down.
        assert_eq!(peak_dbfs[155..=157], [-26.0, -20.0, -26.0]);
        assert_eq!(mean_dbfs[155..=157], [-29.0, -23.0, -29.0]);
        assert_eq!(peak_dbfs.iter().filter(|&&db| db > -120.0).count(), 3);
    }

    #[test]
    fn noise_reads_as_its_power_within_the_resolution() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut sample = |_| Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
        let noise = spectrum((0..64).map(|_| std::array::from_fn(&mut sample))).unwrap();
        let expected_db = 10.0 * (2.0 * noise.resolution_hz / 512e3).log10();
        let mean_db = noise.mean_dbfs.iter().sum::<f64>() / 512.0;
        assert!((mean_db - expected_db).abs() < 0.2, "{mean_db}");
    }

    #[test]
    fn any_samples_give_numbers_or_nothing() {
        assert!(spectrum([]).is_none());
        assert!(spectrum([tone(f32::NAN, 0.0), tone(f32::INFINITY, 1e3)]).is_none());
        for amplitude in [0.0, f32::MAX] {
            let levels = spectrum([tone(amplitude, 0.0), tone(f32::NAN, 0.0)]).unwrap();
            assert!(levels.mean_dbfs.iter().all(|db| db.is_finite()));
        }
    }
}

//! Measures how hard the input drives the converter.

use num_complex::Complex32;

const WINDOW_S: f64 = 0.25;
/// Peaks are taken over blocks of this many samples, so that one spike counts for little.
const BLOCK: usize = 128;
/// Eight-bit converters end at 127/128.
const CLIPPING: f32 = 0.98;
/// -30 dBFS: noise that peaks here is well above an eight-bit step, so more gain adds nothing.
const TARGET_NOISE: f32 = 0.03;

/// The input over one window.
#[derive(Debug, Clone, Copy, Default)]
pub struct Level {
    pub clipped_samples: u64,
    samples: u64,
    energy: f64,
    pub peak: f32,
    pub blocks: u32,
    pub clipped_blocks: u32,
    pub noisy_blocks: u32,
}

impl Level {
    /// Adds `samples`. If that completes a window, returns it and starts the next.
    pub fn measure(&mut self, samples: &[Complex32], sample_rate: f64) -> Option<Self> {
        for block in samples.chunks(BLOCK) {
            let (mut peak, mut energy) = (0.0_f32, 0.0);
            for sample in block {
                let size = sample.re.abs().max(sample.im.abs());
                self.clipped_samples += u64::from(size >= CLIPPING);
                peak = peak.max(size);
                energy += sample.re * sample.re + sample.im * sample.im;
            }
            if energy.is_finite() {
                self.energy += f64::from(energy);
            }
            self.peak = self.peak.max(peak);
            self.blocks += 1;
            self.clipped_blocks += u32::from(peak >= CLIPPING);
            self.noisy_blocks += u32::from(peak >= TARGET_NOISE);
        }
        self.samples += samples.len() as u64;
        (self.samples as f64 >= WINDOW_S * sample_rate).then(|| std::mem::take(self))
    }

    /// Mean power, no less than -200 dB.
    pub fn dbfs(&self) -> f64 {
        10.0 * (self.energy / self.samples as f64).max(1e-20).log10()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn level_and_clipping_are_measured() {
        let mut samples = vec![Complex32::new(0.0, 0.1); 1000];
        let level = Level::default().measure(&samples, 4e3).unwrap();
        assert!((level.dbfs() + 20.0).abs() < 1e-3);
        samples[..3].copy_from_slice(&[-1.0, 1.0, f32::NAN].map(Complex32::from));
        let level = Level::default().measure(&samples, 4e3).unwrap();
        assert_eq!((level.clipped_samples, level.dbfs().is_finite()), (2, true));
    }
}

//! Measures how hard the input drives the converter, and steers the gain by it.

use std::ops::RangeInclusive;

use num_complex::Complex32;

const WINDOW_S: f64 = 0.25;
/// Peaks are taken over runs of this many samples, so that one spike counts for little.
const RUN: usize = 128;
/// Eight-bit converters end at 127/128.
const CLIPPING: f32 = 0.98;
/// -18 dBFS: far enough under clipping that a step up cannot call for a step down.
const AMPLE_PEAK: f32 = 0.125;
/// -30 dBFS: noise that peaks here is well above an eight-bit step, so more gain adds nothing.
const AMPLE_NOISE: f32 = 0.03;
const STEP_DOWN_DB: f64 = 6.0;
const STEP_UP_DB: f64 = 3.0;
/// Windows of faint input before the gain rises: a few keep-alives of a strong neighbor.
const PATIENCE: u32 = 16;

/// The input over one window.
#[derive(Debug, Clone, Copy, Default)]
pub struct Level {
    pub clipped_samples: u64,
    samples: u64,
    energy: f64,
    peak: f32,
    runs: u32,
    clipped_runs: u32,
    noisy_runs: u32,
}

impl Level {
    /// Adds `samples`. If that completes a window, returns it and starts the next.
    pub fn measure(&mut self, samples: &[Complex32], sample_rate: f64) -> Option<Self> {
        for run in samples.chunks(RUN) {
            let (mut peak, mut energy) = (0.0_f32, 0.0);
            for sample in run {
                let size = sample.re.abs().max(sample.im.abs());
                self.clipped_samples += u64::from(size >= CLIPPING);
                peak = peak.max(size);
                energy += sample.re * sample.re + sample.im * sample.im;
            }
            if energy.is_finite() {
                self.energy += f64::from(energy);
            }
            self.peak = self.peak.max(peak);
            self.runs += 1;
            self.clipped_runs += u32::from(peak >= CLIPPING);
            self.noisy_runs += u32::from(peak >= AMPLE_NOISE);
        }
        self.samples += samples.len() as u64;
        (self.samples as f64 >= WINDOW_S * sample_rate).then(|| std::mem::take(self))
    }

    /// Mean power, no less than -200 dB.
    pub fn dbfs(&self) -> f64 {
        10.0 * (self.energy / self.samples as f64).max(1e-20).log10()
    }
}

pub struct Agc {
    gain_db: f64,
    range_db: RangeInclusive<f64>,
    /// Windows that must yet be faint before the gain rises.
    wait: u32,
    /// The window after a change still holds samples from before it.
    is_settling: bool,
}

impl Agc {
    pub fn new(gain_db: f64, range_db: RangeInclusive<f64>) -> Self {
        Self {
            gain_db,
            range_db,
            wait: 0,
            is_settling: false,
        }
    }

    /// Returns the gain to change to, if any. Our own burst may clip at any gain, so a window that
    /// `may_hold_own_burst` is judged only by what fills most of it.
    pub fn steer(&mut self, level: &Level, may_hold_own_burst: bool) -> Option<f64> {
        if std::mem::take(&mut self.is_settling) {
            return None;
        }
        let is_most = |runs| 2 * runs > level.runs;
        let (is_clipping, has_ample_peak) = match may_hold_own_burst {
            true => (is_most(level.clipped_runs), false),
            false => (level.clipped_runs > 1, level.peak >= AMPLE_PEAK),
        };
        let is_faint = !has_ample_peak && !is_most(level.noisy_runs);
        self.wait = match is_faint {
            true => self.wait.saturating_sub(1),
            false => PATIENCE,
        };
        let step_db = match (is_clipping, self.wait) {
            (true, _) => -STEP_DOWN_DB,
            (false, 0) => STEP_UP_DB,
            _ => return None,
        };
        let (least_db, most_db) = self.range_db.clone().into_inner();
        let gain_db = (self.gain_db + step_db).max(least_db).min(most_db);
        self.is_settling = gain_db != std::mem::replace(&mut self.gain_db, gain_db);
        self.is_settling.then_some(gain_db)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The gain after each of `windows`, with noise at -80 dBFS and a burst at `burst_dbfs` in a
    /// tenth of the time, both before the gain.
    fn gains(agc: &mut Agc, burst_dbfs: f64, is_own: bool, windows: usize) -> Vec<f64> {
        let mut next_gain = || {
            let heard = |dbfs: f64| 10f64.powf((dbfs + agc.gain_db) / 20.0).min(1.0) as f32;
            let mut samples = vec![Complex32::from(heard(-80.0)); 2500];
            samples[..250].fill(heard(burst_dbfs).into());
            agc.steer(&Level::default().measure(&samples, 1e4).unwrap(), is_own);
            agc.gain_db
        };
        (0..windows).map(|_| next_gain()).collect()
    }

    #[test]
    fn the_gain_settles_under_a_strong_neighbor_and_recovers_when_it_leaves() {
        let mut agc = Agc::new(60.0, 0.0..=70.0);
        let settled = &gains(&mut agc, -20.0, false, 200)[16..];
        assert!(settled.iter().all(|&gain| gain == 18.0), "{settled:?}");
        let recovered = &gains(&mut agc, -80.0, false, 200)[40..];
        assert!(recovered.iter().all(|&gain| gain == 51.0), "{recovered:?}");
    }

    #[test]
    fn our_own_burst_does_not_deafen_us_and_the_range_holds() {
        let mut agc = Agc::new(30.0, 10.0..=40.0);
        assert_eq!(gains(&mut agc, 0.0, true, 50)[49], 40.0);
        assert_eq!(gains(&mut agc, 0.0, false, 50)[49], 10.0);
    }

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

//! Automatic gain control: fast attack on clipping, slow decay on weak input.

use std::ops::RangeInclusive;

use super::level::Level;

/// -18 dBFS: far enough under clipping that a step up cannot call for a step down.
const TARGET_PEAK: f32 = 0.125;
const STEP_DOWN_DB: f64 = 6.0;
const STEP_UP_DB: f64 = 3.0;
/// Windows of weak input before the gain rises: a few keep-alives of a strong neighbor.
const HANG_WINDOWS: u32 = 16;

pub struct Agc {
    gain_db: f64,
    range_db: RangeInclusive<f64>,
    /// -1 where the driver's gain is a reduction, and else 1.
    sense: f64,
    /// How many more windows must be weak before the gain rises.
    hang: u32,
    /// The window after a change still holds samples from before it.
    is_settling: bool,
}

impl Agc {
    pub fn new(gain_db: f64, range_db: RangeInclusive<f64>, is_reduction: bool) -> Self {
        Self {
            gain_db,
            range_db,
            sense: if is_reduction { -1.0 } else { 1.0 },
            hang: 0,
            is_settling: false,
        }
    }

    /// Returns the gain to change to, if any. Our own burst may clip at any gain, so a window that
    /// `may_hold_own_burst` is judged only by what fills most of it.
    pub fn update(&mut self, level: &Level, may_hold_own_burst: bool) -> Option<f64> {
        if std::mem::take(&mut self.is_settling) {
            return None;
        }
        let is_most = |blocks| 2 * blocks > level.blocks;
        let (is_clipping, reaches_target) = match may_hold_own_burst {
            true => (is_most(level.clipped_blocks), false),
            false => (level.clipped_blocks > 1, level.peak >= TARGET_PEAK),
        };
        let is_weak = !reaches_target && !is_most(level.noisy_blocks);
        self.hang = match is_weak {
            true => self.hang.saturating_sub(1),
            false => HANG_WINDOWS,
        };
        let step_db = match (is_clipping, self.hang) {
            (true, _) => -STEP_DOWN_DB,
            (false, 0) => STEP_UP_DB,
            _ => return None,
        };
        let (min_db, max_db) = self.range_db.clone().into_inner();
        let gain_db = (self.gain_db + self.sense * step_db)
            .max(min_db)
            .min(max_db);
        self.is_settling = gain_db != std::mem::replace(&mut self.gain_db, gain_db);
        self.is_settling.then_some(gain_db)
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;

    /// The gain after each of `windows`, with noise at -80 dBFS and a burst at `burst_dbfs` in a
    /// tenth of the time, both before the gain.
    fn gains(agc: &mut Agc, burst_dbfs: f64, is_own: bool, windows: usize) -> Vec<f64> {
        let mut next_gain = || {
            let heard = |dbfs: f64| 10f64.powf((dbfs + agc.gain_db) / 20.0).min(1.0) as f32;
            let mut samples = vec![Complex32::from(heard(-80.0)); 2500];
            samples[..250].fill(heard(burst_dbfs).into());
            agc.update(&Level::default().measure(&samples, 1e4).unwrap(), is_own);
            agc.gain_db
        };
        (0..windows).map(|_| next_gain()).collect()
    }

    #[test]
    fn the_gain_settles_under_a_strong_neighbor_and_recovers_when_it_leaves() {
        let mut agc = Agc::new(60.0, 0.0..=70.0, false);
        let settled = &gains(&mut agc, -20.0, false, 200)[16..];
        assert!(settled.iter().all(|&gain| gain == 18.0), "{settled:?}");
        let recovered = &gains(&mut agc, -80.0, false, 200)[40..];
        assert!(recovered.iter().all(|&gain| gain == 51.0), "{recovered:?}");
    }

    #[test]
    fn our_own_burst_does_not_deafen_us_and_the_range_holds() {
        let mut agc = Agc::new(30.0, 10.0..=40.0, false);
        assert_eq!(gains(&mut agc, 0.0, true, 50)[49], 40.0);
        assert_eq!(gains(&mut agc, 0.0, false, 50)[49], 10.0);
    }
}

//! One neighbor's SNR over time.

use std::collections::VecDeque;

use super::push_within;

const BINS: usize = 60;
pub const MIN_BIN_S: f64 = 1.0;
/// Slow profiles get longer bins, or keep-alives would leave most of them empty.
pub const MIN_BIN_SLOTS: f64 = 200.0;

struct Bin {
    index: u64,
    power: f64,
    bursts: u32,
}

/// The latest bins in which something was heard.
#[derive(Default)]
pub struct Signal(VecDeque<Bin>);

impl Signal {
    pub fn add(&mut self, index: u64, snr_db: f64) {
        let power = 10f64.powf(snr_db / 10.0);
        match self.0.back_mut() {
            Some(bin) if bin.index >= index => {
                bin.power += power;
                bin.bursts += 1;
            }
            _ => {
                let bin = Bin {
                    index,
                    power,
                    bursts: 1,
                };
                push_within(BINS, &mut self.0, bin);
            }
        }
    }

    /// Averaged as powers, as the table does, and rounded to keep a large table's answer small.
    pub fn levels_db(&self, last_index: u64) -> Vec<Option<i16>> {
        let mut levels = vec![None; BINS];
        for bin in &self.0 {
            let age = last_index.checked_sub(bin.index);
            if let Some(age) = age.filter(|&age| age < BINS as u64) {
                let mean = bin.power / f64::from(bin.bursts);
                levels[BINS - 1 - age as usize] = Some((10.0 * mean.log10()).round() as i16);
            }
        }
        levels
    }
}

//! Detects two senders with one id: their bursts alternate between two steady CFOs.
//!
//! Other causes look different. A restart changes the CFO once, motion and temperature move it smoothly, and
//! an echo comes in the same slots as its sender.

use std::time::Duration;

use crate::air::{Air, Burst};

const WINDOW: usize = 32;
/// Each sender needs `MIN_BURSTS` of the window's bursts, and the two must alternate `MIN_TURNS` times. Empirical.
const MIN_BURSTS: usize = 5;
const MIN_TURNS: u32 = 7;
/// Two CFOs are distinct if they are this many cycles per period apart, and `MIN_SPREAD_RATIO` times their
/// own spread.
const MIN_CYCLES: f32 = 0.05;
const MIN_SPREAD_RATIO: f32 = 3.0;
/// Bursts with the same timing may be one sender's multipath, each path with its own Doppler shift, so they
/// need a larger separation.
const MIN_CYCLES_IN_STEP: f32 = 0.3;
/// A fainter burst's CFO estimate may be off by half a cycle per period.
const MIN_SNR_DB: f64 = 14.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Twins {
    /// A ring buffer of the latest CFOs, in cycles per period.
    carriers: [f32; WINDOW],
    count: usize,
    /// A bit for each burst, the latest lowest: whether its CFO jumped enough to suggest another sender.
    jumps: u32,
    last_start: Duration,
}

impl Twins {
    /// Takes a burst, and tells whether the latest show two senders.
    pub fn hear(&mut self, burst: &Burst, air: &Air) -> bool {
        if burst.snr_db < MIN_SNR_DB {
            return false;
        }
        let cycles = (burst.cfo_hz * air.period.as_secs_f64()) as f32;
        let apart = (cycles - self.carriers[(self.count + WINDOW - 1) % WINDOW]).abs();
        let elapsed = burst
            .time
            .abs_diff(std::mem::replace(&mut self.last_start, burst.time));
        let is_in_step = || {
            let slots = air.slots_in(elapsed);
            (slots - slots.round()).abs() < air.slots_in(air.period) / 2.0
        };
        let is_jump =
            self.count > 0 && (apart > MIN_CYCLES_IN_STEP || apart > MIN_CYCLES && !is_in_step());
        self.carriers[self.count % WINDOW] = cycles;
        (self.count, self.jumps) = (self.count + 1, self.jumps << 1 | u32::from(is_jump));
        is_jump && self.jumps.count_ones() >= MIN_TURNS && self.has_two_carriers()
    }

    fn has_two_carriers(&self) -> bool {
        let latest =
            (0..self.count.min(WINDOW)).map(|back| self.carriers[(self.count - 1 - back) % WINDOW]);
        let mut sorted = Vec::from_iter(latest.clone());
        sorted.sort_by(f32::total_cmp);
        let groups = sorted.chunk_by(|a, b| b - a <= MIN_CYCLES);
        let mut groups = Vec::from_iter(groups.filter(|group| group.len() >= MIN_BURSTS));
        groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
        let [one, other, ..] = groups[..] else {
            return false;
        };
        let spread = |group: &[f32]| group[group.len() - 2] - group[1];
        let is_distinct = (one[one.len() / 2] - other[other.len() / 2]).abs()
            > MIN_SPREAD_RATIO * spread(one).max(spread(other));
        // A carrier that wanders from burst to burst leaves many outside any group.
        let is_most = 4 * groups.iter().map(|group| group.len()).sum::<usize>() >= 3 * sorted.len();
        let of = |cycles: f32| {
            [one, other]
                .iter()
                .position(|group| (group[0]..=group[group.len() - 1]).contains(&cycles))
        };
        let senders = Vec::from_iter(latest.filter_map(of));
        let turns = senders.windows(2).filter(|pair| pair[0] != pair[1]).count();
        is_distinct && is_most && turns >= MIN_TURNS as usize
    }
}

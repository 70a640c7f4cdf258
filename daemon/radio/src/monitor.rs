//! What a radio shares with the protocol task and with HTTP.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rollcall_node::SlotClock;
use serde::{Deserialize, Serialize};

use crate::clock::monotonic_s;
use crate::hardware::board::Board;
use crate::hardware::in_use::InUse;

/// At most one interval a slot, for far longer than reports lag behind the air.
const MAX_INTERVALS: usize = 1 << 14;

/// What became of a burst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TxOutcome {
    Confirmed,
    Unconfirmed,
    Late,
    Failed,
}

impl TxOutcome {
    /// In the order of the variants.
    pub const NAMES: [&str; 4] = ["confirmed", "unconfirmed", "late", "failed"];
}

#[derive(Debug, Clone, Default)]
pub struct RadioStats {
    pub is_down: bool,
    /// What last went wrong, even if the radio has opened again since.
    pub last_fault: Option<String>,
    pub reopens: u64,
    pub level_dbfs: Option<f64>,
    pub clipped_samples: u64,
    pub gain_db: Option<f64>,
    /// By [`TxOutcome`].
    pub bursts: [u64; 4],
    /// `None` while the radio is down.
    pub in_use: Option<Arc<InUse>>,
    /// The board that was opened last, which a reload must not forget.
    pub(crate) board: Option<Arc<Board>>,
}

impl RadioStats {
    /// Only the counts and the board, which carry over to the next radio.
    pub fn totals(&self) -> Self {
        Self {
            reopens: self.reopens,
            clipped_samples: self.clipped_samples,
            bursts: self.bursts,
            board: self.board.clone(),
            ..Self::default()
        }
    }
}

#[derive(Debug, Default)]
pub struct RadioState {
    pub stats: RadioStats,
    pub own_bursts: OwnBursts,
    /// The clock as it read at monotonic time zero, while bursts can be sent.
    pub clock: Option<SlotClock>,
}

impl RadioState {
    pub(crate) fn count(&mut self, outcome: TxOutcome, bursts: u64) {
        self.stats.bursts[outcome as usize] += bursts;
    }

    pub fn clock_now(&self) -> Option<SlotClock> {
        self.clock.map(|clock| SlotClock {
            now_s: clock.now_s + monotonic_s(),
            ..clock
        })
    }
}

/// The lock is never held across anything that waits.
#[derive(Debug, Clone, Default)]
pub struct Monitor(Arc<Mutex<RadioState>>);

impl Monitor {
    pub fn lock(&self) -> MutexGuard<'_, RadioState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The intervals of stream time in which we may hear our own bursts.
#[derive(Debug, Default)]
pub struct OwnBursts {
    intervals: VecDeque<Range<f64>>,
    /// The start of an interval whose end is not yet known.
    open_s: Option<f64>,
}

impl OwnBursts {
    pub fn add(&mut self, mut interval: Range<f64>) {
        while let Some(last) = self.intervals.back().filter(|s| s.end >= interval.start) {
            interval = interval.start.min(last.start)..interval.end.max(last.end);
            self.intervals.pop_back();
        }
        self.intervals.push_back(interval);
        if self.intervals.len() > MAX_INTERVALS {
            self.intervals.pop_front();
        }
    }

    pub fn open(&mut self, start_s: f64) {
        self.open_s.get_or_insert(start_s);
    }

    pub fn close(&mut self, end_s: f64) {
        if let Some(start_s) = self.open_s.take() {
            self.add(start_s..end_s);
        }
    }

    pub fn overlap(&self, span_s: Range<f64>) -> bool {
        let next = self.intervals.partition_point(|s| s.end < span_s.start);
        let next_start_s = self.intervals.get(next).map(|interval| interval.start);
        (next_start_s.into_iter().chain(self.open_s)).any(|start_s| start_s <= span_s.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn own_bursts_are_ruled_out_only_outside_every_interval() {
        let mut own = OwnBursts::default();
        for interval in [1.0..2.0, 4.0..5.0, 6.0..7.0, 3.5..6.5] {
            own.add(interval);
        }
        own.open(9.0);
        let times_s = [0.5, 1.5, 3.0, 3.6, 5.5, 6.9, 8.0, 99.0];
        let sending = |own: &OwnBursts| times_s.map(|t| u8::from(own.overlap(t..t)));
        assert_eq!(sending(&own), [0, 1, 0, 1, 1, 1, 0, 1]);
        own.close(10.0);
        assert_eq!(sending(&own), [0, 1, 0, 1, 1, 1, 0, 0]);
    }
}

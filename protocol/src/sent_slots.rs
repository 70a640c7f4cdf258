//! Slots that we chose to send in, held until the receiver's reports catch up with them.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

/// Bounds memory while a receiver stays silent. It covers 10 s of lag at slots of 150 µs.
const CAPACITY: usize = 1 << 16;

/// Disjoint stretches of time, in order.
#[derive(Clone, Debug, Default)]
pub(crate) struct SentSlots(VecDeque<Range<Duration>>);

impl SentSlots {
    pub fn push(&mut self, slot: Range<Duration>) {
        match self.0.back_mut() {
            Some(last) if slot.start <= last.end => last.end = last.end.max(slot.end),
            _ => self.0.push_back(slot),
        }
        if self.0.len() > CAPACITY {
            self.0.pop_front();
        }
    }

    /// Whether we were sending at `now`, and when that changes. Forgets what is over by then.
    pub fn state_at(&mut self, now: Duration) -> (bool, Duration) {
        while self.0.front().is_some_and(|slot| slot.end <= now) {
            self.0.pop_front();
        }
        match self.0.front() {
            Some(slot) if slot.start <= now => (true, slot.end),
            Some(slot) => (false, slot.start),
            None => (false, Duration::MAX),
        }
    }
}

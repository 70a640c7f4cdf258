//! The bursts that one node has lately put on the air.

use std::collections::VecDeque;

#[derive(Clone, Copy, Debug)]
pub struct Sent {
    /// In the air's time.
    pub time_s: f64,
    pub node: u32,
    pub payload: Option<u64>,
}

/// In order of time. It runs ahead of the air, as a schedule does.
#[derive(Debug, Default)]
pub(super) struct SentLog {
    bursts: VecDeque<Sent>,
    forgotten: usize,
}

impl SentLog {
    pub fn push(&mut self, sent: Sent) {
        self.bursts.push_back(sent);
    }

    pub fn forget_before(&mut self, time_s: f64) {
        while self.bursts.front().is_some_and(|sent| sent.time_s < time_s) {
            self.bursts.pop_front();
            self.forgotten += 1;
        }
    }

    /// Those that start at `time_s` or later.
    pub fn since(&self, time_s: f64) -> impl Iterator<Item = &Sent> {
        (self.bursts).range(self.bursts.partition_point(|sent| sent.time_s < time_s)..)
    }

    /// The next burst for a reader that has already `taken` this many, if it starts before `end_s`.
    pub fn take(&self, taken: &mut usize, end_s: f64) -> Option<Sent> {
        *taken = self.forgotten.max(*taken);
        let sent = (self.bursts.get(*taken - self.forgotten)).filter(|sent| sent.time_s < end_s)?;
        *taken += 1;
        Some(*sent)
    }
}

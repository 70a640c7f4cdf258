//! Faults that the daemon only counts, and whether they still go on.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::push_within;
use crate::status::snapshot::Snapshot;

const REOPENS_WITHIN: Duration = Duration::from_secs(60);
/// A save that fails is tried again more than twice in this time.
const SAVES_WITHIN: Duration = Duration::from_secs(8);
/// Counters are noted once a second, so this covers the longer of those times.
const RISES_KEPT: usize = 64;

#[derive(Default)]
pub struct Faults {
    reopens: Rises,
    failed_saves: Rises,
}

impl Faults {
    pub fn note(&mut self, snapshot: &Snapshot, now: Instant) {
        self.reopens.note(snapshot.radio.reopens, now);
        self.failed_saves.note(snapshot.failed_saves, now);
    }

    pub fn reopens_in_last_minute(&self, now: Instant) -> u64 {
        self.reopens.within(REOPENS_WITHIN, now)
    }

    pub fn are_saves_failing(&self, now: Instant) -> bool {
        self.failed_saves.within(SAVES_WITHIN, now) > 0
    }
}

/// When a counter rose lately, and by how much.
#[derive(Default)]
struct Rises {
    total: u64,
    steps: VecDeque<(Instant, u64)>,
}

impl Rises {
    fn note(&mut self, total: u64, now: Instant) {
        if total > self.total {
            push_within(RISES_KEPT, &mut self.steps, (now, total - self.total));
        }
        self.total = total;
    }

    fn within(&self, window: Duration, now: Instant) -> u64 {
        let recent = self.steps.iter().filter(|&&(at, _)| now - at < window);
        recent.map(|(_, rise)| rise).sum()
    }
}

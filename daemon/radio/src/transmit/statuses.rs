//! Matches a driver's status reports to the timed bursts that they refer to.

use std::collections::VecDeque;
use std::ops::Range;

use crate::monitor::TxOutcome;

/// Covers the filters between a burst's samples and the clock that stamps its status.
const TOLERANCE_NS: i64 = 1_000_000;

/// A timed batch that the driver may yet report on.
pub struct Written {
    /// When it is on the air, by the radio's clock.
    pub span_ns: Range<i64>,
    /// When to stop waiting, on the monotonic clock.
    pub until_s: f64,
    pub bursts: u64,
}

#[derive(Default)]
pub struct AwaitedStatuses(VecDeque<Written>);

impl AwaitedStatuses {
    pub fn push(&mut self, written: Written) {
        self.0.push_back(written);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes the batch that a status refers to, and returns its number of bursts. A status with no time refers to
    /// the oldest. One that fits no batch refers to an untimed burst, or the tail of a late one.
    pub fn resolve(&mut self, outcome: TxOutcome, at_ns: Option<i64>) -> u64 {
        let index = match (outcome, at_ns) {
            (_, None) => Some(0),
            (TxOutcome::Confirmed, Some(at_ns)) => (self.0.iter())
                .position(|batch| batch.span_ns.end.abs_diff(at_ns) <= TOLERANCE_NS as u64),
            (_, Some(at_ns)) => (self.0.iter())
                .position(|batch| batch.span_ns.start <= at_ns.saturating_add(TOLERANCE_NS)),
        };
        let batch = index.and_then(|index| self.0.remove(index));
        batch.map_or(0, |batch| batch.bursts)
    }

    /// Removes the batches whose status never came, and returns their number of bursts.
    pub fn expire(&mut self, now_s: f64) -> u64 {
        let expired = self.0.iter().take_while(|batch| batch.until_s < now_s);
        let count = expired.count();
        self.0.drain(..count).map(|batch| batch.bursts).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::TxOutcome::{Confirmed, Late};

    const MS: i64 = 1_000_000;

    /// Batches of 1, 2 and 3 bursts, which last 5 ms from 100, 200 and 300 ms on.
    fn awaited() -> AwaitedStatuses {
        let written = |n: i64| Written {
            span_ns: 100 * n * MS..(100 * n + 5) * MS,
            until_s: n as f64,
            bursts: n as u64,
        };
        AwaitedStatuses((1..=3).map(written).collect())
    }

    #[test]
    fn what_follows_a_late_burst_is_not_taken_for_the_next() {
        let mut awaited = awaited();
        assert_eq!(awaited.resolve(Late, Some(110 * MS)), 1);
        assert_eq!(awaited.resolve(Late, Some(111 * MS)), 0);
        assert_eq!(awaited.resolve(Confirmed, Some(114 * MS)), 0);
        assert_eq!(awaited.resolve(Confirmed, Some(205 * MS)), 2);
    }

    #[test]
    fn a_burst_that_is_never_acknowledged_does_not_take_the_next_ones_status() {
        let mut awaited = awaited();
        assert_eq!(awaited.resolve(Confirmed, Some(205 * MS)), 2);
        assert_eq!(awaited.expire(2.5), 1);
        assert_eq!(awaited.resolve(Confirmed, Some(i64::MIN)), 0);
        assert_eq!(awaited.resolve(Late, None), 3);
        assert_eq!(awaited.resolve(Late, None), 0);
    }
}

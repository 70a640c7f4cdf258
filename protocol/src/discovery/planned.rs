//! Rounds that start at a set time: on request, or at multiples of the interval on the wall clock.

use std::time::Duration;

use super::{Discovery, Phase, State};
use crate::event::{DownReason, EndReason, StartReason};

/// A sleeping node wakes this long before such a round, to start its radio and decide its first slots.
const WAKE_LEAD: Duration = Duration::from_millis(500);
/// An aligned start this near no longer follows the wall clock, which could move it into the past.
const SETTLED: Duration = Duration::from_secs(1);

/// A round whose start is known ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlannedRound {
    /// When it starts.
    pub start: Duration,
    /// Whether the table is cleared first. The caller should have its receiver forget its tracks then.
    pub is_fresh: bool,
    pub(super) reason: StartReason,
}

impl Discovery {
    /// Has a round start at `start`, or at once if that has passed. It replaces any asked for earlier.
    /// A round that is under way then ends as [`EndReason::Limit`].
    pub fn request_round_at(&mut self, start: Duration, is_fresh: bool) {
        self.requested = Some(PlannedRound {
            start,
            is_fresh,
            reason: StartReason::Request,
        });
        self.follow_plan();
    }

    /// Takes the latest estimate of the Unix time of stream time zero. `align_rounds` needs it.
    pub fn handle_unix_origin(&mut self, unix_s: f64) {
        self.unix_origin_s = Some(unix_s).filter(|origin| origin.is_finite());
        if self
            .aligned
            .is_none_or(|start| start > self.now.saturating_add(SETTLED))
        {
            self.align_after(self.now);
        }
    }

    /// The next round whose start is known, if any.
    pub fn planned_round(&self) -> Option<PlannedRound> {
        let timer = match self.state {
            State::Maintaining { until } | State::Sleeping { until } => Some(until),
            State::Discovering(_) => None,
            State::Finished => return None,
        };
        let timed = self.aligned.or(timer).map(|start| PlannedRound {
            start,
            is_fresh: self.settings.fresh_rounds,
            reason: StartReason::Timer,
        });
        (self.requested.into_iter().chain(timed)).min_by_key(|round| round.start)
    }

    /// When to have the radio ready for the next aligned round, and that round's number since the Unix epoch, which
    /// is the same on every node.
    pub fn next_aligned_round(&self) -> Option<(Duration, u64)> {
        let (start, interval) = (self.aligned?, self.settings.round_interval(&self.air));
        let number = (self.unix_origin_s? + start.as_secs_f64()) / interval.as_secs_f64();
        Some((start.saturating_sub(WAKE_LEAD), number.round() as u64))
    }

    /// Empties the table, for a radio that has moved to another frequency. It then waits for an aligned round
    /// that is about to start, and otherwise starts one as [`handle_reload`](Self::handle_reload) does.
    pub fn handle_retune(&mut self) {
        let next = self
            .aligned
            .filter(|start| *start <= self.now.saturating_add(SETTLED));
        if next.is_some() && self.phase() == Phase::Discovering {
            self.report_round_end(EndReason::Limit, Some(StartReason::Timer));
        }
        self.forget_all(DownReason::Retune);
        match next.filter(|_| self.phase() != Phase::Finished) {
            Some(until) => self.state = State::Maintaining { until },
            None => self.handle_reload(false),
        }
    }

    /// The number and the start of the round that a slot yet to come will belong to, or will follow.
    pub fn round_at(&self, slot_start: Duration) -> (u64, Duration) {
        match self.round_planned_by(slot_start) {
            Some(planned) => (self.rounds + 1, planned.start),
            None => (self.rounds, self.round_start),
        }
    }

    pub(super) fn round_planned_by(&self, time: Duration) -> Option<PlannedRound> {
        self.planned_round().filter(|round| round.start <= time)
    }

    /// Whether a future slot lies in a round that must send from its very start: a fresh one, or one that other
    /// nodes join.
    pub(super) fn is_in_timed_round(&self, slot_start: Duration) -> bool {
        (self.round_planned_by(slot_start))
            .is_some_and(|round| round.is_fresh || self.is_shared(round))
    }

    fn is_shared(&self, round: PlannedRound) -> bool {
        self.aligned.is_some() || round.reason == StartReason::Request
    }

    /// When to be awake for the next round. Only one that others join needs a lead.
    pub(super) fn wake_time(&self) -> Option<Duration> {
        let planned = self.planned_round()?;
        let is_shared = self.is_shared(planned);
        Some(
            planned
                .start
                .saturating_sub(if is_shared { WAKE_LEAD } else { Duration::ZERO }),
        )
    }

    pub(super) fn align_after(&mut self, time: Duration) {
        let interval_s = self.settings.round_interval(&self.air).as_secs_f64();
        let origin_s = self.unix_origin_s.filter(|_| self.settings.align_rounds);
        // If the clock estimate steps back, the aligned round that has just started must not repeat.
        let after_s = time.as_secs_f64().max(
            self.aligned_before
                .map_or(0.0, |last| last.as_secs_f64() + interval_s / 2.0),
        );
        self.aligned = origin_s.and_then(|origin_s| {
            let ahead_s = interval_s - (origin_s + after_s).rem_euclid(interval_s);
            Duration::try_from_secs_f64(after_s + ahead_s).ok()
        });
        self.follow_plan();
    }

    /// Wakes for the planned round, or starts it, if the time has come.
    pub(super) fn follow_plan(&mut self) {
        if let State::Sleeping { until } = self.state
            && self.wake_time().is_some_and(|time| time <= self.now)
        {
            self.state = State::Maintaining { until };
        }
        let Some(planned) = self.round_planned_by(self.now) else {
            return;
        };
        if self.phase() == Phase::Discovering {
            self.report_round_end(EndReason::Limit, Some(planned.reason));
        }
        self.requested.take_if(|round| round.start <= self.now);
        if planned.is_fresh {
            self.forget_all(DownReason::FreshRound);
        }
        self.start_round_as(planned.reason, planned.is_fresh);
        if self.aligned.take_if(|start| *start <= self.now).is_some() {
            self.aligned_before = Some(self.now);
            self.align_after(self.now);
        }
    }
}

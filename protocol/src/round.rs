//! One round of discovery, and the three ways it ends.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::air::Air;
use crate::aloha::Pace;
use crate::event::EndReason;

/// What the radio did over a stretch of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    Listening,
    Sending,
    Deaf,
}

/// How far a round has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RoundProgress {
    /// Slots so far, listened to or sent in.
    pub slots: u64,
    /// Slots still to listen to with no new neighbor before the round may end early. A node that
    /// sends may then go on for the rest of [`Pace::announce_slots`].
    pub quiet_slots_left: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Round {
    quiet_limit: Duration,
    announce_limit: Duration,
    length_limit: Duration,
    pub target: Option<u32>,
    /// Time listened since the last new neighbor.
    quiet: Duration,
    /// Time listened or sent in since the last new neighbor.
    announced: Duration,
    /// Time listened or sent in.
    length: Duration,
    /// The neighbors heard in this round, each with the time from its start until first heard. The target
    /// counts these rather than the table, or a full table would end every round at once.
    pub heard: BTreeMap<u32, Duration>,
    /// Time still to listen or send in, for acknowledgements that are pending.
    pub pending: Duration,
}

impl Round {
    pub fn new(target: Option<u32>, pace: &Pace, air: &Air) -> Self {
        let mut round = Self {
            target,
            ..Self::default()
        };
        round.set_pace(pace, air);
        round
    }

    pub fn set_pace(&mut self, pace: &Pace, air: &Air) {
        self.quiet_limit = air.time_of(pace.quiet_slots);
        self.announce_limit = air.time_of(pace.announce_slots);
        self.length_limit = air.time_of(pace.max_round_slots);
    }

    pub fn progress(&self, air: &Air) -> RoundProgress {
        let quiet_left = self.quiet_limit.saturating_sub(self.quiet);
        RoundProgress {
            slots: air.slots_in(self.length).round() as u64,
            quiet_slots_left: air.slots_in(quiet_left).ceil() as u32,
        }
    }

    pub fn hear(&mut self, node: u32, after: Duration, is_new: bool) {
        self.heard.entry(node).or_insert(after);
        if is_new {
            self.quiet = Duration::ZERO;
            self.announced = Duration::ZERO;
        }
    }

    /// How much of `activity` would end the round.
    pub fn until_end(&self, activity: Activity) -> Option<Duration> {
        let until_limit = self.length_limit.saturating_sub(self.length);
        let until_quiet = self.quiet_limit.saturating_sub(self.quiet);
        let until_announced =
            (self.announce_limit.saturating_sub(self.announced)).max(self.pending);
        match activity {
            Activity::Sending if !until_quiet.is_zero() => Some(until_limit),
            Activity::Listening | Activity::Sending => {
                Some(until_limit.min(until_quiet.max(until_announced)))
            }
            Activity::Deaf => None,
        }
    }

    /// Counts `time`, which is no more than [`Self::until_end`].
    pub fn elapse(&mut self, activity: Activity, time: Duration) {
        if activity != Activity::Deaf {
            self.length += time;
            self.announced += time;
            self.pending = self.pending.saturating_sub(time);
        }
        if activity == Activity::Listening {
            self.quiet += time;
        }
    }

    pub fn end_reason(&self) -> Option<EndReason> {
        if self.target.is_some_and(|n| self.heard.len() >= n as usize) {
            Some(EndReason::Target)
        } else if self.quiet >= self.quiet_limit
            && self.announced >= self.announce_limit
            && self.pending.is_zero()
        {
            Some(EndReason::Quiet)
        } else {
            (self.length >= self.length_limit).then_some(EndReason::Limit)
        }
    }
}

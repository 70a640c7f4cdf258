//! One round of discovery, and the three ways it ends.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::air::Air;
use crate::event::EndReason;
use crate::settings::Settings;

/// What the radio did over a stretch of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    Listening,
    Sending,
    Deaf,
}

#[derive(Clone, Debug)]
pub(crate) struct Round {
    quiet_limit: Duration,
    length_limit: Duration,
    target: Option<u32>,
    /// Time listened since the last new neighbor.
    quiet: Duration,
    /// Time listened or sent in.
    length: Duration,
    /// The target counts these and not the table, or a full table would end every round unheard.
    heard: BTreeSet<u32>,
}

impl Round {
    pub fn new(settings: &Settings, air: &Air) -> Self {
        Self {
            quiet_limit: air.time_of(settings.quiet_slots()),
            length_limit: air.time_of(settings.max_round_slots()),
            target: settings.target_neighbors,
            quiet: Duration::ZERO,
            length: Duration::ZERO,
            heard: BTreeSet::new(),
        }
    }

    pub fn length(&self) -> Duration {
        self.length
    }

    pub fn hear(&mut self, node: u32, is_new: bool) {
        self.heard.insert(node);
        if is_new {
            self.quiet = Duration::ZERO;
        }
    }

    /// How much of `activity` would end the round.
    pub fn until_end(&self, activity: Activity) -> Option<Duration> {
        let until_limit = self.length_limit - self.length;
        match activity {
            Activity::Listening => Some(until_limit.min(self.quiet_limit - self.quiet)),
            Activity::Sending => Some(until_limit),
            Activity::Deaf => None,
        }
    }

    /// Counts `time`, which is no more than [`Self::until_end`].
    pub fn spend(&mut self, activity: Activity, time: Duration) {
        if activity != Activity::Deaf {
            self.length += time;
        }
        if activity == Activity::Listening {
            self.quiet += time;
        }
    }

    pub fn end_reason(&self) -> Option<EndReason> {
        if self.target.is_some_and(|n| self.heard.len() >= n as usize) {
            Some(EndReason::Target)
        } else if self.quiet >= self.quiet_limit {
            Some(EndReason::Quiet)
        } else {
            (self.length >= self.length_limit).then_some(EndReason::Limit)
        }
    }
}

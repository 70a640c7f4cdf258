//! The events that the protocol reports to its caller.

use std::time::Duration;

use crate::air::Burst;
use crate::links::Link;
use crate::table::Neighbor;

/// Why a round started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StartReason {
    /// It is the node's first, or the first since its table was cleared.
    Startup,
    /// A node entered the table between rounds, restarted, changed its code, or has yet to prove that it is live.
    Newcomer,
    /// `round_interval_s` has passed.
    Timer,
    /// The caller asked for it.
    Request,
    /// The caller restarted its receiver on new settings.
    Reload,
    /// We have picked another code.
    CodeChange,
}

impl StartReason {
    /// One lower-case word, for logs and labels.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Startup => "startup",
            Self::Newcomer => "newcomer",
            Self::Timer => "timer",
            Self::Request => "request",
            Self::CodeChange => "code_change",
            Self::Reload => "reload",
        }
    }
}

/// Why a round ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EndReason {
    /// Early termination: `quiet_slots` were listened to with no new neighbor, and we have sent
    /// for long enough to be heard.
    Quiet,
    /// `target_neighbors` were heard.
    Target,
    /// `max_round_slots` have passed, or a planned round is due.
    Limit,
}

impl EndReason {
    /// One lower-case word, for logs and labels.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Quiet => "quiet",
            Self::Target => "target",
            Self::Limit => "limit",
        }
    }
}

/// Why a neighbor left the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DownReason {
    /// It went unheard for the TTL.
    Expired,
    /// The table was emptied for a fresh round. The neighbor may well be there still, as for all that follow.
    FreshRound,
    /// New settings left no place for it.
    Reload,
    /// We moved to another frequency.
    Retune,
    /// Another node has taken its code.
    Replaced,
}

impl DownReason {
    /// Lower-case words, for logs and labels.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Expired => "expired",
            Self::FreshRound => "fresh_round",
            Self::Reload => "reload",
            Self::Retune => "retune",
            Self::Replaced => "replaced",
        }
    }
}

/// A change of state. Events come in order of time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A node entered the table.
    #[non_exhaustive]
    NeighborUp {
        /// The start of the burst that settled it, kept within that burst's span.
        time: Duration,
        /// Its new entry.
        neighbor: Neighbor,
    },
    /// A node left the table.
    #[non_exhaustive]
    NeighborDown {
        /// When it left the table.
        time: Duration,
        /// The entry as it last stood.
        neighbor: Neighbor,
        /// Why.
        reason: DownReason,
    },
    /// Another node sends with our id: it was heard outside our own slots, with the evidence that
    /// enters a neighbor. This comes at most once in a TTL.
    #[non_exhaustive]
    DuplicateId {
        /// The start of the burst that settled it, kept within that burst's span.
        time: Duration,
        /// That burst.
        burst: Burst,
    },
    /// Two senders are heard with one neighbor's id, so its figures may be a mixture. This comes at most once in a TTL.
    #[non_exhaustive]
    IdConflict {
        /// When.
        time: Duration,
        /// The entry of that id.
        neighbor: Neighbor,
    },
    /// A neighbor has moved to another code, or has only now proved its address or the key.
    #[non_exhaustive]
    NeighborChange {
        /// When.
        time: Duration,
        /// Its entry now.
        neighbor: Neighbor,
        /// The id that the entry had.
        previous_node: u32,
    },
    /// We have picked a code.
    #[non_exhaustive]
    CodeChange {
        /// When.
        time: Duration,
        /// Our id from now on.
        node: u32,
        /// The one that we have left.
        previous_node: Option<u32>,
    },
    /// A neighbor's [`link`](Neighbor::link) has changed.
    #[non_exhaustive]
    LinkChange {
        /// When.
        time: Duration,
        /// Its entry now.
        neighbor: Neighbor,
        /// What the link was.
        previous: Link,
    },
    /// A neighbor's mean SNR has moved by `snr_change_db`, since it settled or last did so.
    #[non_exhaustive]
    SnrChange {
        /// When.
        time: Duration,
        /// Its entry now.
        neighbor: Neighbor,
        /// What the SNR was then.
        previous_db: f64,
    },
    /// A round started.
    #[non_exhaustive]
    RoundStart {
        /// When.
        time: Duration,
        /// Why.
        reason: StartReason,
        /// Its number, from 1.
        round: u64,
        /// Whether the table was cleared for it.
        is_fresh: bool,
    },
    /// A round ended.
    #[non_exhaustive]
    RoundEnd {
        /// When.
        time: Duration,
        /// Why.
        reason: EndReason,
        /// The kind of round that cut it short, if one did. Its `reason` is then [`EndReason::Limit`].
        cut_short_by: Option<StartReason>,
        /// Its length in slots, listened to or sent in.
        slots: u64,
        /// The table at that moment, by id.
        neighbors: Vec<Neighbor>,
        /// Its number, from 1.
        round: u64,
        /// By id, those heard in it, each with the time from its start to the burst that first entered
        /// or renewed them.
        discoveries: Vec<(u32, Duration)>,
    },
}

impl Event {
    /// When it happened.
    pub fn time(&self) -> Duration {
        match self {
            Self::NeighborUp { time, .. }
            | Self::NeighborDown { time, .. }
            | Self::DuplicateId { time, .. }
            | Self::IdConflict { time, .. }
            | Self::NeighborChange { time, .. }
            | Self::CodeChange { time, .. }
            | Self::LinkChange { time, .. }
            | Self::SnrChange { time, .. }
            | Self::RoundStart { time, .. }
            | Self::RoundEnd { time, .. } => *time,
        }
    }
}

//! A session: one authenticated run of one sender. Also holds the frames from which new sessions are
//! identified.

use std::collections::VecDeque;
use std::time::Duration;

use super::Key;
use super::frame::{Covered, Origin, SEQUENCES, Tagged};

/// How many senders on one code can be told apart while they are being identified.
const SENDERS_KEPT: usize = 3;
/// How many tagged frames on one code are kept until their sender is identified.
const FRAMES_KEPT: usize = 16;

/// A tagged frame, with what its tag should cover.
#[derive(Clone, Copy, Debug)]
pub(super) struct Heard {
    pub frame: Tagged,
    pub context: u64,
    pub liveness: Liveness,
    /// On the table's clock.
    pub at: Duration,
}

/// What a frame with a valid tag proves about its freshness.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Liveness {
    Unknown,
    /// Its clock agrees with ours.
    Timely,
    /// It answers a frame that we have just sent.
    Answered,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Session {
    pub origin: Origin,
    /// Whether its tags are made with a secret key.
    pub is_keyed: bool,
    /// The counter of its last proof.
    pub counter: u64,
    /// Times on the table's clock: of its first proof, its last two, and the last that cannot have been a replay.
    pub since: Duration,
    pub proven_at: [Duration; 2],
    pub live_at: Option<Duration>,
    /// How many of its proofs had a higher counter than any that its address had proved before.
    new_proofs: u32,
    pub cfo_hz: f64,
    /// Whether the table has been told of it.
    pub is_known: bool,
}

impl Session {
    fn new(origin: Origin, is_keyed: bool, since: Duration) -> Self {
        Self {
            origin,
            is_keyed,
            counter: 0,
            since,
            proven_at: [since; 2],
            live_at: None,
            new_proofs: 0,
            cfo_hz: 0.0,
            is_known: false,
        }
    }

    /// The full counter, from `first` on, with which the tag of `heard` verifies as this sender's, if any.
    pub fn verify(&self, keys: &[Key], code: u32, heard: &Heard, first: u64) -> Option<u64> {
        let (origin, counter, context) =
            (self.origin, heard.frame.counter_from(first), heard.context);
        let covered = Covered {
            origin,
            code,
            counter,
            context,
        };
        keys.iter()
            .any(|key| heard.frame.is_by(key, covered))
            .then_some(counter)
    }

    /// Records a frame whose tag has verified. `highest` is the highest counter that its address had proved before.
    /// A higher counter alone does not show that a sender which `is_challenged` is live.
    pub fn advance(&mut self, heard: &Heard, counter: u64, highest: u64, is_challenged: bool) {
        (self.counter, self.proven_at) = (counter, [self.proven_at[1], heard.at]);
        self.new_proofs = self.new_proofs.saturating_add((counter > highest).into());
        let is_new = self.new_proofs >= 2 || self.live_at.is_some();
        let is_live = match heard.liveness {
            Liveness::Answered => true,
            Liveness::Timely if counter > highest => true,
            _ => !self.is_keyed || is_new && !(is_challenged && self.origin.has_receiver()),
        };
        if is_live {
            self.live_at = Some(heard.at);
        }
    }
}

/// The frames on one code that belong to no session.
#[derive(Clone, Debug, Default)]
pub(super) struct Unclaimed {
    origins: VecDeque<Origin>,
    /// Each counter comes with the lowest bits of its sender's address.
    counters: VecDeque<(u16, u64)>,
    frames: VecDeque<Heard>,
}

fn push_within<T>(queue: &mut VecDeque<T>, limit: usize, value: T) {
    if queue.len() == limit {
        queue.pop_front();
    }
    queue.push_back(value);
}

impl Unclaimed {
    pub fn add_origin(&mut self, origin: Origin) {
        self.origins.retain(|other| other.address != origin.address);
        push_within(&mut self.origins, SENDERS_KEPT, origin);
    }

    pub fn add_counter(&mut self, hint: u16, counter: u64) {
        self.counters.retain(|&(other, _)| other != hint);
        push_within(&mut self.counters, SENDERS_KEPT, (hint, counter));
    }

    pub fn add_frame(&mut self, heard: Heard) {
        push_within(&mut self.frames, FRAMES_KEPT, heard);
    }

    /// Finds a sender whose tag verifies on the last frame and on at least one other after `since`: one tag alone
    /// could be a lucky guess. Removes those frames, and returns them with their counters.
    pub fn identify(
        &mut self,
        (keys, is_keyed): (&[Key], bool),
        code: u32,
        since: Duration,
    ) -> Option<(Session, Vec<(u64, Heard)>)> {
        let last = self.frames.back()?;
        let (session, mut proofs) = self.origins.iter().find_map(|&origin| {
            let &(_, near) = self
                .counters
                .iter()
                .find(|(hint, _)| *hint == origin.hint())?;
            let session = Session::new(origin, is_keyed, last.at);
            let counter = session.verify(keys, code, last, near + 1)?;
            let first = counter.saturating_sub(SEQUENCES - 1);
            let proven = |heard: &Heard| Some((session.verify(keys, code, heard, first)?, *heard));
            let recent = self.frames.iter().filter(|heard| heard.at >= since);
            Some((session, Vec::from_iter(recent.filter_map(proven))))
        })?;
        proofs.sort_by_key(|&(counter, _)| counter);
        proofs.dedup_by_key(|&mut (counter, _)| counter);
        if proofs.len() < 2 {
            return None;
        }
        self.frames
            .retain(|heard| proofs.iter().all(|(_, proof)| proof.frame != heard.frame));
        Some((session, proofs))
    }
}

//! Picks a code that is free within two hops, and decides when to leave it.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng;
use rand::seq::IteratorRandom;

/// A lap is the time in which a node's keep-alives cover every id once. A node listens for one or two laps before
/// it picks a code, and keeps a code for at least one.
const ROTATIONS_PER_TTL: u32 = 32;
/// A node that has had its code for this many laps waits half as long for a newcomer on that code to move.
const SETTLED_ROTATIONS: u32 = 10;

#[derive(Clone, Debug, Default)]
pub(crate) struct CodePicker {
    /// When each code was last heard, or said to be heard.
    in_use: BTreeMap<u32, Duration>,
    /// The code of an earlier run.
    pub preferred: Option<u32>,
    /// When the node will pick its first code, and when it picked its last.
    listens_until: Option<Duration>,
    picked_at: Duration,
    /// The first and the last time that another sender was heard on our code.
    clash: Option<[Duration; 2]>,
    must_move: bool,
}

impl CodePicker {
    pub fn note_in_use(&mut self, code: u32, now: Duration) {
        self.in_use.insert(code, now);
    }

    /// A neighbor has told us to move.
    pub fn note_clash_notice(&mut self) {
        self.must_move = true;
    }

    /// We have heard another sender on our code.
    pub fn note_duplicate(&mut self, now: Duration, ttl: Duration) {
        let settled = ttl / ROTATIONS_PER_TTL * SETTLED_ROTATIONS;
        let ongoing = self.clash.filter(|&[_, last]| now - last < settled);
        let first = ongoing.map_or(now, |[first, _]| first);
        self.clash = Some([first, now]);
        self.must_move |=
            now.saturating_sub(self.picked_at) < settled || now - first >= settled / 2;
    }

    /// The code to use from `start` on, if it is time for a new one.
    pub fn pick(
        &mut self,
        current: Option<u32>,
        ids: u32,
        (start, ttl): (Duration, Duration),
        rng: &mut (impl Rng + ?Sized),
    ) -> Option<u32> {
        let lap = ttl / ROTATIONS_PER_TTL;
        let due = match current {
            Some(_) => Some(self.picked_at.saturating_add(lap)).filter(|_| self.must_move)?,
            None => *(self.listens_until).get_or_insert_with(|| {
                start.saturating_add(lap.mul_f64(1.0 + rng.random::<f64>()))
            }),
        };
        // Neighbors still say that they hear our earlier run, so its code would seem to be taken.
        let resumed = self
            .preferred
            .take()
            .filter(|&code| current.is_none() && code <= ids);
        if resumed.is_none() && start < due {
            return None;
        }
        current.inspect(|&code| self.note_in_use(code, start));
        let age = |code: &u32| {
            self.in_use
                .get(code)
                .map_or(ttl, |&at| start.saturating_sub(at).min(ttl))
        };
        let oldest = (1..=ids).map(|code| age(&code)).max()?;
        let code = resumed.or_else(|| (1..=ids).filter(|code| age(code) == oldest).choose(rng))?;
        (self.picked_at, self.clash, self.must_move) = (start, None, false);
        Some(code).filter(|&code| Some(code) != current)
    }
}

//! Fills our payloads: our address, proof of freshness, acknowledgements, and notices of code clashes.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::frame::{Claim, Covered, Frame, Origin, Tagged};
use super::key::OPEN;
use super::{Address, Network};

/// A run's counter starts at its Unix time in seconds, times two to this power. No node sends so often.
pub(super) const EPOCH_SHIFT: u32 = 16;
/// A forward jump of the clock's origin by this much means that the clock has been set.
const CLOCK_STEP_S: f64 = 10.0;
/// How many of our latest frames can be answered as challenges.
const CHALLENGES_KEPT: usize = 256;

#[derive(Clone, Copy)]
enum Turn {
    Origin,
    Counter,
    Clock,
    Acknowledgement,
    /// A clash notice, or an answer to a node that has not confirmed us. Otherwise an acknowledgement.
    Urgent,
    /// An answer to each node in turn, which proves to that node that we are still live.
    Answer,
}

const TURNS: [Turn; 8] = [
    Turn::Origin,
    Turn::Counter,
    Turn::Clock,
    Turn::Acknowledgement,
    Turn::Answer,
    Turn::Urgent,
    Turn::Acknowledgement,
    Turn::Urgent,
];

#[derive(Clone, Debug, Default)]
pub(crate) struct Prover {
    /// The counter of our last burst.
    pub counter: u64,
    turn: usize,
    /// The clock's origin when the counter was last brought up to it.
    origin_s: Option<f64>,
    /// Our latest tagged frames. They are unpredictable, so each serves as a challenge.
    sent: VecDeque<(u64, Duration)>,
    /// By code, the last frame that we have yet to answer, and whether its sender is waiting for that.
    challenges: BTreeMap<u32, (u64, bool)>,
    /// By code, the node to be told to move.
    clashes: BTreeMap<u32, Address>,
    /// Round-robin positions: the last code answered, the last waiting code answered, and the last clash announced.
    last_served: [u32; 3],
}

/// Removes the first `wanted` entry after `last`, wrapping around.
fn take_next<T: Copy>(
    map: &mut BTreeMap<u32, T>,
    last: &mut u32,
    wanted: impl Fn(&T) -> bool,
) -> Option<(u32, T)> {
    let mut round = map.range(*last + 1..).chain(map.range(..=*last));
    *last = *round.find(|(_, value)| wanted(value))?.0;
    map.remove_entry(last)
}

impl Prover {
    /// Resumes after the `counter` that an earlier run saved, and after any that it could have sent since.
    pub fn resume_after(&mut self, counter: u64) {
        self.counter = self
            .counter
            .max(((counter >> EPOCH_SHIFT) + 1) << EPOCH_SHIFT);
    }

    pub fn note_challenge(&mut self, code: u32, word: u64, is_awaited: bool) {
        let challenge = self.challenges.entry(code).or_default();
        // Of two nodes on one code, the one that awaits an answer has priority.
        if is_awaited || !challenge.1 {
            *challenge = (word, is_awaited);
        }
    }

    pub fn note_clash(&mut self, code: u32, mover: Address) {
        self.clashes.insert(code, mover);
    }

    /// Our frame that an answer with this `hint` refers to, if it was sent `since` then.
    pub fn challenge(&self, hint: u16, since: Duration) -> Option<u64> {
        let recent = self
            .sent
            .iter()
            .rev()
            .take_while(|(_, sent)| *sent >= since);
        recent
            .map(|&(word, _)| word)
            .find(|&word| word as u16 == hint)
    }

    /// The payload word of our burst on `code` at `start`. `acknowledgement` is called only if the burst carries one.
    pub fn next(
        &mut self,
        network: &Network,
        (code, start): (u32, Duration),
        unix_origin_s: Option<f64>,
        acknowledgement: impl FnOnce() -> u32,
    ) -> u64 {
        let unix_s = unix_origin_s.map(|origin_s| origin_s + start.as_secs_f64());
        if unix_origin_s > self.origin_s.map(|origin_s| origin_s + CLOCK_STEP_S) {
            self.origin_s = unix_origin_s;
            let epoch = u64::from(unix_s.unwrap_or(0.0).ceil() as u32);
            self.counter = self.counter.max(epoch << EPOCH_SHIFT);
        }
        self.counter += 1;
        let (origin, counter) = (
            Origin::new(network.address, network.salt, network.picks_code),
            self.counter,
        );
        let turn = TURNS[self.turn];
        self.turn = (self.turn + 1) % TURNS.len();
        let said = match (turn, unix_s) {
            (Turn::Origin, _) => return Frame::Origin(origin).pack(),
            (Turn::Counter, _) => {
                return Frame::Counter {
                    counter,
                    hint: origin.hint(),
                }
                .pack();
            }
            (Turn::Clock, Some(unix_s)) => Some((Claim::Clock(unix_s as u32), unix_s as u64)),
            (Turn::Acknowledgement, _) => None,
            (Turn::Urgent, _) => self.clash().or_else(|| self.answer(true)),
            (Turn::Answer | Turn::Clock, _) => self.answer(false),
        };
        let (claim, context) =
            said.unwrap_or_else(|| (Claim::Acknowledgement(acknowledgement()), 0));
        let key = network.keys.first().unwrap_or(&OPEN);
        let word = Tagged::new(
            key,
            claim,
            Covered {
                origin,
                code,
                counter,
                context,
            },
        )
        .word();
        if self.sent.len() == CHALLENGES_KEPT {
            self.sent.pop_front();
        }
        self.sent.push_back((word, start));
        word
    }

    fn answer(&mut self, only_awaited: bool) -> Option<(Claim, u64)> {
        let last = &mut self.last_served[usize::from(only_awaited)];
        let (code, (word, _)) = take_next(&mut self.challenges, last, |&(_, is_awaited)| {
            is_awaited || !only_awaited
        })?;
        Some((
            Claim::Answer {
                code,
                hint: word as u16,
            },
            word,
        ))
    }

    fn clash(&mut self) -> Option<(Claim, u64)> {
        let (code, mover) = take_next(&mut self.clashes, &mut self.last_served[2], |_| true)?;
        Some((
            Claim::Clash {
                code,
                hint: mover.0 as u16,
            },
            0,
        ))
    }
}

//! Authenticates each burst's sender, and rejects replays.

use std::collections::BTreeMap;
use std::slice;
use std::time::Duration;

use super::frame::{CLOCK_BITS, Claim, Frame, Tagged};
use super::key::OPEN;
use super::session::{Heard, Liveness, Session, Unclaimed};
use super::{Address, Key, Network, Prover};
use crate::air::{Air, Burst};

/// Bounds on memory under a flood: sessions per code, and addresses whose counters are kept.
const MAX_SESSIONS: usize = 4;
const MAX_COUNTERS: usize = 16_384;
/// A clock proves that its sender is live if it is this close to ours.
const CLOCK_TOLERANCE_S: f64 = 5.0;
/// A sender must prove that it is live again, by its clock or an answer, within this many TTLs.
const LIVE_TTLS: u32 = 4;
/// A code is taken for a stranger's after `PLAIN_BURSTS` with no readable payload, or `STRANGERS_BURSTS` with no proof.
const PLAIN_BURSTS: u32 = 12;
const STRANGERS_BURSTS: u32 = 96;

/// Our own state, against which a burst is verified.
pub(crate) struct Context<'a> {
    pub network: &'a Network,
    pub air: &'a Air,
    /// Our code, if we send.
    pub id: Option<u32>,
    /// Whether we send, or will once we have a code.
    pub is_sender: bool,
    pub now: Duration,
    pub unix_origin_s: Option<f64>,
    /// The table's clock.
    pub listened: Duration,
    pub ttl: Duration,
}

/// A burst that is authenticated as a live sender's.
pub(crate) struct Proof {
    pub address: Address,
    pub is_keyed: bool,
    pub claim: Claim,
    pub counter: u64,
    /// The listening time since its previous proof. One tag may be a lucky guess, so only the previous proof
    /// is certain.
    pub unsure: Duration,
    /// Whether it is the first proof of the sender's run.
    pub is_first: bool,
    /// If another live sender has its code, the one of the two that should move, if either can.
    pub clash: Option<Option<Address>>,
}

pub(crate) enum Verdict {
    Proven(Proof),
    /// The burst is not authenticated, but its CFO matches this live sender's.
    Likely(Address),
    /// A sender has shown the key, but not yet that it is live.
    Newcomer,
    /// The sender is unknown, but the code is new or has a live sender.
    Unproven,
    /// The burst's code has had time to prove an address, and has not.
    Stranger,
}

#[derive(Clone, Debug, Default)]
struct Code {
    sessions: Vec<Session>,
    unclaimed: Unclaimed,
    /// The code's bursts since its last live proof, and since its last readable payload.
    unproven: u32,
    unread: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Verifier {
    codes: BTreeMap<u32, Code>,
    /// The highest counter that each address has proved with a key.
    pub counters: BTreeMap<Address, u64>,
}

impl Context<'_> {
    fn keys(&self, is_keyed: bool) -> &[Key] {
        if is_keyed {
            &self.network.keys
        } else {
            slice::from_ref(&OPEN)
        }
    }

    fn is_live(&self, session: &Session) -> bool {
        (session.live_at).is_some_and(|at| self.listened - at < self.ttl.saturating_mul(LIVE_TTLS))
    }

    /// `None` for a frame whose tag we cannot check: an answer to another node, or a time that we cannot place.
    fn heard(&self, frame: Tagged, burst: &Burst, prover: &Prover) -> Option<Heard> {
        let (context, liveness) = match frame.claim() {
            Claim::Answer { code, hint } if Some(code) == self.id => (
                prover.challenge(hint, self.now.saturating_sub(self.ttl / 2))?,
                Liveness::Answered,
            ),
            Claim::Answer { .. } => return None,
            Claim::Clock(low) => {
                let started_s = self.unix_origin_s?;
                let (ours_s, lap_s) = (
                    started_s + burst.time.as_secs_f64(),
                    f64::from(1 << CLOCK_BITS),
                );
                let theirs_s = f64::from(low) + lap_s * ((ours_s - f64::from(low)) / lap_s).round();
                // Frames from before our own start count as replays, however quick the restart.
                let is_timely =
                    (theirs_s - ours_s).abs() <= CLOCK_TOLERANCE_S && theirs_s > started_s;
                (
                    theirs_s as u64,
                    if is_timely {
                        Liveness::Timely
                    } else {
                        Liveness::Unknown
                    },
                )
            }
            Claim::Acknowledgement(_) | Claim::Clash { .. } => (0, Liveness::Unknown),
        };
        Some(Heard {
            frame,
            context,
            liveness,
            at: self.listened,
        })
    }
}

impl Verifier {
    /// Makes every sender authenticate again. Counters are kept, so replays are still rejected.
    pub fn forget(&mut self) {
        self.codes.clear();
    }

    /// A burst's frame and what it claims, unchecked, if it has a tag.
    pub fn overhear(burst: &Burst) -> Option<(u64, Claim)> {
        match Frame::unpack(burst.payload?) {
            Frame::Tagged(frame) => Some((frame.word(), frame.claim())),
            _ => None,
        }
    }

    pub fn hear(&mut self, burst: &Burst, us: &Context, prover: &Prover) -> Verdict {
        let code = self.codes.entry(burst.node).or_default();
        // A reload may have brought a key since a session began.
        code.sessions.retain(|session| {
            us.listened - session.proven_at[1] < us.ttl
                && (session.is_keyed || us.network.admits_any)
        });
        code.unproven = code.unproven.saturating_add(1);
        code.unread = burst.payload.map_or(code.unread.saturating_add(1), |_| 0);
        let mut is_foreign = false;
        match burst.payload.map(Frame::unpack) {
            Some(Frame::Origin(origin)) if origin.address != us.network.address => {
                code.unclaimed.add_origin(origin)
            }
            Some(Frame::Counter { counter, hint }) => code.unclaimed.add_counter(hint, counter),
            Some(Frame::Tagged(frame)) => {
                if let Some(heard) = us.heard(frame, burst, prover) {
                    if let Some(verdict) = self.check(burst, heard, us) {
                        return verdict;
                    }
                    // A clock that is months off fails too.
                    is_foreign = !matches!(frame.claim(), Claim::Clock(_));
                }
            }
            _ => {}
        }
        let code = &self.codes[&burst.node];
        let mut live = code
            .sessions
            .iter()
            .filter(|session| us.is_live(session))
            .peekable();
        let is_stranger = code.unread >= PLAIN_BURSTS || code.unproven >= STRANGERS_BURSTS;
        if live.peek().is_none() && is_stranger {
            return Verdict::Stranger;
        }
        let is_near = |session: &&Session| {
            (session.cfo_hz - burst.cfo_hz).abs() <= us.air.carrier_tolerance_hz()
        };
        let sender = live.find(is_near).filter(|_| !is_foreign);
        sender.map_or(Verdict::Unproven, |session| {
            Verdict::Likely(session.origin.address)
        })
    }

    /// `None` unless the frame belongs to a sender with two valid tags.
    fn check(&mut self, burst: &Burst, heard: Heard, us: &Context) -> Option<Verdict> {
        let sessions = &mut self.codes.get_mut(&burst.node)?.sessions;
        let known = sessions.iter().enumerate().find_map(|(index, session)| {
            Some((
                index,
                session.verify(
                    us.keys(session.is_keyed),
                    burst.node,
                    &heard,
                    session.counter + 1,
                )?,
            ))
        });
        let (index, is_new) = match known {
            Some((index, counter)) => {
                let highest = self.counters.get(&sessions[index].origin.address);
                sessions[index].advance(
                    &heard,
                    counter,
                    highest.copied().unwrap_or(0),
                    us.is_sender,
                );
                (index, false)
            }
            None => (self.identify(burst.node, heard, us)?, true),
        };
        let code = self.codes.get_mut(&burst.node)?;
        let session = &mut code.sessions[index];
        session.cfo_hz = burst.cfo_hz;
        if !us.is_live(session) {
            return Some(if is_new {
                Verdict::Newcomer
            } else {
                Verdict::Unproven
            });
        }
        let is_first = !std::mem::replace(&mut session.is_known, true);
        let session = *session;
        code.unproven = 0;
        let proof = Proof {
            address: session.origin.address,
            is_keyed: session.is_keyed,
            claim: heard.frame.claim(),
            counter: session.counter,
            unsure: session.proven_at[1].saturating_sub(session.proven_at[0]),
            is_first,
            clash: clash(&session, &code.sessions, us),
        };
        if is_first {
            // Drop the sessions of this sender's earlier runs.
            let is_over =
                |other: &Session| is_same_sender(other, &session) && other.origin != session.origin;
            (self.codes.values_mut())
                .for_each(|code| code.sessions.retain(|other| !is_over(other)));
        }
        if session.is_keyed {
            self.note_counter(proof.address, proof.counter);
        }
        Some(Verdict::Proven(proof))
    }

    /// Starts a session on `node` for the sender of `heard`, if it can be identified. Returns its index.
    fn identify(&mut self, node: u32, heard: Heard, us: &Context) -> Option<usize> {
        let unclaimed = &mut self.codes.get_mut(&node)?.unclaimed;
        unclaimed.add_frame(heard);
        let mut kinds = [true]
            .into_iter()
            .chain(us.network.admits_any.then_some(false));
        let since = us.listened.saturating_sub(us.ttl);
        let (mut session, proofs) = kinds
            .find_map(|is_keyed| unclaimed.identify((us.keys(is_keyed), is_keyed), node, since))?;

        // A known session has changed its code, or we have lost its counter. Otherwise this is a replay.
        let is_same =
            |other: &Session| is_same_sender(other, &session) && other.origin == session.origin;
        let earlier = self
            .codes
            .values()
            .flat_map(|code| &code.sessions)
            .find(|other| is_same(other))
            .copied();
        if let Some(earlier) = earlier.filter(|earlier| us.listened - earlier.proven_at[1] < us.ttl)
        {
            if proofs[proofs.len() - 2].0 <= earlier.counter && us.is_live(&earlier) {
                return None;
            }
            (session.live_at, session.is_known) = (
                earlier.live_at.filter(|_| us.is_live(&earlier)),
                earlier.is_known,
            );
        }
        let origin = session.origin;
        let is_replaced =
            |other: &Session| other.origin == origin && other.is_keyed == session.is_keyed;
        (self.codes.values_mut())
            .for_each(|code| code.sessions.retain(|other| !is_replaced(other)));
        let highest = self.counters.get(&origin.address).copied().unwrap_or(0);
        for (counter, proof) in &proofs {
            session.advance(proof, *counter, highest, us.is_sender);
        }

        let sessions = &mut self.codes.get_mut(&node)?.sessions;
        if sessions.len() == MAX_SESSIONS {
            // Under a flood, older sessions are kept in preference to newer ones.
            let worth = |index: &usize| {
                (
                    us.is_live(&sessions[*index]),
                    sessions[*index].is_keyed,
                    usize::MAX - index,
                )
            };
            sessions.remove((0..MAX_SESSIONS).min_by_key(worth)?);
        }
        sessions.push(session);
        Some(sessions.len() - 1)
    }

    pub fn note_counter(&mut self, address: Address, counter: u64) {
        let highest = self.counters.entry(address).or_default();
        *highest = counter.max(*highest);
        if self.counters.len() > MAX_COUNTERS {
            let others = self.counters.iter().filter(|(other, _)| **other != address);
            let oldest = others
                .min_by_key(|(_, counter)| **counter)
                .map(|(&other, _)| other);
            self.counters.remove(&oldest.unwrap_or(address));
        }
    }
}

fn is_same_sender(one: &Session, other: &Session) -> bool {
    (one.origin.address, one.is_keyed) == (other.origin.address, other.is_keyed)
}

/// Two senders clash once each has been heard after the other. The later one is told to move. If it has not after a
/// while, it may not hear us, so the two are told in turn.
fn clash(session: &Session, all: &[Session], us: &Context) -> Option<Option<Address>> {
    let other = all.iter().find(|other| {
        other.origin.address != session.origin.address
            && other.is_keyed == session.is_keyed
            && us.is_live(other)
            && other.proven_at[1] > session.since.max(session.proven_at[0])
    })?;
    let mut pair = [session, other];
    pair.sort_by_key(|session| std::cmp::Reverse(session.since));
    let turns = (us.listened - pair[0].since).div_duration_f64(us.ttl / 6) as usize;
    pair.rotate_left(turns % 2);
    Some(
        pair.iter()
            .find(|session| session.origin.picks_code())
            .map(|session| session.origin.address),
    )
}

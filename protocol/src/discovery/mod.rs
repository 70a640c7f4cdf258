//! One node's state machine.

mod acknowledgements;
mod addresses;
mod bursts;
mod control;
mod planned;

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use rand::Rng;

use self::addresses::Member;
pub use self::planned::PlannedRound;
use crate::air::{Air, Burst};
use crate::aloha::Pace;
use crate::event::{DownReason, EndReason, Event, StartReason};
use crate::links::{Announcer, Deafness};
use crate::neighbor_count::NeighborCount;
use crate::round::{Activity, Round, RoundProgress};
use crate::sent_slots::SentSlots;
use crate::settings::{AfterRound, KEEP_ALIVES_PER_TTL, Settings, SettingsError};
use crate::table::{Neighbor, Table};
use crate::tuning::Tuning;

/// What to do in one slot. The enum is exhaustive, because a caller must handle every action.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Send one beacon.
    Send,
    /// Listen.
    Listen,
    /// Neither: the node sleeps or has finished.
    Idle,
}

/// Where a node stands in its cycle of rounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// In a round.
    Discovering,
    /// Between rounds, listening and sending keep-alives.
    Maintaining,
    /// Between rounds, with the radio idle until [`Discovery::poll_timeout`].
    Sleeping,
    /// Done for good.
    Finished,
}

#[derive(Clone, Debug)]
enum State {
    Discovering(Round),
    Maintaining { until: Duration },
    Sleeping { until: Duration },
    Finished,
}

/// One node of the network. Its first round starts at time zero.
///
/// Two clocks drive it, and each only moves forward:
///
/// 1. Before each slot, [`decide_slot`](Self::decide_slot) says whether to send in a coming slot.
///    A caller that cannot send, such as one replaying a recording, never calls it.
/// 2. After reception, [`handle_span`](Self::handle_span) takes what the receiver heard. Time that
///    is never handed in was deaf, and counts towards neither quiet slots nor the TTL.
///
/// A sleeping node gets no spans, so wake it with [`handle_timeout`](Self::handle_timeout) at
/// [`poll_timeout`](Self::poll_timeout). Drain [`poll_event`](Self::poll_event) after each call
/// that can change the table or the phase.
#[derive(Clone, Debug)]
pub struct Discovery {
    settings: Settings,
    air: Air,
    id: Option<u32>,
    /// Whether it has an id, or picks one, and has been asked to decide a slot.
    is_sender: bool,
    neighbor_count: NeighborCount,
    pace: Pace,
    /// The number of neighbors and `is_sender`, when the pace was set.
    paced_for: (u32, bool),
    state: State,
    table: Table,
    sent: SentSlots,
    /// Everything before this has been accounted for.
    now: Duration,
    last_round_end: Duration,
    /// How many rounds have started, and when the last did.
    rounds: u64,
    round_start: Duration,
    requested: Option<PlannedRound>,
    unix_origin_s: Option<f64>,
    /// The next and the last round start that is aligned to the wall clock.
    aligned: Option<Duration>,
    aligned_before: Option<Duration>,
    announcer: Announcer,
    deafness: Deafness,
    /// `None` in a network without addresses.
    member: Option<Box<Member>>,
    events: VecDeque<Event>,
}

impl Discovery {
    /// A node with an empty table. With no `id` it never sends, but runs rounds like any other.
    pub fn new(settings: &Settings, air: Air, id: Option<u32>) -> Result<Self, SettingsError> {
        settings.validate()?;
        let ttl = settings.ttl(&air);
        let mut node = Self {
            settings: settings.clone(),
            air,
            id,
            is_sender: false,
            neighbor_count: NeighborCount::new(air),
            pace: Pace::new(settings, &air, 1, false),
            paced_for: (1, false),
            state: State::Finished,
            table: Table::new(air, ttl, settings.entry_significance),
            sent: SentSlots::default(),
            now: Duration::ZERO,
            last_round_end: Duration::ZERO,
            rounds: 0,
            round_start: Duration::ZERO,
            requested: None,
            unix_origin_s: None,
            aligned: None,
            aligned_before: None,
            announcer: Announcer::default(),
            deafness: Deafness::default(),
            member: None,
            events: VecDeque::new(),
        };
        node.start_round(StartReason::Startup);
        Ok(node)
    }

    /// Decides the slot that begins at `start`. Call it once for each slot, in order.
    ///
    /// A slot sent in is not a slot listened to, even if a span later covers it.
    pub fn decide_slot(&mut self, start: Duration, rng: &mut (impl Rng + ?Sized)) -> Action {
        self.forgo_slot();
        self.pick_code(start, rng);
        let p_send = match self.state {
            State::Discovering(_) => self.pace.p_transmit,
            State::Maintaining { .. } if self.is_in_timed_round(start) => self.pace.p_transmit,
            State::Maintaining { .. } => self.p_keep_alive(),
            State::Sleeping { .. } | State::Finished => return Action::Idle,
        };
        if self.id.is_none() || !rng.random_bool(p_send) {
            return Action::Listen;
        }
        self.sent.push(start..start.saturating_add(self.air.slot));
        Action::Send
    }

    /// Call this instead of [`decide_slot`](Self::decide_slot) when a duty-cycle limit forbids sending. The
    /// round is extended, so that our neighbors still get a chance to hear us.
    pub fn forgo_slot(&mut self) {
        self.is_sender = self.id.is_some() || self.picks_code();
        self.update_pace();
    }

    /// Takes a span that the receiver listened to, of any length, and its bursts in order of time.
    ///
    /// Time that was handed in before is not counted again. A burst that starts outside the span
    /// takes effect at the nearer end. Ignored are bursts that come while the node sleeps, that bear
    /// an id outside the codebook, or whose measurements are not numbers. The node's own id, outside
    /// the slots it sent in, counts towards [`Event::DuplicateId`]: leave out what may be self-interference.
    ///
    /// ```
    /// use std::time::Duration;
    /// use rollcall_protocol::{Air, Burst, Discovery, Settings};
    ///
    /// let second = Duration::from_secs(1);
    /// let air = Air::new(Duration::from_millis(5), Duration::from_micros(254), 32);
    /// let mut node = Discovery::new(&Settings::default(), air, None)?;
    /// node.handle_span(Duration::ZERO..second, &[Burst::new(9, second / 2, 200.0)]);
    ///
    /// // A minute of deafness expires nobody, but a minute of silence does.
    /// node.handle_span(61 * second..62 * second, &[]);
    /// assert_eq!(node.neighbors().len(), 1);
    /// node.handle_span(62 * second..122 * second, &[]);
    /// assert_eq!(node.neighbors().len(), 0);
    /// # Ok::<(), rollcall_protocol::SettingsError>(())
    /// ```
    pub fn handle_span(&mut self, span: Range<Duration>, bursts: &[Burst]) {
        if self.air.acknowledges && self.now < span.start {
            self.deafness.add(self.now..span.start);
        }
        self.advance(span.start, Activity::Deaf);
        for burst in bursts {
            self.advance(burst.time.min(span.end), Activity::Listening);
            self.hear(burst);
        }
        self.advance(span.end, Activity::Listening);
        self.table.age_entries();
    }

    /// Takes the receiver's estimate of the number of neighbors, heard yet or not. Without one,
    /// the `"auto"` settings follow the table.
    pub fn handle_estimate(&mut self, neighbors: u32) {
        self.neighbor_count.set_estimate(neighbors);
        self.update_pace();
    }

    /// When a sleeping node wants [`handle_timeout`](Self::handle_timeout); otherwise `None`.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.wake_time().filter(|_| self.phase() == Phase::Sleeping)
    }

    /// Wakes the node if it sleeps and its time has come by `now`.
    ///
    /// ```
    /// use std::time::Duration;
    /// use rollcall_protocol::{AfterRound, Air, Discovery, Phase, Settings};
    ///
    /// let mut settings = Settings::default();
    /// settings.after_round = AfterRound::Sleep;
    /// let air = Air::new(Duration::from_millis(5), Duration::from_micros(254), 32);
    /// let mut node = Discovery::new(&settings, air, None)?;
    /// node.handle_span(Duration::ZERO..Duration::from_secs(3), &[]);
    /// assert_eq!(node.phase(), Phase::Sleeping);
    ///
    /// // 400 quiet slots took 2 s, and rounds are a minute apart.
    /// let wake = node.poll_timeout().unwrap();
    /// assert_eq!(wake, Duration::from_secs(62));
    /// node.handle_timeout(wake);
    /// assert_eq!(node.phase(), Phase::Discovering);
    /// # Ok::<(), rollcall_protocol::SettingsError>(())
    /// ```
    pub fn handle_timeout(&mut self, now: Duration) {
        if let Some(until) = self.poll_timeout().filter(|&until| until <= now) {
            self.advance(until, Activity::Deaf);
        }
    }

    /// The oldest event not yet taken.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Where the node stands, as of the last span.
    pub fn phase(&self) -> Phase {
        match self.state {
            State::Discovering(_) => Phase::Discovering,
            State::Maintaining { .. } => Phase::Maintaining,
            State::Sleeping { .. } => Phase::Sleeping,
            State::Finished => Phase::Finished,
        }
    }

    /// How far the round has come, if the node is in one.
    pub fn round(&self) -> Option<RoundProgress> {
        match &self.state {
            State::Discovering(round) => Some(round.progress(&self.air)),
            _ => None,
        }
    }

    /// The table, by id.
    pub fn neighbors(&self) -> impl ExactSizeIterator<Item = &Neighbor> {
        self.table.neighbors()
    }

    /// Whether another node has been heard with our id within the last TTL of listening.
    pub fn has_duplicate(&self) -> bool {
        self.table.has_duplicate()
    }

    /// When the next round starts. `None` in a round, and once the node has finished.
    pub fn next_round_due(&self) -> Option<Duration> {
        let planned = self.planned_round().filter(|_| self.round().is_none());
        planned.map(|round| round.start)
    }

    /// The values in use, which the `"auto"` settings change as neighbors are heard.
    pub fn pace(&self) -> Pace {
        self.pace
    }

    fn p_keep_alive(&self) -> f64 {
        let bursts = f64::from(KEEP_ALIVES_PER_TTL) * f64::from(self.air.bursts_per_rotation());
        (bursts / self.air.slots_in(self.table.ttl())).min(self.pace.p_transmit)
    }

    fn assumed_neighbors(&self) -> u32 {
        self.neighbor_count.size(self.table.neighbors().len())
    }

    fn update_pace(&mut self) {
        if self.paced_for != (self.assumed_neighbors(), self.is_sender) {
            self.set_pace();
        }
    }

    fn set_pace(&mut self) {
        let neighbors = self.assumed_neighbors();
        self.paced_for = (neighbors, self.is_sender);
        self.pace = Pace::new(&self.settings, &self.air, neighbors, self.is_sender);
        if let State::Discovering(round) = &mut self.state {
            round.set_pace(&self.pace, &self.air);
        }
    }

    /// Only a node that can back off, and may have to, needs to infer the number of neighbors.
    fn infers_neighbor_count(&self) -> bool {
        self.phase() == Phase::Discovering
            && self.settings.p_transmit == Tuning::Auto
            && self.air.ids > self.air.separable_bursts
    }

    fn is_awake(&self) -> bool {
        matches!(self.phase(), Phase::Discovering | Phase::Maintaining)
    }

    /// Moves on to `end`, stopping at each deadline so that its event gets the exact time.
    fn advance(&mut self, end: Duration, receiver: Activity) {
        while self.now < end {
            let (sending, change) = self.sent.state_at(self.now);
            let activity = match (self.is_awake(), sending) {
                (false, _) => Activity::Deaf,
                (true, true) => Activity::Sending,
                (true, false) => receiver,
            };
            let step = (end.min(change) - self.now).min(self.until_deadline(activity));
            if receiver == Activity::Listening && self.is_awake() {
                self.table.search(step);
            }
            self.elapse(activity, step);
        }
    }

    fn until_deadline(&self, activity: Activity) -> Duration {
        let phase = match &self.state {
            State::Discovering(round) => round.until_end(activity),
            State::Sleeping { .. } => self.wake_time().map(|time| time.saturating_sub(self.now)),
            State::Maintaining { .. } | State::Finished => None,
        };
        let planned = (self.planned_round()).map(|round| round.start.saturating_sub(self.now));
        let expiry = match activity {
            Activity::Listening => self.table.until_due(),
            _ => None,
        };
        let is_inferring = activity == Activity::Listening && self.infers_neighbor_count();
        let slot_end = is_inferring.then(|| self.neighbor_count.until_slot());
        let first = [phase, planned, expiry, slot_end]
            .into_iter()
            .flatten()
            .min();
        first.unwrap_or(Duration::MAX)
    }

    fn elapse(&mut self, activity: Activity, step: Duration) {
        self.now += step;
        if activity == Activity::Listening {
            let expired = self.table.listen(step);
            self.report_down(expired, DownReason::Expired);
            if self.table.take_review() {
                self.judge_links();
            }
        }
        if activity == Activity::Listening && self.infers_neighbor_count() {
            self.neighbor_count.listen(step, self.pace.p_transmit);
        }
        self.update_pace();
        if let State::Discovering(round) = &mut self.state {
            round.elapse(activity, step);
            self.end_round_if_due();
        }
        self.follow_plan();
    }

    fn report_down(&mut self, neighbors: Vec<Neighbor>, reason: DownReason) {
        let time = self.now;
        let down = |neighbor| Event::NeighborDown {
            time,
            neighbor,
            reason,
        };
        self.events.extend(neighbors.into_iter().map(down));
    }

    /// Starts a round if the node is listening between rounds, unless a planned one is about to start.
    fn wake_for(&mut self, reason: StartReason) {
        let is_waiting = self.wake_time().is_some_and(|time| time <= self.now);
        if self.phase() == Phase::Maintaining && !is_waiting {
            self.start_round(reason);
        }
    }

    fn start_round(&mut self, reason: StartReason) {
        self.start_round_as(reason, false);
    }

    fn start_round_as(&mut self, reason: StartReason, is_fresh: bool) {
        let round = Round::new(self.settings.target_neighbors, &self.pace, &self.air);
        self.state = State::Discovering(round);
        (self.rounds, self.round_start) = (self.rounds + 1, self.now);
        self.events.push_back(Event::RoundStart {
            time: self.now,
            reason,
            round: self.rounds,
            is_fresh,
        });
    }

    fn next_round(&self) -> Duration {
        let interval = self.settings.round_interval(&self.air);
        self.last_round_end.saturating_add(interval)
    }

    fn end_round_if_due(&mut self) {
        let State::Discovering(round) = &self.state else {
            return;
        };
        let Some(reason) = round.end_reason() else {
            return;
        };
        self.report_round_end(reason, None);
        let until = self.next_round();
        self.state = match self.settings.after_round {
            AfterRound::Maintain => State::Maintaining { until },
            AfterRound::Sleep => State::Sleeping { until },
            AfterRound::Exit => State::Finished,
        };
        self.follow_plan();
    }

    fn report_round_end(&mut self, reason: EndReason, cut_short_by: Option<StartReason>) {
        self.judge_links();
        let State::Discovering(round) = &self.state else {
            return;
        };
        self.events.push_back(Event::RoundEnd {
            time: self.now,
            reason,
            cut_short_by,
            slots: round.progress(&self.air).slots,
            neighbors: self.table.neighbors().copied().collect(),
            round: self.rounds,
            discoveries: round
                .heard
                .iter()
                .map(|(&node, &after)| (node, after))
                .collect(),
        });
        self.neighbor_count.forget();
        self.update_pace();
        self.last_round_end = self.now;
    }
}

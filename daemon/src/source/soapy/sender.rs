//! The daemon's side of sending: orders a burst for each slot picked, and marks where in the
//! stream we may hear it.

use rollcall_dsp::{Beacon, Profile, ProfileError};

use super::drivers::Sending;
use super::fit;
use super::stream::Stream;
use super::wire::Order;
use crate::source::GapCause;
use crate::source::monitor::{Outcome, RadioState};

/// Covers the filters between a radio's timestamps and its antennas.
const BLANK_MARGIN_S: f64 = 100e-6;
/// Our id this close to a timed burst is still taken for that burst.
const TIMED_DOUBT_S: f64 = 0.002;
/// How long after its samples have drained an untimed burst may still be heard.
const UNTIMED_DOUBT_S: f64 = 0.25;

pub struct Sender {
    profile: Profile,
    sending: Sending,
    ringing_s: f64,
    /// Bursts ordered whose outcome is not yet known.
    outstanding: u64,
    has_timed_orders: bool,
    /// Between the radio's process starting an untimed write and finishing it.
    is_writing: bool,
}

impl Sender {
    pub fn new(profile: &Profile, node: u32, sending: Sending) -> Result<Self, ProfileError> {
        Ok(Self {
            profile: profile.clone(),
            sending,
            ringing_s: Beacon::new(profile, node)?.ringing_s(),
            outstanding: 0,
            has_timed_orders: false,
            is_writing: false,
        })
    }

    pub fn is_owed_an_outcome(&self) -> bool {
        self.outstanding > 0
    }

    /// Whether our bursts are blanked in the samples.
    pub fn is_timing_bursts(&self) -> bool {
        self.has_timed_orders
    }

    pub fn has_stopped_the_receiver(&self) -> bool {
        self.is_writing && matches!(self.sending, Sending::Switched { .. })
    }

    /// How much earlier than usual slots must be picked.
    pub fn lead_s(&self, sample_rate: f64) -> f64 {
        self.sending.lead_s(&self.profile, sample_rate)
    }

    /// The order for the slot that begins at stream time `slot_start_s`, if it can be met.
    pub fn order(
        &mut self,
        slot_start_s: f64,
        stream: &mut Stream,
        state: &mut RadioState,
    ) -> Option<Order> {
        let rate = stream.timeline.sample_rate();
        let first_s = slot_start_s + self.profile.guard_s() / 2.0 - self.ringing_s;
        let position = (first_s * rate) as u64;
        let is_timed = matches!(self.sending, Sending::Timed { .. });
        let order = Order {
            position,
            start_s: stream.timeline.origin_s()? + first_s,
            at_ns: stream.radio_time_ns(position).filter(|_| is_timed),
            delay_s: (first_s - position as f64 / rate).max(0.0),
        };
        if order.at_ns.is_some() {
            let end_s = first_s + self.profile.burst_s() + 2.0 * self.ringing_s;
            let spare_s = self.profile.slot_s() - self.profile.guard_s() - (end_s - first_s);
            let margin_s = (spare_s / 2.0).clamp(0.0, BLANK_MARGIN_S);
            let sample_at = |time_s: f64| (time_s * rate).ceil() as u64;
            stream.blank(sample_at(first_s - margin_s)..sample_at(end_s + margin_s));
            (state.own_bursts).add(first_s - TIMED_DOUBT_S..end_s + TIMED_DOUBT_S);
            self.has_timed_orders = true;
        } else if fit::can_follow_host_clock(&self.profile).is_err() {
            state.count(Outcome::Failed, 1);
            return None;
        }
        self.outstanding += 1;
        Some(order)
    }

    /// If the radio's time has been lost, the bursts ordered by it may be heard anywhere.
    pub fn check_timing(&mut self, read_from_s: f64, stream: &Stream, state: &mut RadioState) {
        if self.has_timed_orders && stream.radio_time_ns(0).is_none() {
            self.has_timed_orders = false;
            (state.own_bursts).add(read_from_s..stream.time_s() + 2.0 * UNTIMED_DOUBT_S);
        }
    }

    /// No sample that has arrived can hold the burst about to be written; any later one may.
    pub fn handle_sending(&mut self, stream: &mut Stream, state: &mut RadioState) {
        self.is_writing = true;
        state.own_bursts.open(stream.time_s());
        if self.has_stopped_the_receiver() {
            stream.open_gap(GapCause::OwnBurst);
        }
    }

    /// `by_s` is on the monotonic clock.
    pub fn handle_sent(&mut self, by_s: f64, stream: &Stream, state: &mut RadioState) {
        self.is_writing = false;
        let by_s = by_s - stream.timeline.origin_s().unwrap_or(by_s);
        (state.own_bursts).close(by_s.max(stream.time_s()) + UNTIMED_DOUBT_S);
    }

    pub fn handle_outcome(&mut self, outcome: Outcome, bursts: u64, state: &mut RadioState) {
        let bursts = bursts.min(self.outstanding);
        self.outstanding -= bursts;
        state.count(outcome, bursts);
    }

    /// Settles the account when the transmit stream closes.
    pub fn abandon(&mut self, outcome: Outcome, stream: &Stream, state: &mut RadioState) {
        self.handle_outcome(outcome, self.outstanding, state);
        self.handle_sent(0.0, stream, state);
    }
}

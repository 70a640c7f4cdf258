//! The daemon's side of sending: requests a burst for each slot picked, and marks where in the
//! stream we may hear it.

use rollcall_dsp::{Beacon, Profile, ProfileError};

use crate::hardware::drivers::TxMode;
use crate::hardware::limits;
use crate::ipc::message::TxRequest;
use crate::monitor::{RadioState, TxOutcome};
use crate::stream::{GapCause, Stream};

/// The blanking margin covers the filters between a radio's timestamps and its antennas. If no loop delay is set,
/// the tail allows for `MAX_DELAY_SAMPLES` more.
const BLANK_MARGIN_S: f64 = 100e-6;
const MAX_DELAY_SAMPLES: f64 = 100.0;
/// Our id this close to a timed burst is still taken for that burst.
const TIMED_UNCERTAINTY_S: f64 = 0.002;
/// How long after its samples have drained an untimed burst may still be heard.
const UNTIMED_UNCERTAINTY_S: f64 = 0.25;

/// The host's clock overstates a gap by the time that the next read spent buffered. No driver buffers for longer
/// than this.
const GAP_UNCERTAINTY_S: f64 = 2.0;

pub struct TxScheduler {
    profile: Profile,
    tx_mode: TxMode,
    ringing_s: f64,
    loop_delay_s: f64,
    /// Bursts requested whose outcome is not yet known.
    outstanding: u64,
    /// The end of the last burst requested by the radio's time, while that time is known.
    timed_until_s: Option<f64>,
    /// Between the radio's process starting an untimed write and finishing it.
    is_writing: bool,
}

impl TxScheduler {
    pub fn new(profile: &Profile, tx_mode: TxMode) -> Result<Self, ProfileError> {
        Ok(Self {
            profile: profile.clone(),
            tx_mode,
            ringing_s: Beacon::new(profile, 1)?.ringing_s(),
            loop_delay_s: 0.0,
            outstanding: 0,
            timed_until_s: None,
            is_writing: false,
        })
    }

    /// Timed bursts are sent this much early, so that they are received on time.
    pub fn with_loop_delay(self, loop_delay_s: f64) -> Self {
        Self {
            loop_delay_s,
            ..self
        }
    }

    pub fn has_outstanding(&self) -> bool {
        self.outstanding > 0
    }

    /// Whether our bursts are blanked in the samples.
    pub fn is_timing_bursts(&self) -> bool {
        self.timed_until_s.is_some()
    }

    pub fn has_stopped_the_receiver(&self) -> bool {
        self.is_writing && matches!(self.tx_mode, TxMode::HalfDuplex { .. })
    }

    /// How much earlier than usual slots must be picked.
    pub fn lead_s(&self, sample_rate: f64) -> f64 {
        self.tx_mode.lead_s(&self.profile, sample_rate)
    }

    /// The request for the slot that begins at stream time `slot_start_s`, if it can be met.
    pub fn request(
        &mut self,
        (slot_start_s, node, payload): (f64, u32, Option<u64>),
        stream: &mut Stream,
        state: &mut RadioState,
    ) -> Option<TxRequest> {
        let rate = stream.timeline.sample_rate();
        let first_s = slot_start_s + self.profile.guard_s() / 2.0 - self.ringing_s;
        let sent_s = first_s - self.loop_delay_s;
        let position = (sent_s * rate) as u64;
        let is_timed = matches!(self.tx_mode, TxMode::Timed { .. });
        let request = TxRequest {
            position,
            start_s: stream.timeline.origin_s()? + sent_s,
            at_ns: stream.radio_time_ns(position).filter(|_| is_timed),
            delay_s: (sent_s - position as f64 / rate).max(0.0),
            node,
            payload,
        };
        if request.at_ns.is_some() {
            let end_s = first_s + self.profile.burst_s() + 2.0 * self.ringing_s;
            let spare_s = self.profile.slot_s() - self.profile.guard_s() - (end_s - first_s);
            let margin_s = (spare_s / 2.0).clamp(0.0, BLANK_MARGIN_S);
            let unknown_s = f64::from(self.loop_delay_s == 0.0) * MAX_DELAY_SAMPLES / rate;
            let tail_s = (spare_s / 2.0).clamp(0.0, BLANK_MARGIN_S + unknown_s);
            let sample_at = |time_s: f64| (time_s * rate).ceil() as u64;
            stream.blank(sample_at(first_s - margin_s)..sample_at(end_s + tail_s));
            (state.own_bursts).add(first_s - TIMED_UNCERTAINTY_S..end_s + TIMED_UNCERTAINTY_S);
            self.timed_until_s = Some(end_s);
        } else if limits::check_host_timing(&self.profile).is_err() {
            state.count(TxOutcome::Failed, 1);
            return None;
        }
        self.outstanding += 1;
        Some(request)
    }

    /// If the radio's time has been lost, bursts that were timed by it may appear anywhere in the stream.
    pub fn check_timing(&mut self, read_from_s: f64, stream: &Stream, state: &mut RadioState) {
        if let Some(until_s) = (self.timed_until_s).take_if(|_| stream.radio_time_ns(0).is_none()) {
            // Requests follow real time, which is far ahead of a stream that has fallen behind.
            let last_s = until_s.max(stream.time_s());
            let slip_s = (stream.time_s() - read_from_s).min(GAP_UNCERTAINTY_S);
            (state.own_bursts).add(read_from_s..last_s + slip_s + 2.0 * UNTIMED_UNCERTAINTY_S);
        }
    }

    /// No sample that has arrived can hold the burst about to be written; any later one may.
    pub fn handle_tx_started(&mut self, stream: &mut Stream, state: &mut RadioState) {
        self.is_writing = true;
        state.own_bursts.open(stream.time_s());
        if self.has_stopped_the_receiver() {
            stream.open_gap(GapCause::OwnBurst);
        }
    }

    /// `by_s` is on the monotonic clock.
    pub fn handle_tx_written(&mut self, by_s: f64, stream: &Stream, state: &mut RadioState) {
        self.is_writing = false;
        let by_s = by_s - stream.timeline.origin_s().unwrap_or(by_s);
        (state.own_bursts).close(by_s.max(stream.time_s()) + UNTIMED_UNCERTAINTY_S);
    }

    pub fn handle_outcome(&mut self, outcome: TxOutcome, bursts: u64, state: &mut RadioState) {
        let bursts = bursts.min(self.outstanding);
        self.outstanding -= bursts;
        state.count(outcome, bursts);
    }

    /// Counts the outstanding bursts as `outcome`, when the transmit stream closes.
    pub fn abandon(&mut self, outcome: TxOutcome, stream: &Stream, state: &mut RadioState) {
        self.handle_outcome(outcome, self.outstanding, state);
        self.handle_tx_written(0.0, stream, state);
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::stream::RxBuffer;
    use crate::stream::timestamps::TimestampChecker;

    #[test]
    fn a_burst_requested_far_ahead_of_a_lagging_stream_is_still_ours_after_a_gap_moves_it() {
        let read = |index: i64, late_s| RxBuffer {
            samples: vec![Complex32::ZERO; 1000],
            at_s: (index + 1) as f64 * 1e-3 + late_s,
            timestamp_ns: index * 1_000_000,
        };
        let (mut stream, mut state) = (Stream::new(1e6), RadioState::default());
        stream.restart(1e6, Some(TimestampChecker::new(1e6)));
        (0..10).for_each(|index| stream.push(read(index, 0.0)));
        let timed = TxMode::Timed { acknowledges: true };
        let mut scheduler = TxScheduler::new(&Profile::default(), timed).unwrap();
        let request = scheduler
            .request((3.0, 1, None), &mut stream, &mut state)
            .unwrap();
        assert!(request.at_ns.is_some());

        // Nothing was lost but the read came 0.8 s late, so the burst now lies that much later.
        let from_s = stream.time_s();
        stream.open_gap(GapCause::Overflow);
        stream.push(read(10, 0.8));
        scheduler.check_timing(from_s, &stream, &mut state);
        assert!(state.own_bursts.overlap(3.801..3.802));
        assert!(!state.own_bursts.overlap(5.0..5.1));
    }
}

//! One opening of the radio, from the daemon's side, until it fails.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use num_complex::Complex32;
use rollcall_dsp::Profile;

use super::SoapySettings;
use super::drivers::Driver;
use super::level::{Agc, Level};
use super::process::HostProcess;
use super::sender::Sender;
use super::stamps::Stamps;
use super::stream::{Read, Stream};
use super::wire::{Command, Frame, Notice, Opened};
use crate::monitor::{Monitor, Outcome};
use crate::stream::GapCause;

/// How long a radio may give no samples, unless a few of its buffers take longer.
const STALL_LIMIT: Duration = Duration::from_secs(2);
const STALL_BUFFERS: f64 = 3.0;
/// The longest wait for a frame, so that slots are passed on promptly.
const TICK: Duration = Duration::from_millis(20);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Streaming,
    Paused,
    /// Samples from before the pause may still arrive.
    Resuming,
}

/// Dropping it ends the radio's process within about a second.
pub struct Session {
    host: HostProcess,
    monitor: Monitor,
    state: State,
    sender: Option<Sender>,
    level: Level,
    agc: Option<Agc>,
    /// Where the level's window began, in stream time.
    window_start_s: f64,
    stall_limit: Duration,
    start_limit: Duration,
    outcome_limit: Duration,
    /// Time spent waiting since the last sample, and since the last word on a burst.
    silence: Duration,
    sender_silence: Duration,
}

impl Session {
    /// Takes over a radio that has just opened, and restarts `stream` for it.
    pub fn new(
        (host, opened): (HostProcess, Opened),
        (settings, profile): (&SoapySettings, &Profile),
        start_limit: Duration,
        stream: &mut Stream,
        monitor: &Monitor,
    ) -> Result<Self> {
        let driver = Driver::identify([opened.driver.as_str()]);
        let rate = settings.corrected(opened.nominal_rate);
        let stamps = driver.may_stamp.then(|| Stamps::new(opened.nominal_rate));
        stream.restart(rate, stamps);
        let gain = opened.gain_db.zip(opened.gain_range_db);
        let agc = gain.map(|(gain_db, (least, most))| Agc::new(gain_db, least..=most));
        monitor.lock().stats.gain_db = opened.gain_db;
        let sender = settings.transmit.as_ref();
        let sender = sender.map(|transmit| Sender::new(profile, transmit.node, driver.sending));
        let buffers = Duration::from_secs_f64(STALL_BUFFERS * opened.buffer as f64 / rate);
        let burst_s = profile.burst_s() + 2.0 * driver.sending.silence_s(rate);
        Ok(Self {
            host,
            monitor: monitor.clone(),
            state: State::Streaming,
            sender: sender.transpose()?,
            level: Level::default(),
            agc: agc.filter(|_| settings.agc),
            window_start_s: stream.time_s(),
            stall_limit: STALL_LIMIT.max(buffers),
            start_limit,
            outcome_limit: STALL_LIMIT + Duration::from_secs_f64(burst_s),
            silence: Duration::ZERO,
            sender_silence: Duration::ZERO,
        })
    }

    /// How much earlier than usual slots must be picked, or `None` if nothing can be sent now.
    pub fn lead_s(&self, stream: &Stream) -> Option<f64> {
        let is_ready = self.state == State::Streaming && stream.is_settled();
        let sender = self.sender.as_ref().filter(|_| is_ready)?;
        Some(sender.lead_s(stream.timeline.sample_rate()))
    }

    /// Sends in the slot that begins at this stream time.
    pub fn send(&mut self, slot_start_s: f64, stream: &mut Stream) -> Result<()> {
        let sender = self.sender.as_mut();
        let order = sender.and_then(|s| s.order(slot_start_s, stream, &mut self.monitor.lock()));
        order.map_or(Ok(()), |order| self.host.send(&Command::Send(order)))
    }

    /// Waits briefly for a frame, and takes it in. An error means that the radio is down.
    pub fn poll(&mut self, stream: &mut Stream) -> Result<()> {
        let start = Instant::now();
        let frame = self.host.receive(start + TICK)?;
        // Waits are capped, so that a daemon that was suspended does not blame the radio.
        self.note_wait(start.elapsed().min(2 * TICK));
        if let Some(frame) = frame {
            self.handle(frame, stream)?;
        }
        let limit = match self.state {
            State::Streaming => self.stall_limit,
            State::Resuming => self.start_limit,
            State::Paused => return Ok(()),
        };
        ensure!(
            self.silence < limit,
            "it has sent no samples for {limit:.1?}; check its cable and power"
        );
        ensure!(
            self.sender_silence < self.outcome_limit,
            "its transmitter has hung; check its cable and power"
        );
        Ok(())
    }

    fn note_wait(&mut self, waited: Duration) {
        let sender = self.sender.as_ref();
        if !sender.is_some_and(Sender::has_stopped_the_receiver) {
            self.silence += waited;
        }
        if sender.is_some_and(Sender::is_owed_an_outcome) {
            self.sender_silence += waited;
        }
    }

    fn handle(&mut self, frame: Frame<Notice>, stream: &mut Stream) -> Result<()> {
        if self.state != State::Streaming {
            if self.state == State::Resuming && frame.message == Notice::Resumed {
                self.enter(State::Streaming);
            }
            return Ok(());
        }
        match (frame.message, &mut self.sender) {
            (
                Notice::Samples {
                    read_at_s,
                    stamp_ns,
                },
                _,
            ) => {
                let read = Read {
                    samples: frame.samples,
                    at_s: read_at_s,
                    stamp_ns,
                };
                self.handle_read(read, stream);
            }
            (Notice::Overflow, _) => stream.open_gap(GapCause::Overflow),
            (Notice::Sending, Some(sender)) => {
                sender.handle_sending(stream, &mut self.monitor.lock());
            }
            (Notice::Sent { by_s }, Some(sender)) => {
                sender.handle_sent(by_s, stream, &mut self.monitor.lock());
            }
            (Notice::Bursts(outcome, bursts), Some(sender)) => {
                self.sender_silence = Duration::ZERO;
                sender.handle_outcome(outcome, bursts, &mut self.monitor.lock());
            }
            _ => {}
        }
        Ok(())
    }

    fn handle_read(&mut self, read: Read, stream: &mut Stream) {
        self.silence = Duration::ZERO;
        let from_s = stream.time_s();
        stream.push(read);
        if let Some(sender) = &mut self.sender {
            sender.check_timing(from_s, stream, &mut self.monitor.lock());
        }
    }

    /// Measures samples that are being passed on, and changes the gain if they call for it.
    pub fn meter(&mut self, samples: &[Complex32], stream: &Stream) -> Result<()> {
        let Some(level) = self.level.measure(samples, stream.timeline.sample_rate()) else {
            return Ok(());
        };
        let window_s =
            std::mem::replace(&mut self.window_start_s, stream.time_s())..stream.time_s();
        let mut state = self.monitor.lock();
        state.stats.level_dbfs = Some(level.dbfs());
        state.stats.clipped_samples += level.clipped_samples;
        let is_blanked = self.sender.as_ref().is_some_and(Sender::is_timing_bursts);
        let may_hold_own_burst = !is_blanked && state.own_bursts.overlap(window_s);
        let agc = self.agc.as_mut();
        let Some(gain_db) = agc.and_then(|agc| agc.steer(&level, may_hold_own_burst)) else {
            return Ok(());
        };
        state.stats.gain_db = Some(gain_db);
        drop(state);
        self.host.send(&Command::SetGain(gain_db))
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        (self.silence, self.sender_silence) = (Duration::ZERO, Duration::ZERO);
    }

    /// Counts the bursts still under way as `outcome`.
    pub fn abandon_bursts(&mut self, outcome: Outcome, stream: &Stream) {
        if let Some(sender) = &mut self.sender {
            sender.abandon(outcome, stream, &mut self.monitor.lock());
        }
    }

    pub fn pause(&mut self, stream: &Stream) -> Result<()> {
        self.enter(State::Paused);
        self.abandon_bursts(Outcome::Unconfirmed, stream);
        self.host.send(&Command::Pause)?;
        // A child that is blocked on a full queue would never see the command.
        while self.host.receive(Instant::now())?.is_some() {}
        Ok(())
    }

    pub fn resume(&mut self) -> Result<()> {
        if self.state != State::Paused {
            return Ok(());
        }
        self.enter(State::Resuming);
        self.host.send(&Command::Resume)
    }
}

//! One opening of the radio, from the daemon's side, until it fails.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use num_complex::Complex32;
use rollcall_dsp::Profile;

use super::process::RadioProcess;
use crate::hardware::drivers::Driver;
use crate::hardware::settings::RadioSettings;
use crate::ipc::frame::Frame;
use crate::ipc::message::{Command, Opened, RadioEvent};
use crate::monitor::{Monitor, TxOutcome};
use crate::stream::agc::Agc;
use crate::stream::level::Level;
use crate::stream::timestamps::TimestampChecker;
use crate::stream::{GapCause, RxBuffer, Stream};
use crate::transmit::scheduler::TxScheduler;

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
    process: RadioProcess,
    monitor: Monitor,
    state: State,
    scheduler: Option<TxScheduler>,
    level: Level,
    agc: Option<Agc>,
    /// Where the level's window began, in stream time.
    window_start_s: f64,
    remedy: &'static str,
    stall_limit: Duration,
    start_limit: Duration,
    outcome_limit: Duration,
    /// Time spent waiting since the last sample, and since the last report on a burst.
    rx_wait: Duration,
    tx_wait: Duration,
    clock_change: Option<bool>,
}

impl Session {
    /// Takes over a radio that has just opened, and restarts `stream` for it.
    pub fn new(
        (process, opened): (RadioProcess, &Opened),
        (settings, profile): (&RadioSettings, &Profile),
        start_limit: Duration,
        stream: &mut Stream,
        monitor: &Monitor,
    ) -> Result<Self> {
        let driver = Driver::identify([opened.driver.as_str()]);
        let (nominal_rate, receive) = (opened.in_use.sample_rate, &opened.in_use.receive);
        let rate = settings.corrected(nominal_rate);
        let timestamps = driver
            .has_timestamps
            .then(|| TimestampChecker::new(nominal_rate));
        stream.restart(rate, timestamps);
        let gain = receive.gain_db.zip(receive.gain_range_db);
        let agc = gain
            .map(|(gain_db, (min, max))| Agc::new(gain_db, min..=max, driver.gain_is_reduction));
        monitor.lock().stats.gain_db = receive.gain_db;
        let scheduler = settings.transmit.as_ref();
        let scheduler = scheduler.map(|transmit| {
            TxScheduler::new(profile, driver.tx_mode)
                .map(|scheduler| scheduler.with_loop_delay(transmit.loop_delay_s))
        });
        let buffers = Duration::from_secs_f64(STALL_BUFFERS * opened.buffer as f64 / rate);
        let burst_s = profile.burst_s() + 2.0 * driver.tx_mode.tx_latency_s(rate);
        Ok(Self {
            process,
            monitor: monitor.clone(),
            state: State::Streaming,
            scheduler: scheduler.transpose()?,
            level: Level::default(),
            agc: agc.filter(|_| settings.agc),
            window_start_s: stream.time_s(),
            remedy: settings.remedy_for_silence(),
            stall_limit: STALL_LIMIT.max(buffers),
            start_limit,
            outcome_limit: STALL_LIMIT + Duration::from_secs_f64(burst_s),
            rx_wait: Duration::ZERO,
            tx_wait: Duration::ZERO,
            clock_change: None,
        })
    }

    /// How much earlier than usual slots must be picked, or `None` if nothing can be sent now.
    pub fn lead_s(&self, stream: &Stream) -> Option<f64> {
        let is_ready = self.state == State::Streaming && stream.is_settled();
        let scheduler = self.scheduler.as_ref().filter(|_| is_ready)?;
        Some(scheduler.lead_s(stream.timeline.sample_rate()))
    }

    /// Sends in the slot that begins at this stream time.
    pub fn transmit(
        &mut self,
        slot_start_s: f64,
        (node, payload): (u32, Option<u64>),
        stream: &mut Stream,
    ) -> Result<()> {
        let scheduler = self.scheduler.as_mut();
        let request = scheduler.and_then(|s| {
            s.request(
                (slot_start_s, node, payload),
                stream,
                &mut self.monitor.lock(),
            )
        });
        request.map_or(Ok(()), |request| {
            self.process.send(&Command::Transmit(request))
        })
    }

    /// Waits briefly for a frame, and takes it in. An error means that the radio is down.
    pub fn poll(&mut self, stream: &mut Stream) -> Result<()> {
        let start = Instant::now();
        let frame = self.process.receive(start + TICK)?;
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
            self.rx_wait < limit,
            "it has sent no samples for {limit:.1?}; {}",
            self.remedy
        );
        ensure!(
            self.tx_wait < self.outcome_limit,
            "its transmitter has hung; check its cable and power"
        );
        Ok(())
    }

    /// Whether the radio is locked to its reference, if it has said so since the last call.
    pub fn take_clock_change(&mut self) -> Option<bool> {
        self.clock_change.take()
    }

    fn note_wait(&mut self, waited: Duration) {
        let scheduler = self.scheduler.as_ref();
        if !scheduler.is_some_and(TxScheduler::has_stopped_the_receiver) {
            self.rx_wait += waited;
        }
        if scheduler.is_some_and(TxScheduler::has_outstanding) {
            self.tx_wait += waited;
        }
    }

    fn handle(&mut self, frame: Frame<RadioEvent>, stream: &mut Stream) -> Result<()> {
        if let RadioEvent::ClockLocked(is_locked) = frame.message {
            self.clock_change = Some(is_locked);
        }
        if self.state != State::Streaming {
            if self.state == State::Resuming && frame.message == RadioEvent::Resumed {
                self.enter(State::Streaming);
            }
            return Ok(());
        }
        match (frame.message, &mut self.scheduler) {
            (
                RadioEvent::Samples {
                    read_at_s,
                    timestamp_ns,
                },
                _,
            ) => {
                let read = RxBuffer {
                    samples: frame.samples,
                    at_s: read_at_s,
                    timestamp_ns,
                };
                self.handle_read(read, stream);
            }
            (RadioEvent::Overflow, _) => stream.open_gap(GapCause::Overflow),
            (RadioEvent::TxStarted, Some(scheduler)) => {
                scheduler.handle_tx_started(stream, &mut self.monitor.lock());
            }
            (RadioEvent::TxWritten { by_s }, Some(scheduler)) => {
                scheduler.handle_tx_written(by_s, stream, &mut self.monitor.lock());
            }
            (RadioEvent::TxReport(outcome, bursts), Some(scheduler)) => {
                self.tx_wait = Duration::ZERO;
                scheduler.handle_outcome(outcome, bursts, &mut self.monitor.lock());
            }
            _ => {}
        }
        Ok(())
    }

    fn handle_read(&mut self, read: RxBuffer, stream: &mut Stream) {
        self.rx_wait = Duration::ZERO;
        let from_s = stream.time_s();
        stream.push(read);
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.check_timing(from_s, stream, &mut self.monitor.lock());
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
        let is_blanked = self
            .scheduler
            .as_ref()
            .is_some_and(TxScheduler::is_timing_bursts);
        let may_hold_own_burst = !is_blanked && state.own_bursts.overlap(window_s);
        let agc = self.agc.as_mut();
        let Some(gain_db) = agc.and_then(|agc| agc.update(&level, may_hold_own_burst)) else {
            return Ok(());
        };
        state.stats.gain_db = Some(gain_db);
        drop(state);
        self.process.send(&Command::SetGain(gain_db))
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        (self.rx_wait, self.tx_wait) = (Duration::ZERO, Duration::ZERO);
    }

    /// Counts the bursts still under way as `outcome`.
    pub fn abandon_bursts(&mut self, outcome: TxOutcome, stream: &Stream) {
        if let Some(scheduler) = &mut self.scheduler {
            scheduler.abandon(outcome, stream, &mut self.monitor.lock());
        }
    }

    pub fn pause(&mut self, stream: &Stream) -> Result<()> {
        self.enter(State::Paused);
        self.abandon_bursts(TxOutcome::Unconfirmed, stream);
        self.process.send(&Command::Pause)?;
        // A child that is blocked on a full queue would never see the command.
        while self.process.receive(Instant::now())?.is_some() {}
        Ok(())
    }

    pub fn resume(&mut self) -> Result<()> {
        if self.state != State::Paused {
            return Ok(());
        }
        self.enter(State::Resuming);
        self.process.send(&Command::Resume)
    }
}

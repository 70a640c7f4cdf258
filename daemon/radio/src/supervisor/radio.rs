//! A radio as the daemon sees it: opened as it is read, and again whenever it fails.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::Receiver;
use num_complex::Complex32;
use rollcall_dsp::{Input, Profile};
use rollcall_node::{OwnSlot, SlotClock};

use super::log_limiter::LogLimiter;
use super::opener::Opener;
use super::session::Session;
use crate::hardware::advice;
use crate::hardware::drivers::Driver;
use crate::hardware::limits::Unsupported;
use crate::hardware::settings::RadioSettings;
use crate::ipc::message::{Command, Opened};
use crate::monitor::{Monitor, TxOutcome};
use crate::stream::slots::{HostTime, SlotSync};
use crate::stream::{GapCause, Segment, Stream};

const READ_TIMEOUT: Duration = Duration::from_millis(100);
/// Short reads are joined up to this, since the pipeline's queue counts buffers and not time.
const CHUNK_S: f64 = 0.01;
/// Bounds the memory of that queue at any rate.
const MAX_CHUNK_SAMPLES: f64 = 262_144.0;

/// The outcome of one read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Chunk {
    /// The buffer holds the next samples.
    Samples,
    /// Likewise, but `count` samples from index `first` on were not usable numbers, and are now zero.
    Damaged { first: usize, count: u64 },
    /// Stream time moved on by this many samples.
    Gap { samples: u64, cause: GapCause },
    /// The radio has opened at another rate than [`Radio::input`] gave until now.
    Retuned,
    /// Nothing came within about 100 ms.
    Idle,
}

/// A radio that is opened as it is read, and again whenever it fails. A read fails only with
/// [`Unsupported`], for a radio that has never run.
pub struct Radio {
    settings: RadioSettings,
    profile: Profile,
    /// The slots to send in, in order.
    own_slots: Receiver<OwnSlot>,
    monitor: Monitor,
    opener: Opener,
    /// `None` while the radio is down.
    session: Option<Session>,
    has_run: bool,
    /// The next open is for a change of frequency, not a recovery from a fault.
    is_tuning: bool,
    stream: Stream,
    slots: SlotSync,
    log: LogLimiter,
    /// The warnings logged at the last open, which are not repeated.
    warnings: Vec<String>,
}

impl Radio {
    pub fn new(settings: &RadioSettings, profile: &Profile, own_slots: Receiver<OwnSlot>) -> Self {
        Self {
            settings: settings.clone(),
            profile: profile.clone(),
            own_slots,
            monitor: Monitor::default(),
            opener: Opener::new(settings),
            session: None,
            has_run: false,
            is_tuning: false,
            stream: Stream::new(settings.corrected(settings.sample_rate)),
            slots: SlotSync::new(profile, settings.time_source.is_some()),
            log: LogLimiter::default(),
            warnings: Vec::new(),
        }
    }

    /// Moves the radio one step on, whatever state it is in.
    fn poll(&mut self) -> Result<()> {
        let Some(session) = &mut self.session else {
            return self.poll_open();
        };
        session.poll(&mut self.stream)?;
        self.slots.follow(&self.stream);
        let slot_origin_s = self.slots.origin_s();
        for OwnSlot {
            slot,
            node,
            payload,
        } in self.own_slots.try_iter()
        {
            let start_s = slot_origin_s + slot as f64 * self.profile.slot_s();
            session.transmit(start_s, (node, payload), &mut self.stream)?;
        }
        let timing = session.lead_s(&self.stream);
        let timing = timing.zip(self.stream.timeline.origin_s());
        self.monitor.lock().clock = timing.map(|(lead_s, origin_s)| SlotClock {
            now_s: -origin_s,
            slot_origin_s,
            lead_s,
        });
        if let Some(is_locked) = session.take_clock_change() {
            self.note_clock(is_locked);
        }
        Ok(())
    }

    fn poll_open(&mut self) -> Result<()> {
        let unsent = self.own_slots.try_iter().count();
        self.monitor.lock().count(TxOutcome::Failed, unsent as u64);
        let open = || {
            let board = self.monitor.lock().stats.board.as_deref().cloned();
            let board = board.filter(|board| board.args == self.settings.args);
            Command::Open(Box::new((
                self.settings.clone(),
                self.profile.clone(),
                board,
            )))
        };
        let Some((process, opened)) = self.opener.poll(open)? else {
            return Ok(());
        };
        self.log_opened(&opened);
        self.session = Some(Session::new(
            (process, &opened),
            (&self.settings, &self.profile),
            self.opener.start_limit(),
            &mut self.stream,
            &self.monitor,
        )?);
        let stats = &mut self.monitor.lock().stats;
        stats.is_down = false;
        (stats.board, stats.in_use) = (Some(opened.board.into()), Some(opened.in_use.into()));
        let has_run = std::mem::replace(&mut self.has_run, true);
        stats.reopens += u64::from(has_run & !std::mem::take(&mut self.is_tuning));
        Ok(())
    }

    fn log_opened(&mut self, opened: &Opened) {
        let (in_use, wanted) = (&opened.in_use, self.settings.sample_rate);
        match in_use.sample_rate == wanted {
            true => tracing::info!("the radio is open: {in_use}"),
            false => tracing::info!("the radio is open, not at the {wanted} asked for: {in_use}"),
        }
        let driver = Driver::identify([opened.driver.as_str()]);
        let warnings = advice::warnings(&driver, (&self.settings, &self.profile), in_use);
        for warning in warnings.iter().filter(|line| !self.warnings.contains(line)) {
            tracing::warn!("{warning}");
        }
        self.warnings = warnings;
    }

    fn note_clock(&mut self, is_locked: bool) {
        let before = (self.monitor.lock().stats.in_use.as_mut())
            .and_then(|in_use| Arc::make_mut(in_use).clock_locked.replace(is_locked));
        let line = "the radio is locked to its reference";
        match (before, is_locked) {
            (Some(false), true) if self.log.admit(line, Instant::now()) => tracing::info!("{line}"),
            (Some(true) | None, false) => self.warn(advice::UNLOCKED),
            _ => {}
        }
    }

    /// Returns whether a session was open. The next read starts to open another.
    fn close_session(&mut self) -> bool {
        {
            let mut state = self.monitor.lock();
            (state.clock, state.stats.in_use, state.stats.level_dbfs) = (None, None, None);
            if self.settings.agc {
                self.settings.receive.gain_db =
                    (state.stats.gain_db).or(self.settings.receive.gain_db);
            }
        }
        let Some(mut session) = self.session.take() else {
            return false;
        };
        session.abandon_bursts(TxOutcome::Failed, &self.stream);
        self.stream.interrupt(GapCause::Downtime);
        true
    }

    fn handle_fault(&mut self, error: &anyhow::Error) {
        {
            let stats = &mut self.monitor.lock().stats;
            (stats.is_down, stats.last_fault) = (true, Some(format!("{error:#}")));
        }
        let args = self.settings.args.clone();
        let line = match self.close_session() {
            true => format!("the radio is down: {error:#}; opening it again"),
            false => format!("cannot open the radio {args:?}: {error:#}; trying again"),
        };
        self.warn(&line);
    }

    fn warn(&mut self, line: &str) {
        if self.log.admit(line, Instant::now()) {
            tracing::warn!("{line}");
        }
    }

    /// Runs `action` on the radio, if it is up.
    fn with_session(&mut self, action: impl FnOnce(&mut Session, &Stream) -> Result<()>) {
        let outcome = (self.session.as_mut()).map(|session| action(session, &self.stream));
        if let Some(Err(error)) = outcome {
            self.handle_fault(&error);
        }
    }

    /// Moves samples that are ready into `buffer`, and says what to return, if it is time to.
    fn take_segments(&mut self, buffer: &mut Vec<Complex32>) -> Option<Chunk> {
        let wanted = (CHUNK_S * self.stream.timeline.sample_rate()).min(MAX_CHUNK_SAMPLES);
        while (buffer.len() as f64) < wanted {
            match self.stream.segments.pop_front()? {
                Segment::Samples(samples) => buffer.extend(samples),
                Segment::Gap(samples, cause) if buffer.is_empty() => {
                    return Some(Chunk::Gap { samples, cause });
                }
                gap => {
                    self.stream.segments.push_front(gap);
                    break;
                }
            }
        }
        Some(Chunk::Samples)
    }

    fn fill(&mut self, buffer: &mut Vec<Complex32>) -> Result<Chunk> {
        let deadline = Instant::now() + READ_TIMEOUT;
        loop {
            if let Some(chunk) = self.take_segments(buffer) {
                return Ok(chunk);
            }
            let may_wait = self.session.is_some() && Instant::now() < deadline;
            if !buffer.is_empty() && !may_wait {
                return Ok(Chunk::Samples);
            } else if Instant::now() >= deadline {
                return Ok(Chunk::Idle);
            }
            let before = self.stream.timeline.sample_rate();
            match self.poll() {
                Ok(()) if self.stream.timeline.sample_rate() != before => {
                    return Ok(Chunk::Retuned);
                }
                Ok(()) => {}
                Err(error) if error.is::<Unsupported>() && !self.has_run => {
                    let args = &self.settings.args;
                    return Err(error.context(format!("cannot use the radio {args:?}")));
                }
                Err(error) => self.handle_fault(&error),
            }
        }
    }
}

impl Radio {
    /// The rate of the samples, and where the channel lies in them.
    pub fn input(&self) -> Input {
        let mut input = Input::new(self.stream.timeline.sample_rate());
        input.offset_hz = self.settings.channel_offset_hz();
        input
    }

    /// Replaces the content of `buffer`, and returns within about 100 ms.
    pub fn read(&mut self, buffer: &mut Vec<Complex32>) -> Result<Chunk> {
        if let Some(step_s) = HostTime::now().and_then(|now| self.slots.read_host(now)) {
            self.warn(&format!("the system clock was stepped by {step_s:+.1} s"));
        }
        buffer.clear();
        let mut chunk = self.fill(buffer)?;
        if let Some(first) = buffer.iter().position(|sample| !sample.is_finite()) {
            let damaged = buffer.iter_mut().filter(|sample| !sample.is_finite());
            let count = damaged.map(|sample| *sample = Complex32::ZERO).count() as u64;
            chunk = Chunk::Damaged { first, count };
        }
        self.with_session(|session, stream| session.meter(buffer, stream));
        Ok(chunk)
    }

    /// The stream time at which slot 0 begins, by the latest estimate.
    pub fn slot_origin_s(&self) -> f64 {
        self.slots.origin_s()
    }

    /// The Unix time of the first sample, by the latest estimate.
    pub fn unix_origin_s(&self) -> Option<f64> {
        self.slots.unix_origin_s(&self.stream)
    }

    /// What the radio tells other threads of itself.
    pub fn monitor(&self) -> Monitor {
        self.monitor.clone()
    }

    /// Opens the radio anew on another frequency. Samples of the old one that are still held become a gap.
    pub fn tune(&mut self, frequency_hz: f64) {
        self.settings.frequency_hz = frequency_hz;
        self.is_tuning = self.close_session();
        for segment in &mut self.stream.segments {
            if let Segment::Samples(samples) = segment {
                *segment = Segment::Gap(samples.len() as u64, GapCause::Downtime);
            }
        }
    }

    /// Stops the stream for a planned sleep.
    pub fn pause(&mut self) {
        self.monitor.lock().clock = None;
        self.own_slots.try_iter().for_each(drop);
        self.with_session(Session::pause);
        self.stream.interrupt(GapCause::Sleep);
    }

    /// Ends a pause, which is then reported as a gap.
    pub fn resume(&mut self) {
        self.with_session(|session, _| session.resume());
    }
}

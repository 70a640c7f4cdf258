//! The transmit stream, in the radio's process.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use num_complex::Complex32;
use soapysdr::{ErrorCode, TxStream};

use super::amplifier::SharedAmplifier;
use super::checks::describe;
use super::events::EventWriter;
use crate::clock::monotonic_s;
use crate::hardware::drivers::{Driver, TxMode};
use crate::ipc::message::{RadioEvent, TxRequest};
use crate::monitor::TxOutcome;
use crate::transmit::queue::{Batch, BurstQueue};
use crate::transmit::statuses::{AwaitedStatuses, Written};

const WRITE_TIMEOUT_US: i64 = 20_000;
/// How long a driver may take no samples in the middle of a burst.
const WRITE_STALL_S: f64 = 1.0;
/// Some drivers ignore the timeout and return at once, which would make us spin.
const RETRY_PAUSE: Duration = Duration::from_millis(1);
/// How long after its time a timed burst may still be acknowledged, or reported late.
const STATUS_WAIT_S: f64 = 0.25;
const STATUSES_PER_POLL: usize = 32;
const END_BURST: i32 = 2;
const HAS_TIME: i32 = 4;
/// A transmitter that has taken nothing for this long, in this many tries, is broken.
const FAILING_LIMIT_S: f64 = 1.5;
const FAILURE_LIMIT: u32 = 3;
const IDLE_S: f64 = 0.02;

/// Dropping it closes the stream.
pub struct Transmitter {
    stream: TxStream<Complex32>,
    amplifier: Option<SharedAmplifier>,
    driver: Driver,
    mtu: usize,
    /// By the radio's own clock.
    sample_rate: f64,
    queue: BurstQueue,
    events: Arc<EventWriter>,
    /// When the untimed samples written so far will have gone out.
    free_s: f64,
    awaiting_status: AwaitedStatuses,
    /// Since when, and how often, the driver has refused every burst.
    failing: Option<(f64, u32)>,
}

impl Transmitter {
    pub fn new(
        mut stream: TxStream<Complex32>,
        (driver, mtu, sample_rate): (Driver, usize, f64),
        queue: BurstQueue,
        events: Arc<EventWriter>,
    ) -> Result<Self> {
        // Activating a half-duplex radio would stop its receiver. The first write does it.
        if !matches!(driver.tx_mode, TxMode::HalfDuplex { .. }) {
            let started = stream.activate(None).map_err(describe);
            started.context("cannot start its transmitter")?;
        }
        let mut transmitter = Self {
            stream,
            amplifier: None,
            driver,
            mtu,
            sample_rate,
            queue,
            events,
            free_s: 0.0,
            awaiting_status: AwaitedStatuses::default(),
            failing: None,
        };
        // The first status can be a time error about no burst at all.
        if matches!(driver.tx_mode, TxMode::Timed { .. }) {
            transmitter.read_statuses()?;
        }
        Ok(transmitter)
    }

    pub fn with_amplifier(self, amplifier: Option<SharedAmplifier>) -> Self {
        Self { amplifier, ..self }
    }

    pub fn enqueue(&mut self, request: TxRequest) {
        self.queue.enqueue(request);
    }

    /// How long there is nothing to do.
    pub fn idle_time(&self) -> Duration {
        let next_s = self.queue.next_write_s().unwrap_or(f64::INFINITY);
        Duration::from_secs_f64((next_s - monotonic_s()).clamp(0.0, IDLE_S))
    }

    /// Writes the next burst if its time has come, and reports what became of earlier ones.
    pub fn poll(&mut self) -> Result<()> {
        let now_s = monotonic_s();
        let late = self.queue.drop_late(now_s.max(self.free_s));
        self.report(TxOutcome::Late, late)?;
        if self.queue.next_write_s().is_some_and(|at_s| at_s <= now_s)
            && let Some(batch) = self.queue.take_batch(now_s)
        {
            match batch.first.at_ns {
                Some(at_ns) => self.send_timed(&batch, at_ns)?,
                None => self.send_untimed(&batch)?,
            }
        }
        if !self.awaiting_status.is_empty() {
            self.read_statuses()?;
        }
        let unanswered = self.awaiting_status.expire(now_s);
        self.report(TxOutcome::Unconfirmed, unanswered)
    }

    fn send_timed(&mut self, batch: &Batch, at_ns: i64) -> Result<()> {
        let outcome = self.write(batch)?;
        if outcome != TxOutcome::Unconfirmed {
            return self.report(outcome, batch.bursts);
        }
        let end_s = batch.first.start_s + self.duration_s(batch);
        let left_late =
            self.driver.sends_late_bursts && monotonic_s() > self.queue.deadline_s(&batch.first);
        if left_late || monotonic_s() > end_s {
            // The burst goes out now, or its remainder does after a stall between two writes, far from where it is
            // blanked.
            self.events.send(&RadioEvent::TxStarted, &[])?;
            let by_s = monotonic_s() + self.duration_s(batch);
            self.events.send(&RadioEvent::TxWritten { by_s }, &[])?;
        }
        if left_late {
            return self.report(TxOutcome::Late, batch.bursts);
        }
        self.awaiting_status.push(Written {
            span_ns: at_ns..at_ns.saturating_add((self.duration_s(batch) * 1e9) as i64),
            until_s: end_s + STATUS_WAIT_S,
            bursts: batch.bursts,
        });
        Ok(())
    }

    fn send_untimed(&mut self, batch: &Batch) -> Result<()> {
        self.events.send(&RadioEvent::TxStarted, &[])?;
        let start_s = monotonic_s().max(self.free_s);
        let outcome = self.write(batch)?;
        if outcome == TxOutcome::Unconfirmed {
            self.free_s = start_s + self.duration_s(batch);
            self.flush_half_duplex(batch)?;
        }
        let by_s = monotonic_s().max(self.free_s);
        self.events.send(&RadioEvent::TxWritten { by_s }, &[])?;
        self.report(outcome, batch.bursts)
    }

    /// Fills the queue behind the burst and waits for it to go out, or the next read cuts it off.
    fn flush_half_duplex(&mut self, batch: &Batch) -> Result<()> {
        let TxMode::HalfDuplex { buffer, queued } = self.driver.tx_mode else {
            return Ok(());
        };
        let latency_s = self.driver.tx_mode.tx_latency_s(self.sample_rate);
        self.free_s = monotonic_s() + latency_s + self.duration_s(batch);
        (self.amplifier.iter()).try_for_each(SharedAmplifier::handle_tx_started)?;
        self.write_rest(&vec![Complex32::ZERO; buffer * queued], 0, None)?;
        thread::sleep(Duration::from_secs_f64(
            (self.free_s - monotonic_s()).max(0.0),
        ));
        (self.amplifier.iter()).try_for_each(SharedAmplifier::handle_tx_ended)
    }

    fn duration_s(&self, batch: &Batch) -> f64 {
        batch.samples.len() as f64 / self.sample_rate
    }

    /// An error may leave part of a burst in the driver, which only closing it clears.
    fn write(&mut self, batch: &Batch) -> Result<TxOutcome> {
        let deadline_s = self.queue.deadline_s(&batch.first);
        let mut was_refused = false;
        while monotonic_s() <= deadline_s {
            match self.write_packet(&batch.samples, batch.first.at_ns) {
                Ok(0) => was_refused = true,
                Ok(taken) => {
                    self.failing = None;
                    let at_ns = batch.first.at_ns.filter(|_| self.driver.times_each_write);
                    self.write_rest(&batch.samples, taken, at_ns)?;
                    return Ok(TxOutcome::Unconfirmed);
                }
                Err(error) if error.code == ErrorCode::TimeError => return Ok(TxOutcome::Late),
                Err(error) => {
                    self.note_failure(&describe(error).to_string())?;
                    return Ok(TxOutcome::Failed);
                }
            }
        }
        if was_refused {
            self.note_failure("Timeout")?;
        }
        Ok(TxOutcome::Late)
    }

    /// Writes all but the `written` samples. If the burst has a start time, each write gets its own timestamp.
    fn write_rest(
        &mut self,
        samples: &[Complex32],
        mut written: usize,
        start_ns: Option<i64>,
    ) -> Result<()> {
        let mut progress_s = monotonic_s();
        while written < samples.len() {
            let asked_s = monotonic_s();
            let since_ns = (written as f64 / self.sample_rate * 1e9).round() as i64;
            let at_ns = start_ns.map(|start_ns| start_ns.saturating_add(since_ns));
            let taken = self
                .write_packet(&samples[written..], at_ns)
                .map_err(describe);
            let taken = taken.context("a write failed in the middle of a burst")?;
            written += taken;
            if taken > 0 {
                progress_s = monotonic_s();
            }
            ensure!(
                asked_s - progress_s < WRITE_STALL_S,
                "its transmitter stopped in the middle of a burst"
            );
        }
        Ok(())
    }

    /// Offers the start of `samples`, and returns how many the driver took.
    fn write_packet(
        &mut self,
        samples: &[Complex32],
        at_ns: Option<i64>,
    ) -> Result<usize, soapysdr::Error> {
        let packet = &samples[..samples.len().min(self.mtu)];
        let is_last = packet.len() == samples.len();
        let is_bad_count = |taken| {
            taken > packet.len()
                || (taken < packet.len() && Some(taken) == self.driver.failed_write_count)
        };
        let taken = match self
            .stream
            .write(&[packet], at_ns, is_last, WRITE_TIMEOUT_US)
        {
            Err(error) if matches!(error.code, ErrorCode::Timeout | ErrorCode::Underflow) => 0,
            Ok(taken) if is_bad_count(taken) => {
                return Err(soapysdr::Error {
                    code: ErrorCode::StreamError,
                    message: format!("a count of {taken} for {} samples", packet.len()),
                });
            }
            outcome => outcome?,
        };
        if taken == 0 {
            thread::sleep(RETRY_PAUSE);
        }
        Ok(taken)
    }

    fn note_failure(&mut self, cause: &str) -> Result<()> {
        let (since_s, count) = self.failing.get_or_insert((monotonic_s(), 0));
        *count += 1;
        if *count >= FAILURE_LIMIT && monotonic_s() - *since_s >= FAILING_LIMIT_S {
            bail!("every write gives {cause}; check its cable and power");
        }
        Ok(())
    }

    fn read_statuses(&mut self) -> Result<()> {
        let acknowledges = self.driver.tx_mode == TxMode::Timed { acknowledges: true };
        for _ in 0..STATUSES_PER_POLL {
            let (mut flags, mut time_ns) = (0, 0);
            let status = self.stream.read_status(&mut 0, &mut flags, &mut time_ns, 0);
            let outcome = match status.map_err(|error| error.code) {
                Ok(_) if acknowledges && flags & END_BURST != 0 => TxOutcome::Confirmed,
                Err(ErrorCode::TimeError) => TxOutcome::Late,
                Ok(_) | Err(ErrorCode::Underflow | ErrorCode::Corruption) => continue,
                Err(_) => break,
            };
            // Only a radio that acknowledges bursts is known to timestamp a status when it arises.
            let at_ns = (acknowledges && flags & HAS_TIME != 0).then_some(time_ns);
            let bursts = self.awaiting_status.resolve(outcome, at_ns);
            self.report(outcome, bursts)?;
        }
        Ok(())
    }

    fn report(&self, outcome: TxOutcome, bursts: u64) -> Result<()> {
        if bursts > 0 {
            self.events
                .send(&RadioEvent::TxReport(outcome, bursts), &[])?;
        }
        Ok(())
    }

    /// `None` drops every pending burst, as the daemon does at a pause.
    fn handle(&mut self, request: Option<TxRequest>) {
        match request {
            Some(request) => self.enqueue(request),
            None => {
                self.queue.drop_late(f64::INFINITY);
                self.awaiting_status = AwaitedStatuses::default();
            }
        }
    }

    fn run(mut self, requests: &Receiver<Option<TxRequest>>) {
        loop {
            match requests.recv_timeout(self.idle_time()) {
                Ok(request) => self.handle(request),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            requests.try_iter().for_each(|request| self.handle(request));
            if let Err(error) = self.poll() {
                return self.events.fail(&error);
            }
        }
    }
}

/// A transmitter on a thread of its own, which no read can make late. Dropping it closes the stream.
pub struct TransmitThread(Option<(Sender<Option<TxRequest>>, JoinHandle<()>)>);

impl TransmitThread {
    pub fn spawn(transmitter: Transmitter) -> Result<Self> {
        let (sender, requests) = crossbeam_channel::unbounded();
        let thread = thread::Builder::new().name("transmit".into());
        let thread = thread.spawn(move || transmitter.run(&requests))?;
        Ok(Self(Some((sender, thread))))
    }

    pub fn enqueue(&self, request: TxRequest) {
        self.send(Some(request));
    }

    /// Forgets the bursts that are under way.
    pub fn discard(&self) {
        self.send(None);
    }

    fn send(&self, request: Option<TxRequest>) {
        if let Some((sender, _)) = &self.0 {
            // A thread that has ended has told the daemon why.
            let _ = sender.send(request);
        }
    }
}

impl Drop for TransmitThread {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.0.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}

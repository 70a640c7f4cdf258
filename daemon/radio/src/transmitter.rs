//! The transmit stream, in the radio's process.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use num_complex::Complex32;
use soapysdr::{ErrorCode, TxStream};

use super::bursts::{Bursts, Train};
use super::drivers::{Driver, Sending};
use super::setup::describe;
use super::wire::{Link, Notice, Order};
use crate::monitor::{Outcome, monotonic_s};

const WRITE_TIMEOUT_US: i64 = 20_000;
/// How long a driver may take no samples in the middle of a burst.
const WRITE_STALL_S: f64 = 1.0;
/// Some drivers ignore the timeout and return at once, which would make us spin.
const RETRY_PAUSE: Duration = Duration::from_millis(1);
/// How long after its time a timed burst may still be acknowledged, or reported late.
const STATUS_WAIT_S: f64 = 0.25;
const STATUSES_PER_POLL: usize = 32;
const END_BURST: i32 = 2;
/// A transmitter that has taken nothing for this long, in this many tries, is broken.
const FAILING_LIMIT_S: f64 = 1.5;
const FAILURE_LIMIT: u32 = 3;
const IDLE_S: f64 = 0.02;

/// Dropping it closes the stream.
pub struct Transmitter {
    stream: TxStream<Complex32>,
    driver: Driver,
    mtu: usize,
    sample_rate: f64,
    bursts: Bursts,
    link: Arc<Link>,
    /// When the untimed samples written so far will have gone out.
    free_s: f64,
    /// Timed trains that the driver may yet report on: until when, and their bursts.
    awaited: VecDeque<(f64, u64)>,
    /// Since when, and how often, the driver has refused every burst.
    failing: Option<(f64, u32)>,
}

impl Transmitter {
    pub fn new(
        mut stream: TxStream<Complex32>,
        (driver, mtu, sample_rate): (Driver, usize, f64),
        bursts: Bursts,
        link: Arc<Link>,
    ) -> Result<Self> {
        // Activating a switched radio would stop its receiver. The first write does it.
        if !matches!(driver.sending, Sending::Switched { .. }) {
            let started = stream.activate(None).map_err(describe);
            started.context("cannot start its transmitter")?;
        }
        let mut transmitter = Self {
            stream,
            driver,
            mtu,
            sample_rate,
            bursts,
            link,
            free_s: 0.0,
            awaited: VecDeque::new(),
            failing: None,
        };
        // The first status can be a time error about no burst at all.
        if matches!(driver.sending, Sending::Timed { .. }) {
            transmitter.read_statuses()?;
        }
        Ok(transmitter)
    }

    pub fn order(&mut self, order: Order) {
        self.bursts.order(order);
    }

    /// How long there is nothing to do.
    pub fn idle_time(&self) -> Duration {
        let next_s = self.bursts.next_write_s().unwrap_or(f64::INFINITY);
        Duration::from_secs_f64((next_s - monotonic_s()).clamp(0.0, IDLE_S))
    }

    /// Writes the next burst if its time has come, and reports what became of earlier ones.
    pub fn serve(&mut self) -> Result<()> {
        let now_s = monotonic_s();
        let late = self.bursts.drop_late(now_s.max(self.free_s));
        self.report(Outcome::Late, late)?;
        if self.bursts.next_write_s().is_some_and(|at_s| at_s <= now_s)
            && let Some(train) = self.bursts.take_train(now_s)
        {
            match train.first.at_ns {
                Some(_) => self.send_timed(&train)?,
                None => self.send_untimed(&train)?,
            }
        }
        if !self.awaited.is_empty() {
            self.read_statuses()?;
        }
        while let Some(&(_, bursts)) = self.awaited.front().filter(|(by_s, _)| *by_s < now_s) {
            self.awaited.pop_front();
            self.report(Outcome::Unconfirmed, bursts)?;
        }
        Ok(())
    }

    fn send_timed(&mut self, train: &Train) -> Result<()> {
        let outcome = self.write(train)?;
        if outcome != Outcome::Unconfirmed {
            return self.report(outcome, train.bursts);
        }
        let end_s = train.first.start_s + self.duration_s(train);
        if monotonic_s() > end_s {
            // A stall between two writes sends the rest now, far from where it is blanked.
            self.link.send(&Notice::Sending, &[])?;
            let by_s = monotonic_s() + self.duration_s(train);
            self.link.send(&Notice::Sent { by_s }, &[])?;
        }
        self.awaited
            .push_back((end_s + STATUS_WAIT_S, train.bursts));
        Ok(())
    }

    fn send_untimed(&mut self, train: &Train) -> Result<()> {
        self.link.send(&Notice::Sending, &[])?;
        let start_s = monotonic_s().max(self.free_s);
        let outcome = self.write(train)?;
        if outcome == Outcome::Unconfirmed {
            self.free_s = start_s + self.duration_s(train);
            self.flush_switched_radio(train)?;
        }
        let by_s = monotonic_s().max(self.free_s);
        self.link.send(&Notice::Sent { by_s }, &[])?;
        self.report(outcome, train.bursts)
    }

    /// Fills the queue behind the burst and waits for it to go out, or the next read cuts it off.
    fn flush_switched_radio(&mut self, train: &Train) -> Result<()> {
        let Sending::Switched { buffer, queued } = self.driver.sending else {
            return Ok(());
        };
        let silence_s = self.driver.sending.silence_s(self.sample_rate);
        self.free_s = monotonic_s() + silence_s + self.duration_s(train);
        self.write_rest(&vec![Complex32::ZERO; buffer * queued])?;
        thread::sleep(Duration::from_secs_f64(
            (self.free_s - monotonic_s()).max(0.0),
        ));
        Ok(())
    }

    fn duration_s(&self, train: &Train) -> f64 {
        train.samples.len() as f64 / self.sample_rate
    }

    /// An error may leave part of a burst in the driver, which only closing it clears.
    fn write(&mut self, train: &Train) -> Result<Outcome> {
        let deadline_s = self.bursts.deadline_s(&train.first);
        let mut was_refused = false;
        while monotonic_s() <= deadline_s {
            match self.write_piece(&train.samples, train.first.at_ns) {
                Ok(0) => was_refused = true,
                Ok(taken) => {
                    self.failing = None;
                    self.write_rest(&train.samples[taken..])?;
                    return Ok(Outcome::Unconfirmed);
                }
                Err(error) if error.code == ErrorCode::TimeError => return Ok(Outcome::Late),
                Err(error) => {
                    self.note_failure(&describe(error).to_string())?;
                    return Ok(Outcome::Failed);
                }
            }
        }
        if was_refused {
            self.note_failure("Timeout")?;
        }
        Ok(Outcome::Late)
    }

    fn write_rest(&mut self, mut samples: &[Complex32]) -> Result<()> {
        let mut progress_s = monotonic_s();
        while !samples.is_empty() {
            let asked_s = monotonic_s();
            let taken = self.write_piece(samples, None).map_err(describe);
            let taken = taken.context("a write failed in the middle of a burst")?;
            samples = &samples[taken..];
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
    fn write_piece(
        &mut self,
        samples: &[Complex32],
        at_ns: Option<i64>,
    ) -> Result<usize, soapysdr::Error> {
        let piece = &samples[..samples.len().min(self.mtu)];
        let is_last = piece.len() == samples.len();
        let is_false = |taken| {
            taken > piece.len()
                || (taken < piece.len() && Some(taken) == self.driver.failed_write_count)
        };
        let taken = match self
            .stream
            .write(&[piece], at_ns, is_last, WRITE_TIMEOUT_US)
        {
            Err(error) if matches!(error.code, ErrorCode::Timeout | ErrorCode::Underflow) => 0,
            Ok(taken) if is_false(taken) => {
                return Err(soapysdr::Error {
                    code: ErrorCode::StreamError,
                    message: format!("a count of {taken} for {} samples", piece.len()),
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

    /// Statuses come in the order of the bursts, and not all of them say which they mean.
    fn read_statuses(&mut self) -> Result<()> {
        let acknowledges = self.driver.sending == Sending::Timed { acknowledges: true };
        for _ in 0..STATUSES_PER_POLL {
            let mut flags = 0;
            let status = self.stream.read_status(&mut 0, &mut flags, &mut 0, 0);
            let outcome = match status.map_err(|error| error.code) {
                Ok(_) if acknowledges && flags & END_BURST != 0 => Outcome::Confirmed,
                Err(ErrorCode::TimeError) => Outcome::Late,
                Ok(_) | Err(ErrorCode::Underflow | ErrorCode::Corruption) => continue,
                Err(_) => break,
            };
            if let Some((_, bursts)) = self.awaited.pop_front() {
                self.report(outcome, bursts)?;
            }
        }
        Ok(())
    }

    fn report(&self, outcome: Outcome, bursts: u64) -> Result<()> {
        if bursts > 0 {
            self.link.send(&Notice::Bursts(outcome, bursts), &[])?;
        }
        Ok(())
    }

    fn run(mut self, orders: &Receiver<Order>) {
        loop {
            match orders.recv_timeout(self.idle_time()) {
                Ok(order) => self.order(order),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            orders.try_iter().for_each(|order| self.order(order));
            if let Err(error) = self.serve() {
                return self.link.fail(&error);
            }
        }
    }
}

/// A transmitter on a thread of its own, which no read can make late. Dropping it closes the stream.
pub struct TransmitThread(Option<(Sender<Order>, JoinHandle<()>)>);

impl TransmitThread {
    pub fn spawn(transmitter: Transmitter) -> Result<Self> {
        let (sender, orders) = crossbeam_channel::unbounded();
        let thread = thread::Builder::new().name("transmit".into());
        let thread = thread.spawn(move || transmitter.run(&orders))?;
        Ok(Self(Some((sender, thread))))
    }

    pub fn order(&self, order: Order) {
        if let Some((sender, _)) = &self.0 {
            // A thread that has ended has told the daemon why.
            let _ = sender.send(order);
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

//! Keeps trying to open the radio, with backoff and without blocking.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::process::RadioProcess;
use crate::backoff::Backoff;
use crate::hardware::drivers::Driver;
use crate::hardware::settings::RadioSettings;
use crate::ipc::message::{Command, Opened, RadioEvent};

const TICK: Duration = Duration::from_millis(100);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// Short enough that a radio which is back is heard within a few seconds.
const MAX_BACKOFF: Duration = Duration::from_secs(2);
/// A radio that ran this long starts its backoff afresh.
const HEALTHY_RUN: Duration = Duration::from_secs(10);
/// The timeout of the first attempt to open. It doubles after each attempt that times out.
const FIRST_START_LIMIT: Duration = Duration::from_secs(4);
/// Usually long enough to load an FPGA and calibrate.
const SLOW_START_LIMIT: Duration = Duration::from_secs(64);
/// An FPGA image can take minutes over USB 2, and a load that is cut short starts over. The doubling is capped only
/// so that a driver which hung all night is not then waited for all day.
const MAX_START_LIMIT: Duration = Duration::from_secs(2048);

pub struct Opener {
    remedy: &'static str,
    first_limit: Duration,
    start_limit: Backoff,
    retry: RetryTimer,
    /// The process that is opening the radio, and how long it has been waited for.
    attempt: Option<(RadioProcess, Duration)>,
}

impl Opener {
    pub fn new(settings: &RadioSettings) -> Self {
        let first_limit = match Driver::identify([settings.driver_name()]).slow_to_open {
            true => SLOW_START_LIMIT,
            false => FIRST_START_LIMIT,
        };
        Self {
            remedy: settings.remedy_for_silence(),
            first_limit,
            start_limit: Backoff::new(first_limit, MAX_START_LIMIT),
            retry: RetryTimer::new(),
            attempt: None,
        }
    }

    pub fn start_limit(&self) -> Duration {
        self.start_limit.delay()
    }

    /// Advances the attempt for about 100 ms. An error ends one attempt, and the next call starts another.
    pub fn poll(&mut self, open: impl Fn() -> Command) -> Result<Option<(RadioProcess, Opened)>> {
        let Some((mut process, waited)) = self.attempt.take() else {
            let wait = self.retry.wait(Instant::now());
            thread::sleep(wait.min(TICK));
            if wait <= TICK {
                self.retry.note_attempt(Instant::now());
                let mut process = RadioProcess::spawn().context("cannot start its process")?;
                process.send(&open())?;
                self.attempt = Some((process, Duration::ZERO));
            }
            return Ok(None);
        };
        let answer = process.receive(Instant::now() + TICK)?;
        if let Some(RadioEvent::Opened(opened)) = answer.map(|frame| frame.message) {
            self.note_open(waited);
            return Ok(Some((process, *opened)));
        }
        if waited >= self.start_limit() {
            self.start_limit.double();
            bail!("its driver did not answer in {waited:?}; {}", self.remedy);
        }
        self.attempt = Some((process, waited + TICK));
        Ok(None)
    }

    /// Resets the timeout from how long this open took, dropping what earlier hangs added to it.
    fn note_open(&mut self, took: Duration) {
        let limit = (2 * took).clamp(self.first_limit, MAX_START_LIMIT);
        self.start_limit = Backoff::new(limit, MAX_START_LIMIT);
    }
}

/// Spaces the starts of attempts, so the time taken to notice a fault counts towards the wait.
struct RetryTimer {
    backoff: Backoff,
    last_attempt: Option<Instant>,
}

impl RetryTimer {
    fn new() -> Self {
        Self {
            backoff: Backoff::new(FIRST_BACKOFF, MAX_BACKOFF),
            last_attempt: None,
        }
    }

    fn wait(&self, now: Instant) -> Duration {
        let until = |last| last + self.backoff.delay() - now;
        self.last_attempt.map_or(Duration::ZERO, until)
    }

    fn note_attempt(&mut self, now: Instant) {
        match self.last_attempt.replace(now) {
            Some(last) if now - last < HEALTHY_RUN => self.backoff.double(),
            _ => self.backoff.reset(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_that_takes_minutes_to_load_is_given_them_in_the_end() {
        for driver in ["uhd", "remote"] {
            let settings = RadioSettings {
                args: format!("driver={driver}"),
                ..RadioSettings::default()
            };
            let mut opener = Opener::new(&settings);
            (0..8).for_each(|_| opener.start_limit.double());
            assert!(opener.start_limit() > Duration::from_secs(600));
            opener.note_open(Duration::from_secs(100));
            assert_eq!(opener.start_limit(), Duration::from_secs(200));
            opener.note_open(Duration::ZERO);
            assert_eq!(opener.start_limit(), Opener::new(&settings).start_limit());
        }
    }

    #[test]
    fn waits_double_up_to_a_limit_and_start_over_after_a_healthy_run() {
        let (mut retry, mut now) = (RetryTimer::new(), Instant::now());
        let waits_ms = [0, 0, 0, 0, 0, 0, 0, 1, 60, 0].map(|ran_s| {
            now += Duration::from_secs(ran_s);
            let wait = retry.wait(now);
            now += wait;
            retry.note_attempt(now);
            wait.as_millis()
        });
        assert_eq!(waits_ms, [0, 100, 200, 400, 800, 1600, 2000, 1000, 0, 100]);
    }
}

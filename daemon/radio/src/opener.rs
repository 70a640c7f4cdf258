//! Keeps trying to open the radio, without blocking, hurrying or flooding the log.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::drivers::Driver;
use super::process::HostProcess;
use super::wire::{Command, Notice, Opened};

const TICK: Duration = Duration::from_millis(100);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// Short enough that a radio which is back is heard within a few seconds.
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// A radio that ran this long starts its backoff afresh.
const HEALTHY_RUN: Duration = Duration::from_secs(10);
/// An open gets this long, and twice as long after each that did not finish.
const FIRST_START_LIMIT: Duration = Duration::from_secs(4);
/// Long enough to load an FPGA and calibrate.
const LONGEST_START_LIMIT: Duration = Duration::from_secs(64);
/// How often the log repeats itself about the radio.
const REPEAT_INTERVAL: Duration = Duration::from_secs(60);
const LINES_REMEMBERED: usize = 8;

pub struct Opener {
    start_limit: Duration,
    backoff: Backoff,
    /// The process that is opening the radio, and how long it has been waited for.
    attempt: Option<(HostProcess, Duration)>,
}

impl Opener {
    pub fn new(driver_name: &str) -> Self {
        Self {
            start_limit: match Driver::identify([driver_name]).slow_to_open {
                true => LONGEST_START_LIMIT,
                false => FIRST_START_LIMIT,
            },
            backoff: Backoff::default(),
            attempt: None,
        }
    }

    pub fn start_limit(&self) -> Duration {
        self.start_limit
    }

    /// Works on it for about 100 ms. An error ends one attempt, and the next call starts another.
    pub fn poll(&mut self, open: impl Fn() -> Command) -> Result<Option<(HostProcess, Opened)>> {
        let Some((mut host, waited)) = self.attempt.take() else {
            let wait = self.backoff.wait(Instant::now());
            thread::sleep(wait.min(TICK));
            if wait <= TICK {
                self.backoff.note_attempt(Instant::now());
                let mut host = HostProcess::spawn().context("cannot start its process")?;
                host.send(&open())?;
                self.attempt = Some((host, Duration::ZERO));
            }
            return Ok(None);
        };
        let answer = host.receive(Instant::now() + TICK)?;
        if let Some(Notice::Opened(opened)) = answer.map(|frame| frame.message) {
            return Ok(Some((host, opened)));
        }
        if waited >= self.start_limit {
            self.start_limit = LONGEST_START_LIMIT.min(2 * self.start_limit);
            bail!("its driver did not answer in {waited:?}; check its cable and power");
        }
        self.attempt = Some((host, waited + TICK));
        Ok(None)
    }
}

/// Spaces the starts of attempts, so the time taken to notice a fault counts towards the wait.
#[derive(Default)]
struct Backoff(Option<(Instant, Duration)>);

impl Backoff {
    fn wait(&self, now: Instant) -> Duration {
        let until = |(last, spacing): (Instant, _)| last + spacing - now;
        self.0.map_or(Duration::ZERO, until)
    }

    fn note_attempt(&mut self, now: Instant) {
        let spacing = match self.0 {
            Some((last, spacing)) if now - last < HEALTHY_RUN => LONGEST_BACKOFF.min(2 * spacing),
            _ => FIRST_BACKOFF,
        };
        self.0 = Some((now, spacing));
    }
}

/// The lines logged lately.
#[derive(Default)]
pub struct RecentLines(Vec<(Instant, String)>);

impl RecentLines {
    /// Whether `line` is worth logging.
    pub fn admit(&mut self, line: &str, now: Instant) -> bool {
        self.0.retain(|(at, _)| now - *at < REPEAT_INTERVAL);
        let is_news = self.0.len() < LINES_REMEMBERED && self.0.iter().all(|(_, old)| old != line);
        if is_news {
            self.0.push((now, line.into()));
        }
        is_news
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_limit_and_start_over_after_a_healthy_run() {
        let (mut backoff, mut now) = (Backoff::default(), Instant::now());
        let waits_ms = [0, 0, 0, 0, 0, 0, 0, 1, 60, 0].map(|ran_s| {
            now += Duration::from_secs(ran_s);
            let wait = backoff.wait(now);
            now += wait;
            backoff.note_attempt(now);
            wait.as_millis()
        });
        assert_eq!(waits_ms, [0, 100, 200, 400, 800, 1600, 2000, 1000, 0, 100]);
    }

    #[test]
    fn the_log_repeats_a_line_once_a_minute_and_has_room_for_only_a_few() {
        let (mut recent, start) = (RecentLines::default(), Instant::now());
        let mut admitted = |line: &dyn Fn(u64) -> String, seconds: std::ops::Range<u64>| {
            let is_admitted = |&s: &u64| recent.admit(&line(s), start + Duration::from_secs(s));
            seconds.filter(is_admitted).count()
        };
        assert_eq!(admitted(&|_| "absent".into(), 0..180), 3);
        assert_eq!(admitted(&|second| second.to_string(), 300..360), 8);
    }
}

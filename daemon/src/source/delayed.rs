//! A live source whose first sample is not due yet.

use std::thread;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use rollcall_radio::monitor::Monitor;

use super::{Chunk, MAX_WAIT, Source, StreamInfo};

/// Leaves a source unread for a while. A live one counts its time from its first read.
pub struct Delayed {
    source: Box<dyn Source>,
    since: Instant,
    delay: Duration,
}

impl Delayed {
    pub fn by(delay: Duration, source: Box<dyn Source>) -> Self {
        Self {
            source,
            since: Instant::now(),
            delay,
        }
    }
}

impl Source for Delayed {
    fn info(&self) -> StreamInfo {
        self.source.info()
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        let wait = self.delay.saturating_sub(self.since.elapsed());
        if wait.is_zero() {
            return self.source.read(buffer);
        }
        thread::sleep(wait.min(MAX_WAIT));
        Ok(Chunk::Idle)
    }

    fn unix_origin_s(&self) -> Option<f64> {
        self.source.unix_origin_s()
    }

    fn slot_origin_s(&self) -> f64 {
        self.source.slot_origin_s()
    }

    fn monitor(&self) -> Option<Monitor> {
        self.source.monitor()
    }

    fn tune(&mut self, frequency_hz: f64) {
        self.source.tune(frequency_hz);
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        self.source.pause()
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        self.source.resume()
    }
}

//! Exponential backoff.

use std::time::Duration;

/// A delay that doubles up to a limit. It reads no clock, so threads and async tasks can both use it.
#[derive(Debug, Clone)]
pub struct Backoff {
    initial: Duration,
    max: Duration,
    delay: Duration,
}

impl Backoff {
    pub fn new(initial: Duration, max: Duration) -> Self {
        Self {
            initial,
            max,
            delay: initial,
        }
    }

    pub fn delay(&self) -> Duration {
        self.delay
    }

    pub fn double(&mut self) {
        self.delay = self.max.min(2 * self.delay);
    }

    pub fn reset(&mut self) {
        self.delay = self.initial;
    }
}

//! Stream time by the host's clock, for when no samples tell it.

use std::future::pending;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

/// How much slower than the host's clock a radio's may run and still be followed.
const MAX_DRIFT: f64 = 200e-6;

#[derive(Clone, Copy)]
pub struct StreamClock {
    time: Duration,
    set_at: Instant,
}

impl StreamClock {
    pub fn starting_at(time: Duration) -> Self {
        Self {
            time,
            set_at: Instant::now(),
        }
    }

    pub fn now(&self) -> Duration {
        self.time.saturating_add(self.set_at.elapsed())
    }

    /// Keeps in step with a live source that has been read up to `time`. A read can be late but
    /// never early, so only drift sets the clock back.
    pub fn follow(&mut self, time: Duration) {
        let now = Instant::now();
        let min_elapsed = (now - self.set_at).mul_f64(1.0 - MAX_DRIFT);
        self.time = time.max(self.time.saturating_add(min_elapsed));
        self.set_at = now;
    }
}

/// Waits for `deadline`, or for ever if there is none.
pub async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drifting_source_is_followed_and_a_late_one_is_not() {
        let ms = Duration::from_millis;
        for (read_until, expected) in [(10_001, 10_001), (9_999, 9_999), (7_000, 9_998)] {
            let mut clock = StreamClock::starting_at(Duration::ZERO);
            let began = clock.set_at;
            clock.set_at -= ms(10_000);
            clock.follow(ms(read_until));
            let held_up = clock.set_at - began;
            assert!((ms(expected)..=ms(expected) + held_up).contains(&clock.time));
        }
    }
}

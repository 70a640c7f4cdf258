//! A planned sleep of a live source, in which only the wall clock moves stream time on.

use std::future::pending;
use std::time::Duration;

use tokio::time;

use super::clock::StreamClock;

#[derive(Clone, Copy)]
pub struct Sleep {
    /// The stream time of the next round.
    pub until: Duration,
    clock: StreamClock,
}

impl Sleep {
    pub fn between(now: Duration, until: Duration) -> Self {
        Self {
            until,
            clock: StreamClock::starting_at(now),
        }
    }

    /// The stream time.
    pub fn now(&self) -> Duration {
        self.clock.now()
    }
}

/// Waits for `sleep` to end, or for ever if there is none, and returns the stream time by then.
pub async fn end_of(sleep: Option<Sleep>) -> Duration {
    match sleep {
        Some(sleep) => {
            time::sleep(sleep.until.saturating_sub(sleep.now())).await;
            sleep.until
        }
        None => pending().await,
    }
}

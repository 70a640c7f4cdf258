//! A planned sleep of a live source, in which only the wall clock moves stream time on.

use std::future::pending;
use std::time::Duration;

use tokio::time::{Instant, sleep};

#[derive(Clone, Copy)]
pub struct Nap {
    /// The stream time of the next round.
    pub until: Duration,
    began: Duration,
    began_at: Instant,
}

impl Nap {
    pub fn between(now: Duration, until: Duration) -> Self {
        Self {
            until,
            began: now,
            began_at: Instant::now(),
        }
    }

    /// The stream time.
    pub fn now(&self) -> Duration {
        self.began.saturating_add(self.began_at.elapsed())
    }
}

/// Waits for `nap` to end, or for ever if there is none, and returns the stream time by then.
pub async fn end_of(nap: Option<Nap>) -> Duration {
    match nap {
        Some(nap) => {
            sleep(nap.until.saturating_sub(nap.now())).await;
            nap.until
        }
        None => pending().await,
    }
}

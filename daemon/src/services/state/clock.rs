//! Stream time starts again with each process, so a saved table holds wall-clock times.

use std::time::{Instant, SystemTime};

use crate::process::clock::unix_s;
use crate::status::snapshot::DiscoveryState;

/// One moment, on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Timestamp {
    pub stream_s: f64,
    pub unix_s: f64,
}

impl Timestamp {
    /// The moment up to which the table is current.
    pub fn of(state: &DiscoveryState) -> Self {
        let time = state.reported_at.unwrap_or_else(SystemTime::now);
        Self {
            stream_s: state.time_s,
            unix_s: unix_s(time),
        }
    }

    fn unix_s_at(self, stream_s: f64) -> f64 {
        self.unix_s - (self.stream_s - stream_s).max(0.0)
    }

    pub fn stream_s_at(self, unix_s: f64) -> f64 {
        self.stream_s - (self.unix_s - unix_s).max(0.0)
    }
}

/// The moment at which a table was restored. Stream time stands still until a radio gives its first
/// sample, so what lies before this moment cannot be dated from a later one.
pub struct Origin {
    timestamp: Timestamp,
    noted_unix_s: f64,
    noted_at: Instant,
}

impl Origin {
    pub fn new(timestamp: Timestamp) -> Self {
        Self {
            timestamp,
            noted_unix_s: unix_s(SystemTime::now()),
            noted_at: Instant::now(),
        }
    }

    /// Dates stream times by the wall clock as it is set now.
    pub fn calendar(&self, latest: Timestamp) -> impl Fn(f64) -> f64 + use<> {
        let unstepped_s = self.noted_unix_s + self.noted_at.elapsed().as_secs_f64();
        let mut origin = self.timestamp;
        origin.unix_s += unix_s(SystemTime::now()) - unstepped_s;
        move |stream_s| match stream_s <= origin.stream_s {
            true => origin.unix_s_at(stream_s),
            false => latest.unix_s_at(stream_s),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR_S: f64 = 3600.0;

    #[test]
    fn a_late_radio_does_not_move_restored_times_and_a_step_of_the_clock_does() {
        let now_s = unix_s(SystemTime::now());
        let started = Timestamp {
            stream_s: 0.0,
            unix_s: now_s - 5.0 * HOUR_S,
        };
        let latest = Timestamp {
            stream_s: 10.0,
            unix_s: now_s,
        };
        let mut origin = Origin::new(started);
        let hours_ago = |origin: &Origin, stream_s| {
            ((now_s - origin.calendar(latest)(stream_s)) / HOUR_S).round()
        };
        assert_eq!(origin.calendar(latest)(4.0), now_s - 6.0);
        assert_eq!(hours_ago(&origin, -HOUR_S), 6.0);

        // The clock read 1970 at the start, and has been set since.
        origin.timestamp.unix_s -= now_s;
        origin.noted_unix_s -= now_s;
        assert_eq!(hours_ago(&origin, -HOUR_S), 6.0);
    }
}

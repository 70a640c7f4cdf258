//! Keeps a radio that fails again and again from flooding the log.

use std::time::{Duration, Instant};

/// How often the log repeats itself about the radio.
const REPEAT_INTERVAL: Duration = Duration::from_secs(60);
const MAX_LINES: usize = 8;

/// The lines logged lately.
#[derive(Default)]
pub struct LogLimiter(Vec<(Instant, String)>);

impl LogLimiter {
    /// Whether `line` is worth logging.
    pub fn admit(&mut self, line: &str, now: Instant) -> bool {
        self.0.retain(|(at, _)| now - *at < REPEAT_INTERVAL);
        let is_new = self.0.len() < MAX_LINES && self.0.iter().all(|(_, old)| old != line);
        if is_new {
            self.0.push((now, line.into()));
        }
        is_new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_repeats_a_line_once_a_minute_and_has_room_for_only_a_few() {
        let (mut limiter, start) = (LogLimiter::default(), Instant::now());
        let mut admitted = |line: &dyn Fn(u64) -> String, seconds: std::ops::Range<u64>| {
            let is_admitted = |&s: &u64| limiter.admit(&line(s), start + Duration::from_secs(s));
            seconds.filter(is_admitted).count()
        };
        assert_eq!(admitted(&|_| "absent".into(), 0..180), 3);
        assert_eq!(admitted(&|second| second.to_string(), 300..360), 8);
    }
}

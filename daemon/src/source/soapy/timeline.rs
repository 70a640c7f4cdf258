//! Ties a radio's sample count to the monotonic clock, to tell how long a gap was.

use std::time::Duration;

/// How much slower than the host's clock a radio's may run and still be followed.
const MAX_DRIFT: f64 = 200e-6;

pub struct Timeline {
    sample_rate: f64,
    /// Samples so far, gaps included.
    position: u64,
    /// When sample 0 was taken, in seconds on the monotonic clock.
    origin_s: Option<f64>,
}

impl Timeline {
    pub fn new(sample_rate: f64) -> Self {
        Self {
            sample_rate,
            position: 0,
            origin_s: None,
        }
    }

    /// Counts samples that follow on from the last ones.
    pub fn advance(&mut self, count: u64, read_at: Duration) {
        self.position = self.position.saturating_add(count);
        let implied_s = read_at.as_secs_f64() - self.position as f64 / self.sample_rate;
        // A read can be late but never early, so the earliest origin implied is the best.
        let drift_s = MAX_DRIFT * count as f64 / self.sample_rate;
        let known_s = self.origin_s.map_or(implied_s, |origin| origin + drift_s);
        self.origin_s = Some(known_s.min(implied_s));
    }

    /// Counts the first samples after a gap, and returns how many the gap took.
    pub fn advance_over_gap(&mut self, count: u64, read_at: Duration) -> u64 {
        let elapsed_s = self
            .origin_s
            .map_or(0.0, |origin| read_at.as_secs_f64() - origin);
        let due = (elapsed_s * self.sample_rate).round() as u64;
        let lost = due.saturating_sub(self.position).saturating_sub(count);
        self.position += lost;
        self.advance(count, read_at);
        lost
    }

    /// Uncounts the latest samples, which become part of the next gap.
    pub fn take_back(&mut self, count: u64) {
        self.position = self.position.saturating_sub(count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK: u64 = 10_000;

    /// The gap measured when a radio whose clock is off by `ppm` loses 25 blocks after an hour.
    /// Nine reads in ten are late, and so is the last one before the gap.
    fn measured_gap(ppm: f64) -> u64 {
        let end_of = |block: u64| Duration::from_secs_f64(block as f64 * 0.01 / (1.0 + ppm * 1e-6));
        let mut timeline = Timeline::new(1e6);
        for block in 1..360_000 {
            timeline.advance(BLOCK, end_of(block) + Duration::from_millis(block % 10));
        }
        timeline.advance_over_gap(BLOCK, end_of(360_025))
    }

    #[test]
    fn a_gap_is_measured_despite_late_reads_and_a_drifting_clock() {
        for ppm in [-100.0, 0.0, 100.0] {
            let gap = measured_gap(ppm);
            assert!(gap.abs_diff(25 * BLOCK) < 100, "{gap} at {ppm} ppm");
        }
    }

    #[test]
    fn time_starts_at_the_first_sample() {
        let mut timeline = Timeline::new(1e6);
        assert_eq!(timeline.advance_over_gap(BLOCK, Duration::from_secs(9)), 0);
        timeline.take_back(BLOCK);
        let lost = timeline.advance_over_gap(BLOCK, Duration::from_secs(10));
        assert_eq!(lost, 1_000_000);
    }
}

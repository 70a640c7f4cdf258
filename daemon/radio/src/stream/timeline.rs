//! Ties a radio's sample count to the monotonic clock, to detect gaps and measure their length. Times are seconds
//! on that clock.

/// How much slower than the host's clock a radio's may run and still be followed.
const MAX_DRIFT: f64 = 200e-6;
/// A lag is judged by its least value over this long, and this many reads.
const WINDOW_S: f64 = 0.5;
const WINDOW_READS: u32 = 3;
/// A smaller lag could be a change in latency, and is left to the drift.
const MIN_LOSS_S: f64 = 0.02;
/// How closely the windows must agree for the stream to count as running in real time.
const STEADY_TOLERANCE_S: f64 = 0.005;
/// No driver buffers this much, so such a lag is a loss even while it grows.
const MAX_BUFFERED_S: f64 = 2.0;

pub struct Timeline {
    sample_rate: f64,
    /// Samples so far, gaps included.
    position: u64,
    /// When sample 0 was taken.
    origin_s: Option<f64>,
    lag: LossDetector,
}

impl Timeline {
    pub fn new(sample_rate: f64) -> Self {
        Self {
            sample_rate,
            position: 0,
            origin_s: None,
            lag: LossDetector::default(),
        }
    }

    pub fn sample_rate(&self) -> f64 {
        self.sample_rate
    }

    pub fn set_sample_rate(&mut self, sample_rate: f64) {
        self.position = rescale(self.position, self.sample_rate, sample_rate);
        self.sample_rate = sample_rate;
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn origin_s(&self) -> Option<f64> {
        self.origin_s
    }

    /// How many samples are missing, if the next `count` ended at `read_at_s`.
    pub fn missing_samples(&self, count: u64, read_at_s: f64) -> u64 {
        let elapsed_s = self.origin_s.map_or(0.0, |origin_s| read_at_s - origin_s);
        let due = (elapsed_s * self.sample_rate).round() as u64;
        due.saturating_sub(self.position).saturating_sub(count)
    }

    /// Counts samples that follow on from the last ones. Returns how many went missing earlier
    /// unreported, once that is certain; then call [`Self::skip`].
    pub fn advance(&mut self, count: u64, read_at_s: f64) -> Option<u64> {
        self.position = self.position.saturating_add(count);
        let implied_s = read_at_s - self.position as f64 / self.sample_rate;
        // A read can be late but never early, so the earliest origin implied is the best.
        let drift_s = MAX_DRIFT * count as f64 / self.sample_rate;
        let origin_s = (self.origin_s).map_or(implied_s, |known| implied_s.min(known + drift_s));
        self.origin_s = Some(origin_s);
        let lost_s = self.lag.observe(implied_s - origin_s, read_at_s)?;
        Some((lost_s * self.sample_rate).round() as u64)
    }

    pub fn skip(&mut self, count: u64) {
        self.position = self.position.saturating_add(count);
        self.lag = LossDetector::default();
    }
}

/// Tells a loss from a delay. After a delay the driver's backlog comes faster than real time and
/// the lag shrinks; after a loss the lag stays.
#[derive(Default)]
struct LossDetector {
    /// The least lag in each of the last whole windows, oldest first.
    min_lag_s: [f64; 3],
    open: Option<Window>,
}

struct Window {
    start_s: f64,
    reads: u32,
    min_lag_s: f64,
}

impl LossDetector {
    fn observe(&mut self, lag_s: f64, now_s: f64) -> Option<f64> {
        let window = self.open.get_or_insert(Window {
            start_s: now_s,
            reads: 0,
            min_lag_s: lag_s,
        });
        window.reads += 1;
        window.min_lag_s = window.min_lag_s.min(lag_s);
        if window.reads < WINDOW_READS || now_s - window.start_s < WINDOW_S {
            return None;
        }
        let ([_, first, second], third) = (self.min_lag_s, window.min_lag_s);
        (self.min_lag_s, self.open) = ([first, second, third], None);
        let (min, max) = (first.min(second).min(third), first.max(second).max(third));
        let is_steady = min > MIN_LOSS_S && max - min < STEADY_TOLERANCE_S;
        let exceeds_buffers = first > MAX_BUFFERED_S && first <= second && second <= third;
        (is_steady || exceeds_buffers).then_some(third)
    }
}

/// The position that is at the same stream time after a change of rate.
pub fn rescale(position: u64, old_rate: f64, new_rate: f64) -> u64 {
    (position as f64 * (new_rate / old_rate)).round() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK: u64 = 10_000;

    /// Reads `blocks` of 10 ms each at the times given, and returns the losses found, in blocks.
    fn losses(blocks: u64, read_at_s: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut timeline = Timeline::new(1e6);
        let mut found = Vec::new();
        for block in 1..=blocks {
            if let Some(lost) = timeline.advance(BLOCK, read_at_s(block as f64 * 0.01)) {
                timeline.skip(lost);
                found.push(lost as f64 / BLOCK as f64);
            }
        }
        found
    }

    #[test]
    fn a_gap_is_measured_despite_late_reads_and_a_drifting_clock() {
        for ppm in [-100.0, 0.0, 100.0] {
            let end_of = |block: u64| block as f64 * 0.01 / (1.0 + ppm * 1e-6);
            let mut timeline = Timeline::new(1e6);
            for block in 1..360_000 {
                let late_s = (block % 10) as f64 * 1e-3;
                assert_eq!(timeline.advance(BLOCK, end_of(block) + late_s), None);
            }
            let gap = timeline.missing_samples(BLOCK, end_of(360_025));
            assert!(gap.abs_diff(25 * BLOCK) < 100, "{gap} at {ppm} ppm");
        }
    }

    #[test]
    fn samples_that_never_come_are_one_loss() {
        let found = losses(1000, |t| if t < 3.0 { t } else { t + 0.3 });
        assert_eq!(found.len(), 1);
        assert!((found[0] - 30.0).abs() < 0.1, "{found:?}");
    }

    #[test]
    fn a_stream_that_keeps_losing_is_caught_up_with() {
        let lost: f64 = losses(6000, |t| t * 1.25).iter().sum();
        assert!((1200.0..=1500.0).contains(&lost), "{lost}");
    }

    #[test]
    fn samples_that_come_late_are_no_loss() {
        // The host stalls from 3 s to 8 s, and then reads at 1.5 times real time.
        let stalled = |t: f64| match t < 3.0 {
            true => t,
            false => t.max(8.0 + (t - 3.0) / 1.5),
        };
        assert_eq!(losses(3000, stalled), [0.0; 0]);
        let in_bursts = |t: f64| (t / 0.4).ceil() * 0.4;
        assert_eq!(losses(3000, in_bursts), [0.0; 0]);
    }
}

//! How much of the channel others take up, averaged over the time that was listened to.

use std::collections::VecDeque;
use std::fmt::{self, Display, Formatter};
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The recent mean is over the current second of stream time, and this many before it.
const RECENT_SECONDS: u64 = 5;

/// The names here are those of the JSON output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Occupancy {
    /// Of the channel's time and frequency.
    pub share: f64,
    /// The sensitivity that this costs a burst, on average.
    pub loss_db: f64,
    /// What `by_frequency` covers, centred on the channel.
    pub span_hz: f64,
    /// The share of the time in each of equal bands, from the lowest up.
    pub by_frequency: [f32; 16],
}

impl From<rollcall_dsp::Occupancy> for Occupancy {
    fn from(measured: rollcall_dsp::Occupancy) -> Self {
        Self {
            share: measured.share,
            loss_db: measured.loss_db,
            span_hz: measured.span_hz,
            by_frequency: measured.by_frequency,
        }
    }
}

impl Display for Occupancy {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        let (percent, loss_db) = (100.0 * self.share, self.loss_db);
        write!(
            formatter,
            "others occupy {percent:.1} % of the channel, which costs {loss_db:.1} dB"
        )
    }
}

/// Each figure, integrated over the time listened.
#[derive(Clone, Copy, Default)]
struct Integral {
    listened_s: f64,
    share: f64,
    loss_db: f64,
    span_hz: f64,
    by_frequency: [f64; 16],
}

impl Integral {
    fn add(&mut self, occupancy: &Occupancy, listened_s: f64) {
        self.listened_s += listened_s;
        self.share += listened_s * occupancy.share;
        self.loss_db += listened_s * occupancy.loss_db;
        self.span_hz = occupancy.span_hz;
        for (sum, share) in self.by_frequency.iter_mut().zip(occupancy.by_frequency) {
            *sum += listened_s * f64::from(share);
        }
    }

    fn mean(&self) -> Option<Occupancy> {
        (self.listened_s > 0.0).then(|| Occupancy {
            share: self.share / self.listened_s,
            loss_db: self.loss_db / self.listened_s,
            span_hz: self.span_hz,
            by_frequency: self.by_frequency.map(|sum| (sum / self.listened_s) as f32),
        })
    }
}

/// Averages the reports of one run of the pipeline.
#[derive(Default)]
pub struct OccupancyMeter {
    overall: Integral,
    /// By the second of stream time, oldest first.
    recent: VecDeque<(u64, Integral)>,
}

impl OccupancyMeter {
    pub fn add(&mut self, span_s: &Range<f64>, measured: Option<Occupancy>) {
        let second = span_s.end as u64;
        (self.recent).retain(|(then, _)| second.saturating_sub(*then) <= RECENT_SECONDS);
        let Some(measured) = measured else { return };
        if self.recent.back().is_none_or(|(then, _)| *then != second) {
            self.recent.push_back((second, Integral::default()));
        }
        let latest = self.recent.back_mut().map(|(_, integral)| integral);
        for integral in latest.into_iter().chain([&mut self.overall]) {
            integral.add(&measured, span_s.end - span_s.start);
        }
    }

    pub fn recent(&self) -> Option<Occupancy> {
        let mut all = Integral::default();
        for (_, second) in &self.recent {
            if let Some(mean) = second.mean() {
                all.add(&mean, second.listened_s);
            }
        }
        all.mean()
    }

    pub fn overall(&self) -> Option<Occupancy> {
        self.overall.mean()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn occupied(share: f64) -> Option<Occupancy> {
        Some(Occupancy {
            share,
            loss_db: 8.0 * share,
            span_hz: 1e6,
            by_frequency: [share as f32; 16],
        })
    }

    #[test]
    fn each_report_counts_by_the_time_that_it_listened() {
        let mut meter = OccupancyMeter::default();
        assert_eq!(meter.recent(), None);
        meter.add(&(0.0..0.25), occupied(1.0));
        meter.add(&(0.25..1.0), None);
        meter.add(&(3.0..3.75), occupied(0.0));
        assert_eq!(meter.recent(), occupied(0.25));
        assert_eq!(meter.overall(), occupied(0.25));
    }

    #[test]
    fn what_is_old_stays_only_in_the_overall_mean() {
        let mut meter = OccupancyMeter::default();
        meter.add(&(0.0..0.5), occupied(1.0));
        meter.add(&(6.0..6.5), occupied(0.5));
        assert_eq!(meter.recent(), occupied(0.5));
        meter.add(&(12.0..12.5), None);
        assert_eq!((meter.recent(), meter.overall()), (None, occupied(0.75)));
    }
}

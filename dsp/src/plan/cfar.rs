//! Constant false-alarm rate (CFAR) thresholds: how often noise alone looks like a burst.
//!
//! A burst's *score* is the energy that its gains explain, over the noise density. In noise it is
//! a gamma variable with one degree for each period, and as delay and CFO vary it forms a
//! smooth random field. The expected Euler characteristic of that field above a level counts its
//! peaks, so the rate holds for a search off the grid.

use std::f64::consts::{PI, TAU};

use crate::air::profile::Profile;
use crate::plan::layout::{Layout, Resolution, cfo_bins};

/// The mean number of candidates that noise may yield per window: for the codebook, for each known neighbor,
/// and for all codes outside the codebook. Raising them finds fainter bursts, but each candidate costs a fit.
pub(crate) const NOISE_CANDIDATES: f64 = 9.0;
pub(crate) const NOISE_CANDIDATES_KNOWN: f64 = 0.4;
pub(crate) const NOISE_CANDIDATES_STRANGERS: f64 = 0.05;

/// A neighbor is expected within this many cycles a period of the carrier it was last heard on.
const KNOWN_CFO_CYCLES: f64 = 0.25;

#[derive(Clone, Debug)]
pub(crate) struct Cfar {
    periods: f64,
    nodes: f64,
    /// The RMS bandwidth of a chip, over the chip rate.
    pub rms_bandwidth: f64,
    /// The sides of the searched region, in units over which the field decorrelates.
    delay_extent: f64,
    carrier_extent: f64,
    /// `None` if the search covers every period.
    prescreen: Option<Prescreen>,
}

/// A search that looks at only part of each burst, and so finds only some of the noise's peaks.
#[derive(Clone, Copy, Debug)]
struct Prescreen {
    /// Periods in a window, and windows that a burst falls on.
    periods: f64,
    windows: f64,
    /// The levels that a window must show, for a newcomer and for a known neighbor.
    newcomer: f64,
    known: f64,
}

impl Prescreen {
    /// The prescreen of the fine search, if that skips periods.
    fn new(profile: &Profile) -> Option<Self> {
        let layout = Layout::new(profile);
        let stride = layout.stride.filter(|_| layout.straddles_bits)?;
        let cells =
            profile.nodes as usize * cfo_bins(profile, Resolution::Fine).len() * layout.lags;
        let newcomer = gamma_quantile(layout.periods, NOISE_CANDIDATES / cells as f64);
        let known = gamma_quantile(layout.periods, NOISE_CANDIDATES_KNOWN / layout.lags as f64);
        Some(Self {
            periods: layout.periods as f64,
            windows: 2.0 * f64::from(profile.beacon_chips()) / stride as f64,
            newcomer,
            known: known.min(newcomer),
        })
    }
}

/// The share of a noise peak's energy that shows in a window: 0.83 for the grid, times 2/3
/// because the window takes in parts of two periods whose phases are unrelated.
const SHARE_IN_WINDOW: f64 = 0.55;
/// Peaks a whole period apart are counted apart, but found as one.
const DISTINCT_SHARE: f64 = 0.6;

/// Standard deviation of phase over a period, for a carrier error of one cycle a period.
const RADIANS_PER_CYCLE: f64 = TAU / 3.464_101_615_137_754;

impl Cfar {
    pub fn new(profile: &Profile, delay_chips: f64, carrier_cycles: f64) -> Self {
        let rms_bandwidth = profile.chip_shape().rms_bandwidth();
        Self {
            periods: f64::from(profile.repeats),
            nodes: f64::from(profile.nodes),
            rms_bandwidth,
            delay_extent: delay_chips * TAU * rms_bandwidth,
            carrier_extent: carrier_cycles * RADIANS_PER_CYCLE,
            prescreen: Prescreen::new(profile),
        }
    }

    /// Log of the density of the score that noise has in one cell.
    pub fn log_density(&self, score: f64) -> f64 {
        log_gamma_density(self.periods, score)
    }

    /// Log of the chance that noise tops `score` in one cell.
    pub fn log_tail(&self, score: f64) -> f64 {
        self.log_density(score) + gamma_tail_ratio(self.periods, score).ln()
    }

    /// Log of the peaks above `score` in a slot, for one code.
    fn log_peaks(&self, score: f64, carrier_extent: f64) -> f64 {
        let (score, periods) = (score.max(self.periods + 1.0), self.periods);
        let edges = (self.delay_extent + carrier_extent) * (score / PI).sqrt();
        let area = self.delay_extent * carrier_extent * (2.0 * (score - periods) + 1.0) / TAU;
        log_gamma_density(periods, score) + (gamma_tail_ratio(periods, score) + edges + area).ln()
    }

    /// Log of the share of the peaks of this score that the search finds.
    fn log_share_found(&self, score: f64, level: fn(&Prescreen) -> f64) -> f64 {
        self.prescreen.map_or(0.0, |prescreen| {
            let mean = 1.0 + SHARE_IN_WINDOW * (score / self.periods - 1.0).max(0.0);
            let level = level(&prescreen) / mean;
            let one = (log_gamma_density(prescreen.periods, level).exp()
                * gamma_tail_ratio(prescreen.periods, level))
            .min(1.0);
            (DISTINCT_SHARE * (1.0 - (1.0 - one).powf(prescreen.windows)))
                .max(1e-4)
                .ln()
        })
    }

    /// The share of the peaks of this score that a search of the whole fine grid finds.
    pub fn share_found(&self, score: f64) -> f64 {
        self.log_share_found(score, |prescreen| prescreen.newcomer)
            .exp()
    }

    /// Log of the false detections above `score` in a slot, for one code at any carrier.
    pub fn log_rate_anywhere(&self, score: f64) -> f64 {
        self.log_peaks(score, self.carrier_extent)
            + self.log_share_found(score, |prescreen| prescreen.newcomer)
    }

    /// The same for one code near a known carrier.
    pub fn log_rate_known(&self, score: f64) -> f64 {
        let extent = self
            .carrier_extent
            .min(2.0 * KNOWN_CFO_CYCLES * RADIANS_PER_CYCLE);
        self.log_peaks(score, extent) + self.log_share_found(score, |prescreen| prescreen.known)
    }

    /// Minus the log of the peaks above `score` in a slot, for the whole codebook, found or not.
    pub fn significance(&self, score: f64) -> f64 {
        -self.log_peaks(score, self.carrier_extent) - self.nodes.ln()
    }

    /// The threshold for `per_slot` false alarms per slot, over the whole search.
    pub fn threshold(&self, per_slot: f64) -> f64 {
        solve_decreasing(self.periods, |score| {
            self.log_rate_anywhere(score) + (self.nodes / per_slot).ln()
        })
    }

    /// The threshold for `per_slot` false alarms per slot, for one code near a known CFO.
    pub fn threshold_known(&self, per_slot: f64) -> f64 {
        solve_decreasing(self.periods, |score| {
            self.log_rate_known(score) - per_slot.ln()
        })
    }
}

fn log_gamma_density(degrees: f64, x: f64) -> f64 {
    (degrees - 1.0) * x.ln() - x - libm::lgamma(degrees)
}

/// The upper tail of a gamma variable of whole `degrees`, over its density.
fn gamma_tail_ratio(degrees: f64, x: f64) -> f64 {
    (1..degrees as usize).fold(1.0, |sum, k| 1.0 + sum * k as f64 / x)
}

/// The level that a sum of `degrees` unit exponentials exceeds with the given probability.
pub(crate) fn gamma_quantile(degrees: usize, probability: f64) -> f64 {
    let degrees = degrees as f64;
    solve_decreasing(degrees, |x| {
        log_gamma_density(degrees, x) + gamma_tail_ratio(degrees, x).ln() - probability.ln()
    })
}

/// The root of a falling function, at or above `low`.
fn solve_decreasing(mut low: f64, function: impl Fn(f64) -> f64) -> f64 {
    let mut high = 2.0 * low + 200.0;
    for _ in 0..24 {
        let middle = (low + high) / 2.0;
        if function(middle) > 0.0 {
            low = middle
        } else {
            high = middle
        }
    }
    high
}
/// The chance that so many `periods` explain more than `threshold`, where a burst of this `energy` lies in noise
/// of unit density. It is the noncentral chi-squared tail, by Patnaik's gamma and Wilson and Hilferty's cube root.
pub(crate) fn energy_above(periods: f64, energy: f64, threshold: f64) -> f64 {
    let mean = periods + energy;
    let variance = (mean + energy) / (9.0 * mean * mean);
    let excess = (threshold / mean).cbrt() - (1.0 - variance);
    libm::erfc(excess / (2.0 * variance).sqrt()) / 2.0
}

//! What an ideal receiver would miss of a lone burst, if it fits a gain to each period.
//!
//! The energy that those gains explain, over the noise density, is a gamma variable with a degree
//! for each period. A burst makes it noncentral, by its own energy.

use std::f64::consts::{PI, TAU};

use rollcall_dsp::Profile;

/// The Poisson weights beyond this are negligible up to an energy of 300.
const TERMS: u32 = 500;

#[derive(Clone, Copy)]
pub struct Bound {
    periods: u32,
    threshold: f64,
}

impl Bound {
    /// One test a slot, at a known delay and carrier.
    pub fn known_cell(profile: &Profile, false_alarms: f64) -> Self {
        let periods = profile.repeats;
        let threshold = root(0.0, 200.0, |level| {
            gamma_tail(periods, level) - false_alarms
        });
        Self { periods, threshold }
    }

    /// Every id, delay and carrier, for free timing and root-raised-cosine chips. Noise is then a
    /// smooth field, whose high peaks are counted by its expected Euler characteristic.
    pub fn blind_search(profile: &Profile, false_alarms: f64) -> Self {
        let periods = profile.repeats;
        let rms_bandwidth =
            (1.0 / 12.0 + profile.rolloff.powi(2) * (0.25 - 2.0 / PI.powi(2))).sqrt();
        let rms_duration_s = f64::from(profile.period_chips()) / profile.chip_rate / 12f64.sqrt();
        let delays = TAU * rms_bandwidth * f64::from(profile.slot_chips);
        let carriers = TAU * rms_duration_s * 2.0 * profile.max_cfo_hz;
        let peaks = |level: f64| {
            let density = poisson(level).nth(periods as usize - 1).unwrap_or(0.0);
            let in_unit_area = density * (level - f64::from(periods) + 0.5) / PI;
            f64::from(profile.nodes) * delays * carriers * in_unit_area
        };
        let threshold = root(2.0 * f64::from(periods), 200.0, |level| {
            peaks(level) - false_alarms
        });
        Self { periods, threshold }
    }

    pub fn missed(self, snr_db: f64) -> f64 {
        let energy = f64::from(self.periods) * 10f64.powf(snr_db / 10.0);
        let below =
            |(weight, extra)| weight * (1.0 - gamma_tail(self.periods + extra, self.threshold));
        poisson(energy)
            .zip(0..TERMS)
            .map(below)
            .sum::<f64>()
            .max(0.0)
    }

    /// The SNR at which this share of the bursts is missed.
    pub fn snr_db(self, missed: f64) -> f64 {
        root(-10.0, 18.0, |snr_db| self.missed(snr_db) - missed)
    }
}

/// The chances of 0, 1, 2 and so on.
fn poisson(mean: f64) -> impl Iterator<Item = f64> {
    (1u32..).scan((-mean).exp(), move |next, count| {
        Some(std::mem::replace(next, *next * mean / f64::from(count)))
    })
}

fn gamma_tail(degrees: u32, level: f64) -> f64 {
    poisson(level).take(degrees as usize).sum()
}

/// Where a falling function crosses zero.
fn root(mut low: f64, mut high: f64, falling: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..30 {
        let middle = (low + high) / 2.0;
        *(if falling(middle) > 0.0 {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    low
}

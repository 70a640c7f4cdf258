//! Transmitter impairments, applied to the complex baseband.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::Rng;
use rollcall_dsp::Profile;

use crate::channel::{amplitude_of, power_of};
use crate::random::{Purpose, stream};
use crate::settings::Settings;

/// Rapp's solid-state amplifier with a smoothness of 2, and Saleh's form of AM/PM conversion.
#[derive(Clone, Copy, Debug)]
struct Amplifier {
    saturation_power: f32,
    max_turn_rad: f32,
}

impl Amplifier {
    fn gain_at(&self, power: f32) -> Complex32 {
        let drive = power / self.saturation_power;
        let turn_rad = self.max_turn_rad * drive / (1.0 + drive);
        Complex32::from_polar(drive.hypot(1.0).sqrt().recip(), turn_rad)
    }
}

/// One node's transmitter impairments, which are the same in every burst.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transmitter {
    /// Its modulation index over the profile's, if any GFSK impairment is set.
    index_ratio: Option<f64>,
    /// How long before a burst's start it comes on.
    lead_chips: f64,
    leak: Complex32,
    amplifier: Option<Amplifier>,
    ramp_chips: f64,
    /// The phase that the pulled carrier has gained once it has settled.
    pull_rad: f64,
    settle_chips: f64,
}

impl Transmitter {
    /// The transmitter of the node at `index`.
    pub fn new(index: u64, settings: &Settings, profile: &Profile) -> Self {
        let flaws = &settings.impairments;
        let [leak_turns, pull, deviation]: [f64; 3] =
            stream(settings.seed, Purpose::Transmitter, index).random();
        let pull_hz = (2.0 * pull - 1.0) * flaws.pull_hz;
        let index_ratio = 1.0 + (2.0 * deviation - 1.0) * flaws.index_error;
        Self {
            index_ratio: flaws.has_gfsk_flaws().then_some(index_ratio),
            lead_chips: flaws.carrier_before_chips,
            leak: Complex32::from_polar(
                flaws.leak_db.map_or(0.0, amplitude_of),
                (TAU * leak_turns) as f32,
            ),
            amplifier: flaws.backoff_db.map(|backoff_db| Amplifier {
                saturation_power: power_of(backoff_db) as f32,
                max_turn_rad: flaws.am_pm_deg.to_radians() as f32,
            }),
            ramp_chips: flaws.ramp_chips,
            pull_rad: TAU * pull_hz * flaws.settle_chips / profile.chip_rate,
            settle_chips: flaws.settle_chips,
        }
    }

    /// Remodulates an oversampled GFSK burst with this transmitter's deviation. The silence on either side
    /// becomes an unmodulated carrier, with no jump in phase.
    pub fn modulate(&self, points: &mut [Complex32]) {
        let first = points.iter().find(|point| **point != Complex32::ZERO);
        let (Some(ratio), Some(&first)) = (self.index_ratio, first) else {
            return;
        };
        let (mut last, mut radians) = (first, f64::from(first.arg()));
        for point in points {
            if *point != Complex32::ZERO {
                radians += f64::from((*point * last.conj()).arg());
                last = *point;
            }
            *point = Complex32::cis((radians * ratio % TAU) as f32);
        }
    }

    /// What it sends while it is on, `chips` into a burst of unit mean power.
    pub fn send(&self, ideal: Complex32, chips: f64) -> Complex32 {
        let chips = chips + self.lead_chips;
        let mut sent = ideal + self.leak;
        if let Some(amplifier) = self.amplifier {
            sent *= amplifier.gain_at(sent.norm_sqr());
        }
        if self.ramp_chips > 0.0 {
            sent *= (chips / self.ramp_chips).clamp(0.0, 1.0) as f32;
        }
        if self.pull_rad != 0.0 && chips > 0.0 {
            let settled = -(-chips / self.settle_chips).exp_m1();
            sent *= Complex32::cis((self.pull_rad * settled % TAU) as f32);
        }
        sent
    }
}

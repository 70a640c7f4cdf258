//! What a real transmitter does to the complex baseband that it is given.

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
    most_turn_rad: f32,
}

impl Amplifier {
    fn gain_at(&self, power: f32) -> Complex32 {
        let drive = power / self.saturation_power;
        let turn_rad = self.most_turn_rad * drive / (1.0 + drive);
        Complex32::from_polar(drive.hypot(1.0).sqrt().recip(), turn_rad)
    }
}

/// One node's flaws, which are the same in every burst.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transmitter {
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
        let [leak_turns, pull]: [f64; 2] =
            stream(settings.seed, Purpose::Transmitter, index).random();
        let pull_hz = (2.0 * pull - 1.0) * flaws.pull_hz;
        Self {
            leak: Complex32::from_polar(
                flaws.leak_db.map_or(0.0, amplitude_of),
                (TAU * leak_turns) as f32,
            ),
            amplifier: flaws.backoff_db.map(|backoff_db| Amplifier {
                saturation_power: power_of(backoff_db) as f32,
                most_turn_rad: flaws.am_pm_deg.to_radians() as f32,
            }),
            ramp_chips: flaws.ramp_chips,
            pull_rad: TAU * pull_hz * flaws.settle_chips / profile.chip_rate,
            settle_chips: flaws.settle_chips,
        }
    }

    /// What it sends while it is on, `chips` into a burst of unit mean power.
    pub fn send(&self, ideal: Complex32, chips: f64) -> Complex32 {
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

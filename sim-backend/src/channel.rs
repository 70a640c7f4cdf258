//! Path loss and fading.

use std::f32::consts::TAU;

use num_complex::Complex32;
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use crate::motion::Motion;
use crate::random::complex_normal;
use crate::settings::{Fading, Settings};

pub(crate) fn power_of(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

pub(crate) fn amplitude_of(db: f64) -> f32 {
    power_of(db).sqrt() as f32
}

impl Settings {
    /// The signal-to-noise ratio at a distance, before fading.
    pub fn mean_snr_db(&self, distance_m: f64) -> f64 {
        Channel::new(self).mean_snr_db(distance_m)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Channel {
    reference_snr_db: f64,
    path_loss_exponent: f64,
    pub fading: Fading,
}

impl Channel {
    pub fn new(settings: &Settings) -> Self {
        Self {
            reference_snr_db: settings.reference_snr_db,
            path_loss_exponent: settings.path_loss_exponent,
            fading: settings.fading,
        }
    }

    pub fn mean_snr_db(&self, distance_m: f64) -> f64 {
        self.reference_snr_db - 10.0 * self.path_loss_exponent * (1.0 + distance_m).log10()
    }

    /// The mean signal-to-noise ratio between two nodes, as a power.
    pub fn mean_snr_between(&self, a: Motion, b: Motion, time_s: f64) -> f64 {
        power_of(self.mean_snr_db(a.relative_to(b).distance_m(time_s)))
    }

    /// One burst's gain, of unit mean power.
    pub fn fade(&self, rng: &mut ChaCha8Rng) -> Complex32 {
        match self.fading {
            Fading::Rayleigh => complex_normal(rng),
            Fading::None => Complex32::cis(TAU * rng.random::<f32>()),
        }
    }
}

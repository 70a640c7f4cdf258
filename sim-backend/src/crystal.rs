//! A node's crystal, whose error gives its CFO and clock error, and may drift.

use std::f64::consts::TAU;

use rand::Rng;

use crate::deployment::Node;
use crate::random::{Purpose, stream};
use crate::settings::Settings;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Crystal {
    pub mean_ppm: f64,
    swing_ppm: f64,
    radians_per_s: f64,
    phase: f64,
}

impl Crystal {
    /// The crystal of the node at `index`. With `one_clock`, all crystals drift together.
    pub fn new(node: &Node, index: u64, settings: &Settings) -> Self {
        let index = if settings.one_clock { 0 } else { index };
        Self {
            mean_ppm: node.crystal_ppm,
            swing_ppm: settings.impairments.drift_ppm,
            radians_per_s: TAU / settings.impairments.drift_period_s,
            phase: TAU * stream(settings.seed, Purpose::Drift, index).random::<f64>(),
        }
    }

    pub fn error_ppm(&self, time_s: f64) -> f64 {
        self.mean_ppm + self.swing_ppm * (self.radians_per_s * time_s + self.phase).sin()
    }

    /// The time that the drift alone gains between two instants.
    pub fn gained_s(&self, from_s: f64, to_s: f64) -> f64 {
        let cosine = |time_s: f64| (self.radians_per_s * time_s + self.phase).cos();
        1e-6 * self.swing_ppm * (cosine(from_s) - cosine(to_s)) / self.radians_per_s
    }
}

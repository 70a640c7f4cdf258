//! When a node restarts, and how it comes back.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;
use rollcall_dsp::Profile;

use crate::crystal::Crystal;
use crate::deployment::{Node, max_crystal_ppm};
use crate::random::{Purpose, stream};
use crate::settings::Settings;

/// One node's time from being switched on, or from a restart, until its next restart.
pub(crate) struct Life {
    pub crystal: Crystal,
    pub slot_phase: f64,
    pub start_s: f64,
    /// Infinite if nodes do not restart.
    pub end_s: f64,
    /// How many came before it.
    pub restarts: u64,
    mean_uptime_s: Option<f64>,
    /// How far off the crystal may be after a restart. `None` on a reference clock, which runs on.
    max_crystal_ppm: Option<f64>,
    downtime_s: f64,
    rng: ChaCha8Rng,
}

impl Life {
    /// The first life of the node at `index`.
    pub fn new(node: &Node, index: u64, settings: &Settings, profile: &Profile) -> Self {
        let mut life = Self {
            crystal: Crystal::new(node, index, settings),
            slot_phase: node.slot_phase,
            start_s: node.lifetime_s.start,
            end_s: f64::INFINITY,
            restarts: 0,
            mean_uptime_s: settings.impairments.mean_uptime_s,
            max_crystal_ppm: (!settings.one_clock).then(|| max_crystal_ppm(settings, profile)),
            downtime_s: profile.slot_s(),
            rng: stream(settings.seed, Purpose::Restarts, index),
        };
        life.draw_end();
        life
    }

    /// Begins the next life of a node that falls silent at `off_s`.
    pub fn restart(&mut self, off_s: f64) {
        if let Some(max_ppm) = self.max_crystal_ppm {
            let [crystal, phase]: [f64; 2] = self.rng.random();
            self.crystal.mean_ppm = (2.0 * crystal - 1.0) * max_ppm;
            self.slot_phase = phase;
        }
        self.restarts += 1;
        self.start_s = off_s + self.downtime_s;
        self.draw_end();
    }

    fn draw_end(&mut self) {
        if let Some(mean_s) = self.mean_uptime_s {
            self.end_s = self.start_s + mean_s * self.rng.sample::<f64, _>(Exp1);
        }
    }
}

//! Where the nodes lie, who sends, and what the listener samples.

use rand::Rng;
use rand_distr::StandardNormal;
use rollcall_dsp::paper::{self, CHIPS, Model, NODES};

use crate::harness::Random;

/// Whether each node sent, or was heard.
pub type Set = [bool; NODES];

pub struct Slot {
    pub sent: Set,
    pub samples: [f64; CHIPS],
}

pub struct Scene {
    signatures: [[f64; CHIPS]; NODES],
    noise_deviation: f64,
}

/// The distances of nodes spread evenly over the region, in metres.
pub fn deploy(random: &mut Random) -> [f64; NODES] {
    [(); NODES].map(|()| paper::REGION_RADIUS_M * random.random::<f64>().sqrt())
}

impl Scene {
    pub fn new(model: &Model) -> Self {
        Self {
            signatures: paper::signatures(),
            noise_deviation: model.noise_w().sqrt(),
        }
    }

    pub fn slot(&self, distances_m: &[f64; NODES], random: &mut Random) -> Slot {
        let sent = [(); NODES].map(|()| random.random_bool(paper::P_TRANSMIT));
        let noise = |()| self.noise_deviation * random.sample::<f64, _>(StandardNormal);
        let mut samples = [(); CHIPS].map(noise);
        for node in (0..NODES).filter(|&node| sent[node]) {
            let gain = paper::amplitude(distances_m[node]);
            for (sample, chip) in samples.iter_mut().zip(&self.signatures[node]) {
                *sample += gain * chip;
            }
        }
        Slot { sent, samples }
    }
}

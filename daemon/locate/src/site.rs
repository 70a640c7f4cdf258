//! What is known beforehand: the places, and the beacon's timing.

use std::collections::BTreeMap;

use nalgebra::{Matrix2, Vector2, Vector3};

use crate::LIGHT_M_S;

pub const MIN_GATEWAYS: usize = 3;
/// Gateways are in a line if their spread across it is less than this share of that along it.
const MIN_BREADTH: f64 = 0.02;

/// Why there is no fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("too few gateways: a fix needs three with places, and there are {0}")]
    TooFewPlaced(usize),
    #[error("too few gateways: a fix needs detections from three, and there are some from {0}")]
    TooFewHeard(usize),
    #[error("the gateways are in a line, so one side of it cannot be told from the other")]
    InLine,
    #[error(
        "there is no known sender; give the place of at least one node that sends with a fixed id"
    )]
    NoKnownSender,
    #[error(
        "no known sender was heard by three gateways at once, so their clocks cannot be compared"
    )]
    KnownSenderUnheard,
    #[error(
        "no burst could be matched across three gateways; their clocks must agree within 0.25 s, \
         and senders must leave some slots out"
    )]
    Unmatched,
    #[error("no sender but the known ones was heard by three gateways at once")]
    NobodyElse,
    #[error(
        "the gateways that heard the senders do not fix their places, as when they are in a line"
    )]
    Unsolved,
}

/// Places are metres east, north and up.
#[derive(Clone, Debug, Default)]
pub struct Site {
    pub gateways: Vec<[f64; 3]>,
    pub known_senders: BTreeMap<u32, [f64; 3]>,
    /// The height of the senders to be located. Gateways near the ground cannot measure it.
    pub height_m: f64,
}

impl Site {
    pub(crate) fn validate(&self) -> Result<(), Refusal> {
        if self.gateways.len() < MIN_GATEWAYS {
            return Err(Refusal::TooFewPlaced(self.gateways.len()));
        }
        if is_in_line(&self.gateways) {
            return Err(Refusal::InLine);
        }
        if self.known_senders.is_empty() {
            return Err(Refusal::NoKnownSender);
        }
        Ok(())
    }
}

/// The middle of some places, and the distance of the furthest from it.
pub fn extent(places: &[[f64; 3]]) -> (Vector2<f64>, f64) {
    let flat = || places.iter().map(|&place| Vector3::from(place).xy());
    let middle = flat().sum::<Vector2<f64>>() / places.len() as f64;
    (
        middle,
        flat()
            .map(|place| (place - middle).norm())
            .fold(0.0, f64::max),
    )
}

pub fn is_in_line(places: &[[f64; 3]]) -> bool {
    let (middle, _) = extent(places);
    let apart = places
        .iter()
        .map(|&place| Vector3::from(place).xy() - middle);
    let spreads = apart
        .map(|apart| apart * apart.transpose())
        .sum::<Matrix2<f64>>()
        .symmetric_eigenvalues();
    spreads.min() <= MIN_BREADTH.powi(2) * spreads.max()
}

#[derive(Clone, Copy, Debug)]
pub struct Signal {
    pub chip_rate: f64,
    pub repeats: u32,
    pub slot_s: f64,
}

impl Signal {
    pub(crate) fn chip_m(&self) -> f64 {
        LIGHT_M_S / self.chip_rate
    }

    /// The range variance of one arrival: the Cramér-Rao bound, above a floor that is empirical.
    pub(crate) fn variance_m2(&self, snr_db: f64) -> f64 {
        /// In chip rates, for a root-raised cosine.
        const RMS_BANDWIDTH: f64 = 0.3;
        const FLOOR_CHIPS: f64 = 0.003;
        let energy = 10f64.powf(snr_db.clamp(-10.0, 100.0) / 10.0) * f64::from(self.repeats);
        let bound = 1.0 / (2.0 * energy * (std::f64::consts::TAU * RMS_BANDWIDTH).powi(2));
        (bound + FLOOR_CHIPS.powi(2)) * self.chip_m().powi(2)
    }
}

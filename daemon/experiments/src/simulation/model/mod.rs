//! A model that stands in for the detector: the chance that a burst is heard, given its SINR, its track's age
//! and what overlaps it.

mod arrivals;
mod fit;
mod receiver;

use std::f64::consts::LN_10;

use rollcall_dsp::{Detector, Timing};
use serde::{Deserialize, Serialize};

use self::arrivals::Exposure;
pub use self::fit::fit;
pub(super) use self::receiver::ModelledReceiver;

/// The detector searches in full for this long after it starts, or forgets its tracks.
const FULL_SEARCH_S: f64 = 0.095;
/// The number of values that [`History::age`] takes. From [`FIRST_TRACKED`] on, the sender has been heard.
const AGES: usize = 10;
const FIRST_TRACKED: usize = 5;
/// After more misses than this, a young track has lost its sender's timing.
const RECENT_MISSES: u32 = 3;

/// All of it is empirical: [`fit`] finds it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    /// The share of another burst's cross-correlation that is left as noise: for a newcomer, and in a track's cell.
    leak: [f64; 2],
    /// The loss from the number of overlapping bursts: its linear and quadratic coefficients.
    load_db: [f64; 2],
    /// The loss per share of a burst that our own burst blanks, beyond the energy lost.
    blanking_db: f64,
    /// The loss for each decibel that fading lifts a burst above its link's mean. Such a link's track is the weaker
    /// for it.
    upfade_db: [f64; AGES],
    detection: [Threshold; AGES],
    significance: [Significance; AGES],
    payload: Threshold,
}

/// A logistic curve over a burst's energy, against the noise and interference.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Threshold {
    half_db: f64,
    width_db: f64,
}

/// A detection's significance: linear in the energy, with normal scatter that grows as the energy's root, and a
/// floor at the lowest value seen.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Significance {
    offset: f64,
    slope: f64,
    scatter: f64,
    lowest: f64,
}

/// One receiver's history of one sender.
#[derive(Clone, Copy, Debug, Default)]
struct History {
    /// The sender's code. On another code it counts as a newcomer.
    node: u32,
    arrivals: u32,
    detections: u32,
    /// The arrivals since the last detection.
    misses: u32,
}

impl History {
    /// Bursts too faint to report start a tentative track, so they age it too.
    fn age(&self, listened_s: f64) -> usize {
        match (self.detections, self.arrivals, listened_s < FULL_SEARCH_S) {
            (0, 0..2, true) => 0,
            (0, _, true) => 1,
            (0, 0..8, _) => 2,
            (0, 8..32, _) => 3,
            (0, ..) => 4,
            (1, ..) => FIRST_TRACKED + usize::from(self.misses > RECENT_MISSES),
            (2..4, ..) => 7 + usize::from(self.misses > RECENT_MISSES),
            _ => 9,
        }
    }

    fn add(&mut self, is_detected: bool) {
        self.arrivals = self.arrivals.saturating_add(1);
        self.detections = self.detections.saturating_add(is_detected.into());
        self.misses = if is_detected {
            0
        } else {
            self.misses.saturating_add(1)
        };
    }
}

impl Threshold {
    fn chance(&self, energy_db: f64) -> f64 {
        1.0 / (1.0 + ((self.half_db - energy_db) / self.width_db).exp())
    }
}

impl Model {
    /// Fitted to the default signatures and ideal transmitters, by `make model`.
    pub fn built_in(timing: Timing, detector: Detector) -> Self {
        let json = match (
            timing == Timing::Shared,
            detector == Detector::MatchedFilter,
        ) {
            (false, false) => include_str!("fitted/free-rst-map.json"),
            (true, false) => include_str!("fitted/shared-rst-map.json"),
            (false, true) => include_str!("fitted/free-matched-filter.json"),
            (true, true) => include_str!("fitted/shared-matched-filter.json"),
        };
        serde_json::from_str(json).expect("a test reads each")
    }

    /// A burst's effective SINR in dB: its unblanked energy over noise and interference, less the fitted losses.
    fn energy_db(&self, exposure: &Exposure, age: usize) -> f64 {
        let leak = self.leak[usize::from(age >= FIRST_TRACKED)];
        let sinr = exposure.energy * exposure.heard_share / (1.0 + leak * exposure.interference);
        10.0 / LN_10 * sinr.ln()
            - exposure.load * (self.load_db[0] + exposure.load * self.load_db[1])
            - self.blanking_db * (1.0 - exposure.heard_share)
            - self.upfade_db[age] * exposure.upfade_db
    }
}

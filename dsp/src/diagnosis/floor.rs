//! Tracks the noise floor. It tells interference from a gain change, which raises the neighbors' levels too.

use std::collections::BTreeMap;

use super::Diagnosis;
use crate::report::Report;

/// A rise of this much is reported once it has lasted this long, and clears when it falls below half.
const RISE_DB: f64 = 10.0;
const LASTING_S: f64 = 2.0;
/// The baseline floor follows a rise at this rate, which allows for thermal drift.
const DRIFT_DB_PER_S: f64 = 0.05;
/// The averaging time of a neighbor's baseline power. It must exceed the lag with which the floor shows a rise.
const POWER_MEMORY_S: f64 = 10.0;

#[derive(Debug, Default)]
pub(super) struct FloorWatch {
    pub diagnosis: Option<Diagnosis>,
    /// The baseline floor while neighbors were heard, and by id each one's baseline power and the time last heard.
    usual_dbfs: Option<f64>,
    powers_dbfs: BTreeMap<u32, (f64, f64)>,
    /// Since the floor rose: for how long, the bursts of those neighbors, and the sum of their own rises in dB.
    risen_s: f64,
    bursts: f64,
    rises_db: f64,
}

impl FloorWatch {
    /// With an AGC, a rise during which no neighbor is heard may be a gain change.
    pub fn add(&mut self, report: &Report, has_agc: bool) {
        let (noise_dbfs, length_s) = (report.noise_dbfs, report.span_s.end - report.span_s.start);
        if report.is_blank || !noise_dbfs.is_finite() {
            return;
        }
        let sure = report
            .detections
            .iter()
            .filter(|burst| burst.probability > 0.999);
        let rise_db = noise_dbfs - self.usual_dbfs.unwrap_or(noise_dbfs);
        if rise_db < RISE_DB / 2.0 {
            for burst in sure {
                let (power_dbfs, heard_s) = (self.powers_dbfs.entry(burst.node))
                    .or_insert((burst.power_dbfs, burst.time_s));
                let weight = ((burst.time_s - *heard_s) / POWER_MEMORY_S).clamp(0.0, 1.0);
                *power_dbfs += weight * (burst.power_dbfs - *power_dbfs);
                *heard_s = burst.time_s;
            }
            // One block's floor may read low, as where samples were lost.
            let step_db = rise_db.clamp(-RISE_DB * length_s, DRIFT_DB_PER_S * length_s);
            self.usual_dbfs =
                (!self.powers_dbfs.is_empty()).then_some(noise_dbfs - rise_db + step_db);
            (self.diagnosis, self.risen_s, self.bursts, self.rises_db) = (None, 0.0, 0.0, 0.0);
            return;
        }
        for burst in sure {
            if let Some((before_dbfs, _)) = self.powers_dbfs.get(&burst.node) {
                (self.bursts, self.rises_db) = (
                    self.bursts + 1.0,
                    self.rises_db + burst.power_dbfs - before_dbfs,
                );
            }
        }
        self.risen_s += length_s;
        if self.risen_s < LASTING_S {
            return;
        }
        if self.rises_db > self.bursts * rise_db / 2.0 || has_agc && self.bursts == 0.0 {
            *self = Self::default();
        } else if rise_db > RISE_DB {
            self.diagnosis = Some(Diagnosis::RisenFloor { rise_db });
        }
    }
}

//! The paper's detectors and the daemon's, side by side.

use rollcall_dsp::paper::{self, Model, NODES};
use rollcall_dsp::{Complex32, Detector, DetectorSettings, Input, Receiver};

use super::scene::{Set, Slot};

const FALSE_ALARMS_PER_SLOT: f64 = 1e-6;
const HALF_RADIUS_M: f64 = paper::REGION_RADIUS_M / 2.0;

#[derive(Clone, Copy)]
pub enum Compared {
    PaperMatchedFilter,
    PaperRstMap,
    /// With R0 = 0.5 km.
    PaperRstMapHalfRadius,
    MatchedFilter,
    RstMap,
}

impl Compared {
    pub fn name(self) -> &'static str {
        match self {
            Self::PaperMatchedFilter => "paper-matched-filter",
            Self::PaperRstMap => "paper-rst-map",
            Self::PaperRstMapHalfRadius => "paper-rst-map-500m",
            Self::MatchedFilter => "matched-filter",
            Self::RstMap => "rst-map",
        }
    }

    /// Whom it hears in each slot. Only the paper's detectors are told the `model`.
    pub fn listen(self, model: &Model, slots: &[Slot]) -> Vec<Set> {
        match self {
            Self::PaperMatchedFilter => {
                let bank = paper::MatchedFilter::new(model);
                slots
                    .iter()
                    .map(|slot| bank.detect(&slot.samples))
                    .collect()
            }
            Self::PaperRstMap => {
                let detector = paper::RstMap::new(model);
                let heard = |slot: &Slot| detector.detect(&slot.samples).transmitters;
                slots.iter().map(heard).collect()
            }
            Self::PaperRstMapHalfRadius => {
                let model = model.with_discovery_radius_m(HALF_RADIUS_M);
                Self::PaperRstMap.listen(&model.expect("the paper's R0 is in range"), slots)
            }
            Self::MatchedFilter => receive(Detector::MatchedFilter, slots),
            Self::RstMap => receive(Detector::RstMap, slots),
        }
    }
}

/// Plays the slots to the daemon's own receiver, as one stream.
fn receive(kind: Detector, slots: &[Slot]) -> Vec<Set> {
    let profile = paper::profile();
    let mut input = Input::new(profile.chip_rate);
    input.real = true;
    let mut settings = DetectorSettings::default();
    (settings.kind, settings.false_alarms_per_slot) = (kind, FALSE_ALARMS_PER_SLOT);
    let mut receiver =
        Receiver::new(&profile, &input, &settings).expect("the paper's air is valid");
    let stream = slots.iter().flat_map(|slot| slot.samples);
    let stream: Vec<Complex32> = stream.map(|sample| (sample as f32).into()).collect();
    let mut reports = receiver.push(&stream);
    reports.extend(receiver.finish());
    let mut heard = vec![[false; NODES]; slots.len()];
    for burst in reports.iter().flat_map(|report| &report.detections) {
        heard[burst.slot as usize][burst.node as usize - 1] = true;
    }
    heard
}

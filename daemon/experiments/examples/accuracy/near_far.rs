//! How many of a weak node's bursts are lost under a stronger one's.

use std::path::Path;

use rollcall_dsp::Detector;
use rollcall_experiments::harness::{Axis, Figure, Series, Share};
use rollcall_experiments::reception::{Scene, spread};
use rollcall_protocol::Tuning;

use crate::misses::missed;
use crate::{FLAWED, Result, SHARES, impaired, profile, publish, run_seeds};

const SEEDS: u64 = 4;
const WEAK_DB: f64 = 16.0;
/// `[air]` and `[sim.impairments]` of the manual's motes.
const MOTE_AIR: &str = "modulation = 'gfsk', chip_rate = 250e3, max_cfo_hz = 50e3";
const MOTE_FLAWS: &str =
    "index_error = 0.02, carrier_before_chips = 16, carrier_after_chips = 4, ramp_chips = 10";

pub fn measure(slots: u64, folder: &Path) -> Result {
    let noisy = format!("{FLAWED}, linewidth_hz = 2, image_db = -30");
    let curves = [
        ("matched filter, ideal", Detector::MatchedFilter, ""),
        ("RST-MAP, ideal", Detector::RstMap, ""),
        ("RST-MAP, flawed", Detector::RstMap, FLAWED),
        (
            "RST-MAP, flawed, phase noise, IQ image",
            Detector::RstMap,
            &noisy,
        ),
    ];
    let curves = curves.map(|(name, detector, impairments)| {
        let mut scene = impaired(impairments);
        scene.detector.kind = detector;
        Series::joined(name, under_a_stronger_burst(scene, slots))
    });
    let mut motes = Scene::new(profile(MOTE_AIR)?, 0);
    motes.sim.impairments = impaired(MOTE_FLAWS).sim.impairments;
    let motes = Series::joined("RST-MAP, GFSK motes", under_a_stronger_burst(motes, slots));
    let plot = Figure {
        name: "misses-near-far",
        title: "Misses under a stronger burst".into(),
        x: Axis::linear("near-far ratio, dB", -1.0..61.0),
        y: Axis::linear("share of the weak node's bursts missed", SHARES),
        series: curves.into_iter().chain([motes]).collect(),
    };
    publish(&plot, folder)
}

/// Two nodes send in every slot, within a period of each other.
fn under_a_stronger_burst(mut scene: Scene, slots: u64) -> Vec<(f64, Share)> {
    scene.sim.protocol.p_transmit = Tuning::Fixed(1.0);
    scene.sim.impairments.jitter_chips = f64::from(scene.profile.period_chips());
    let point = |ratio_db| {
        let mut scene = scene.clone().neighbors([WEAK_DB, WEAK_DB + ratio_db]);
        for node in &mut scene.sim.nodes {
            node.slot_phase = Some(0.3);
        }
        (ratio_db, missed(&run_seeds(&scene, SEEDS, slots), 1))
    };
    spread(13, 0.0, 60.0).map(point).collect()
}

//! The simulator's impairments, one at a time and all together.

use rollcall_sim::Fading;

use super::*;

const SLOTS: u64 = 200;
const DONGLE: &str = "
    adc_bits = 8
    dc_db = 5
    spurs = [{ offset_hz = 113e3, level_db = 0 }]
    image_db = -30
    echoes = [{ delay_chips = 1.3, gain_db = -10 }]
    linewidth_hz = 2";
const RESTLESS: &str = "jitter_chips = 1500\nrandom_message = true";
const DRIFT: &str = "drift_ppm = 5\ndrift_period_s = 1";
const INTERFERENCE: &str = "interference = { level_db = 20, burst_s = 2e-4, duty_cycle = 0.01 }";

/// Sixteen neighbors over 30 dB, with a gain that suits eight bits.
fn busy_scene(impairments: &str) -> Scene {
    let mut scene = scene("", impairments).neighbors(spread(16, 16.0, 46.0));
    scene.sim.noise_dbfs = -35.0;
    scene
}

#[track_caller]
fn assert_heard(scene: &Scene) {
    assert_within(&scene.run(SLOTS), 0.02, 0.005);
}

macro_rules! a_busy_scene_is_heard {
    ($($name:ident: $impairments:expr,)*) => {$(
        #[test]
        fn $name() {
            assert_heard(&busy_scene($impairments));
        }
    )*};
}

a_busy_scene_is_heard! {
    ideal_air: "",
    eight_bits: "adc_bits = 8",
    clipped_peaks: "clip_dbfs = -12",
    dc: "dc_db = 20",
    spurs: "spurs = [{ offset_hz = 113e3, level_db = 10 }, { offset_hz = -7e3, level_db = 0 }]",
    iq_image: "image_db = -25",
    a_near_echo: "echoes = [{ delay_chips = 0.7, gain_db = -6 }]",
    far_echoes: "echoes = [{ delay_chips = 5.5, gain_db = -10 }, { delay_chips = 21, gain_db = -20 }]",
    phase_noise: "linewidth_hz = 20",
    jitter: "jitter_chips = 1500",
    messages: "random_message = true",
    drifting_crystals: DRIFT,
    wideband_bursts: INTERFERENCE,
}

#[test]
fn a_cheap_dongle() {
    let mut scene = busy_scene(DONGLE);
    scene.sample_rate = 2.048e6;
    assert_heard(&scene);
}

#[test]
fn strangers() {
    let scene = scene("", "").neighbors(spread(8, 14.0, 54.0));
    let scene = scene.strangers(spread(6, 14.0, 54.0));
    assert_within(&scene.run(SLOTS), 0.02, 0.01);
}

#[test]
fn strangers_at_60_db() {
    let scene = scene("", RESTLESS).neighbors([16.0, 30.0]);
    assert_within(&scene.strangers([60.0; 3]).run(SLOTS), 0.02, 0.01);
}

#[test]
fn strangers_whose_bursts_abut() {
    for seed in 1..=10 {
        let mut scene = scene("slot_chips = 508", "").strangers([20.0, 40.0, 60.0]);
        scene.sim.seed = seed;
        assert_within(&scene.run(300), 0.0, 0.01);
    }
}

#[test]
fn a_neighbor_at_60_db_with_multipath_and_phase_noise() {
    let rough =
        "jitter_chips = 1500\nlinewidth_hz = 2\nechoes = [{ delay_chips = 1.3, gain_db = -10 }]";
    assert_heard(&scene("", rough).neighbors([60.0, 22.0, 26.0, 30.0]));
}

/// Clipping erases what lies under it, so only the loud node must be heard.
#[test]
fn a_neighbor_that_overloads_the_converter_leaves_no_phantom() {
    let mut scene = scene("", "adc_bits = 8").neighbors([60.0]);
    scene.sim.noise_dbfs = -25.0;
    assert_heard(&scene);
}

/// Which codes the products match depends on the id and the carrier, so this tries many.
#[test]
fn a_neighbor_clipped_to_any_depth_leaves_no_phantom() {
    for seed in 1..=24 {
        let clip_dbfs = [-18, -25, -35][seed as usize % 3];
        let mut scene = scene("", &format!("clip_dbfs = {clip_dbfs}")).neighbors([65.0]);
        (scene.sim.seed, scene.sim.noise_dbfs) = (seed, -55.0);
        scene.sim.nodes[0].id = seed as u32;
        assert_eq!(scene.run(60).phantoms, [0; 0], "seed {seed}");
    }
}

/// Holds the doubt of the receiver's own arithmetic, which is all that is left of such a burst.
#[test]
fn a_recording_with_no_noise_yields_no_other_node() {
    for id in 1..=32 {
        let mut scene = in_every_slot(scene(ONE_PERIOD, "").neighbors([100.0]));
        (scene.sim.seed, scene.sim.nodes[0].id) = (id.into(), id);
        scene.sim.noise_dbfs = -140.0;
        assert_within(&scene.run(200), 0.0, 0.005);
    }
}

/// Clipping multiplies overlapping bursts, and the product of three Gold codes is a fourth.
#[test]
fn clipped_collisions_leave_no_phantom() {
    let air = "timing = 'shared'\nguard_chips = 16\nnodes = 127";
    let mut scene = scene(air, "adc_bits = 8").neighbors([44.0, 46.0, 48.0, 50.0]);
    scene.sim.noise_dbfs = -25.0;
    assert_heard(&scene);
}

#[test]
fn everything_together() {
    let mut scene =
        busy_scene(&[DONGLE, RESTLESS, DRIFT, INTERFERENCE, "clip_dbfs = -9"].join("\n"));
    scene.sample_rate = 2.048e6;
    assert_within(
        &scene.strangers(spread(3, 16.0, 46.0)).run(SLOTS),
        0.02,
        0.01,
    );
}

/// A fade can sink any burst, so this takes neighbors that seldom fall below 16 dB.
#[test]
fn fading_through_a_dongle() {
    let mut scene = scene("", DONGLE).neighbors(spread(8, 30.0, 46.0));
    scene.sim.noise_dbfs = -35.0;
    scene.sim.fading = Fading::Rayleigh;
    assert_heard(&scene);
}

macro_rules! a_dongle_hears {
    ($($name:ident: $air:expr,)*) => {$(
        #[test]
        fn $name() {
            let mut scene = scene($air, DONGLE).neighbors(spread(5, 22.0, 40.0));
            scene.sim.noise_dbfs = -35.0;
            assert_heard(&scene);
        }
    )*};
}

a_dongle_hears! {
    short_codes: "degree = 5\nnodes = 16\nrepeats = 8",
    long_codes: "degree = 9\nrepeats = 2\nmax_cfo_hz = 2e3",
    kasami_codes: "code = 'kasami'\ndegree = 8\nnodes = 15\nmax_cfo_hz = 5e3",
    one_period: "repeats = 1\nslot_chips = 1000",
    rectangular_chips: "pulse = 'rect'",
    shared_slots: "timing = 'shared'\nguard_chips = 16\nslot_chips = 600",
}

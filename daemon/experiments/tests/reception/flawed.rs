//! Transmitters, channels and rigs as they really are.

use super::*;

const ROOM: &str =
    "leak_db = -25\nbackoff_db = 3\nramp_chips = 5\npull_hz = 500\ndelay_spread_chips = 0.5";

/// Which code an amplifier's product matches depends on the id, so this tries each, and with a
/// fresh receiver, which has learnt nothing when the first burst comes.
#[track_caller]
fn assert_no_phantom_from_any_id(impairments: &str, snr_db: f64) {
    let faults = (1..=32).filter_map(|id| {
        let mut scene = scene("", impairments).neighbors([snr_db]);
        (scene.sim.seed, scene.sim.nodes[0].id) = (id.into(), id);
        let outcome = scene.run(25);
        let is_right = outcome.phantoms.is_empty() && outcome.misses() == 0;
        (!is_right).then(|| format!("id {id}: {outcome}"))
    });
    assert_eq!(faults.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn an_amplifier_with_3_db_of_room_at_50_db_leaves_no_phantom() {
    assert_no_phantom_from_any_id("backoff_db = 3", 50.0);
}

#[test]
fn an_amplifier_with_7_db_of_room_at_60_db_leaves_no_phantom() {
    assert_no_phantom_from_any_id("backoff_db = 7", 60.0);
}

#[test]
fn every_flaw_at_60_db_leaves_no_phantom() {
    assert_no_phantom_from_any_id(ROOM, 60.0);
}

/// Holds the doubt of all that repeats under an amplifier. Multipath can hide most of a newcomer's cubic.
#[test]
fn an_amplifier_behind_many_paths_leaves_no_phantom() {
    for seed in 1..=12 {
        let scene = scene("", "backoff_db = 3\ndelay_spread_chips = 1");
        let mut scene = in_every_slot(scene.strangers([60.0]));
        scene.sim.seed = seed;
        assert_within(&scene.run(60), 0.0, 0.01);
    }
}

#[test]
fn flawed_transmitters_in_a_room() {
    let scene = scene("", ROOM).neighbors(spread(12, 14.0, 50.0));
    assert_within(&scene.run(300), 0.01, 0.005);
}

/// Ten nodes, each over twelve paths.
fn scattered(delay_spread_chips: f64) -> (Scene, Outcome) {
    let impairments = format!("delay_spread_chips = {delay_spread_chips}");
    let scene = scene("", &impairments).neighbors(spread(10, 18.0, 45.0));
    let outcome = scene.run(300);
    (scene, outcome)
}

#[test]
fn many_paths_are_heard() {
    for delay_spread_chips in [1.0, 3.0] {
        assert_within(&scattered(delay_spread_chips).1, 0.01, 0.005);
    }
}

#[test]
fn the_snr_is_that_of_all_paths_together() {
    for delay_spread_chips in [1.0, 3.0] {
        let (_, outcome) = scattered(delay_spread_chips);
        let errors_db = outcome.nodes.iter().map(|node| {
            let detections = outcome.detections.iter().rev();
            let own = detections.filter(|(found, real)| *real && found.node == node.id);
            let errors_db =
                Vec::from_iter(own.take(50).map(|(found, _)| found.snr_db - node.snr_db));
            assert_eq!(errors_db.len(), 50);
            errors_db.iter().sum::<f64>() / 50.0
        });
        let errors_db: Vec<f64> = errors_db.collect();
        println!("a spread of {delay_spread_chips} chips: errors of {errors_db:.2?} dB");
        assert!(errors_db.iter().all(|error_db| error_db.abs() < 1.0));
    }
}

/// Paths within a chip of each other add up or cancel, which the true spread ignores. So single
/// links scatter, and only the typical one is held closely.
#[test]
fn the_delay_spread_is_near_that_of_the_true_paths() {
    for delay_spread_chips in [1.0, 3.0] {
        let (scene, outcome) = scattered(delay_spread_chips);
        let ratios = outcome.nodes.iter().map(|node| {
            outcome.delay_spreads_s[&node.id] * scene.profile.chip_rate / node.delay_spread_chips()
        });
        let mut ratios: Vec<f64> = ratios.collect();
        println!("a spread of {delay_spread_chips} chips: measured over true {ratios:.2?}");
        ratios.sort_by(f64::total_cmp);
        assert!((0.8..1.25).contains(&ratios[ratios.len() / 2]));
        assert!(ratios.iter().all(|ratio| (0.5..2.0).contains(ratio)));
    }
}

#[test]
fn flawed_nodes_that_restart() {
    let impairments = format!("{ROOM}\nmean_uptime_s = 0.25");
    let outcome = scene("", &impairments)
        .neighbors(spread(10, 16.0, 50.0))
        .run(300);
    assert!(outcome.bursts.iter().any(|(burst, _)| burst.restarts > 3));
    assert_within(&outcome, 0.02, 0.005);
}

#[track_caller]
fn assert_heard_on_one_clock(impairments: &str) {
    for (seed, snr_db) in [(1, 20.0), (2, 30.0), (3, 45.0)] {
        let mut scene = scene("", impairments).neighbors([snr_db; 10]);
        (scene.sim.seed, scene.sim.one_clock) = (seed, true);
        assert_within(&scene.run(150), 0.01, 0.005);
    }
}

#[test]
fn ten_equal_nodes_on_one_clock() {
    assert_heard_on_one_clock("");
}

#[test]
fn ten_equal_nodes_with_amplifiers_on_one_clock() {
    assert_heard_on_one_clock("backoff_db = 7");
}

/// Holds the admission of `hidden` bursts: each of these counts in full against the others' scores.
#[test]
fn equal_newcomers_on_one_clock_that_always_collide_are_heard() {
    for seed in 1..=4 {
        let mut scene = in_every_slot(scene("", "").neighbors([30.0; 8]));
        (scene.sim.seed, scene.sim.one_clock) = (seed, true);
        for node in &mut scene.sim.nodes {
            node.slot_phase = Some(0.3);
        }
        assert_within(&scene.run(20), 0.01, 0.005);
    }
}

#[test]
fn equal_newcomers_on_one_clock_in_shared_slots_leave_no_phantom() {
    for seed in 1..=12 {
        let air = "timing = 'shared'\nguard_chips = 16\nslot_chips = 600";
        let mut scene = in_every_slot(scene(air, "").neighbors([30.0; 10]));
        (scene.sim.seed, scene.sim.one_clock) = (seed, true);
        assert_within(&scene.run(20), 0.01, 0.01);
    }
}

#[test]
fn a_lone_node_that_just_clips_leaves_no_phantom() {
    for id in [8, 11, 15, 21, 27] {
        let mut scene = in_every_slot(scene("", "clip_dbfs = -14").neighbors([65.0]));
        (scene.sim.seed, scene.sim.nodes[0].id, scene.sim.noise_dbfs) = (id.into(), id, -55.0);
        assert_within(&scene.run(100), 0.01, 0.01);
    }
}

/// Six nodes through eight bits, with noise of a third of a step or less.
fn starved(noise_dbfs: f64, mid_tread: bool) -> Outcome {
    let impairments = format!("adc_bits = 8\nadc_mid_tread = {mid_tread}");
    let mut scene = scene("", &impairments).neighbors(spread(6, 30.0, 50.0));
    scene.sim.noise_dbfs = noise_dbfs;
    scene.run(150)
}

/// It is nearly a hard limiter, which can erase a burst under a stronger one.
#[test]
fn a_starved_converter_is_heard_through() {
    for (noise_dbfs, mid_tread) in [(-50.0, false), (-50.0, true), (-60.0, false)] {
        assert_within(&starved(noise_dbfs, mid_tread), 0.1, 0.02);
    }
}

/// The weakest node stays under half a step, so it need not be heard.
#[test]
fn a_converter_that_is_silent_between_bursts_leaves_no_phantom() {
    let outcome = starved(-60.0, true);
    assert!(
        outcome.phantoms.is_empty() && outcome.absent.iter().all(|&id| id == 1),
        "{outcome}"
    );
}

/// Holds the doubt of a quantizer's error, which the floor hides where no noise dithers it.
#[test]
fn a_lone_node_that_spans_few_of_a_converters_steps_leaves_no_phantom() {
    for id in 1..=16 {
        let mut scene = scene("", "adc_bits = 8\nadc_mid_tread = true").neighbors([40.0]);
        (scene.sim.seed, scene.sim.nodes[0].id) = (id.into(), id);
        scene.sim.noise_dbfs = -60.0;
        assert_within(&scene.run(150), 0.01, 0.005);
    }
}

#[test]
fn steady_nodes_at_5_db_enter_the_table() {
    let outcome = scene("", "").neighbors([5.0; 4]).run(2000);
    println!("{outcome}; entered at {:.2?} s", outcome.entries_s);
    assert!(outcome.phantoms.is_empty() && outcome.absent.is_empty());
}

#[test]
fn another_networks_flawed_nodes_leave_no_phantom() {
    // Long enough for the chips to drift over the samples, under a waveform that has settled.
    for seed in 1..=12 {
        let mut scene = scene("", ROOM).strangers([20.0, 40.0, 60.0]);
        scene.sim.seed = seed;
        assert_within(&scene.run(400), 0.0, 0.01);
    }
}

#[test]
fn a_crowd_that_clips_hard_leaves_no_phantom() {
    for seed in 1..=6 {
        let mut scene = scene("", "clip_dbfs = -20").neighbors(spread(16, 14.0, 54.0));
        (scene.sim.seed, scene.sim.noise_dbfs) = (seed, -40.0);
        let outcome = scene.run(100);
        let clipped = outcome
            .detections
            .iter()
            .filter(|(found, _)| found.is_clipped);
        assert!(
            clipped.count() > 50 && outcome.phantoms.is_empty(),
            "{outcome}"
        );
    }
}

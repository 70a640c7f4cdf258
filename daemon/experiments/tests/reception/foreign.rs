//! Other users of the band and faults of the radio, which must neither pass for nodes nor hide them.

use rollcall_sim::Settings;

use super::*;

const SLOTS: u64 = 400;

/// Four neighbors that jitter, with these further keys of `[sim.impairments]`.
fn neighbors(impairments: &str) -> Scene {
    scene("", &format!("jitter_chips = 1500\n{impairments}")).neighbors(spread(4, 25.0, 46.0))
}

/// Beside an interferer with these keys, the neighbors must be heard, and at their true levels.
#[track_caller]
fn assert_heard_beside(keys: &str, miss_rate: f64) {
    let mut scene = neighbors("");
    let settings: Settings = toml::from_str(&format!("interferers = [{{ {keys} }}]")).unwrap();
    scene.sim.interferers = settings.interferers;
    let outcome = scene.run(SLOTS);
    assert_within(&outcome, miss_rate, 0.01);
    assert_true_levels(&outcome);
}

#[track_caller]
fn assert_true_levels(outcome: &Outcome) {
    let real = outcome.detections.iter().filter(|(_, is_real)| *is_real);
    let mut errors_db: Vec<f64> = real
        .filter_map(|(found, _)| Some((found.snr_db - outcome.nearest_burst(found)?.snr_db).abs()))
        .collect();
    errors_db.sort_by(f64::total_cmp);
    let median_db = errors_db[errors_db.len() / 2];
    assert!(median_db < 1.0, "snr_db is off by {median_db:.1} dB");
}

/// Keys for packets that hop across the channel, and fill nearly a third of the time.
const HOPPING: &str = "offset_hz = [-3e5, 3e5], packet_s = [0.02, 0.08], duty_cycle = 0.3";

#[test]
fn a_strong_tone() {
    assert_heard_beside("kind = 'tone', level_db = 40, offset_hz = 41234", 0.01);
}

#[test]
fn a_wandering_tone() {
    let keys = "kind = 'fm', level_db = 10, offset_hz = 41e3, bandwidth_hz = 4e3, rate_hz = 6";
    assert_heard_beside(keys, 0.01);
}

#[test]
fn lora_packets() {
    assert_heard_beside(
        &format!("kind = 'chirp', level_db = [20, 45], {HOPPING}"),
        0.01,
    );
}

#[test]
fn lora_packets_as_wide_as_the_channel() {
    let keys = "kind = 'chirp', level_db = 30, bandwidth_hz = 500e3, rate_hz = 1953.125, \
                packet_s = [0.02, 0.05], duty_cycle = 0.3";
    assert_heard_beside(keys, 0.01);
}

#[test]
fn on_off_keying() {
    assert_heard_beside(&format!("kind = 'ook', level_db = 30, {HOPPING}"), 0.01);
}

#[test]
fn frequency_shift_keying() {
    assert_heard_beside(&format!("kind = 'fsk', level_db = 30, {HOPPING}"), 0.01);
}

/// Holds the rule that a tentative burst may not overlap another with its code. Shifted copies of one
/// short code can imitate anything narrow.
#[test]
fn narrow_packets_are_not_pieced_together_from_beacons_of_one_period() {
    let keys = "kind = 'fsk', level_db = [0, 30], offset_hz = [-3e4, 3e4], \
                packet_s = [0.001, 0.003], duty_cycle = 0.3";
    let settings: Settings = toml::from_str(&format!("interferers = [{{ {keys} }}]")).unwrap();
    for seed in 1..=12 {
        let mut scene = scene(ONE_PERIOD, "");
        (scene.sim.seed, scene.sim.interferers) = (seed, settings.interferers.clone());
        assert_within(&scene.run(600), 0.0, 0.01);
    }
}

#[test]
fn a_slow_sweep_across_the_band() {
    let keys = "kind = 'chirp', level_db = 30, bandwidth_hz = 1e6, rate_hz = 1";
    assert_heard_beside(keys, 0.01);
}

#[test]
fn impulses() {
    let keys = "kind = 'noise', level_db = [25, 45], packet_s = [1e-6, 1e-5], duty_cycle = 0.01";
    assert_heard_beside(keys, 0.03);
}

#[test]
fn short_wideband_packets() {
    let keys = "kind = 'noise', level_db = [15, 35], packet_s = [1e-4, 4e-4], duty_cycle = 0.2";
    assert_heard_beside(keys, 0.03);
}

/// The packets leave the weakest 10.5 dB, at which a tracked node is heard. Its bursts always collide, so
/// the set posterior judges them.
#[test]
fn packets_that_fill_the_channel_cost_only_their_level() {
    let mut scene = scene("", "").neighbors([20.0, 26.0, 32.0]);
    for (index, node) in scene.sim.nodes.iter_mut().enumerate() {
        node.slot_phase = Some(0.3 + 0.02 * index as f64);
    }
    let keys = "kind = 'noise', level_db = 9, packet_s = [0.005, 0.015], duty_cycle = 0.3";
    let settings: Settings = toml::from_str(&format!("interferers = [{{ {keys} }}]")).unwrap();
    scene.sim.interferers = settings.interferers;
    assert_within(&scene.run(2 * SLOTS), 0.01, 0.01);
}

#[test]
fn a_broadcast_station() {
    assert_heard_beside("kind = 'fm', level_db = 25, offset_hz = 150e3", 0.04);
}

#[test]
fn a_power_supplys_lines() {
    let keys = "kind = 'comb', level_db = 20, offset_hz = 9e3, bandwidth_hz = 950e3, \
                rate_hz = 45e3, ripple_hz = 300";
    assert_heard_beside(keys, 0.04);
}

/// It takes most of each burst's energy, so misses are no fault.
#[test]
fn a_filter_that_is_stuck_narrow() {
    let outcome = neighbors("filter_hz = 200e3\nadc_bits = 12").run(SLOTS);
    assert_within(&outcome, 1.0, 0.015);
}

/// A run can take a whole burst, so misses are no fault.
#[test]
fn runs_of_zeros() {
    let outcome = neighbors("dropout_share = 0.15").run(SLOTS);
    assert_within(&outcome, 1.0, 0.015);
    assert_true_levels(&outcome);
}

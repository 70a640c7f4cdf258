//! The receiver and the neighbor table on rough air. `-- --nocapture` prints each scene's figures.

mod diagnosis;
mod flawed;
mod foreign;
mod impaired;
mod links;
mod motes;

use rollcall_experiments::reception::{Outcome, Scene, spread};
use rollcall_protocol::Tuning;

const ONE_PERIOD: &str =
    "repeats = 1\ntiming = 'shared'\nguard_chips = 16\nslot_chips = 160\nmax_cfo_hz = 2e3";

/// Noise alone, with these `[air]` and `[sim.impairments]` tables.
fn scene(air: &str, impairments: &str) -> Scene {
    let mut scene = Scene::new(toml::from_str(air).unwrap(), 1);
    scene.sim.impairments = toml::from_str(impairments).unwrap();
    scene
}

fn in_every_slot(mut scene: Scene) -> Scene {
    scene.sim.protocol.p_transmit = Tuning::Fixed(1.0);
    scene
}

/// The table must be exactly right, and misses and false alarms within their limits.
#[track_caller]
fn assert_within(outcome: &Outcome, miss_rate: f64, false_per_slot: f64) {
    println!("{}: {outcome}", std::thread::current().name().unwrap_or(""));
    for alarm in outcome.false_alarms() {
        let nearest = outcome.nearest_burst(alarm);
        println!("  false: {alarm:.5?}\n  nearest of its node: {nearest:.5?}");
    }
    assert!(outcome.phantoms.is_empty() && outcome.absent.is_empty());
    assert!(outcome.misses() as f64 <= miss_rate * outcome.bursts.len() as f64);
    // Small counts scatter.
    let expected = false_per_slot * outcome.slots as f64;
    assert!(outcome.false_alarms().count() as f64 <= expected + 2.0 * expected.sqrt());
}

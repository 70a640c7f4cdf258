//! Turns a scenario into nodes, choosing at random whatever it leaves open.

use std::ops::Range;

use num_complex::Complex64;
use rand::Rng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rand_distr::Poisson;
use rollcall_dsp::{Profile, Timing};

use crate::channel::Channel;
use crate::motion::{Motion, delay_s_per_m};
use crate::multipath::{Path, delay_spread_chips, draw_paths};
use crate::random::{Purpose, stream};
use crate::settings::{Gateway, NodeSettings, Settings};

/// The largest codebook. Every burst is offered to every node, so the work grows with the square of this.
const MAX_NODES: usize = 2047;
/// Each node holds its whole burst, at eight bytes a chip.
const MAX_CHIPS_HELD: usize = 1 << 25;
/// An oversampled burst takes 32 times as much memory.
const MAX_OVERSAMPLED_CHIPS_HELD: usize = MAX_CHIPS_HELD / 32;

const BUILT_IN_NODES: usize = 11;
/// With the default channel, these give SNRs from 54 dB down to 19 dB.
const BUILT_IN_DISTANCE_M: Range<f64> = 4.0..75.0;
const COMMON_CRYSTAL_PPM: f64 = 20.0;

/// The ground truth of one simulated node. Its crystal and slot phase are those before any restart.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Node {
    /// Its id.
    pub id: u32,
    /// Whether it belongs to another network.
    pub stranger: bool,
    /// Whether it never acknowledges.
    pub plain: bool,
    /// How far it is from the gateway.
    pub distance_m: f64,
    /// Its direction from the gateway.
    pub bearing_deg: f64,
    /// Its speed, along a straight line from that position.
    pub speed_mps: f64,
    /// Its direction of travel, measured as `bearing_deg` is.
    pub heading_deg: f64,
    /// Its signal-to-noise ratio at the gateway at time zero, before fading.
    pub snr_db: f64,
    /// How much faster its crystal runs than the gateway's, before any drift.
    pub crystal_ppm: f64,
    /// The carrier offset that follows from that.
    pub cfo_hz: f64,
    /// Where its bursts start, 0 to 1: a share of the slot, or with shared timing of the guard.
    pub slot_phase: f64,
    /// When it is switched on. The end is infinite for a node that stays.
    pub lifetime_s: Range<f64>,
    /// Its paths to the gateway: the direct one or the scattered ones by delay, then the echoes.
    pub paths: Vec<Path>,
}

impl Node {
    /// The root-mean-square delay spread of its paths, echoes included.
    pub fn delay_spread_chips(&self) -> f64 {
        delay_spread_chips(&self.paths)
    }

    pub(crate) fn motion(&self) -> Motion {
        let position_m = Complex64::from_polar(self.distance_m, self.bearing_deg.to_radians());
        Motion::new(position_m, self.speed_mps, self.heading_deg)
    }
}

/// How many nodes can be simulated with this profile and these impairments.
pub(crate) fn max_nodes(settings: &Settings, profile: &Profile) -> usize {
    let chips_held = if settings.impairments.reshapes_bursts() {
        MAX_OVERSAMPLED_CHIPS_HELD
    } else {
        MAX_CHIPS_HELD
    };
    MAX_NODES.min(chips_held / profile.burst_chips() as usize)
}

/// The ids of the codebook that neither the gateway nor a listed node has.
pub(crate) fn free_ids(settings: &Settings, profile: &Profile, gateway: &Gateway) -> Vec<u32> {
    let is_listed = |id: u32| settings.nodes.iter().any(|node| node.id == id);
    (1..=profile.nodes)
        .filter(|&id| gateway.id != Some(id) && !is_listed(id))
        .collect()
}

/// The nodes of a valid scenario: the listed ones first.
pub(crate) fn deploy(settings: &Settings, profile: &Profile, gateway: &Gateway) -> Vec<Node> {
    let rng = &mut stream(settings.seed, Purpose::Deployment, 0);
    let mut ids = free_ids(settings, profile, gateway);
    ids.shuffle(rng);
    ids.truncate(max_nodes(settings, profile).saturating_sub(settings.nodes.len()));
    let distances_m = match settings.mean_nodes {
        Some(mean) => poisson_distances_m(mean, settings.radius_m, rng),
        None if settings.nodes.is_empty() => built_in_distances_m(ids.len()),
        None => Vec::new(),
    };
    let drawn = ids.into_iter().zip(distances_m);
    let drawn = drawn.map(|(id, distance_m)| NodeSettings::new(id, distance_m));

    let channel = Channel::new(settings);
    let max_crystal_ppm = max_crystal_ppm(settings, profile);
    let reference: Option<[f64; 2]> =
        (settings.one_clock).then(|| stream(settings.seed, Purpose::ReferenceClock, 0).random());
    let place = |(node, index): (NodeSettings, u64)| {
        let [bearing, crystal, phase]: [f64; 3] = rng.random();
        // With shared slots, leave room in the guard for the propagation delay.
        let room = match (profile.timing, profile.guard_s()) {
            (Timing::Shared, guard_s) if guard_s > 0.0 => {
                (1.0 - node.distance_m * delay_s_per_m(profile) / guard_s).max(0.0)
            }
            _ => 1.0,
        };
        let [crystal, phase] = reference.unwrap_or([crystal, room * phase]);
        let crystal_ppm = (2.0 * crystal - 1.0) * max_crystal_ppm;
        let crystal_ppm = node.crystal_ppm.unwrap_or(crystal_ppm);
        Node {
            id: node.id,
            stranger: node.stranger,
            plain: node.plain,
            distance_m: node.distance_m,
            bearing_deg: node.bearing_deg.unwrap_or(360.0 * bearing),
            speed_mps: node.speed_mps,
            heading_deg: node.heading_deg,
            snr_db: channel.mean_snr_db(node.distance_m),
            crystal_ppm,
            cfo_hz: crystal_ppm * 1e-6 * settings.carrier_hz,
            slot_phase: node.slot_phase.unwrap_or(phase),
            lifetime_s: node.lifetime_s(),
            paths: draw_paths(index, settings),
        }
    };
    let listed = settings.nodes.iter().cloned();
    listed.chain(drawn).zip(0..).map(place).collect()
}

fn poisson_distances_m(mean: f64, radius_m: f64, rng: &mut ChaCha8Rng) -> Vec<f64> {
    // The only valid mean that the distribution refuses is 0.
    let count = Poisson::new(mean).map_or(0, |poisson| rng.sample(poisson) as usize);
    (0..count)
        .map(|_| radius_m * rng.random::<f64>().sqrt())
        .collect()
}

/// Evenly spaced in path loss, so that near and far nodes are both there.
fn built_in_distances_m(free_ids: usize) -> Vec<f64> {
    let count = BUILT_IN_NODES.min(free_ids);
    let nearest = 1.0 + BUILT_IN_DISTANCE_M.start;
    let spread = (1.0 + BUILT_IN_DISTANCE_M.end) / nearest;
    let steps = (count.max(2) - 1) as f64;
    (0..count)
        .map(|step| nearest * spread.powf(step as f64 / steps) - 1.0)
        .collect()
}

/// By default, crystal errors keep the CFO inside the search range, and the timing drift over a burst within a
/// twentieth of a chip.
pub(crate) fn max_crystal_ppm(settings: &Settings, profile: &Profile) -> f64 {
    let for_carrier = 0.9e6 * profile.max_cfo_hz / settings.carrier_hz;
    let for_chips = 0.05e6 / f64::from(profile.burst_chips());
    let beside_drift = for_carrier.min(for_chips) - settings.impairments.drift_ppm;
    let suitable = beside_drift.clamp(0.0, COMMON_CRYSTAL_PPM);
    settings.max_crystal_ppm.unwrap_or(suitable)
}

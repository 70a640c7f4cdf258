//! A network of nodes that each run the receiver and the protocol, on one simulated air with no clock.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use rollcall_dsp::{Complex32, Input, Receiver};
use rollcall_protocol::{Action, Discovery, Event, Link};
use rollcall_sim::coupling::{air, hand_over, stream_time};
use rollcall_sim::shared_air::{Antenna, SharedAir, Topology};

use crate::reception::Scene;

/// Slots are decided this far ahead, as a daemon's are for its radio.
const LEAD_SLOTS: u64 = 30;

/// A sender and a receiver.
pub type Pair = (u32, u32);

pub struct Network {
    scene: Scene,
    nodes: Vec<Node>,
    slot: u64,
}

struct Node {
    antenna: Antenna,
    receiver: Receiver,
    discovery: Discovery,
    rng: ChaCha8Rng,
    /// For each slot that is decided, whether it sends.
    sends: VecDeque<bool>,
    /// By neighbor, when it first called the link two-way.
    confirmed_s: BTreeMap<u32, f64>,
}

impl Network {
    /// The scene gives the profile, the flaws and the protocol's settings, and `links_db` the nodes.
    pub fn new(scene: &Scene, links_db: BTreeMap<Pair, f64>) -> Self {
        let last = links_db.keys().map(|&(from, to)| from.max(to)).max();
        let ids = Vec::from_iter(1..=last.unwrap_or(0));
        let shared = SharedAir::new(&ids, &scene.sim, &scene.profile, scene.sample_rate);
        let shared = shared.expect("a scenario");
        shared.set_topology(Topology {
            links_db,
            ..Topology::default()
        });
        let air = air(&scene.profile, scene.detector.kind);
        let input = Input::new(scene.sample_rate);
        let node = |(index, &id): (usize, &u32)| Node {
            antenna: shared.antenna(index, 0.0).expect("an antenna"),
            receiver: Receiver::new(&scene.profile, &input, &scene.detector).expect("a receiver"),
            discovery: Discovery::new(&scene.sim.protocol, air, Some(id)).expect("valid settings"),
            rng: ChaCha8Rng::seed_from_u64(scene.sim.seed << 16 | u64::from(id)),
            sends: [false; LEAD_SLOTS as usize].into(),
            confirmed_s: BTreeMap::new(),
        };
        Self {
            nodes: ids.iter().enumerate().map(node).collect(),
            scene: scene.clone(),
            slot: 0,
        }
    }

    pub fn run(&mut self, slots: u64) {
        let end = self.slot + slots;
        while self.slot < end {
            // No node may read as far as a slot that another has yet to decide.
            let (scene, slots) = (&self.scene, self.slot..end.min(self.slot + LEAD_SLOTS / 2));
            self.nodes.par_iter_mut().for_each(|node| {
                for slot in slots.clone() {
                    node.decide(scene, slot + LEAD_SLOTS);
                    node.listen(scene, slot);
                }
            });
            self.slot = slots.end;
        }
    }

    /// When the receiver first called the link from the sender two-way, if it has.
    pub fn confirmed_s(&self, (from, to): Pair) -> Option<f64> {
        self.nodes[to as usize - 1].confirmed_s.get(&from).copied()
    }

    /// The receiver's row for the sender, if it has one.
    pub fn row(&self, (from, to): Pair) -> Option<&rollcall_protocol::Neighbor> {
        let mut rows = self.nodes[to as usize - 1].discovery.neighbors();
        rows.find(|row| row.node == from)
    }
}

impl Node {
    fn decide(&mut self, scene: &Scene, slot: u64) {
        let start_s = slot as f64 * scene.profile.slot_s();
        let start: Duration = stream_time(start_s);
        let sends = self.discovery.decide_slot(start, &mut self.rng) == Action::Send;
        if sends {
            let payload = self.discovery.next_payload(start);
            (self.antenna).send(start_s + scene.profile.guard_s() / 2.0, payload);
        }
        self.sends.push_back(sends);
    }

    fn listen(&mut self, scene: &Scene, slot: u64) {
        let (profile, start_s) = (&scene.profile, slot as f64 * scene.profile.slot_s());
        let mut reports = Vec::new();
        let mut pass = |end_s: f64, is_deaf: bool| {
            let end = (end_s * scene.sample_rate).round() as u64;
            let count = end.saturating_sub(self.antenna.position());
            if is_deaf {
                self.antenna.skip(count);
                reports.extend(self.receiver.skip(count));
            } else {
                let mut samples = vec![Complex32::ZERO; count as usize];
                self.antenna.read(&mut samples);
                reports.extend(self.receiver.push(&samples));
            }
        };
        if self.sends.pop_front() == Some(true) {
            pass(start_s + profile.guard_s() / 2.0, false);
            pass(start_s + profile.guard_s() / 2.0 + profile.burst_s(), true);
        }
        pass(start_s + profile.slot_s(), false);
        for report in reports {
            hand_over(&report, &mut self.discovery);
        }
        while let Some(event) = self.discovery.poll_event() {
            if let Event::LinkChange { neighbor, .. } = event
                && neighbor.link == Link::TwoWay
            {
                let now_s = start_s + profile.slot_s();
                self.confirmed_s.entry(neighbor.node).or_insert(now_s);
            }
        }
    }
}

//! When the links of a simulated network are confirmed.

use std::collections::BTreeMap;

use rollcall_node::event::Event;
use rollcall_protocol::{Link, Neighbor};

use crate::reception::Scene;
use crate::simulation::{Phy, Scenario, TestbedTable, Trial};

/// A sender and a receiver.
pub type Pair = (u32, u32);

/// A network that has run.
pub struct Network {
    trial: Trial,
    confirmed_s: BTreeMap<Pair, f64>,
}

impl Network {
    /// The scene gives the profile, the impairments and the protocol's settings, and `links_db` the nodes.
    pub fn run(scene: &Scene, links_db: BTreeMap<Pair, f64>, slots: u64) -> Self {
        let mut scenario = Scenario::new(&scene.profile, TestbedTable::of_links(links_db));
        (scenario.testbed.seed, scenario.testbed.fading) = (scene.sim.seed, scene.sim.fading);
        (scenario.sim, scenario.node.protocol) = (scene.sim.clone(), scene.sim.protocol.clone());
        let duration_s = slots as f64 * scene.profile.slot_s();
        let mut trial = Trial::new(&scenario, &Phy::Waveform, duration_s).expect("a scenario");
        let mut confirmed_s = BTreeMap::new();
        while trial.step().is_some() {
            for station in trial.stations() {
                for event in &station.events {
                    if let Event::LinkChange { node, link, .. } = event
                        && link.as_str() == Link::TwoWay.as_str()
                    {
                        confirmed_s
                            .entry((*node, station.member.id))
                            .or_insert(trial.span_s().end);
                    }
                }
            }
        }
        Self { trial, confirmed_s }
    }

    /// When the receiver first called the link from the sender two-way, if it has.
    pub fn confirmed_s(&self, pair: Pair) -> Option<f64> {
        self.confirmed_s.get(&pair).copied()
    }

    /// The receiver's row for the sender, if it has one.
    pub fn row(&self, (from, to): Pair) -> Option<&Neighbor> {
        let mut rows = self.trial.stations()[to as usize - 1]
            .node
            .discovery()
            .neighbors();
        rows.find(|row| row.node == from)
    }
}

//! The share of the links that trials have found by each slot, beside what theory predicts.

use rollcall_node::air;
use rollcall_protocol::analysis::{Channel, Multipacket, Network};
use rollcall_sim::Fading;
use serde::Serialize;

use super::{Plan, Scenario};
use crate::harness::{Estimate, Mean};

/// The discovery time is that in which this share of the links is found.
const DISCOVERED: f64 = 0.9;

/// What one trial found.
#[derive(Default)]
pub(super) struct Outcome {
    pub links: u64,
    /// The number of nodes that have a link to find.
    pub receivers: u64,
    /// How many of those have all their links in their table at the end.
    pub whole_tables: u64,
    /// For each link that was found, the slot.
    pub found: Vec<u64>,
    pub phantoms: u64,
    pub p_transmit: f64,
}

/// The names here are those of the JSON output.
#[derive(Clone, Debug, Serialize)]
pub struct Curve {
    pub trials: u64,
    /// Means over the trials: the links to be found, those of one receiver, and the chance of sending at the end.
    pub links: f64,
    pub neighbors: f64,
    pub p_transmit: f64,
    /// In all trials, the ids that entered a table and are no audible node's.
    pub phantoms: u64,
    /// The share of the receivers whose tables hold all their links at the end.
    pub whole_tables: Option<f64>,
    pub slot_s: f64,
    /// The time in which nine links in ten are found, and its 95 % interval.
    pub discovery_s: Option<f64>,
    pub discovery_low_s: Option<f64>,
    pub discovery_high_s: Option<f64>,
    /// The same as predicted, if that is within the run.
    pub paper_discovery_s: Option<f64>,
    pub rollcall_discovery_s: Option<f64>,
    /// The `p_transmit` at which the paper's receiver gets the most bursts.
    pub paper_best_p_transmit: Option<f64>,
    pub curve: Vec<Point>,
}

/// Shares of the links. With no link there is none, and with one trial no interval.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Point {
    pub slots: u64,
    pub measured: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
    /// What the paper's receiver and rollcall's are predicted to find, at the mean number of neighbors.
    pub paper: Option<f64>,
    pub rollcall: Option<f64>,
}

pub(super) struct Tally {
    /// By slot, from the first.
    shares: Vec<Mean>,
    trials: u64,
    totals: Outcome,
}

impl Tally {
    pub fn new(slots: u64) -> Self {
        Self {
            shares: vec![Mean::default(); slots as usize],
            trials: 0,
            totals: Outcome::default(),
        }
    }

    pub fn add(&mut self, outcome: &Outcome) {
        self.trials += 1;
        self.totals.links += outcome.links;
        self.totals.receivers += outcome.receivers;
        self.totals.whole_tables += outcome.whole_tables;
        self.totals.phantoms += outcome.phantoms;
        self.totals.p_transmit += outcome.p_transmit;
        let mut found = outcome.found.clone();
        found.sort_unstable();
        for (slots, share) in (1..).zip(&mut self.shares).filter(|_| outcome.links > 0) {
            share.add(found.partition_point(|&slot| slot <= slots) as f64 / outcome.links as f64);
        }
    }

    pub fn into_curve(self, scenario: &Scenario, plan: &Plan) -> Curve {
        let (totals, trials, slot_s) =
            (&self.totals, self.trials as f64, scenario.node.air.slot_s());
        let neighbors = totals.links as f64 / totals.receivers.max(1) as f64;
        // Rounding must not move a fixed value.
        let p_transmit = (totals.p_transmit / trials * 1e9).round() / 1e9;
        let count = Some(neighbors.round() as u32).filter(|&count| count > 0);
        let paper = count.and_then(|count| papers_network(scenario, count, plan.sinr_threshold));
        let ours = count.map(|count| Multipacket::new(air(&scenario.node_settings()), count));
        let point = |(slots, &mean): (u64, &Mean)| {
            let share = Estimate::from(mean).map(|share| share.clamp(0.0, 1.0));
            Point {
                slots,
                measured: Some(share.value).filter(|share| share.is_finite()),
                low: share.interval.map(|(low, _)| low),
                high: share.interval.map(|(_, high)| high),
                paper: paper
                    .as_ref()
                    .map(|paper| paper.discovered_fraction(p_transmit, slots)),
                rollcall: ours
                    .as_ref()
                    .map(|ours| ours.discovered_fraction(p_transmit, slots)),
            }
        };
        let curve = Vec::from_iter((1..).zip(&self.shares).map(point));
        let time_s = |share: fn(&Point) -> Option<f64>| {
            Some(slots_to_discover(curve.iter().map(share))? * slot_s)
        };
        Curve {
            trials: self.trials,
            links: totals.links as f64 / trials,
            neighbors,
            p_transmit,
            phantoms: totals.phantoms,
            whole_tables: (totals.receivers > 0)
                .then(|| totals.whole_tables as f64 / totals.receivers as f64),
            slot_s,
            discovery_s: time_s(|point| point.measured),
            discovery_low_s: time_s(|point| point.high),
            discovery_high_s: time_s(|point| point.low),
            paper_discovery_s: time_s(|point| point.paper),
            rollcall_discovery_s: time_s(|point| point.rollcall),
            paper_best_p_transmit: paper.as_ref().map(Network::best_p_transmit),
            curve,
        }
    }
}

/// Neighbors on a disc, on the scenario's channel. `None` where the analysis does not apply.
fn papers_network(scenario: &Scenario, neighbors: u32, sinr_threshold: f64) -> Option<Network> {
    let range_m = (scenario.testbed.field).map_or(scenario.sim.radius_m, |field| field.range_m);
    let mut channel = Channel::bounded(scenario.sim.path_loss_exponent, range_m).ok()?;
    if scenario.testbed.fading != Fading::None {
        channel = channel.with_fading();
    }
    Network::new(channel, neighbors, sinr_threshold).ok()
}

/// Where the `shares` of slots 1, 2 and so on first reach [`DISCOVERED`], by linear interpolation.
fn slots_to_discover(shares: impl Iterator<Item = Option<f64>>) -> Option<f64> {
    let mut before = 0.0;
    for (slot, share) in shares.enumerate() {
        let share = share?;
        if share >= DISCOVERED {
            return Some(slot as f64 + (DISCOVERED - before) / (share - before));
        }
        before = share;
    }
    None
}

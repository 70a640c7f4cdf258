//! The `[testbed]` table: the nodes of a simulated network, and who hears whom.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;
use std::net::SocketAddr;
use std::ops::RangeInclusive;

use anyhow::{bail, ensure};
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::Profile;
use rollcall_node::label::check_name;
use rollcall_protocol::Address;
use rollcall_sim::Fading;
use rollcall_sim::shared_air::{Motion, Topology};
use serde::Deserialize;

use super::nth_seed;

const MAX_FIELD_NODES: u32 = 10_000;
const PLACE_M: RangeInclusive<f64> = -1e7..=1e7;
const LATEST_S: f64 = 1e9;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TestbedTable {
    pub seed: u64,
    pub fading: Fading,
    pub nodes: Vec<TestbedNode>,
    pub links: Vec<TestbedLink>,
    /// In place of `nodes` and `links`.
    pub field: Option<Field>,
}

impl Default for TestbedTable {
    fn default() -> Self {
        Self {
            seed: 1,
            fading: Fading::None,
            nodes: Vec::new(),
            links: Vec::new(),
            field: None,
        }
    }
}

/// Nodes at random in a square, with ids from 1 that wrap at the end of the codebook.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Field {
    pub nodes: u32,
    pub side_m: f64,
    /// Nothing is heard from further off.
    pub range_m: f64,
}

/// A node, whether it is listed or of a field.
#[derive(Clone, Debug)]
pub struct Member {
    pub id: u32,
    /// Its id, and for the second node that has it `-2`, and so on.
    pub label: String,
    /// What its events call it.
    pub name: String,
    pub listen: Option<SocketAddr>,
    pub motion: Option<Motion>,
    pub join_s: f64,
    pub leave_s: Option<f64>,
    pub sends: bool,
    /// It is used if the air has addresses.
    pub address: Address,
    /// How many earlier members have the same id.
    namesakes: u64,
}

impl Member {
    /// Two nodes with one id and one seed would always send together.
    pub fn seed_from(&self, common: u64) -> u64 {
        nth_seed(common, self.namesakes)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TestbedNode {
    pub id: u32,
    pub name: Option<String>,
    pub listen: Option<SocketAddr>,
    pub x_m: Option<f64>,
    pub y_m: Option<f64>,
    #[serde(default)]
    pub speed_mps: f64,
    #[serde(default)]
    pub heading_deg: f64,
    #[serde(default)]
    pub join_s: f64,
    pub leave_s: Option<f64>,
    /// `false` for one that only listens.
    pub transmit: Option<bool>,
}

/// One direction.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TestbedLink {
    pub from: u32,
    pub to: u32,
    pub snr_db: f64,
}

impl TestbedNode {
    fn motion(&self) -> Option<Motion> {
        let position_m = Complex64::new(self.x_m.unwrap_or(0.0), self.y_m.unwrap_or(0.0));
        (self.x_m.or(self.y_m)).map(|_| Motion::new(position_m, self.speed_mps, self.heading_deg))
    }

    /// What cannot change while its daemon runs.
    fn fixed(&self) -> impl PartialEq {
        (
            self.id,
            &self.name,
            self.listen,
            self.join_s,
            self.leave_s,
            self.transmit,
        )
    }

    fn validate(&self, air: &Profile) -> anyhow::Result<()> {
        air.validate_id(self.id)?;
        self.name.as_deref().map_or(Ok(()), check_name)?;
        for (key, value, range) in [
            ("x_m", self.x_m, PLACE_M),
            ("y_m", self.y_m, PLACE_M),
            ("speed_mps", Some(self.speed_mps), 0.0..=1e4),
            ("heading_deg", Some(self.heading_deg), -360.0..=360.0),
            ("join_s", Some(self.join_s), 0.0..=LATEST_S),
            ("leave_s", self.leave_s, self.join_s..=LATEST_S),
        ] {
            let (least, most) = (range.start(), range.end());
            ensure!(
                value.is_none_or(|value| range.contains(&value)),
                "{key} is impossible: use {least} to {most}"
            );
        }
        ensure!(
            self.speed_mps == 0.0 || self.motion().is_some(),
            "speed_mps needs a place to start from: add x_m and y_m"
        );
        Ok(())
    }
}

impl Field {
    fn validate(&self) -> anyhow::Result<()> {
        ensure!(
            (1..=MAX_FIELD_NODES).contains(&self.nodes),
            "field.nodes is impossible: use 1 to {MAX_FIELD_NODES}"
        );
        for (key, metres) in [("side_m", self.side_m), ("range_m", self.range_m)] {
            ensure!(
                (0.01..=*PLACE_M.end()).contains(&metres),
                "field.{key} is impossible: use 0.01 to {}",
                PLACE_M.end()
            );
        }
        Ok(())
    }

    fn place(&self, ids: u32, seed: u64) -> Vec<TestbedNode> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let node = |index| TestbedNode {
            id: index % ids + 1,
            x_m: Some(self.side_m * rng.random::<f64>()),
            y_m: Some(self.side_m * rng.random::<f64>()),
            ..TestbedNode::default()
        };
        (0..self.nodes).map(node).collect()
    }
}

impl TestbedTable {
    /// Nodes with the ids from 1 to the highest that these links name.
    pub fn of_links(links_db: impl IntoIterator<Item = ((u32, u32), f64)>) -> Self {
        let link = |((from, to), snr_db)| TestbedLink { from, to, snr_db };
        let links = Vec::from_iter(links_db.into_iter().map(link));
        let last = links.iter().map(|link| link.from.max(link.to)).max();
        let node = |id| TestbedNode {
            id,
            ..TestbedNode::default()
        };
        Self {
            nodes: (1..=last.unwrap_or(0)).map(node).collect(),
            links,
            ..Self::default()
        }
    }

    /// The nodes, as listed or placed in the field by the seed.
    pub fn members(&self, air: &Profile) -> Vec<Member> {
        let nodes = self.field.map_or_else(
            || self.nodes.clone(),
            |field| field.place(air.nodes, self.seed),
        );
        let mut seen = BTreeMap::<u32, u64>::new();
        let mut addresses = ChaCha8Rng::seed_from_u64(!self.seed);
        let member = |node: TestbedNode| {
            let count = seen.entry(node.id).or_default();
            *count += 1;
            let label = match *count {
                1 => node.id.to_string(),
                count => format!("{}-{count}", node.id),
            };
            Member {
                id: node.id,
                motion: node.motion(),
                name: node.name.unwrap_or_else(|| label.clone()),
                label,
                listen: node.listen,
                join_s: node.join_s,
                leave_s: node.leave_s,
                sends: node.transmit != Some(false),
                address: Address(addresses.random()),
                namesakes: *count - 1,
            }
        };
        nodes.into_iter().map(member).collect()
    }

    pub fn topology(&self, members: &[Member]) -> Topology {
        let indices = BTreeMap::from_iter(
            members
                .iter()
                .enumerate()
                .map(|(index, node)| (node.id, index)),
        );
        let link = |link: &TestbedLink| ((indices[&link.from], indices[&link.to]), link.snr_db);
        let motion = |(index, node): (usize, &Member)| Some((index, node.motion?));
        Topology {
            links_db: self.links.iter().map(link).collect(),
            motions: members.iter().enumerate().filter_map(motion).collect(),
            range_m: self.field.map(|field| field.range_m),
        }
    }

    /// Its nodes, and about how many links they have at most. This builds neither.
    pub fn size(&self) -> (f64, f64) {
        let Some(Field {
            nodes,
            side_m,
            range_m,
        }) = self.field
        else {
            let placed = self.nodes.iter().filter_map(TestbedNode::motion).count();
            return (
                self.nodes.len() as f64,
                (placed * placed + self.links.len()) as f64,
            );
        };
        let (nodes, share) = (f64::from(nodes), PI * (range_m / side_m).powi(2));
        (nodes, nodes * nodes * share.min(1.0))
    }

    /// Whether the two differ in their topology alone.
    pub fn has_the_nodes_of(&self, other: &Self) -> bool {
        (self.seed, self.fading, self.field) == (other.seed, other.fading, other.field)
            && (self.nodes.iter().map(TestbedNode::fixed))
                .eq(other.nodes.iter().map(TestbedNode::fixed))
    }

    pub fn validate(&self, air: &Profile) -> anyhow::Result<()> {
        if let Some(field) = self.field {
            ensure!(
                self.nodes.is_empty() && self.links.is_empty(),
                "field stands in place of nodes and links; remove one or the other"
            );
            return field.validate();
        }
        ensure!(
            !self.nodes.is_empty(),
            "nodes is empty: add a [[testbed.nodes]] table with an id for each, or a field"
        );
        let (mut ids, mut addresses, mut pairs) = (
            BTreeMap::<u32, Vec<&TestbedNode>>::new(),
            BTreeSet::new(),
            BTreeSet::new(),
        );
        for (index, node) in self.nodes.iter().enumerate() {
            if let Err(error) = node.validate(air) {
                bail!("nodes[{index}].{error}");
            }
            let namesakes = ids.entry(node.id).or_default();
            namesakes.push(node);
            ensure!(
                namesakes.len() == 1 || node.motion().and(namesakes[0].motion()).is_some(),
                "nodes[{index}].id = {} is there twice; only nodes that have places may share an id",
                node.id
            );
            let address = node.listen.filter(|address| address.port() != 0);
            ensure!(
                address.is_none_or(|address| addresses.insert(address)),
                "nodes[{index}].listen is another node's too"
            );
        }
        for (index, &TestbedLink { from, to, snr_db }) in self.links.iter().enumerate() {
            for (key, id) in [("from", from), ("to", to)] {
                match ids.get(&id).map_or(0, Vec::len) {
                    0 => bail!("links[{index}].{key} = {id} is no id under [[testbed.nodes]]"),
                    1 => {}
                    _ => bail!(
                        "links[{index}].{key} = {id} could be any of the nodes that share this id; let their places decide"
                    ),
                }
            }
            ensure!(from != to, "links[{index}].to is its own sender");
            ensure!(
                pairs.insert((from, to)),
                "links[{index}].from {from} to {to} is there twice"
            );
            ensure!(
                (-100.0..=200.0).contains(&snr_db),
                "links[{index}].snr_db is impossible: use -100 to 200"
            );
        }
        Ok(())
    }
}

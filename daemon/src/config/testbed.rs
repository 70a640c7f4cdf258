//! The `[testbed]` table, and the config that it gives each of its nodes.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;

use anyhow::{bail, ensure};
use num_complex::Complex64;
use rollcall_dsp::Profile;
use rollcall_sim::Fading;
use rollcall_sim::shared_air::{Motion, Topology};
use serde::Deserialize;

use super::{Config, check_name};

const PLACE_M: RangeInclusive<f64> = -1e7..=1e7;
const LATEST_S: f64 = 1e9;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TestbedTable {
    pub seed: u64,
    pub fading: Fading,
    pub nodes: Vec<TestbedNode>,
    links: Vec<TestbedLink>,
}

impl Default for TestbedTable {
    fn default() -> Self {
        Self {
            seed: 1,
            fading: Fading::None,
            nodes: Vec::new(),
            links: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TestbedNode {
    pub id: u32,
    name: Option<String>,
    pub listen: Option<SocketAddr>,
    x_m: Option<f64>,
    y_m: Option<f64>,
    #[serde(default)]
    speed_mps: f64,
    #[serde(default)]
    heading_deg: f64,
    #[serde(default)]
    pub join_s: f64,
    pub leave_s: Option<f64>,
}

/// One direction.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct TestbedLink {
    from: u32,
    to: u32,
    snr_db: f64,
}

impl TestbedNode {
    fn motion(&self) -> Option<Motion> {
        (self.x_m.or(self.y_m)).map(|_| Motion {
            position_m: Complex64::new(self.x_m.unwrap_or(0.0), self.y_m.unwrap_or(0.0)),
            velocity_m_s: Complex64::from_polar(self.speed_mps, self.heading_deg.to_radians()),
        })
    }

    /// What cannot change while its daemon runs.
    fn fixed(&self) -> impl PartialEq {
        (self.id, &self.name, self.listen, self.join_s, self.leave_s)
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

impl TestbedTable {
    pub fn topology(&self) -> Topology {
        Topology {
            links_db: (self.links.iter())
                .map(|link| ((link.from, link.to), link.snr_db))
                .collect(),
            motions: (self.nodes.iter())
                .filter_map(|node| Some((node.id, node.motion()?)))
                .collect(),
        }
    }

    /// Whether the two differ in their topology alone.
    pub fn has_the_nodes_of(&self, other: &Self) -> bool {
        (self.seed, self.fading) == (other.seed, other.fading)
            && (self.nodes.iter().map(TestbedNode::fixed))
                .eq(other.nodes.iter().map(TestbedNode::fixed))
    }

    pub(super) fn validate(&self, air: &Profile) -> anyhow::Result<()> {
        ensure!(
            !self.nodes.is_empty(),
            "nodes is empty: add a [[testbed.nodes]] table with an id for each"
        );
        let (mut ids, mut addresses, mut pairs) =
            (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for (index, node) in self.nodes.iter().enumerate() {
            if let Err(error) = node.validate(air) {
                bail!("nodes[{index}].{error}");
            }
            ensure!(
                ids.insert(node.id),
                "nodes[{index}].id = {} is there twice",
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
                ensure!(
                    ids.contains(&id),
                    "links[{index}].{key} = {id} is no id under [[testbed.nodes]]"
                );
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

impl Config {
    pub fn warn_of_settings_that_a_testbed_ignores(&self) {
        let keys = ["seed", "fading", "nodes", "mean_nodes"].into_iter();
        let keys = Vec::from_iter(keys.filter(|key| self.document.sets("sim", key)));
        if !keys.is_empty() {
            tracing::warn!(
                "a testbed ignores {} under [sim]; it takes its seed, fading and nodes from [testbed]",
                keys.join(", ")
            );
        }
    }

    /// The config of each node of the testbed, in order. Whatever two daemons cannot share gets their ids.
    pub fn testbed_nodes(&self) -> anyhow::Result<Vec<Self>> {
        let Some(testbed) = &self.testbed else {
            return Ok(Vec::new());
        };
        for (table, key) in [
            ("node", "id"),
            ("node", "name"),
            ("http", "listen"),
            ("control", "socket"),
            ("mqtt", "client_id"),
        ] {
            if self.document.sets(table, key) {
                return Err(self.document.error(
                    table,
                    format!("{key} cannot hold for every node of a testbed; remove it"),
                ));
            }
        }
        if !self.is_simulated() {
            return Err(self
                .document
                .error("radio", "source must be \"sim\" in a testbed; remove it"));
        }
        let of_node = |node: &TestbedNode| {
            let (mut config, folder) = (self.clone(), format!("node-{}", node.id));
            config.testbed = None;
            (config.node.id, config.node.name) = (Some(node.id), node.name.clone());
            config.node.seed = self.node.seed.or(Some(testbed.seed));
            config.http.listen = node.listen.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
            // The nodes are parallel work enough.
            config.pipeline.threads = self.pipeline.threads.or(Some(std::num::NonZeroUsize::MIN));
            (config.node.state_dir.iter_mut()).for_each(|directory| directory.push(&folder));
            (config.record.iter_mut()).for_each(|record| record.directory.push(&folder));
            (config.mqtt.iter_mut()).for_each(|mqtt| mqtt.topic += &format!("/{}", node.id));
            config
        };
        Ok(testbed.nodes.iter().map(of_node).collect())
    }
}

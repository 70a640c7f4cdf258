//! What a config with a `[testbed]` table gives each of its nodes, and a simulation of them.

use std::net::Ipv4Addr;

use anyhow::anyhow;
use rollcall_experiments::simulation::{Member, Scenario};
use rollcall_protocol::Tuning;

use super::Config;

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

    /// The network that it describes, checked as far as it can be before it runs.
    pub fn scenario(&self) -> anyhow::Result<Scenario> {
        let missing = || {
            anyhow!(
                "{} has no [testbed] table; `rollcall config` shows one",
                self.document.name()
            )
        };
        let testbed = self.testbed.clone().ok_or_else(missing)?;
        self.check_for_a_testbed()?;
        self.source()?;
        Ok(Scenario {
            node: self.node_settings()?,
            node_seed: self.node.seed,
            detector: self.detector.clone(),
            sim: self.sim.clone(),
            sample_rate: self.live_sample_rate()?,
            testbed,
        })
    }

    fn check_for_a_testbed(&self) -> anyhow::Result<()> {
        for (table, key) in [
            ("node", "id"),
            ("node", "address"),
            ("node", "name"),
            ("http", "listen"),
            ("control", "socket"),
            ("mqtt", "client_id"),
        ] {
            if self.document.sets(table, key) && !(key == "id" && self.picks_code()) {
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
        Ok(())
    }

    /// The config of each node of the testbed, in order. Settings that must differ between daemons get the node's
    /// label.
    pub fn testbed_nodes(&self) -> anyhow::Result<Vec<Self>> {
        let Some(testbed) = &self.testbed else {
            return Ok(Vec::new());
        };
        self.check_for_a_testbed()?;
        let common = Self {
            testbed: None,
            ..self.clone()
        };
        let of_node = |node: &Member| {
            let (mut config, folder) = (common.clone(), format!("node-{}", node.label));
            config.node.id.get_or_insert(Tuning::Fixed(node.id));
            (config.node.address, config.node.name) = (Some(node.address), Some(node.name.clone()));
            config.node.seed = Some(node.seed_from(self.node.seed.unwrap_or(testbed.seed)));
            config.is_muted = !node.sends;
            config.http.listen = node.listen.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
            // One search thread each by default, since the nodes already run in parallel.
            config.pipeline.threads = self.pipeline.threads.or(Some(std::num::NonZeroUsize::MIN));
            config.pipeline.others = testbed.size().0 as usize - 1;
            (config.node.state_dir.iter_mut()).for_each(|directory| directory.push(&folder));
            (config.record.iter_mut()).for_each(|record| record.directory.push(&folder));
            (config.mqtt.iter_mut()).for_each(|mqtt| mqtt.topic += &format!("/{}", node.label));
            config
        };
        Ok(testbed.members(&self.air).iter().map(of_node).collect())
    }
}

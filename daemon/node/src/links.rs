//! The `[links]` table: what turns a neighbor's level into dBm and path loss.

use std::collections::BTreeMap;

use anyhow::ensure;
use serde::{Deserialize, Serialize};

const MAX_DB: f64 = 300.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LinksTable {
    /// The power at the antenna that reads as 0 dBFS.
    pub full_scale_dbm: Option<f64>,
    /// What the senders radiate, and by id those that differ.
    tx_power_dbm: Option<f64>,
    tx_powers_dbm: BTreeMap<String, f64>,
}

impl LinksTable {
    pub fn tx_power_dbm(&self, node: u32) -> Option<f64> {
        let own = self
            .tx_powers_dbm
            .iter()
            .find(|(id, _)| id.parse() == Ok(node));
        own.map(|(_, &dbm)| dbm).or(self.tx_power_dbm)
    }

    pub fn validate(&self, ids: u32, has_agc: bool) -> anyhow::Result<()> {
        let common = [
            ("full_scale_dbm", self.full_scale_dbm),
            ("tx_power_dbm", self.tx_power_dbm),
        ];
        let own = self
            .tx_powers_dbm
            .values()
            .map(|&dbm| ("tx_powers_dbm", Some(dbm)));
        for (key, dbm) in common.into_iter().chain(own) {
            ensure!(
                dbm.is_none_or(|dbm| dbm.abs() <= MAX_DB),
                "{key} is impossible: use -{MAX_DB} to {MAX_DB}"
            );
        }
        for id in self.tx_powers_dbm.keys() {
            ensure!(
                id.parse().is_ok_and(|id: u32| (1..=ids).contains(&id)),
                "tx_powers_dbm has the key {id:?}, and this profile has ids 1 to {ids}"
            );
        }
        ensure!(
            !has_agc || self.full_scale_dbm.is_none(),
            "full_scale_dbm holds for one gain, so set agc = false under [radio]"
        );
        Ok(())
    }
}

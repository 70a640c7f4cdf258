//! The `[network]` table: the key, who enters without it, and the user's names for addresses.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::anyhow;
use rollcall_dsp::Profile;
use rollcall_protocol::Address;
use rollcall_protocol::network::{Key, Network};
use serde::{Deserialize, Serialize};

use crate::label::check_name;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NetworkTable {
    pub key_file: Option<PathBuf>,
    pub admit: Admit,
    pub names: BTreeMap<Address, String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Admit {
    /// With a key, only those who prove it.
    #[default]
    Verified,
    Any,
}

impl NetworkTable {
    /// A key, or a code that is picked, needs addresses, and those need a payload.
    pub fn complete(&self, air: &mut Profile, picks_code: bool) {
        air.addresses |= self.key_file.is_some() || picks_code;
        air.acknowledge |= air.addresses;
    }

    pub fn validate(&self) -> anyhow::Result<()> {
        for (address, name) in &self.names {
            check_name(name).map_err(|error| anyhow!("names has {address}, whose {error}"))?;
        }
        Ok(())
    }

    /// A node's part in it. The `keys` are those of the key file.
    pub fn member(
        &self,
        keys: &[Key],
        (address, salt): (Address, u32),
        picks_code: bool,
    ) -> Network {
        Network {
            address,
            keys: keys.into(),
            admits_any: self.admit == Admit::Any || self.key_file.is_none(),
            picks_code,
            salt,
        }
    }
}

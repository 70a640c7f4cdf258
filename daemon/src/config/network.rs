//! What a config says of a node's address and its network's key.

use std::os::unix::ffi::OsStringExt;
use std::path::{self, Path};

use anyhow::anyhow;
use rollcall_protocol::network::{Key, Network};
use rollcall_protocol::{Address, Tuning};

use super::{Config, address};

/// The key file as it was read. A command that needs no key, such as a client of the daemon, works without it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Keys {
    keys: Vec<Key>,
    refusal: Option<String>,
    is_exposed: bool,
}

impl Config {
    pub fn picks_code(&self) -> bool {
        self.node.id == Some(Tuning::Auto)
    }

    /// `None` if there is none, or the node picks its own.
    pub fn fixed_id(&self) -> Option<u32> {
        self.node.id?.fixed()
    }

    pub(super) fn read_keys(&mut self) {
        let Some(path) = &self.network.key_file else {
            return;
        };
        match self.document.load_keys(path) {
            Ok((secrets, is_exposed)) => {
                (self.keys.keys, self.keys.is_exposed) =
                    (secrets.iter().map(Key::new).collect(), is_exposed)
            }
            Err(error) => self.keys.refusal = Some(error.to_string()),
        }
    }

    /// None if the config names no key file.
    pub fn keys(&self) -> anyhow::Result<&[Key]> {
        match &self.keys.refusal {
            Some(refusal) => Err(anyhow!("{refusal}")),
            None => Ok(&self.keys.keys),
        }
    }

    pub(super) fn member(&self) -> anyhow::Result<Option<Network>> {
        let member = |keys| {
            self.network
                .member(keys, (self.address(), rand::random()), self.picks_code())
        };
        let keys = self.keys()?;
        Ok(self.air.addresses.then(|| member(keys)))
    }

    /// The state directory, or else the config file and the port, tells the daemons of one computer apart: no two
    /// can share those.
    pub fn address(&self) -> Address {
        let absolute = |path: &Path| {
            path::absolute(path)
                .unwrap_or_default()
                .components()
                .collect::<path::PathBuf>()
        };
        self.node.address.unwrap_or_else(|| {
            address::derive(&match &self.node.state_dir {
                Some(directory) => absolute(directory).into_os_string().into_vec(),
                None => format!(
                    "{:?} {}",
                    self.document.path().map(absolute),
                    self.http.listen
                )
                .into(),
            })
        })
    }

    /// For the log, so that the steps of a change of key can be followed.
    pub fn keys_in_words(&self) -> &'static str {
        match self.keys.keys.len() {
            0 => "",
            1 => ", with one key",
            _ => ", with two keys",
        }
    }

    pub fn warn_of_the_key(&self) {
        if self.keys.is_exposed {
            tracing::warn!("every user of this computer can read key_file; chmod it to 600");
        }
        if self.network.key_file.is_some() && self.node.state_dir.is_none() && !self.is_simulated()
        {
            tracing::warn!(
                "with no state_dir under [node], each restart lets in recordings of motes, and of any node if this one only listens"
            );
        }
    }
}

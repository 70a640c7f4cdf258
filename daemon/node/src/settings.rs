//! What a node is made from.

use std::collections::BTreeMap;

use rollcall_dsp::{Detector, Profile};
use rollcall_protocol::Address;
use rollcall_protocol::network::Network;

use crate::links::LinksTable;

#[derive(Clone, Debug)]
pub struct Settings {
    pub air: Profile,
    pub detector: Detector,
    pub protocol: rollcall_protocol::Settings,
    pub links: LinksTable,
    /// A node with no id never sends, unless it picks its code.
    pub id: Option<u32>,
    /// `None` on an air with no addresses.
    pub network: Option<Network>,
    pub names: BTreeMap<Address, String>,
    /// Decides the slots that it sends in, together with its id.
    pub seed: u64,
    /// The share of the time that its bursts may take.
    pub max_duty_cycle: f64,
    /// The channel's frequency if that is known, or those that aligned rounds visit in turn.
    pub frequencies_hz: Vec<f64>,
}

impl Settings {
    pub fn picks_code(&self) -> bool {
        self.network
            .as_ref()
            .is_some_and(|network| network.picks_code)
    }

    /// A node that only listens, with the default protocol.
    pub fn listener(air: &Profile, detector: Detector) -> Self {
        Self {
            air: air.clone(),
            detector,
            protocol: rollcall_protocol::Settings::default(),
            links: LinksTable::default(),
            id: None,
            network: None,
            names: BTreeMap::new(),
            seed: 0,
            max_duty_cycle: 1.0,
            frequencies_hz: Vec::new(),
        }
    }
}

//! The description of a simulated network.

use serde::{Deserialize, Serialize};

use crate::impairments::Impairments;
use crate::interferer::Interferer;

/// How a link's gain varies from burst to burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Fading {
    /// A fresh complex Gaussian gain for each burst on each link.
    Rayleigh,
    /// Only the carrier's phase varies.
    None,
}

/// A scenario. With neither `nodes` nor `mean_nodes`, it is the built-in network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// Decides everything that is random. Default 1.
    pub seed: u64,
    /// Nodes placed by hand.
    pub nodes: Vec<NodeSettings>,
    /// Adds a Poisson number of nodes with this mean, uniform over a disc around the gateway.
    pub mean_nodes: Option<f64>,
    /// The radius of that disc. Default 75.
    pub radius_m: f64,
    /// Power falls as (1 + r)^-`path_loss_exponent`, with r in metres. Default 3.
    pub path_loss_exponent: f64,
    /// The mean signal-to-noise ratio at no distance. Default 75.
    pub reference_snr_db: f64,
    /// Default [`Fading::Rayleigh`].
    pub fading: Fading,
    /// The power of the noise in one sample. Default -50.
    pub noise_dbfs: f64,
    /// The RF carrier frequency, which turns a crystal's error into a CFO. Default 915e6.
    pub carrier_hz: f64,
    /// Crystal errors are uniform within this, either way. Default 20, or less if the profile needs it.
    pub max_crystal_ppm: Option<f64>,
    /// Whether all nodes share a reference clock, and so their crystal error, drift and slot phase.
    pub one_clock: bool,
    /// A simulated node hears a burst whose faded signal-to-noise ratio reaches this. Default 10.
    pub link_threshold_db: f64,
    /// Departures from the ideal. None by default.
    pub impairments: Impairments,
    /// Other users of the band. None by default.
    pub interferers: Vec<Interferer>,
    /// The protocol settings of the simulated nodes.
    pub protocol: rollcall_protocol::Settings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            seed: 1,
            nodes: Vec::new(),
            mean_nodes: None,
            radius_m: 75.0,
            path_loss_exponent: 3.0,
            reference_snr_db: 75.0,
            fading: Fading::Rayleigh,
            noise_dbfs: -50.0,
            carrier_hz: 915e6,
            max_crystal_ppm: None,
            one_clock: false,
            link_threshold_db: 10.0,
            impairments: Impairments::default(),
            interferers: Vec::new(),
            protocol: rollcall_protocol::Settings::default(),
        }
    }
}

/// One node placed by hand. What is left out is drawn at random.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NodeSettings {
    /// Its id. To bring a node back after it leaves, list the id again.
    pub id: u32,
    /// Whether it belongs to another network of the same code family. Its id then lies beyond the codebook.
    #[serde(default)]
    pub stranger: bool,
    /// Whether it sends plain beacons even where the profile has acknowledgements, as a mote does.
    #[serde(default)]
    pub plain: bool,
    /// How far it is from the gateway.
    pub distance_m: f64,
    /// Its direction from the gateway, which decides how far it is from the others.
    pub bearing_deg: Option<f64>,
    /// It moves in a straight line from there, from time zero on. Default 0.
    #[serde(default)]
    pub speed_mps: f64,
    /// In this direction, counted as `bearing_deg` is. Default 0.
    #[serde(default)]
    pub heading_deg: f64,
    /// How much faster its crystal runs than the gateway's.
    pub crystal_ppm: Option<f64>,
    /// Where its bursts start, 0 to 1: a share of the slot, or with shared timing of the guard.
    pub slot_phase: Option<f64>,
    /// When it is switched on. Default 0.
    #[serde(default)]
    pub join_s: f64,
    /// When it is switched off. Never by default.
    pub leave_s: Option<f64>,
}

impl NodeSettings {
    /// A node that is there from the start and stays.
    pub fn new(id: u32, distance_m: f64) -> Self {
        Self {
            id,
            stranger: false,
            plain: false,
            distance_m,
            bearing_deg: None,
            speed_mps: 0.0,
            heading_deg: 0.0,
            crystal_ppm: None,
            slot_phase: None,
            join_s: 0.0,
            leave_s: None,
        }
    }

    pub(crate) fn lifetime_s(&self) -> std::ops::Range<f64> {
        self.join_s..self.leave_s.unwrap_or(f64::INFINITY)
    }
}

/// The radio whose samples are simulated.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gateway {
    /// Samples a second: the chip rate or more.
    pub sample_rate: f64,
    /// Its id, which no simulated node takes.
    pub id: Option<u32>,
    /// Its protocol's `ttl_s`. Nodes with none of their own adopt it, so that their keep-alives suit it.
    pub ttl_s: Option<f64>,
}

impl Gateway {
    /// A gateway that only listens, with the default TTL.
    pub fn new(sample_rate: f64) -> Self {
        Self {
            sample_rate,
            id: None,
            ttl_s: None,
        }
    }
}

impl Settings {
    pub(crate) fn node_protocol(&self, gateway: &Gateway) -> rollcall_protocol::Settings {
        let mut protocol = self.protocol.clone();
        protocol.ttl_s = protocol.ttl_s.or(gateway.ttl_s);
        protocol
    }
}

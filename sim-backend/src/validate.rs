//! Refuses scenarios that cannot be simulated.

use std::ops::RangeInclusive;

use rollcall_dsp::{Profile, ProfileError};

use crate::deployment::free_ids;
use crate::settings::{Gateway, NodeSettings, Settings};

/// Every burst is offered to every node, so the work grows with the square of this.
const MAX_NODES: usize = 256;
/// Each node holds its whole burst, at four bytes a chip.
const MAX_CHIPS_HELD: usize = 1 << 25;

const DISTANCE_M: RangeInclusive<f64> = 0.0..=1e7;
const LEVEL_DB: RangeInclusive<f64> = -100.0..=200.0;
const LATEST_S: f64 = 1e9;
pub(crate) const WORST_CRYSTAL_PPM: f64 = 1000.0;

/// Why a simulator cannot be built.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The air interface, or the gateway's id, is impossible.
    #[error(transparent)]
    Profile(#[from] ProfileError),
    /// The simulated nodes' protocol settings are impossible.
    #[error("protocol.{0}")]
    Protocol(rollcall_protocol::SettingsError),
    /// A value of the scenario is impossible.
    #[error("{key} = {value:?} is impossible: {remedy}")]
    #[non_exhaustive]
    Value {
        /// The field at fault, such as `nodes[2].distance_m`.
        key: String,
        /// Its value.
        value: f64,
        /// What would work.
        remedy: String,
    },
    /// The scenario lists more nodes than can be simulated.
    #[error("{listed} nodes are too many to simulate: list at most {limit}")]
    #[non_exhaustive]
    TooManyNodes {
        /// How many it lists.
        listed: usize,
        /// The limit with this profile.
        limit: usize,
    },
    /// A listed node cannot have its id.
    #[error("nodes[{index}].id = {id} is impossible: {remedy}")]
    #[non_exhaustive]
    Id {
        /// The node's place in the list, from 0.
        index: usize,
        /// Its id.
        id: u32,
        /// What would work.
        remedy: String,
    },
}

pub(crate) fn within(
    key: &str,
    value: Option<f64>,
    range: RangeInclusive<f64>,
) -> Result<(), SetupError> {
    match value {
        Some(value) if !range.contains(&value) => Err(SetupError::Value {
            key: key.into(),
            value,
            remedy: format!("use {} to {}", range.start(), range.end()),
        }),
        _ => Ok(()),
    }
}

/// How many nodes can be simulated with this profile.
pub(crate) fn most_nodes(profile: &Profile) -> usize {
    MAX_NODES.min(MAX_CHIPS_HELD / profile.burst_chips() as usize)
}

impl Settings {
    /// Checks all that [`Simulator::new`](crate::Simulator::new) checks, building nothing.
    pub fn validate(&self, profile: &Profile, gateway: &Gateway) -> Result<(), SetupError> {
        profile.validate()?;
        gateway.id.map_or(Ok(()), |id| profile.validate_id(id))?;
        let protocol = self.node_protocol(gateway);
        protocol.validate().map_err(SetupError::Protocol)?;

        for (key, value, range) in [
            ("sample_rate", gateway.sample_rate, profile.chip_rate..=1e10),
            ("radius_m", self.radius_m, DISTANCE_M),
            ("path_loss_exponent", self.path_loss_exponent, 0.0..=10.0),
            ("reference_snr_db", self.reference_snr_db, LEVEL_DB),
            ("noise_dbfs", self.noise_dbfs, -200.0..=0.0),
            ("carrier_hz", self.carrier_hz, 1.0..=1e12),
            ("link_threshold_db", self.link_threshold_db, LEVEL_DB),
        ] {
            within(key, Some(value), range)?;
        }
        let crystals = 0.0..=WORST_CRYSTAL_PPM;
        within("max_crystal_ppm", self.max_crystal_ppm, crystals)?;
        self.impairments.validate(profile, gateway.sample_rate)?;

        let (listed, limit) = (self.nodes.len(), most_nodes(profile));
        if listed > limit {
            return Err(SetupError::TooManyNodes { listed, limit });
        }
        for (index, node) in self.nodes.iter().enumerate() {
            validate_node(index, node)?;
            self.validate_id(index, profile, gateway)?;
        }
        let room = free_ids(self, profile, gateway).len().min(limit - listed);
        within("mean_nodes", self.mean_nodes, 0.0..=room as f64)
    }

    fn validate_id(
        &self,
        index: usize,
        profile: &Profile,
        gateway: &Gateway,
    ) -> Result<(), SetupError> {
        let node = &self.nodes[index];
        let clashes = |other: &NodeSettings| {
            let (ours, theirs) = (node.lifetime_s(), other.lifetime_s());
            other.id == node.id && ours.start < theirs.end && theirs.start < ours.end
        };
        let foreign_ids = profile.nodes + 1..=profile.largest_id();
        let remedy = if node.stranger && profile.nodes == profile.largest_id() {
            "the codebook takes the whole family, so lower air.nodes to fit a stranger".into()
        } else if node.stranger && !foreign_ids.contains(&node.id) {
            format!(
                "a stranger has an id of {} to {}",
                foreign_ids.start(),
                foreign_ids.end()
            )
        } else if !node.stranger && profile.validate_id(node.id).is_err() {
            format!("this profile has ids 1 to {}", profile.nodes)
        } else if gateway.id == Some(node.id) {
            "it is the gateway's own, so choose another".into()
        } else if let Some(other) = self.nodes[..index].iter().position(clashes) {
            format!("nodes[{other}] has it at the same time, so choose another")
        } else {
            return Ok(());
        };
        let id = node.id;
        Err(SetupError::Id { index, id, remedy })
    }
}

fn validate_node(index: usize, node: &NodeSettings) -> Result<(), SetupError> {
    let crystals = -WORST_CRYSTAL_PPM..=WORST_CRYSTAL_PPM;
    [
        ("distance_m", Some(node.distance_m), DISTANCE_M),
        ("bearing_deg", node.bearing_deg, -360.0..=360.0),
        ("crystal_ppm", node.crystal_ppm, crystals),
        ("slot_phase", node.slot_phase, 0.0..=1.0),
        ("join_s", Some(node.join_s), 0.0..=LATEST_S),
        ("leave_s", node.leave_s, node.join_s..=LATEST_S),
    ]
    .into_iter()
    .try_for_each(|(key, value, range)| within(&format!("nodes[{index}].{key}"), value, range))
}

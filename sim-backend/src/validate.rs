//! Refuses scenarios that cannot be simulated.

use std::ops::RangeInclusive;

use rollcall_dsp::Profile;

use crate::deployment::{free_ids, max_nodes};
use crate::error::{SetupError, within};
use crate::impairments::{MAX_CRYSTAL_PPM, MAX_LISTED};
use crate::settings::{Gateway, NodeSettings, Settings};

const DISTANCE_M: RangeInclusive<f64> = 0.0..=1e7;
const LEVEL_DB: RangeInclusive<f64> = -100.0..=200.0;
const MAX_TIME_S: f64 = 1e9;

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
        let crystals = 0.0..=MAX_CRYSTAL_PPM;
        within("max_crystal_ppm", self.max_crystal_ppm, crystals)?;
        self.impairments.validate(profile, gateway.sample_rate)?;
        let interferers = self.interferers.len() as f64;
        within("interferers.length", Some(interferers), 0.0..=MAX_LISTED)?;
        for (index, interferer) in self.interferers.iter().enumerate() {
            interferer.validate(index, gateway.sample_rate)?;
        }

        let (listed, limit) = (self.nodes.len(), max_nodes(self, profile));
        if listed > limit {
            let oversampled = limit < max_nodes(&Self::default(), profile);
            return Err(SetupError::TooManyNodes {
                listed,
                limit,
                oversampled,
            });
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
    let crystals = -MAX_CRYSTAL_PPM..=MAX_CRYSTAL_PPM;
    [
        ("distance_m", Some(node.distance_m), DISTANCE_M),
        ("bearing_deg", node.bearing_deg, -360.0..=360.0),
        ("speed_mps", Some(node.speed_mps), 0.0..=1e4),
        ("heading_deg", Some(node.heading_deg), -360.0..=360.0),
        ("crystal_ppm", node.crystal_ppm, crystals),
        ("slot_phase", node.slot_phase, 0.0..=1.0),
        ("join_s", Some(node.join_s), 0.0..=MAX_TIME_S),
        ("leave_s", node.leave_s, node.join_s..=MAX_TIME_S),
    ]
    .into_iter()
    .try_for_each(|(key, value, range)| within(&format!("nodes[{index}].{key}"), value, range))
}

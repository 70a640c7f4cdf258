//! The error for a scenario that cannot be simulated.

use std::ops::RangeInclusive;

use rollcall_dsp::ProfileError;

const OR_IDEAL: &str =
    ", or do without the transmitters' flaws and delay spread, which take memory";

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
    #[error("{listed} nodes are too many to simulate: list at most {limit}{}", if *.oversampled { OR_IDEAL } else { "" })]
    #[non_exhaustive]
    TooManyNodes {
        /// How many it lists.
        listed: usize,
        /// The limit with this profile.
        limit: usize,
        /// Whether impairments that need oversampling lower that limit.
        oversampled: bool,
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

//! What to expect of discovery, by the analysis of Jeon and Ephremides (arXiv:1112.6000).
//!
//! A listener has neighbors spread uniformly over a disc. In each slot every node sends with
//! probability `p_transmit`, and a listener receives each burst whose power is at least a threshold
//! times that of the noise and the other bursts together. A [`Channel`] says how power arrives, and
//! a [`Network`] what follows from it. A [`StationaryNetwork`] says how long discovery takes when no
//! node moves. [`Multipacket`] does the same for rollcall's own receiver.
//!
//! Distances are shares of the disc's radius, and powers are multiples of the mean power from its
//! edge. Constructors check their arguments. Elsewhere, a probability outside 0 to 1 gives a
//! meaningless result, but no panic.
//!
//! ```
//! use rollcall_protocol::analysis::{Channel, Network};
//!
//! // The paper's three nodes: two neighbors, power r^-4, and a threshold of 1.
//! let network = Network::new(Channel::simple(4.0)?, 2, 1.0)?;
//! let p_transmit = network.best_p_transmit();
//! assert!((p_transmit - 0.4226).abs() < 1e-4);
//! assert!((network.receptions_per_slot(p_transmit) - 0.3849).abs() < 1e-4);
//! # Ok::<(), rollcall_protocol::analysis::OutOfRange>(())
//! ```

mod capture;
mod channel;
mod conditional;
mod fraction;
mod multipacket;
mod network;
mod numeric;
mod psk;
mod stationary;
mod three_nodes;

use std::ops::RangeInclusive;

pub use channel::{Channel, distance_cdf, mean_neighbors, neighbor_count_probability};
pub use fraction::{bernoulli_fraction, poisson_fraction, slot_basis_fraction};
pub use multipacket::Multipacket;
pub use network::Network;
pub use psk::Psk;
pub use stationary::StationaryNetwork;
pub use three_nodes::ThreeNodes;

/// A parameter that the analysis cannot take.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{parameter} = {value} is impossible: use {allowed}")]
#[non_exhaustive]
pub struct OutOfRange {
    /// The argument's name.
    pub parameter: &'static str,
    /// What it was.
    pub value: String,
    /// What it may be.
    pub allowed: String,
}

fn within(
    parameter: &'static str,
    value: f64,
    range: RangeInclusive<f64>,
) -> Result<f64, OutOfRange> {
    let brief = |number: f64| format!("{number:?}").trim_end_matches(".0").to_owned();
    match range.contains(&value) {
        true => Ok(value),
        false => Err(OutOfRange {
            parameter,
            value: brief(value),
            allowed: format!("{} to {}", brief(*range.start()), brief(*range.end())),
        }),
    }
}

fn checked_threshold(sinr_threshold: f64) -> Result<f64, OutOfRange> {
    within("sinr_threshold", sinr_threshold, 1e-9..=1e18)
}

fn checked_exponent(path_loss_exponent: f64) -> Result<f64, OutOfRange> {
    within("path_loss_exponent", path_loss_exponent, 1.0..=10.0)
}

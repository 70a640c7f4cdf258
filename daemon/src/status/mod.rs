//! What the node tells the services: events, snapshots, and the hub that carries both.

pub mod air;
pub mod counters;
pub mod hub;
pub mod identity;
pub mod mqtt;
pub mod recorder;
pub mod scope;
pub mod snapshot;

pub use rollcall_node::{channels, event, label, occupancy, record, row};

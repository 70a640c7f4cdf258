//! What the node tells the services: events, snapshots, and the hub that carries both.

pub mod air;
pub mod channels;
pub mod counters;
pub mod event;
pub mod hub;
pub mod identity;
pub mod label;
pub mod mqtt;
pub mod occupancy;
pub mod record;
pub mod recorder;
pub mod row;
pub mod scope;
pub mod snapshot;

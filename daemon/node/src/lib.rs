//! One node's whole behaviour: rounds, the table, links, the transmit schedule, the duty cycle and its own bursts.
//!
//! A [`Node`] has no threads, clocks or I/O. The daemon, Python, the experiments and the simulation all drive it.

#![allow(missing_docs, reason = "public only to this workspace")]
#![forbid(unsafe_code)]

pub mod advice;
mod air;
pub mod channels;
mod duty_cycle;
pub mod event;
pub mod label;
mod links;
pub mod network;
mod node;
pub mod occupancy;
pub mod record;
pub mod row;
mod schedule;
mod self_interference;
mod settings;
mod translation;
pub mod tuning;

pub use air::{air, stream_time};
pub use links::LinksTable;
pub use node::Node;
pub use schedule::{OwnSlot, PLANNING_INTERVAL, PLANNING_LEAD_S, Planned, SlotClock};
pub use self_interference::OwnBursts;
pub use settings::Settings;

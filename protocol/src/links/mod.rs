//! Two-way links: what our beacons tell of whom we hear, and what we make of our neighbors'.

mod announcer;
mod delivery;
mod hears;
mod link;
mod word;

pub(crate) use announcer::Announcer;
pub(crate) use delivery::Deafness;
pub use link::Link;
pub(crate) use link::{LinkState, Listener};
pub(crate) use word::{ids_heard, with_sequence, without_sequence};

//! Two-way links: our beacons acknowledge the neighbors that we hear, and theirs tell whether they hear us.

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

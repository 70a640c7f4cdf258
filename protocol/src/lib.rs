//! Slotted ALOHA neighbor discovery, with time and randomness passed in.
//!
//! [`Discovery`] is one node: it picks the slots to send in, keeps the neighbor table, and ends a
//! round when nothing new is heard. It has no clock, socket or thread. Every time is a
//! [`Duration`](std::time::Duration) of *stream time*, counted from an origin of the caller's choice.
//!
//! ```
//! use std::time::Duration;
//! use rand::SeedableRng;
//! use rollcall_protocol::{Action, Air, Burst, Discovery, EndReason, Event, Settings};
//!
//! let slot = Duration::from_millis(5);
//! let air = Air::new(slot, Duration::from_micros(254), 32);
//! let mut node = Discovery::new(&Settings::default(), air, Some(1))?;
//! let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(7);
//!
//! // Slots are decided ahead of the air...
//! let sent = (0..1000).filter(|&n| node.decide_slot(slot * n, &mut rng) == Action::Send);
//! assert!((350..450).contains(&sent.count()));
//!
//! // ...and the receiver reports later on what it heard.
//! let unmistakable = Burst::new(9, slot * 3, 200.0);
//! node.handle_span(Duration::ZERO..slot * 1000, &[unmistakable]);
//!
//! let events: Vec<Event> = std::iter::from_fn(|| node.poll_event()).collect();
//! assert!(matches!(&events[1], Event::NeighborUp { neighbor, .. } if neighbor.node == 9));
//! assert!(matches!(events[2], Event::RoundEnd { reason: EndReason::Quiet, .. }));
//! # Ok::<(), rollcall_protocol::SettingsError>(())
//! ```
//!
//! [`analysis`] predicts how long discovery takes, and at which settings it is quickest.
//! `cargo run -p rollcall-protocol --example five_nodes` runs a whole network.
#![forbid(unsafe_code)]

pub mod analysis;
#[doc(hidden)]
pub mod network;

mod air;
mod aloha;
mod discovery;
mod event;
mod evidence;
mod links;
mod neighbor_count;
mod round;
mod sent_slots;
mod settings;
mod table;
mod tuning;
mod window;

/// The version of `rand` whose generators [`Discovery::decide_slot`] takes.
pub use rand;

pub use air::{Air, Burst};
pub use aloha::Pace;
pub use discovery::{Action, Discovery, Phase, PlannedRound};
pub use event::{DownReason, EndReason, Event, StartReason};
pub use links::Link;
pub use network::Address;
pub use round::RoundProgress;
pub use settings::{AfterRound, Settings, SettingsError};
pub use table::Neighbor;
pub use tuning::Tuning;

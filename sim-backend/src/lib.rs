//! A simulated network of rollcall nodes, as one radio hears it.
//!
//! The nodes run [`rollcall_protocol`] and send the waveforms of [`rollcall_dsp`]. A [`Simulator`]
//! yields the IQ samples at the *gateway*, a radio at the origin, and records the ground truth. It has no
//! clock: read it as fast or as slowly as you like, and a seed gives the same samples.
//!
//! ```
//! use rollcall_dsp::{Complex32, Profile};
//! use rollcall_sim::{Gateway, NodeSettings, Settings, Simulator};
//!
//! let mut settings = Settings::default();
//! settings.nodes = vec![NodeSettings::new(4, 10.0), NodeSettings::new(9, 60.0)];
//! let mut simulator = Simulator::new(&settings, &Profile::default(), &Gateway::new(1e6))?;
//!
//! let mut samples = vec![Complex32::ZERO; 100_000];
//! simulator.read(&mut samples);
//!
//! let senders: Vec<u32> = simulator.drain_truth().map(|burst| burst.node).collect();
//! assert!(senders.contains(&4) && senders.contains(&9));
//! # Ok::<(), rollcall_sim::SetupError>(())
//! ```
#![forbid(unsafe_code)]

mod channel;
mod crystal;
mod deployment;
mod emitter;
mod error;
mod front_end;
mod impairments;
mod interferer;
mod low_pass;
#[allow(missing_docs)]
mod motion;
mod multipath;
mod network;
mod packets;
mod random;
mod restarts;
mod senders;
mod settings;
mod shape;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod shared_air;
mod simulator;
mod slot_clock;
mod station;
mod transmitter;
mod validate;
mod waveforms;

pub use deployment::Node;
pub use error::SetupError;
pub use impairments::{Echo, Impairments, Interference, Spur};
pub use interferer::{Interferer, InterfererKind, Uniform};
pub use multipath::Path;
pub use network::Transmission;
pub use settings::{Fading, Gateway, NodeSettings, Settings};
pub use simulator::Simulator;

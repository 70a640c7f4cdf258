//! Signature beacons and their joint detection: samples in, detections out.
#![forbid(unsafe_code)]

mod beacon;
mod codes;
mod profile;
mod pulse;

pub use beacon::{Arrival, Beacon};
pub use codes::signature;
pub use num_complex::Complex32;
pub use profile::{CodeFamily, Profile, ProfileError, Pulse, Timing};

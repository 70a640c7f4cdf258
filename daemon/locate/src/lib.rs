//! Places senders by time difference of arrival (TDOA), with no shared clock and no I/O.
//!
//! Each stretch of about a second is worked out on its own, so a gap or a restart spoils no other:
//! 1. `matching` finds each burst in every gateway's detections.
//! 2. `offsets` fits the gateways' clocks to the bursts of known senders, and then each other sender's ranges.
//! 3. `multilateration` turns ranges into a place, and `fixes` judges it by what all the senders' residuals show.

#![forbid(unsafe_code)]

mod fixes;
mod locator;
mod matching;
mod multilateration;
mod offsets;
mod site;

pub use fixes::Fix;
pub use locator::Locator;
pub use matching::Sighting;
pub use site::{Refusal, Signal, Site};

const LIGHT_M_S: f64 = 299_792_458.0;

//! The parts of a [`Receiver`](crate::Receiver), for a caller that gives each a thread.
//!
//! A [`Block`] owns its samples, so it can be sent from thread to thread. This is the path that it
//! takes:
//!
//! ```
//! use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Profile, Receiver};
//!
//! let (profile, sample_rate) = (Profile::default(), 1e6);
//! let mut samples = vec![Complex32::ZERO; 3000];
//! Beacon::new(&profile, 7)?.add_to(&mut samples, sample_rate, &Arrival::new(1e-3, 0.0, Complex32::ONE));
//!
//! let receiver = Receiver::new(&profile, &Input::new(sample_rate), &DetectorSettings::default())?;
//! let mut stages = receiver.into_stages();
//! stages.sync.push(&samples);
//! stages.sync.finish();
//! let mut heard = Vec::new();
//! while let Some(mut block) = stages.sync.poll_block() {
//!     stages.rst_map.predict(&mut block);
//!     stages.despread.process(&mut block);
//!     stages.bank.process(&mut block);
//!     let report = stages.rst_map.process(&mut block);
//!     heard.extend(report.detections.iter().map(|burst| burst.node));
//!     stages.sync.recycle(block);
//! }
//! assert_eq!(heard, [7]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub use crate::block::Block;
pub use crate::despread::Despreader;
pub use crate::filter_bank::FilterBank;
pub use crate::receiver::Stages;
pub use crate::rst_map::{SetEstimator, SetSearcher};
pub use crate::sync::Synchronizer;

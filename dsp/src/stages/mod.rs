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

mod despread;
mod filter_bank;
mod rst_map;
pub(crate) mod sync;

pub use self::despread::Despreader;
pub use self::filter_bank::FilterBank;
pub use self::rst_map::{SetEstimator, SetSearcher};
pub use self::sync::Synchronizer;
pub use crate::block::Block;
use crate::report::Report;

/// The stages of one receiver, for a caller that gives each a thread.
///
/// Every [`Block`] passes through them in this order, and through no other receiver's.
#[derive(Debug)]
#[non_exhaustive]
pub struct Stages {
    /// Conditions the stream and cuts it into blocks.
    pub sync: Synchronizer,
    /// Cancels the known neighbors, and maps the noise.
    pub despread: Despreader,
    /// Searches what is left.
    pub bank: FilterBank,
    /// Refits the set of transmitters, decides on it, and predicts later blocks.
    pub rst_map: SetEstimator,
}

impl Stages {
    /// Passes the next block through the later stages, on this thread.
    pub fn poll_report(&mut self) -> Option<(Report, Block)> {
        let mut block = self.sync.poll_block()?;
        self.rst_map.predict(&mut block);
        self.despread.process(&mut block);
        self.bank.process(&mut block);
        Some((self.rst_map.process(&mut block), block))
    }
}

//! The two detectors of Jeon and Ephremides (arXiv 1112.6000), exactly as printed.
//!
//! They are baselines for the paper's own experiment: 8 nodes, 15 aligned real chips, positive
//! gains and a known noise power. No radio gives that, so listen with a [`Receiver`](crate::Receiver).
//!
//! ```
//! use rollcall_dsp::paper::{self, Model, MatchedFilter, RstMap};
//!
//! // Node 1 is 150 m away, and hides node 2, at 960 m, from both detectors.
//! let [near, far, ..] = paper::signatures();
//! let samples = std::array::from_fn(|chip| {
//!     paper::amplitude(150.0) * near[chip] + paper::amplitude(960.0) * far[chip]
//! });
//! let model = Model::default();
//! assert_eq!(MatchedFilter::new(&model).detect(&samples)[..2], [true, false]);
//! assert_eq!(RstMap::new(&model).detect(&samples).transmitters[..2], [true, false]);
//! ```

mod amplitude_sum;
mod belief;
mod matched_filter;
mod model;
mod rst_map;

pub use matched_filter::MatchedFilter;
pub use model::{
    CHIPS, Model, ModelError, NODES, P_TRANSMIT, REGION_RADIUS_M, amplitude, profile, signatures,
};
pub use rst_map::{Estimate, RstMap};

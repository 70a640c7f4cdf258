//! What the receiver says it heard.

use std::ops::Range;

/// One burst of one node.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Detection {
    /// The sender's id.
    pub node: u32,
    /// The receiver's slot in which the burst starts.
    pub slot: u64,
    /// The burst's start, counted from the stream's first sample.
    pub time_s: f64,
    /// How long after that slot's boundary the burst starts.
    pub delay_chips: f64,
    /// Carrier frequency offset (CFO).
    pub cfo_hz: f64,
    /// Energy of one period over the noise density.
    pub snr_db: f64,
    /// The chance that the burst is real, from its strength and its node's recent bursts.
    pub probability: f64,
    /// Minus the natural log of how many false detections this strong a slot of noise yields.
    ///
    /// Unlike `probability` it owes nothing to earlier bursts, so it can be added up as evidence.
    /// It is zero for a burst that may be an intermodulation product of a stronger one.
    pub significance: f64,
    /// The sender of the strongest burst that overlaps this one, if that is the stronger of the two.
    ///
    /// That burst may be in another report, or in none if a gap cut it short.
    pub overpowered_by: Option<u32>,
}

/// The outcome of one block.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The stream time that was listened to. Spans abut unless samples were skipped or shed.
    pub span_s: Range<f64>,
    /// The bursts heard, earliest first. One may start up to a burst's length outside the span.
    pub detections: Vec<Detection>,
    /// The noise floor: its power in a bandwidth of one chip rate, against a full scale of one.
    pub noise_dbfs: f64,
    /// The most probable number of neighbors, heard yet or not.
    pub estimated_neighbors: u32,
}

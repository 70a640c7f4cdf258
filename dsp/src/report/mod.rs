//! The receiver's output: detections and channel estimates, one report per block.

pub(crate) mod channel;

use std::ops::Range;

use self::channel::{Channel, Channels};
use crate::residual::Occupancy;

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
    /// Its mean power, against a full scale of one.
    pub power_dbfs: f64,
    /// Whether the input reached the converter's rails while it lasted. Its power and SNR then read low.
    pub is_clipped: bool,
    /// The word of its payload, if it has one whose checksum holds. The matched-filter detector reads no payloads.
    pub payload: Option<u64>,
    /// The posterior probability that the burst is real, given the tracks and all that overlaps it.
    pub probability: f64,
    /// Minus the natural log of the expected number of false alarms at least this strong, per slot of noise.
    ///
    /// A burst that arrives where its node's track predicts one has a higher significance. The figure is valid
    /// even if the track is false, so unlike `probability` it can be added up as evidence.
    pub significance: f64,
    /// The sender of the strongest burst that overlaps this one, if that is the stronger of the two.
    ///
    /// That burst may be in another report, or in none if a gap cut it short.
    pub overpowered_by: Option<u32>,
}

impl Detection {
    /// A certain detection with no measurements, for a model that stands in for the receiver.
    #[doc(hidden)]
    pub fn modelled(node: u32, time_s: f64) -> Self {
        Self {
            node,
            slot: 0,
            time_s,
            delay_chips: 0.0,
            cfo_hz: 0.0,
            snr_db: 0.0,
            power_dbfs: 0.0,
            is_clipped: false,
            payload: None,
            probability: 1.0,
            significance: 0.0,
            overpowered_by: None,
        }
    }
}

/// A link so faint that only its strongest bursts are detected. It is measured over all of its slots in the
/// last 20 s of listening, or 2000 slots if that is longer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FaintLink {
    /// The sender's id.
    pub node: u32,
    /// The mean SNR of all the bursts that it sent.
    pub snr_db: f64,
    /// The share of them that was detected.
    pub delivery_ratio: f64,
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
    /// Whether every sample was the same, as from a dead radio. Then nobody could have been heard.
    pub is_blank: bool,
    /// How much of the channel other signals occupied. The matched-filter detector does not measure it.
    pub occupancy: Option<Occupancy>,
    /// The links whose SNR the detections alone would overstate, among nodes that keep to their slots.
    pub faint_links: Vec<FaintLink>,
    pub(crate) channels: Channels,
    pub(crate) residue: Residue,
}

/// What a block's detections leave unexplained.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Residue {
    /// The shares of the block's time in which the residual is: loud and possibly beacons; strong and partly in
    /// the channel; strong enough to block the channel.
    pub loud_share: f64,
    pub strong_share: f64,
    pub hidden_share: f64,
    /// The share of the time in which a signal repeats at the code period, but no burst was found.
    pub unheard_share: f64,
    /// The share of the samples on the ADC's rails, and the share of the time spanned by runs of clipping.
    pub clipped_share: f64,
    pub clipping_share: f64,
    /// The energy of its detections and of all else above the noise, in the input's units.
    pub detected_energy: f64,
    pub missed_energy: f64,
}

impl Report {
    /// The channel of each node in `detections`, as learnt so far. The matched-filter detector learns none.
    pub fn channels(&self) -> impl Iterator<Item = Channel<'_>> {
        self.channels.iter()
    }
}

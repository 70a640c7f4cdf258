//! What the daemon reports as it happens. The names here are those of the JSON output.

use rollcall_dsp::Detection;
use rollcall_protocol::{Address, DownReason};
use serde::{Deserialize, Serialize};

use super::label::Label;
use super::occupancy::Occupancy;
use super::row::{NeighborRow, Sender};

/// A stretch of the stream that was lost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub time_s: f64,
    pub duration_s: f64,
    pub cause: Label,
}

/// Why the receiver hears nobody, or leaves strong signals unexplained.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Diagnosis {
    pub time_s: f64,
    pub cause: Label,
    /// For people. It names the setting to change.
    pub message: Label,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset_hz: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ratio: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share: Option<f64>,
}

impl Diagnosis {
    pub const CAUSES: [&str; 8] = [
        "off_frequency",
        "wrong_rate",
        "wrong_profile",
        "clipping",
        "low_level",
        "interference",
        "narrow_filter",
        "no_signal",
    ];
}

/// When a neighbor was first heard in a round, from that round's start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Discovered {
    pub node: u32,
    pub after_s: f64,
    /// 1 for a burst in the round's first slot.
    pub slots: u64,
}

impl Discovered {
    pub fn new(node: u32, after_s: f64, slot_s: f64) -> Self {
        /// A burst at the very start of a shared slot may be measured a little before it.
        const EARLY_SLOTS: f64 = 1e-3;
        let slots = (after_s / slot_s + EARLY_SLOTS) as u64 + 1;
        Self {
            node,
            after_s,
            slots,
        }
    }
}

/// The fields with defaults are those that an older daemon does not give.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event {
    Detection {
        node: u32,
        slot: u64,
        time_s: f64,
        delay_chips: f64,
        cfo_hz: f64,
        snr_db: f64,
        probability: f64,
        rx_power_dbfs: Option<f64>,
        #[serde(default)]
        clipped: bool,
    },
    NeighborUp {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        snr_db: f64,
        cfo_hz: f64,
    },
    NeighborDown {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        last_heard_s: f64,
        #[serde(default = "expired")]
        reason: Label,
    },
    /// A neighbor has another code, or has only now proved its address or the key.
    NeighborChange {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        previous_node: u32,
    },
    /// We have picked a code.
    CodeChange {
        node: u32,
        time_s: f64,
        previous_node: Option<u32>,
    },
    IdConflict {
        node: u32,
        time_s: f64,
    },
    LinkReport {
        time_s: f64,
        #[serde(flatten)]
        row: NeighborRow,
    },
    /// Events from this one on are of another frequency.
    Retune {
        time_s: f64,
        previous_frequency_hz: Option<f64>,
        /// A record has this as its `frequency_hz`.
        #[serde(skip_serializing, rename = "frequency_hz")]
        to_hz: Option<f64>,
    },
    LinkChange {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        link: Label,
        previous: Label,
        reverse_snr_db: Option<f64>,
    },
    SnrChange {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        snr_db: f64,
        previous_snr_db: f64,
    },
    RoundStart {
        time_s: f64,
        reason: Label,
        #[serde(default)]
        round: u64,
        #[serde(default)]
        fresh: bool,
    },
    RoundEnd {
        time_s: f64,
        reason: Label,
        /// The `reason` of the round that began before this one had ended.
        cut_short_by: Option<Label>,
        slots: u64,
        neighbors: usize,
        table: Vec<NeighborRow>,
        #[serde(default)]
        round: u64,
        #[serde(default)]
        p_transmit: f64,
        #[serde(default)]
        slot_s: f64,
        #[serde(default)]
        discoveries: Vec<Discovered>,
    },
    DuplicateId {
        node: u32,
        time_s: f64,
        snr_db: f64,
        cfo_hz: f64,
    },
    Gap(Gap),
    Diagnosis(Diagnosis),
    DiagnosisCleared {
        time_s: f64,
        cause: Label,
    },
    Summary {
        #[serde(default)]
        time_s: f64,
        neighbors: Vec<u32>,
        address: Option<Address>,
        #[serde(default)]
        addresses: Vec<Address>,
        samples: u64,
        shed_samples: u64,
        detections: u64,
        occupancy: Option<Occupancy>,
        /// For people. Empty when the round's table has only just been shown.
        #[serde(skip)]
        table: Vec<NeighborRow>,
    },
}

fn expired() -> Label {
    DownReason::Expired.as_str().into()
}

impl From<&Detection> for Event {
    fn from(detection: &Detection) -> Self {
        Self::Detection {
            node: detection.node,
            slot: detection.slot,
            time_s: detection.time_s,
            delay_chips: detection.delay_chips,
            cfo_hz: detection.cfo_hz,
            snr_db: detection.snr_db,
            probability: detection.probability,
            rx_power_dbfs: Some(detection.power_dbfs),
            clipped: detection.is_clipped,
        }
    }
}

impl Event {
    pub fn time_s(&self) -> f64 {
        match *self {
            Self::Detection { time_s, .. }
            | Self::NeighborUp { time_s, .. }
            | Self::NeighborDown { time_s, .. }
            | Self::NeighborChange { time_s, .. }
            | Self::CodeChange { time_s, .. }
            | Self::IdConflict { time_s, .. }
            | Self::LinkReport { time_s, .. }
            | Self::Retune { time_s, .. }
            | Self::LinkChange { time_s, .. }
            | Self::SnrChange { time_s, .. }
            | Self::RoundStart { time_s, .. }
            | Self::RoundEnd { time_s, .. }
            | Self::DuplicateId { time_s, .. }
            | Self::Gap(Gap { time_s, .. })
            | Self::Diagnosis(Diagnosis { time_s, .. })
            | Self::DiagnosisCleared { time_s, .. }
            | Self::Summary { time_s, .. } => time_s,
        }
    }
}

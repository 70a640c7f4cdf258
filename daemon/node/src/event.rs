//! What the daemon reports as it happens. The names here are those of the JSON output.
//!
//! `scripts/reference.py` copies the comments on events and their fields into the manual.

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
    /// `overflow` (the source reported a loss), `loss` (its timestamps or the host's clock showed one), `downtime` (the
    /// radio was reopened), `overload` (the receiver shed samples), `invalid` (damaged samples), `sleep`, `reload` or
    /// `retune`.
    pub cause: Label,
}

/// Why the receiver hears nobody, or leaves strong signals unexplained.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Diagnosis {
    pub time_s: f64,
    /// `off_frequency`, `wrong_rate`, `wrong_profile`, `clipping`, `low_level`, `interference`, `narrow_filter` or
    /// `no_signal`.
    pub cause: Label,
    /// For people. It names the setting to change.
    pub message: Label,
    /// Only for `off_frequency`: the middle of the beacons, from the channel's assumed centre.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset_hz: Option<f64>,
    /// Only for `wrong_rate`: the rate seen over the rate set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ratio: Option<f64>,
    /// Only for `clipping`, of the samples, and `interference`, of the time.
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
    /// One burst, however many echoes it has.
    Detection {
        node: u32,
        /// The slot of ours in which it starts.
        slot: u64,
        /// The start of its first chip.
        time_s: f64,
        /// How far into that slot it starts.
        delay_chips: f64,
        cfo_hz: f64,
        snr_db: f64,
        /// The detector's estimate that the burst is real.
        probability: f64,
        rx_power_dbfs: Option<f64>,
        /// Whether the receiver clipped while it lasted.
        #[serde(default)]
        clipped: bool,
    },
    /// A node entered the table. One that is restored at startup gets no such event.
    NeighborUp {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        snr_db: f64,
        cfo_hz: f64,
    },
    /// A node left the table.
    NeighborDown {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        last_heard_s: f64,
        /// `expired` (it went unheard), `replaced` (another node took its code), `fresh_round`, `reload` or `retune`.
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
    /// We hear two senders with one id.
    IdConflict { node: u32, time_s: f64 },
    /// One for each row of the table, every `report_interval_s`.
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
    /// A row's `link` has changed.
    LinkChange {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        link: Label,
        previous: Label,
        reverse_snr_db: Option<f64>,
    },
    /// A row's SNR has moved by `snr_change_db` since it settled, or since the last such event.
    SnrChange {
        node: u32,
        #[serde(flatten)]
        sender: Sender,
        time_s: f64,
        snr_db: f64,
        previous_snr_db: f64,
    },
    /// A round of discovery began.
    RoundStart {
        time_s: f64,
        /// `startup`, `newcomer`, `timer`, `request`, `code_change` or `reload`.
        reason: Label,
        /// Its number, from 1 in each run.
        #[serde(default)]
        round: u64,
        /// Whether it began with no table and no tracks.
        #[serde(default)]
        fresh: bool,
    },
    /// A round ended.
    RoundEnd {
        time_s: f64,
        /// `quiet` (early termination), `target` or `limit`.
        reason: Label,
        /// The `reason` of the round that began before this one had ended.
        cut_short_by: Option<Label>,
        /// Its length, listened to or sent in.
        slots: u64,
        /// The size of the table.
        neighbors: usize,
        /// Its rows.
        table: Vec<NeighborRow>,
        #[serde(default)]
        round: u64,
        #[serde(default)]
        p_transmit: f64,
        #[serde(default)]
        slot_s: f64,
        /// For each neighbor heard in the round: `node`, and the `after_s` and `slots` (from 1) until it was first
        /// heard.
        #[serde(default)]
        discoveries: Vec<Discovered>,
    },
    /// Another node sends with our id.
    DuplicateId {
        node: u32,
        time_s: f64,
        snr_db: f64,
        cfo_hz: f64,
    },
    /// A stretch went unheard. It is reported once it is over. Our own bursts make none.
    Gap(Gap),
    /// The receiver has found why it cannot hear, or the figure has changed much.
    Diagnosis(Diagnosis),
    /// That cause is gone, or a reload has restarted the receiver.
    DiagnosisCleared { time_s: f64, cause: Label },
    /// The last event of a run.
    Summary {
        #[serde(default)]
        time_s: f64,
        /// The ids in the table.
        neighbors: Vec<u32>,
        /// Our own.
        address: Option<Address>,
        /// Those in the table.
        #[serde(default)]
        addresses: Vec<Address>,
        samples: u64,
        shed_samples: u64,
        detections: u64,
        /// As in the status, but since the receiver last started.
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

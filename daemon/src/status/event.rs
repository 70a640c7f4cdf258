//! What the daemon reports as it happens. The names here are those of the JSON output.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use rollcall_dsp::Detection;
use rollcall_protocol as protocol;
use serde::{Deserialize, Serialize};

use crate::process::failure::printable;
use crate::status::snapshot::NeighborRow;

/// One of a few fixed words, such as a gap's cause. A client may read any text in its place.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct Label(Cow<'static, str>);

impl Label {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Display for Label {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl From<&'static str> for Label {
    fn from(word: &'static str) -> Self {
        Self(word.into())
    }
}

impl From<String> for Label {
    fn from(text: String) -> Self {
        Self(printable(&text).into())
    }
}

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
    pub const CAUSES: [&str; 7] = [
        "off_frequency",
        "wrong_rate",
        "wrong_profile",
        "clipping",
        "low_level",
        "interference",
        "no_signal",
    ];
}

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
    },
    NeighborUp {
        node: u32,
        time_s: f64,
        snr_db: f64,
        cfo_hz: f64,
    },
    NeighborDown {
        node: u32,
        time_s: f64,
        last_heard_s: f64,
    },
    RoundStart {
        time_s: f64,
        reason: Label,
    },
    RoundEnd {
        time_s: f64,
        reason: Label,
        slots: u64,
        neighbors: usize,
        table: Vec<NeighborRow>,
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
        neighbors: Vec<u32>,
        samples: u64,
        shed_samples: u64,
        detections: u64,
        /// For people. Empty when the round's table has only just been shown.
        #[serde(skip)]
        table: Vec<NeighborRow>,
    },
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
        }
    }
}

impl Event {
    /// The report of a protocol event, if it is one that users see.
    pub fn from_protocol(event: &protocol::Event) -> Option<Self> {
        let time_s = event.time().as_secs_f64();
        Some(match event {
            protocol::Event::NeighborUp { neighbor, .. } => Self::NeighborUp {
                node: neighbor.node,
                time_s,
                snr_db: neighbor.snr_db,
                cfo_hz: neighbor.cfo_hz,
            },
            protocol::Event::NeighborDown { neighbor, .. } => Self::NeighborDown {
                node: neighbor.node,
                time_s,
                last_heard_s: neighbor.last_heard_s,
            },
            protocol::Event::RoundStart { reason, .. } => Self::RoundStart {
                time_s,
                reason: reason.as_str().into(),
            },
            protocol::Event::RoundEnd {
                reason,
                slots,
                neighbors,
                ..
            } => Self::RoundEnd {
                time_s,
                reason: reason.as_str().into(),
                slots: *slots,
                neighbors: neighbors.len(),
                table: neighbors.iter().map(NeighborRow::from).collect(),
            },
            protocol::Event::DuplicateId { burst, .. } => Self::DuplicateId {
                node: burst.node,
                time_s,
                snr_db: burst.snr_db,
                cfo_hz: burst.cfo_hz,
            },
            _ => return None,
        })
    }
}

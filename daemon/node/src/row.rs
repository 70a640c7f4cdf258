//! One neighbor as users see it.

use std::fmt;
use std::time::Duration;

use rollcall_protocol::{Address, Link, Neighbor};
use serde::{Deserialize, Serialize};

use super::label::Label;

/// Who a neighbor is, whatever its id.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sender {
    /// Such as `1a:2b:3c:4d`. It stays when the id changes.
    pub address: Option<Address>,
    /// What `[network] names` calls that address.
    pub name: Option<Label>,
    /// Whether it has proved the key.
    pub verified: bool,
}

impl From<&Neighbor> for Sender {
    fn from(neighbor: &Neighbor) -> Self {
        Self {
            address: neighbor.address,
            name: None,
            verified: neighbor.is_verified,
        }
    }
}

impl Sender {
    /// What people call it, if it has more than an id.
    pub fn title(&self) -> Option<String> {
        (self.name.as_ref().map(Label::to_string)).or(self.address.map(String::from))
    }
}

/// What a sender is known by across daemons: its address, since codes change and are used again, or else its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub enum Known {
    Id(u32),
    Address(Address),
}

impl Known {
    pub fn of(row: &NeighborRow) -> Self {
        row.sender.address.map_or(Self::Id(row.node), Self::Address)
    }
}

impl fmt::Display for Known {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Id(id) => id.fmt(formatter),
            Self::Address(address) => address.fmt(formatter),
        }
    }
}

impl TryFrom<String> for Known {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let address = text.parse().map(Self::Address).ok();
        (address.or(text.parse().map(Self::Id).ok())).ok_or("give an id or an address")
    }
}

/// Times are stream time. An older daemon gives none of the fields from `link` on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NeighborRow {
    pub node: u32,
    #[serde(flatten)]
    pub sender: Sender,
    /// Negative, as `last_heard_s` may be, if an earlier run heard it.
    pub first_heard_s: f64,
    pub last_heard_s: f64,
    pub bursts: u64,
    /// Averaged as a power.
    pub snr_db: f64,
    /// The carrier offset of its last burst.
    pub cfo_hz: f64,
    /// How far into our slot that burst started.
    pub delay_chips: f64,
    /// The mean `probability` of its recent bursts.
    pub confidence: f64,
    /// It comes from the saved table, and has not been heard since.
    pub restored: bool,
    /// `two-way` if it acknowledges us, `one-way` if it does not hear us, or `unknown`.
    #[serde(default = "unknown")]
    pub link: Label,
    /// How well it says that it hears us, in whole decibels from 0 to 63.
    pub reverse_snr_db: Option<f64>,
    /// The share of its bursts that we heard, of those sent while we listened. It needs acknowledgements or a faint
    /// link.
    pub delivery_ratio: Option<f64>,
    /// The expected transmissions: 1 over the product of both directions' delivery ratios. The reverse one is estimated
    /// from `reverse_snr_db`.
    pub etx: Option<f64>,
    /// The ids that it says it hears, once it has told of all ids within `ttl_s`.
    pub hears: Option<Vec<u32>>,
    /// Its bursts' mean power against full scale.
    pub rx_power_dbfs: Option<f64>,
    /// The same at the antenna. Like `path_loss_db`, it needs `[links]`.
    pub rx_power_dbm: Option<f64>,
    pub path_loss_db: Option<f64>,
    /// The RMS delay spread of its channel.
    pub delay_spread_s: Option<f64>,
    /// The receiver clipped during a recent burst, so the SNR and the powers read low.
    #[serde(default)]
    pub clipped: bool,
    /// How much of its TTL has gone.
    #[serde(skip)]
    pub unheard: Duration,
}

fn unknown() -> Label {
    Link::Unknown.as_str().into()
}

impl From<&Neighbor> for NeighborRow {
    fn from(neighbor: &Neighbor) -> Self {
        Self {
            node: neighbor.node,
            sender: neighbor.into(),
            first_heard_s: neighbor.first_heard_s,
            last_heard_s: neighbor.last_heard_s,
            bursts: neighbor.bursts,
            snr_db: neighbor.snr_db,
            cfo_hz: neighbor.cfo_hz,
            delay_chips: neighbor.delay_chips,
            confidence: neighbor.confidence,
            restored: neighbor.restored,
            link: neighbor.link.as_str().into(),
            reverse_snr_db: neighbor.reverse_snr_db,
            delivery_ratio: neighbor.delivery_ratio,
            etx: None,
            hears: None,
            rx_power_dbfs: neighbor.power_dbfs,
            rx_power_dbm: None,
            path_loss_db: None,
            delay_spread_s: None,
            clipped: neighbor.is_clipped,
            unheard: neighbor.unheard,
        }
    }
}

impl NeighborRow {
    pub fn is(&self, link: Link) -> bool {
        self.link.as_str() == link.as_str()
    }
}

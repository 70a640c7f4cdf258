//! The settings that every node of a network shares.

use serde::{Deserialize, Serialize};

use super::payload::PayloadFormat;
use super::shape::ChipShape;
use super::signatures::Signatures;

/// The family that signatures are drawn from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CodeFamily {
    /// Gold codes, of degree 5, 6, 7, 9, 10 or 11.
    Gold,
    /// The small Kasami set, of degree 4, 6, 8 or 10.
    Kasami,
    /// Shifts of one maximal-length sequence, of degree 4 to 11. They need aligned chips.
    MSequence,
    /// The GPS C/A codes of PRN 1 to 32. Their degree is always 10.
    GpsCa,
    /// The profile's own `signatures`.
    Custom,
}

/// How the chips modulate the carrier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Modulation {
    /// Each chip scales one pulse.
    #[default]
    Psk,
    /// Each bit shifts the frequency, as commodity radio chips do. `pulse` and `rolloff` do not apply.
    Gfsk,
}

/// The shape of one chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Pulse {
    /// Root raised cosine, with the profile's `rolloff`.
    Rrc,
    /// An unfiltered rectangle.
    Rect,
}

/// Whether nodes agree on where slots begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Timing {
    /// Every node keeps its own slots, so a burst may start at any time.
    Free,
    /// A burst starts 0 to `guard_chips` after a boundary that all nodes know.
    Shared,
}

/// The air interface of one network. Every constructor that takes one validates it.
///
/// ```
/// let mut profile = rollcall_dsp::Profile::default();
/// assert_eq!((profile.period_chips(), profile.slot_s()), (127, 0.005));
///
/// // More ids need a longer code.
/// profile.nodes = 200;
/// assert_eq!(profile.validate().unwrap_err().key, "nodes");
/// profile.degree = 9;
/// assert!(profile.validate().is_ok());
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Profile {
    /// The family of the signatures.
    pub code: CodeFamily,
    /// Register length n: a period has 2^n - 1 chips. `gps-ca` and `custom` ignore it.
    pub degree: u32,
    /// The codebook holds ids 1 to `nodes`.
    pub nodes: u32,
    /// Chips a second.
    pub chip_rate: f64,
    /// The shape of one chip.
    pub pulse: Pulse,
    /// Excess bandwidth of [`Pulse::Rrc`], 0 to 1.
    pub rolloff: f64,
    /// Periods in a burst, 1 to 256.
    pub repeats: u32,
    /// Slot length: at least a burst and the guard.
    pub slot_chips: u32,
    /// Whether nodes share their slot boundaries.
    pub timing: Timing,
    /// How late in its slot a burst may start, with [`Timing::Shared`].
    pub guard_chips: u32,
    /// The largest carrier frequency offset (CFO) between a transmitter and the receiver.
    pub max_cfo_hz: f64,
    // The keys below are omitted at their defaults, so that a profile without them keeps its stored form.
    /// How the chips modulate the carrier.
    #[serde(skip_serializing_if = "is_psk")]
    pub modulation: Modulation,
    /// h of [`Modulation::Gfsk`], 0.25 to 1. The deviation is h times half the chip rate.
    #[serde(skip_serializing_if = "is_half")]
    pub modulation_index: f64,
    /// The bandwidth-time product of that modulation's Gaussian filter: 0.2 to 10, or 0 for no filter.
    #[serde(skip_serializing_if = "is_half")]
    pub bt: f64,
    /// The signatures of [`CodeFamily::Custom`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signatures: Option<Signatures>,
    /// Whether a payload may follow each beacon, in which nodes tell whom they hear.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub acknowledge: bool,
    /// Whether that payload is of version 2, which is longer, and carries addresses and proofs of a key.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub addresses: bool,
}

fn is_psk(modulation: &Modulation) -> bool {
    *modulation == Modulation::Psk
}

fn is_half(value: &f64) -> bool {
    *value == 0.5
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            code: CodeFamily::Gold,
            degree: 7,
            nodes: 32,
            chip_rate: 500e3,
            pulse: Pulse::Rrc,
            rolloff: 0.35,
            repeats: 4,
            slot_chips: 2500,
            timing: Timing::Free,
            guard_chips: 0,
            max_cfo_hz: 20e3,
            modulation: Modulation::Psk,
            modulation_index: 0.5,
            bt: 0.5,
            signatures: None,
            acknowledge: false,
            addresses: false,
        }
    }
}

/// A profile, or a node id, that cannot exist.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{key} = {value} is impossible: {remedy}")]
#[non_exhaustive]
pub struct ProfileError {
    /// The field at fault.
    pub key: &'static str,
    value: String,
    remedy: String,
}

pub(crate) fn require(
    holds: bool,
    key: &'static str,
    value: impl std::fmt::Debug,
    remedy: impl FnOnce() -> String,
) -> Result<(), ProfileError> {
    if holds {
        return Ok(());
    }
    Err(ProfileError {
        key,
        value: format!("{value:?}"),
        remedy: remedy(),
    })
}

fn degrees(family: CodeFamily) -> &'static [u32] {
    match family {
        CodeFamily::Gold => &[5, 6, 7, 9, 10, 11],
        CodeFamily::Kasami => &[4, 6, 8, 10],
        CodeFamily::MSequence => &[4, 5, 6, 7, 8, 9, 10, 11],
        CodeFamily::GpsCa => &[10],
        CodeFamily::Custom => &[],
    }
}

const MAX_REPEATS: u32 = 256;
/// A payload of version 2 has seven bits for an id.
const MAX_ADDRESSED_IDS: u32 = 128;

impl Profile {
    /// Checks that the profile describes a beacon that can be sent and told apart.
    pub fn validate(&self) -> Result<(), ProfileError> {
        self.validate_modulation()?;
        let degrees = degrees(self.code);
        require(
            self.code == CodeFamily::Custom || degrees.contains(&self.register_length()),
            "degree",
            self.degree,
            || format!("this code has degrees {degrees:?}"),
        )?;
        let largest = self.largest_id();
        require(
            (1..=largest).contains(&self.nodes),
            "nodes",
            self.nodes,
            || match self.code {
                CodeFamily::Custom => format!("the signatures hold 1 to {largest} ids"),
                _ => {
                    let remedy = self.degree_for_nodes().unwrap_or_default();
                    format!("this code and degree hold 1 to {largest} ids{remedy}")
                }
            },
        )?;
        require(
            (1.0..=1e9).contains(&self.chip_rate),
            "chip_rate",
            self.chip_rate,
            || "use 1 to 1e9 chips a second".into(),
        )?;
        require(
            (0.0..=1.0).contains(&self.rolloff),
            "rolloff",
            self.rolloff,
            || "use 0 to 1".into(),
        )?;
        require(
            (1..=MAX_REPEATS).contains(&self.repeats),
            "repeats",
            self.repeats,
            || format!("use 1 to {MAX_REPEATS}"),
        )?;
        let widest = 2.0 * self.chip_rate;
        require(
            (0.0..=widest).contains(&self.max_cfo_hz),
            "max_cfo_hz",
            self.max_cfo_hz,
            || format!("use 0 to {widest} (twice chip_rate), or raise chip_rate"),
        )?;
        self.validate_payload()?;
        self.validate_timing()
    }

    fn validate_payload(&self) -> Result<(), ProfileError> {
        require(
            self.acknowledge || !self.addresses,
            "addresses",
            true,
            || "they go in the payload, so set acknowledge = true".into(),
        )?;
        require(
            !self.addresses || self.nodes <= MAX_ADDRESSED_IDS,
            "nodes",
            self.nodes,
            || {
                format!(
                    "with addresses use at most {MAX_ADDRESSED_IDS}; nodes that are far apart can share a code"
                )
            },
        )?;
        let obstacle = match self.code {
            CodeFamily::MSequence => {
                Some("a shifted m-sequence is another id, so use code = \"gold\"")
            }
            CodeFamily::Custom => {
                Some("shifts of custom signatures may be alike, so use a built-in code")
            }
            _ if self.repeats == 1 => {
                Some("a beacon of one period looks like its payload, so set repeats to 2 or more")
            }
            _ => None,
        };
        require(
            !self.acknowledge || obstacle.is_none(),
            "acknowledge",
            true,
            || {
                format!(
                    "the payload shifts the signature, and {}",
                    obstacle.unwrap_or_default()
                )
            },
        )
    }

    fn validate_modulation(&self) -> Result<(), ProfileError> {
        let is_custom = self.code == CodeFamily::Custom;
        match &self.signatures {
            None => require(!is_custom, "code", "custom", || {
                "it needs signatures, so name their file".into()
            })?,
            Some(signatures) => {
                require(is_custom, "signatures", signatures, || {
                    "only code = \"custom\" uses them".into()
                })?;
                require(
                    self.modulation == Modulation::Psk || signatures.are_binary(),
                    "modulation",
                    "gfsk",
                    || "it sends bits, so give signatures of 0 and 1, or use \"psk\"".into(),
                )?;
            }
        }
        let index = self.modulation_index;
        require(
            (0.25..=1.0).contains(&index),
            "modulation_index",
            index,
            || "use 0.25 to 1".into(),
        )?;
        require(
            self.bt == 0.0 || (0.2..=10.0).contains(&self.bt),
            "bt",
            self.bt,
            || "use 0.2 to 10, or 0 for no filter".into(),
        )
    }

    fn validate_timing(&self) -> Result<(), ProfileError> {
        let shared = self.timing == Timing::Shared;
        if self.code == CodeFamily::MSequence {
            let remedy = || {
                "one chip of delay turns an m-sequence id into the next, \
                 so set timing = \"shared\" and guard_chips = 0"
                    .into()
            };
            require(shared, "timing", "free", remedy)?;
            require(
                self.guard_chips == 0,
                "guard_chips",
                self.guard_chips,
                remedy,
            )?;
        }
        require(
            shared || self.guard_chips == 0,
            "guard_chips",
            self.guard_chips,
            || {
                "only shared slots have a guard, so set timing = \"shared\" or guard_chips = 0"
                    .into()
            },
        )?;
        let shortest = u64::from(self.burst_chips()) + u64::from(self.guard_chips);
        require(
            u64::from(self.slot_chips) >= shortest,
            "slot_chips",
            self.slot_chips,
            || {
                let payload = if self.acknowledge {
                    ", the payload that acknowledge adds"
                } else {
                    ""
                };
                format!(
                    "a slot must hold the burst{payload} and the guard, so use {shortest} or more"
                )
            },
        )
    }

    /// The end of the error message for too many `nodes`. It names the lowest degree that holds them.
    fn degree_for_nodes(&self) -> Option<String> {
        let higher = degrees(self.code)
            .iter()
            .filter(|&&degree| degree > self.degree);
        let mut profiles = higher.map(|&degree| Self {
            degree,
            ..self.clone()
        });
        let roomy = profiles.find(|profile| (1..=profile.largest_id()).contains(&self.nodes))?;
        let (degree, ids) = (roomy.degree, roomy.largest_id());
        let shortest = roomy.burst_chips().saturating_add(self.guard_chips);
        let slot = match shortest > self.slot_chips {
            true => format!(", with slot_chips = {shortest} or more"),
            false => String::new(),
        };
        Some(format!("; degree = {degree} holds {ids}{slot}"))
    }

    /// Checks that `node` is in the codebook.
    pub fn validate_id(&self, node: u32) -> Result<(), ProfileError> {
        require_id(node, self.nodes)
    }

    pub(crate) fn register_length(&self) -> u32 {
        match self.code {
            CodeFamily::GpsCa => 10,
            _ => self.degree.min(31),
        }
    }

    /// Chips in one period of a signature.
    pub fn period_chips(&self) -> u32 {
        match (self.code, &self.signatures) {
            (CodeFamily::Custom, Some(signatures)) => signatures.length() as u32,
            _ => (1 << self.register_length()) - 1,
        }
    }

    /// Chips in one burst, with its payload if the profile has one.
    pub fn burst_chips(&self) -> u32 {
        let payload = self
            .payload_format()
            .map_or(0, |format| format.periods() as u32);
        (self.period_chips()).saturating_mul(self.repeats.saturating_add(payload))
    }

    /// Chips in a burst's repeated periods: the whole burst, less any payload.
    pub(crate) fn beacon_chips(&self) -> u32 {
        self.period_chips().saturating_mul(self.repeats)
    }

    pub(crate) fn payload_format(&self) -> Option<PayloadFormat> {
        (self.acknowledge).then(|| PayloadFormat::new(self.register_length(), self.addresses))
    }

    /// The largest id that this code and degree, or these signatures, define, in the codebook or not.
    pub fn largest_id(&self) -> u32 {
        match self.code {
            CodeFamily::Gold | CodeFamily::MSequence => self.period_chips(),
            CodeFamily::Kasami => (1 << (self.register_length() / 2)) - 1,
            CodeFamily::GpsCa => 32,
            CodeFamily::Custom => self
                .signatures
                .as_ref()
                .map_or(0, |signatures| signatures.count() as u32),
        }
    }

    pub(crate) fn chip_shape(&self) -> ChipShape {
        match (self.modulation, self.pulse) {
            (Modulation::Gfsk, _) => ChipShape::gfsk(self.modulation_index, self.bt),
            (Modulation::Psk, Pulse::Rrc) => ChipShape::Rrc {
                rolloff: self.rolloff,
            },
            (Modulation::Psk, Pulse::Rect) => ChipShape::Rect,
        }
    }

    /// The width of a burst's spectrum: all of it with [`Pulse::Rrc`], and otherwise its main lobe.
    pub fn bandwidth_hz(&self) -> f64 {
        self.chip_rate * self.chip_shape().bandwidth()
    }

    /// The length of a burst in seconds.
    pub fn burst_s(&self) -> f64 {
        f64::from(self.burst_chips()) / self.chip_rate
    }

    /// The length of the guard in seconds.
    pub fn guard_s(&self) -> f64 {
        f64::from(self.guard_chips) / self.chip_rate
    }

    /// The length of a slot in seconds.
    pub fn slot_s(&self) -> f64 {
        f64::from(self.slot_chips) / self.chip_rate
    }

    /// How much of a slot a burst competes for: all of it where bursts start together.
    pub fn overlap_s(&self) -> f64 {
        match self.timing {
            Timing::Free => self.burst_s(),
            Timing::Shared => self.slot_s(),
        }
    }
}

pub(crate) fn require_id(node: u32, largest: u32) -> Result<(), ProfileError> {
    require((1..=largest).contains(&node), "id", node, || {
        format!("this profile has ids 1 to {largest}")
    })
}

//! The description of an interferer.

use std::fmt;
use std::ops::RangeInclusive;

use rand::Rng;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{SetupError, within};
use crate::impairments::{DUTY_CYCLES, LENGTHS_S, OVER_NOISE_DB};

/// Each line of a comb costs about as much as a spur.
const MAX_LINES: f64 = 256.0;
const MIN_RATE_HZ: f64 = 1e-3;

/// What an interferer sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum InterfererKind {
    /// Chirps across the bandwidth, each from a random start frequency, as in LoRa. Default 125 kHz and 977
    /// chirps a second, which is spreading factor 7.
    Chirp,
    /// Random bits on two frequencies, `bandwidth_hz` apart. Default 40 kHz and 38400 bit/s.
    Fsk,
    /// A carrier that random bits switch on and off. Default 4000 bit/s.
    Ook,
    /// A carrier that glides between random frequencies within the bandwidth. Default 150 kHz and 15000
    /// frequencies a second, like an FM broadcast.
    Fm,
    /// Spectral lines of equal power across the bandwidth, `rate_hz` apart. Default 500 kHz and 50 kHz.
    Comb,
    /// An unmodulated carrier.
    Tone,
    /// White Gaussian noise. Packets of a few samples are impulses.
    Noise,
}

/// A value that is drawn for each packet. It is written as a number, or as a list of the two ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Uniform(pub f64, pub f64);

/// Another user of the band, or a source of noise in it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Interferer {
    /// What it sends.
    pub kind: InterfererKind,
    /// Its power while it is on, over the noise in one sample.
    pub level_db: Uniform,
    /// How far its centre lies from the channel's. Default 0.
    #[serde(default = "centred")]
    pub offset_hz: Uniform,
    /// How long a packet lasts: at least one sample. With none, it sends one that never ends.
    pub packet_s: Option<Uniform>,
    /// The share of the time that its packets fill. Default 1.
    #[serde(default = "always")]
    pub duty_cycle: f64,
    /// The span of its frequencies. The default is its kind's.
    pub bandwidth_hz: Option<f64>,
    /// Symbols a second, or the spacing of a comb. The default is its kind's.
    pub rate_hz: Option<f64>,
    /// The peak frequency deviation from 100 Hz ripple, as a mains supply causes.
    #[serde(default)]
    pub ripple_hz: f64,
}

fn centred() -> Uniform {
    Uniform(0.0, 0.0)
}

fn always() -> f64 {
    1.0
}

impl InterfererKind {
    /// The bandwidth and the rate, where it has them.
    fn defaults_hz(self) -> (Option<f64>, Option<f64>) {
        match self {
            Self::Chirp => (Some(125e3), Some(125e3 / 128.0)),
            Self::Fsk => (Some(40e3), Some(38.4e3)),
            Self::Ook => (None, Some(4e3)),
            Self::Fm => (Some(150e3), Some(15e3)),
            Self::Comb => (Some(500e3), Some(50e3)),
            Self::Tone | Self::Noise => (None, None),
        }
    }
}

impl Interferer {
    /// One that is always on, at the channel's centre.
    pub fn new(kind: InterfererKind, level_db: f64) -> Self {
        Self {
            kind,
            level_db: Uniform(level_db, level_db),
            offset_hz: centred(),
            packet_s: None,
            duty_cycle: always(),
            bandwidth_hz: None,
            rate_hz: None,
            ripple_hz: 0.0,
        }
    }

    pub(crate) fn bandwidth_or_default_hz(&self) -> Option<f64> {
        self.bandwidth_hz.or(self.kind.defaults_hz().0)
    }

    pub(crate) fn rate_or_default_hz(&self) -> Option<f64> {
        self.rate_hz.or(self.kind.defaults_hz().1)
    }

    /// `index` is its place in the list.
    pub(crate) fn validate(&self, index: usize, sample_rate: f64) -> Result<(), SetupError> {
        let key = |field: &str| format!("interferers[{index}].{field}");
        let check = |field, value, range: RangeInclusive<f64>| within(&key(field), value, range);
        let refuse = |field, value, remedy: &str| {
            let (key, remedy) = (key(field), remedy.into());
            Err(SetupError::Value { key, value, remedy })
        };
        let edge_hz = sample_rate / 2.0;
        for (field, ends, range) in [
            ("level_db", Some(self.level_db), OVER_NOISE_DB),
            ("offset_hz", Some(self.offset_hz), -edge_hz..=edge_hz),
            ("packet_s", self.packet_s, LENGTHS_S),
        ] {
            for end in ends.into_iter().flat_map(Uniform::ends) {
                check(field, Some(end), range.clone())?;
            }
        }
        check("duty_cycle", Some(self.duty_cycle), DUTY_CYCLES)?;
        if self.duty_cycle < 1.0 && self.packet_s.is_none() {
            return refuse("duty_cycle", self.duty_cycle, "give packet_s too, or use 1");
        }
        check("ripple_hz", Some(self.ripple_hz), 0.0..=edge_hz)?;

        let (default_bandwidth_hz, default_rate_hz) = self.kind.defaults_hz();
        for (field, given, default) in [
            ("bandwidth_hz", self.bandwidth_hz, default_bandwidth_hz),
            ("rate_hz", self.rate_hz, default_rate_hz),
        ] {
            if let (Some(value), None) = (given, default) {
                return refuse(field, value, "this kind has none, so leave it out");
            }
        }
        let bandwidth_hz = self.bandwidth_or_default_hz();
        check("bandwidth_hz", bandwidth_hz, 0.0..=sample_rate)?;
        let comb_hz = bandwidth_hz.filter(|_| self.kind == InterfererKind::Comb);
        let slowest_hz = MIN_RATE_HZ.max(comb_hz.unwrap_or(0.0) / MAX_LINES);
        check(
            "rate_hz",
            self.rate_or_default_hz(),
            slowest_hz..=sample_rate,
        )
    }
}

impl Uniform {
    /// The lower first.
    pub(crate) fn ends(self) -> [f64; 2] {
        match self {
            Self(high, low) if high > low => [low, high],
            Self(low, high) => [low, high],
        }
    }

    pub(crate) fn draw(self, rng: &mut impl Rng) -> f64 {
        self.0 + (self.1 - self.0) * rng.random::<f64>()
    }
}

impl<'de> Deserialize<'de> for Uniform {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrEnds)
    }
}

struct NumberOrEnds;

impl<'de> Visitor<'de> for NumberOrEnds {
    type Value = Uniform;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number, or a list of the lowest and the highest")
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Uniform, E> {
        Ok(Uniform(value, value))
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Uniform, E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Uniform, E> {
        self.visit_f64(value as f64)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Uniform, A::Error> {
        match Vec::deserialize(SeqAccessDeserializer::new(list))?[..] {
            [low, high] => Ok(Uniform(low, high)),
            _ => Err(A::Error::custom(
                "a range has two numbers: the lowest and the highest",
            )),
        }
    }
}

//! What an open radio says that it is set to. The status serves this, so fields are only added.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

/// What the driver does not say is `None`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct InUse {
    pub hardware: Option<String>,
    pub serial: Option<String>,
    /// Samples in a second of the radio's own clock.
    pub sample_rate: f64,
    pub receive: ChainInUse,
    /// `None` unless we send.
    pub transmit: Option<ChainInUse>,
    pub clock_source: Option<String>,
    /// `None` on the internal oscillator too, which has nothing to lock to.
    pub clock_locked: Option<bool>,
    pub time_source: Option<String>,
}

/// The RX or TX chain.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ChainInUse {
    pub antenna: Option<String>,
    pub gain_db: Option<f64>,
    pub gain_range_db: Option<(f64, f64)>,
    /// The gain of each stage, by name.
    pub gains: BTreeMap<String, f64>,
    pub hardware_agc: bool,
    pub bandwidth_hz: Option<f64>,
}

impl InUse {
    /// The board, and its rate.
    pub fn board(&self) -> String {
        let serial = self.serial.as_ref().map(|text| format!("serial {text}"));
        let rate = format!("{} samples a second", self.sample_rate);
        list([self.hardware.clone(), serial, Some(rate)])
    }

    /// Its references, if it has a choice of them.
    pub fn clock(&self) -> Option<String> {
        let lock = |is_locked| if is_locked { "locked" } else { "not locked" }.into();
        let time = (self.time_source.as_ref()).map(|source| format!("time {source}"));
        let clock = list([self.clock_source.clone(), self.clock_locked.map(lock), time]);
        (!clock.is_empty()).then_some(clock)
    }
}

impl Display for InUse {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}; RX {}", self.board(), self.receive)?;
        if let Some(transmit) = &self.transmit {
            write!(f, "; TX {transmit}")?;
        }
        self.clock()
            .map_or(Ok(()), |clock| write!(f, "; clock {clock}"))
    }
}

impl ChainInUse {
    /// The gain, and the range that gives it its meaning.
    pub fn gain(&self) -> String {
        match (self.gain_db, self.gain_range_db) {
            (Some(db), Some((least, most))) => {
                let [db, least, most] = [db, least, most].map(hundredths);
                format!("{db} dB of {least} to {most}")
            }
            (Some(db), None) => format!("{} dB", hundredths(db)),
            (None, _) => "unknown".into(),
        }
    }
}

impl Display for ChainInUse {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let mut gain = format!("gain {}", self.gain());
        if self.gains.len() > 1 {
            let stage = |(name, &db)| Some(format!("{name} {}", hundredths(db)));
            gain += &format!(" ({})", list(self.gains.iter().map(stage)));
        }
        f.write_str(&list([
            self.antenna.as_ref().map(|name| format!("antenna {name}")),
            Some(gain),
            self.hardware_agc.then(|| "hardware AGC".into()),
            (self.bandwidth_hz).map(|hz| format!("bandwidth {} MHz", hz.round() / 1e6)),
        ]))
    }
}

/// Drivers compute gains in single precision.
fn hundredths(db: f64) -> f64 {
    (db * 100.0).round() / 100.0
}

fn list(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

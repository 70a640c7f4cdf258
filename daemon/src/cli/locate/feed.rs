//! Hands gateways' events to a locator.

use std::borrow::Cow;

use rollcall_locate::{Locator, Sighting};
use serde::Deserialize;

use super::places::Places;

/// What a locator needs of an event. Reading the whole of one takes three times as long.
#[derive(Deserialize)]
struct Line<'a> {
    #[serde(borrow)]
    event: Cow<'a, str>,
    #[serde(borrow)]
    receiver: Cow<'a, str>,
    unix_time_s: Option<f64>,
    time_s: Option<f64>,
    node: Option<u32>,
    snr_db: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Heard {
    gateway: usize,
    pub unix_time_s: f64,
    /// `None` for a gap.
    sighting: Option<Sighting>,
}

/// Why an event is of no use.
pub enum Unused {
    Unreadable,
    OtherKind,
    Unplaced(String),
    Undated,
}

impl Heard {
    pub fn parse(json: &str, places: &Places) -> Result<Self, Unused> {
        let line: Line = serde_json::from_str(json).or(Err(Unused::Unreadable))?;
        if !matches!(&*line.event, "detection" | "gap" | "retune") {
            return Err(Unused::OtherKind);
        }
        let gateway = places
            .gateway(&line.receiver)
            .ok_or_else(|| Unused::Unplaced(line.receiver.to_string()))?;
        let unix_time_s = line.unix_time_s.ok_or(Unused::Undated)?;
        let sighting = || {
            Some(Sighting {
                node: line.node?,
                time_s: line.time_s?,
                unix_time_s,
                snr_db: line.snr_db?,
            })
        };
        let sighting = (line.event == "detection").then(|| sighting().ok_or(Unused::Unreadable));
        Ok(Self {
            gateway,
            unix_time_s,
            sighting: sighting.transpose()?,
        })
    }

    pub fn hand_to(self, locator: &mut Locator) {
        match self.sighting {
            Some(sighting) => locator.handle_sighting(self.gateway, sighting),
            None => locator.handle_gap(self.gateway),
        }
    }
}

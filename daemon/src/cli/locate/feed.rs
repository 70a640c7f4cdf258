//! Hands gateways' events to a locator.

use std::borrow::Cow;

use rollcall_locate::{Locator, Sighting};
use serde::Deserialize;

use super::places::Places;

/// A gateway reports a lasting conflict again once in each TTL, which is 30 s by default.
const CONFLICT_S: f64 = 90.0;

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
    pub gateway: usize,
    pub unix_time_s: f64,
    pub news: News,
}

#[derive(Clone, Copy)]
pub enum News {
    Burst(Sighting),
    Gap,
    Conflict(u32),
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
        if !matches!(&*line.event, "detection" | "gap" | "retune" | "id_conflict") {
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
        let news = match &*line.event {
            "detection" => sighting().map(News::Burst),
            "id_conflict" => line.node.map(News::Conflict),
            _ => Some(News::Gap),
        };
        Ok(Self {
            gateway,
            unix_time_s,
            news: news.ok_or(Unused::Unreadable)?,
        })
    }

    pub fn hand_to(self, locator: &mut Locator) {
        match self.news {
            News::Burst(sighting) => locator.handle_sighting(self.gateway, sighting),
            News::Gap => locator.handle_gap(self.gateway),
            News::Conflict(node) => locator.handle_conflict(node, self.unix_time_s + CONFLICT_S),
        }
    }
}

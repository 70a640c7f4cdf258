//! Reads the rounds out of a log of events.

use std::collections::BTreeMap;
use std::io::{self, BufRead};

use serde::Deserialize;

use crate::cli::logs::Lines;
use crate::status::event::{Discovered, Event};

/// Rounds that start this close together are two receivers', since no daemon restarts so quickly.
const TOGETHER_S: f64 = 0.1;

pub struct Round {
    pub receiver: String,
    pub start_unix_s: Option<f64>,
    pub end_unix_s: Option<f64>,
    pub is_fresh: bool,
    pub frequency_hz: Option<f64>,
    pub p_transmit: f64,
    pub slot_s: f64,
    pub discoveries: Vec<Discovered>,
}

impl Round {
    /// Whether the two cannot be of one receiver. The same round may be in two logs.
    pub fn clashes_with(&self, other: &Self) -> bool {
        let overlap = self.start_unix_s < other.end_unix_s && other.start_unix_s < self.end_unix_s;
        overlap
            && (self.start_unix_s, &self.discoveries) != (other.start_unix_s, &other.discoveries)
    }
}

#[derive(Default)]
pub struct Log {
    /// Those that began with an empty table or with their daemon, and have ended.
    pub rounds: Vec<Round>,
    pub unreadable: u64,
    pub first_unreadable: Option<u64>,
    pub has_events: bool,
    /// A name under which two rounds began together, as only two receivers can.
    pub shared_name: Option<String>,
}

#[derive(Deserialize)]
struct Line {
    #[serde(flatten)]
    event: Event,
    receiver: String,
    unix_time_s: Option<f64>,
    frequency_hz: Option<f64>,
}

pub fn read(mut lines: Lines<impl BufRead>) -> io::Result<Log> {
    let mut log = Log::default();
    // By receiver: the number of its round, when that began, and whether afresh.
    let mut open: BTreeMap<String, (u64, Option<f64>, bool)> = BTreeMap::new();
    while let Some(json) = lines.next_json()? {
        log.has_events = log.has_events || json.contains("\"event\"");
        // Most lines are detections, and not worth parsing.
        if !json.contains("\"round_") {
            continue;
        }
        let Ok(Line {
            event,
            receiver,
            unix_time_s,
            frequency_hz,
        }) = serde_json::from_str(json)
        else {
            log.unreadable += 1;
            log.first_unreadable.get_or_insert(lines.number);
            continue;
        };
        match event {
            Event::RoundStart {
                round,
                fresh,
                reason,
                ..
            } if fresh || reason.as_str() == "startup" => {
                let earlier = open.insert(receiver.clone(), (round, unix_time_s, fresh));
                let apart_s =
                    earlier.and_then(|(_, start_s, _)| Some((unix_time_s? - start_s?).abs()));
                if apart_s.is_some_and(|apart_s| apart_s > 0.0 && apart_s < TOGETHER_S) {
                    log.shared_name = Some(receiver);
                }
            }
            Event::RoundEnd {
                round,
                p_transmit,
                slot_s,
                discoveries,
                ..
            } => {
                let start = open.remove(&receiver).filter(|&(begun, ..)| begun == round);
                log.rounds
                    .extend(start.map(|(_, start_unix_s, is_fresh)| Round {
                        receiver,
                        start_unix_s,
                        end_unix_s: unix_time_s,
                        is_fresh,
                        frequency_hz,
                        p_transmit,
                        slot_s,
                        discoveries,
                    }));
            }
            _ => {}
        }
    }
    Ok(log)
}

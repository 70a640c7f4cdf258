//! The events that wait for the broker. It is bounded, and gives up detections first.

use std::collections::VecDeque;

use serde::Serialize;

const MAX_EVENTS: usize = 1000;
/// The end of a round carries the whole table.
const MAX_BYTES: usize = 4 << 20;

pub struct Letter {
    /// The `event` field of its JSON.
    pub kind: String,
    pub json: String,
}

#[derive(Default)]
pub struct Outbox {
    letters: VecDeque<Letter>,
    bytes: usize,
}

impl Outbox {
    /// Returns how many events were dropped to make room.
    pub fn push(&mut self, event: &impl Serialize) -> u64 {
        let Ok(json) = serde_json::to_value(event) else {
            return 1;
        };
        let letter = Letter {
            kind: json["event"].as_str().unwrap_or_default().into(),
            json: json.to_string(),
        };
        self.bytes += letter.json.len();
        self.letters.push_back(letter);
        let mut dropped = 0;
        while self.letters.len() > MAX_EVENTS || self.bytes > MAX_BYTES {
            let detection = self
                .letters
                .iter()
                .position(|letter| letter.kind == "detection");
            self.remove(detection.unwrap_or(0));
            dropped += 1;
        }
        dropped
    }

    pub fn pop(&mut self) -> Option<Letter> {
        self.remove(0)
    }

    pub fn len(&self) -> usize {
        self.letters.len()
    }

    fn remove(&mut self, index: usize) -> Option<Letter> {
        let letter = self.letters.remove(index)?;
        self.bytes -= letter.json.len();
        Some(letter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::event::Event;

    fn round_start(time_s: u32, reason: &'static str) -> Event {
        Event::RoundStart {
            time_s: time_s.into(),
            reason: reason.into(),
            round: 1,
            fresh: false,
        }
    }

    #[test]
    fn detections_go_first_and_then_the_oldest() {
        let detection = Event::Detection {
            node: 1,
            slot: 0,
            time_s: 0.0,
            delay_chips: 0.0,
            cfo_hz: 0.0,
            snr_db: 0.0,
            probability: 1.0,
            rx_power_dbfs: None,
            clipped: false,
        };
        let mut outbox = Outbox::default();
        let mut dropped = 0;
        for time_s in 0..1003 {
            dropped += outbox.push(&round_start(time_s, "timer")) + outbox.push(&detection);
        }
        assert_eq!(dropped, 1006);
        for time_s in 3..1003 {
            assert!(outbox.pop().unwrap().json.contains(&format!(":{time_s}.0")));
        }
        assert_eq!((outbox.len(), outbox.bytes), (0, 0));
    }

    #[test]
    fn large_events_are_bounded_by_their_size() {
        let megabyte = round_start(0, "x".repeat(1_000_000).leak());
        let mut outbox = Outbox::default();
        let dropped: u64 = (0..6).map(|_| outbox.push(&megabyte)).sum();
        assert_eq!((outbox.len(), dropped), (4, 2));
    }
}

//! An event as it is written out: with who reports it, on which frequency, and when by the wall clock.

use std::sync::Arc;

use serde::Serialize;

use super::event::Event;

/// What events that are reported together share.
#[derive(Clone, Debug, Default)]
pub struct Stamp {
    pub receiver: Arc<str>,
    /// The Unix time of stream time zero. `None` for a recording that does not say.
    pub unix_origin_s: Option<f64>,
    /// That before the first of the events.
    pub frequency_hz: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub events: Vec<Event>,
    pub stamp: Stamp,
}

#[derive(Serialize)]
pub struct Record<'a> {
    /// Its kind.
    #[serde(flatten)]
    pub event: &'a Event,
    /// The wall-clock time of its `time_s`, or `null` for a recording that does not say when it began.
    unix_time_s: Option<f64>,
    /// Our name.
    pub receiver: &'a str,
    /// The channel that it was heard on.
    frequency_hz: Option<f64>,
}

impl Stamp {
    /// Puts it on `events`, which follow each other.
    pub fn records<'a>(&'a self, events: &'a [Event]) -> impl Iterator<Item = Record<'a>> {
        events
            .iter()
            .scan(self.frequency_hz, |frequency_hz, event| {
                if let Event::Retune { to_hz, .. } = event {
                    *frequency_hz = *to_hz;
                }
                Some(Record {
                    event,
                    unix_time_s: self.unix_origin_s.map(|origin_s| origin_s + event.time_s()),
                    receiver: &self.receiver,
                    frequency_hz: *frequency_hz,
                })
            })
    }
}

impl Batch {
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.stamp.records(&self.events)
    }
}

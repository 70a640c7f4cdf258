//! An event as it is written out: with who reports it, and when by the wall clock.

use std::sync::Arc;

use serde::Serialize;

use super::event::Event;

/// What events that are reported together share.
#[derive(Clone, Debug, Default)]
pub struct Stamp {
    pub receiver: Arc<str>,
    /// The Unix time of stream time zero. `None` for a recording that does not say.
    pub unix_origin_s: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub events: Vec<Event>,
    pub stamp: Stamp,
}

#[derive(Serialize)]
pub struct Record<'a> {
    #[serde(flatten)]
    pub event: &'a Event,
    unix_time_s: Option<f64>,
    pub receiver: &'a str,
}

impl<'a> Record<'a> {
    pub fn new(event: &'a Event, receiver: &'a str, unix_origin_s: Option<f64>) -> Self {
        Self {
            event,
            unix_time_s: unix_origin_s.map(|origin_s| origin_s + event.time_s()),
            receiver,
        }
    }
}

impl Batch {
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let Stamp {
            receiver,
            unix_origin_s,
        } = &self.stamp;
        (self.events.iter()).map(|event| Record::new(event, receiver, *unix_origin_s))
    }
}

//! What has happened lately, so that a page has something to show as soon as it is opened.
//!
//! All of it is bounded: by a count, or by a count for each entry of the neighbor table.

mod faults;
mod journal;
pub mod links;
mod raster;
mod signal;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rollcall_dsp::Profile;
use serde::Serialize;

use crate::status::event::Event;
use faults::Faults;
pub use journal::Journal;
use journal::RoundEnd;
use raster::Raster;
pub use raster::Slots;
use signal::Signal;

/// Enough for a round that finds every id of the largest codebook.
const STEPS_KEPT: usize = 4096;

/// The size of the table since the latest round started.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Curve {
    start_s: f64,
    end: Option<RoundEnd>,
    /// Each is a time, and the size from then on.
    steps: VecDeque<(f64, usize)>,
}

pub struct History {
    air: Profile,
    /// One for each entry of the table.
    signals: BTreeMap<u32, Signal>,
    raster: Raster,
    curve: Curve,
    pub journal: Journal,
    pub faults: Faults,
    pub links: links::Links,
}

impl History {
    pub fn new(air: &Profile) -> Self {
        Self {
            air: air.clone(),
            signals: BTreeMap::new(),
            raster: Raster::new(air),
            curve: Curve::default(),
            journal: Journal::default(),
            faults: Faults::default(),
            links: links::Links::default(),
        }
    }

    /// Takes one batch. Its bursts come before the entries that they cause, so they are taken last.
    pub fn handle_events(&mut self, events: &[Event]) {
        for event in events {
            self.journal.handle_event(event);
            self.follow_table(event);
        }
        let bin_s = self.bin_s();
        for event in events {
            self.raster.handle_event(event);
            if let &Event::Detection {
                node,
                time_s,
                snr_db,
                ..
            } = event
                && let Some(signal) = self.signals.get_mut(&node)
            {
                signal.add((time_s / bin_s) as u64, snr_db);
            }
        }
    }

    fn follow_table(&mut self, event: &Event) {
        match *event {
            Event::NeighborUp { node, time_s, .. } => {
                self.signals.entry(node).or_default();
                self.note_size(time_s);
            }
            Event::NeighborDown { node, time_s, .. } => {
                self.signals.remove(&node);
                self.note_size(time_s);
            }
            Event::NeighborChange {
                node,
                previous_node,
                ..
            } => {
                let signal = self.signals.remove(&previous_node);
                self.signals.insert(node, signal.unwrap_or_default());
            }
            Event::RoundStart { time_s, .. } => {
                self.curve = Curve {
                    start_s: time_s,
                    ..Curve::default()
                };
                self.note_size(time_s);
            }
            Event::RoundEnd { .. } => self.curve.end = self.journal.latest_end(),
            _ => {}
        }
    }

    /// Catches up with changes that no event reported: a restored table, a new profile, or events that were missed.
    pub fn reconcile(&mut self, air: &Profile, time_s: f64, table: &BTreeSet<u32>) {
        if *air != self.air {
            (self.air, self.raster) = (air.clone(), Raster::new(air));
            self.signals.clear();
        }
        self.signals.retain(|node, _| table.contains(node));
        for &node in table {
            self.signals.entry(node).or_default();
        }
        self.note_size(time_s);
    }

    fn note_size(&mut self, time_s: f64) {
        let (steps, size) = (&mut self.curve.steps, self.signals.len());
        match steps.back() {
            Some(&(_, last)) if last == size => {}
            Some(&(last_s, _)) => push_within(STEPS_KEPT, steps, (time_s.max(last_s), size)),
            None => steps.push_back((time_s, size)),
        }
    }

    /// The time that one value of a signal's history stands for.
    pub fn bin_s(&self) -> f64 {
        (signal::MIN_BIN_SLOTS * self.air.slot_s()).max(signal::MIN_BIN_S)
    }

    /// The SNR in each bin up to `time_s`, oldest first, and `None` where nothing was heard.
    pub fn signal_db(&self, node: u32, time_s: f64) -> Vec<Option<i16>> {
        let last_bin = (time_s / self.bin_s()) as u64;
        let signal = self.signals.get(&node);
        signal.map_or_else(Vec::new, |signal| signal.levels_db(last_bin))
    }

    pub fn slots(&self, time_s: f64) -> Slots {
        self.raster.up_to(time_s)
    }

    pub fn curve(&self) -> Curve {
        self.curve.clone()
    }
}

fn push_within<T>(limit: usize, queue: &mut VecDeque<T>, item: T) {
    if queue.len() == limit {
        queue.pop_front();
    }
    queue.push_back(item);
}

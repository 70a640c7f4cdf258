//! Scores one node's table against the links that truly lead to it.

use std::collections::BTreeMap;

use rollcall_dsp::Detection;
use rollcall_node::event::{Discovered, Event};
use rollcall_sim::shared_air::Link;

use super::Scenario;
use super::curve::Outcome;
use super::sent::SentLog;

struct Wanted {
    link: Link,
    /// The trial's slot in which it was found, from 1.
    found: Option<u64>,
}

pub(super) struct Discoveries {
    /// By the sender's id.
    wanted: Vec<Wanted>,
    unfound: usize,
    /// The id of every link, however faint, in order.
    audible: Vec<u32>,
    /// By id, when it first entered the table.
    entries_s: BTreeMap<u32, f64>,
    /// The air's time at the node's time zero, and the trial's.
    origin_s: f64,
    late_s: f64,
    slot_s: f64,
    burst_s: f64,
}

impl Discoveries {
    pub fn new(
        scenario: &Scenario,
        links: &[Link],
        length_s: f64,
        (origin_s, late_s): (f64, f64),
    ) -> Self {
        let is_wanted = |link: &&Link| {
            link.is_listed
                || scenario.testbed.field.is_some()
                || link.best_snr_db(length_s) >= scenario.sim.link_threshold_db
        };
        let mut wanted = Vec::from_iter(
            links
                .iter()
                .filter(is_wanted)
                .map(|&link| Wanted { link, found: None }),
        );
        wanted.sort_by_key(|wanted| wanted.link.node);
        let mut audible = Vec::from_iter(links.iter().map(|link| link.node));
        audible.sort_unstable();
        Self {
            unfound: wanted.len(),
            wanted,
            audible,
            entries_s: BTreeMap::new(),
            origin_s,
            late_s,
            slot_s: scenario.node.air.slot_s(),
            burst_s: scenario.node.air.burst_s(),
        }
    }

    pub fn wanted(&self) -> impl Iterator<Item = (&Link, Option<u64>)> {
        self.wanted
            .iter()
            .map(|wanted| (&wanted.link, wanted.found))
    }

    /// A link is found once its id is in the table, and a burst of that very sender has been heard.
    pub fn note(&mut self, events: &[Event], detections: &[Detection], sent: &[SentLog]) {
        for event in events {
            if let &Event::NeighborUp { node, time_s, .. } = event {
                self.entries_s.entry(node).or_insert(time_s);
            }
        }
        for heard in detections {
            if self.unfound > 0 {
                self.credit(heard, sent);
            }
        }
    }

    fn credit(&mut self, heard: &Detection, sent: &[SentLog]) {
        let first = self
            .wanted
            .partition_point(|wanted| wanted.link.node < heard.node);
        let namesakes = self.wanted[first..]
            .iter_mut()
            .take_while(|wanted| wanted.link.node == heard.node);
        for wanted in namesakes.filter(|wanted| wanted.found.is_none()) {
            let Some(&entry_s) = self.entries_s.get(&heard.node) else {
                return;
            };
            let is_shared = self.audible.iter().filter(|&&id| id == heard.node).count() > 1;
            let air_s = self.origin_s + heard.time_s;
            let mut around = sent[wanted.link.from].since(air_s - self.burst_s / 2.0);
            if !is_shared
                || around
                    .next()
                    .is_some_and(|sent| sent.time_s < air_s + self.burst_s / 2.0)
            {
                let after_s = self.late_s + entry_s.max(heard.time_s);
                wanted.found = Some(Discovered::new(heard.node, after_s, self.slot_s).slots);
                self.unfound -= 1;
            }
        }
    }

    pub fn add_to(&self, outcome: &mut Outcome) {
        outcome.links += self.wanted.len() as u64;
        outcome.receivers += u64::from(!self.wanted.is_empty());
        outcome
            .found
            .extend(self.wanted.iter().filter_map(|wanted| wanted.found));
        let phantoms = self
            .entries_s
            .keys()
            .filter(|id| self.audible.binary_search(id).is_err());
        outcome.phantoms += phantoms.count() as u64;
    }
}

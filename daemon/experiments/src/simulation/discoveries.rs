//! Scores one node's table against the links that truly lead to it.

use std::collections::BTreeMap;

use rollcall_dsp::Detection;
use rollcall_node::event::{Discovered, Event};
use rollcall_protocol::{Address, Discovery};
use rollcall_sim::shared_air::Link;

use super::curve::Outcome;
use super::sent::SentLog;
use super::{Member, Scenario};

/// What a table knows a sender by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    Id(u32),
    Address(Address),
}

impl Name {
    fn of(node: u32, address: Option<Address>) -> Self {
        address.map_or(Self::Id(node), Self::Address)
    }
}

struct Wanted {
    link: Link,
    name: Name,
    /// The trial's slot in which it was found, from 1.
    found: Option<u64>,
}

pub(super) struct Discoveries {
    /// By the sender's name.
    wanted: Vec<Wanted>,
    unfound: usize,
    /// The name of every link, however faint, in order.
    audible: Vec<Name>,
    /// When each first entered the table.
    entries_s: BTreeMap<Name, f64>,
    has_addresses: bool,
    /// The node's time zero, in the shared air's time and in the trial's.
    origin_s: f64,
    late_s: f64,
    slot_s: f64,
    burst_s: f64,
}

impl Discoveries {
    pub fn new(
        scenario: &Scenario,
        (members, links): (&[Member], &[Link]),
        length_s: f64,
        (origin_s, late_s): (f64, f64),
    ) -> Self {
        let is_wanted = |link: &&Link| {
            link.is_listed
                || scenario.testbed.field.is_some()
                || link.best_snr_db(length_s) >= scenario.sim.link_threshold_db
        };
        let has_addresses = scenario.node.network.is_some();
        let name = |link: &Link| {
            Name::of(
                link.node,
                has_addresses.then_some(members[link.from].address),
            )
        };
        let mut wanted = Vec::from_iter(links.iter().filter(is_wanted).map(|&link| Wanted {
            link,
            name: name(&link),
            found: None,
        }));
        wanted.sort_by_key(|wanted| wanted.name);
        let mut audible = Vec::from_iter(links.iter().map(name));
        audible.sort_unstable();
        Self {
            unfound: wanted.len(),
            wanted,
            audible,
            entries_s: BTreeMap::new(),
            has_addresses,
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

    /// A link is found once its address is in the table, or its id is and a burst of that very sender has been heard.
    pub fn note(&mut self, events: &[Event], detections: &[Detection], sent: &[SentLog]) {
        for event in events {
            if let Event::NeighborUp {
                node,
                sender,
                time_s,
                ..
            }
            | Event::NeighborChange {
                node,
                sender,
                time_s,
                ..
            } = event
                && sender.address.is_some() == self.has_addresses
            {
                self.enter(Name::of(*node, sender.address), *time_s);
            }
        }
        for heard in detections {
            if self.unfound > 0 && !self.has_addresses {
                self.credit(heard, sent);
            }
        }
    }

    fn enter(&mut self, name: Name, time_s: f64) {
        self.entries_s.entry(name).or_insert(time_s);
        if self.has_addresses
            && let Ok(index) = self
                .wanted
                .binary_search_by_key(&name, |wanted| wanted.name)
        {
            let slots = Discovered::new(0, self.late_s + time_s, self.slot_s).slots;
            self.wanted[index].found.get_or_insert(slots);
        }
    }

    fn credit(&mut self, heard: &Detection, sent: &[SentLog]) {
        let name = Name::Id(heard.node);
        let first = self.wanted.partition_point(|wanted| wanted.name < name);
        let namesakes = self.wanted[first..]
            .iter_mut()
            .take_while(|wanted| wanted.name == name);
        for wanted in namesakes.filter(|wanted| wanted.found.is_none()) {
            let Some(&entry_s) = self.entries_s.get(&name) else {
                return;
            };
            let is_shared = self.audible.iter().filter(|&&other| other == name).count() > 1;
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

    pub fn add_to(&self, outcome: &mut Outcome, node: &Discovery) {
        let table = Vec::from_iter(node.neighbors().map(|row| Name::of(row.node, row.address)));
        let is_whole = self
            .wanted
            .iter()
            .all(|wanted| table.contains(&wanted.name));
        outcome.whole_tables += u64::from(is_whole && !self.wanted.is_empty());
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

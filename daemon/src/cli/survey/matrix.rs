//! The daemons' tables as one matrix: a row for each receiver, and a column for each sender.

use std::collections::{BTreeMap, BTreeSet};

use rollcall_node::tuning::Visit;
use rollcall_protocol::{Address, Link};

use crate::process::failure::printable;
use crate::services::http::status::Table;
use crate::status::row::{Known, NeighborRow};

/// A column of the matrix.
pub struct Sender {
    pub known: Known,
    /// Its latest id, as far as any daemon knows.
    pub node: u32,
    /// With an address, the user's name for that, or else its daemon's own.
    pub name: Option<String>,
}

impl Sender {
    pub fn title(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.known.to_string())
    }
}

/// One table of one daemon.
#[derive(Clone)]
pub struct Receiver {
    pub url: String,
    /// Its own name, or else its address.
    pub name: String,
    /// Or why there is none.
    pub table: Result<Table, String>,
}

impl Receiver {
    pub fn new(url: String, table: Result<Table, String>) -> Self {
        let table = table.and_then(|table| {
            table
                .validate()
                .map(|()| table)
                .map_err(|error| error.to_string())
        });
        let name = table
            .as_ref()
            .ok()
            .and_then(|table| table.receiver.as_deref());
        Self {
            name: printable(name.unwrap_or(&url)),
            url,
            table,
        }
    }

    pub fn node(&self) -> Option<u32> {
        self.table.as_ref().ok()?.node
    }

    pub fn address(&self) -> Option<Address> {
        self.table.as_ref().ok()?.address
    }

    /// `None` if it has no id.
    pub fn known(&self) -> Option<Known> {
        self.node()
            .map(|id| self.address().map_or(Known::Id(id), Known::Address))
    }

    pub fn frequency_hz(&self) -> Option<f64> {
        self.table.as_ref().ok()?.frequency_hz
    }

    /// One for each frequency that the daemon has a table of.
    fn by_frequency(mut self) -> Vec<Self> {
        let visits =
            (self.table.as_mut().ok()).map(|table| std::mem::take(&mut table.other_frequencies));
        let of_visit = |visit: Visit| {
            let mut other = self.clone();
            if let Ok(table) = &mut other.table {
                (table.frequency_hz, table.neighbors) = (Some(visit.frequency_hz), visit.neighbors);
            }
            other
        };
        let others = Vec::from_iter(visits.into_iter().flatten().map(of_visit));
        [self].into_iter().chain(others).collect()
    }

    pub fn rows(&self) -> &[NeighborRow] {
        self.table.as_ref().map_or(&[], |table| &table.neighbors)
    }

    pub fn row(&self, sender: &Sender) -> Option<&NeighborRow> {
        self.rows()
            .iter()
            .find(|row| Known::of(row) == sender.known)
    }

    /// Its name, with its id if that is another.
    pub fn label(&self) -> String {
        match self.node().filter(|id| id.to_string() != self.name) {
            Some(id) => format!("{} ({id})", self.name),
            None => self.name.clone(),
        }
    }
}

pub struct Matrix {
    pub receivers: Vec<Receiver>,
    /// All who are heard, and all receivers that have ids, by id.
    pub senders: Vec<Sender>,
}

impl Matrix {
    pub fn new(daemons: Vec<Receiver>) -> Self {
        let receivers = Vec::from_iter(daemons.into_iter().flat_map(Receiver::by_frequency));
        let mut senders = BTreeMap::new();
        for row in receivers.iter().flat_map(Receiver::rows) {
            let known = Known::of(row);
            let sender = senders.entry(known).or_insert(Sender {
                known,
                node: row.node,
                name: None,
            });
            sender.name = sender
                .name
                .take()
                .or(row.sender.name.as_ref().map(ToString::to_string));
        }
        for receiver in &receivers {
            if let Some((known, node)) = receiver.known().zip(receiver.node()) {
                let name = senders
                    .remove(&known)
                    .and_then(|sender: Sender| sender.name);
                // Clones of one image share a host name.
                let is_unique = receivers
                    .iter()
                    .all(|other| other.name != receiver.name || other.url == receiver.url);
                let own = receiver
                    .address()
                    .filter(|_| is_unique)
                    .map(|_| receiver.name.clone());
                senders.insert(
                    known,
                    Sender {
                        known,
                        node,
                        name: name.or(own),
                    },
                );
            }
        }
        let mut senders = Vec::from_iter(senders.into_values());
        senders.sort_by_key(|sender| sender.node);
        Self { receivers, senders }
    }

    /// The first table of each daemon.
    pub fn daemons(&self) -> impl Iterator<Item = &Receiver> {
        (self.receivers.chunk_by(|a, b| a.url == b.url)).map(|tables| &tables[0])
    }

    /// A matrix for each frequency, lowest first, or none if there are not two. A daemon that names none is in all.
    pub fn by_frequency(&self) -> Vec<(f64, Self)> {
        let mut frequencies_hz =
            Vec::from_iter(self.receivers.iter().filter_map(Receiver::frequency_hz));
        frequencies_hz.sort_by(f64::total_cmp);
        frequencies_hz.dedup();
        let on = |&hertz: &f64| {
            let is_on =
                |receiver: &&Receiver| receiver.frequency_hz().is_none_or(|own| own == hertz);
            (
                hertz,
                Self::new(self.receivers.iter().filter(is_on).cloned().collect()),
            )
        };
        frequencies_hz
            .iter()
            .filter(|_| frequencies_hz.len() > 1)
            .map(on)
            .collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut ids = BTreeSet::new();
        let warn = |receiver: &Receiver| match (&receiver.table, receiver.known()) {
            (Err(reason), _) => Some(format!("the row of {} is empty: {reason}", receiver.url)),
            (_, Some(id)) if !ids.insert(id) => Some(format!(
                "{} has id {id}, as another daemon does",
                receiver.url
            )),
            _ => None,
        };
        self.daemons().filter_map(warn).collect()
    }
}

/// What follows an SNR in a table or a picture.
pub fn marks(row: &NeighborRow) -> String {
    let link = [(Link::TwoWay, "="), (Link::OneWay, ">")]
        .into_iter()
        .find(|(link, _)| row.is(*link));
    format!(
        "{}{}",
        link.map_or("", |(_, mark)| mark),
        if row.clipped { "!" } else { "" }
    )
}

pub const MARKS_KEY: &str = "SNR in dB; = two-way, > one-way, ! clipped";

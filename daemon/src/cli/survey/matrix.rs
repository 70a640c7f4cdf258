//! The daemons' tables as one matrix: a row for each receiver, and a column for each sender.

use std::collections::BTreeSet;

use rollcall_protocol::Link;

use crate::process::failure::printable;
use crate::services::http::status::Table;
use crate::status::row::NeighborRow;

pub struct Receiver {
    pub url: String,
    /// Its own name, or else its address.
    pub name: String,
    /// Or why there is none.
    pub table: Result<Table, String>,
}

impl Receiver {
    pub fn new(url: String, table: Result<Table, String>) -> Self {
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

    pub fn rows(&self) -> &[NeighborRow] {
        self.table.as_ref().map_or(&[], |table| &table.neighbors)
    }

    pub fn row(&self, sender: u32) -> Option<&NeighborRow> {
        self.rows().iter().find(|row| row.node == sender)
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
    /// All who are heard, and all receivers that have ids.
    pub senders: BTreeSet<u32>,
}

impl Matrix {
    pub fn new(receivers: Vec<Receiver>) -> Self {
        let heard = receivers
            .iter()
            .flat_map(Receiver::rows)
            .map(|row| row.node);
        let senders = heard
            .chain(receivers.iter().filter_map(Receiver::node))
            .collect();
        Self { receivers, senders }
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut ids = BTreeSet::new();
        let warn = |receiver: &Receiver| match (&receiver.table, receiver.node()) {
            (Err(reason), _) => Some(format!("the row of {} is empty: {reason}", receiver.url)),
            (_, Some(id)) if !ids.insert(id) => Some(format!(
                "{} has id {id}, as another daemon does",
                receiver.url
            )),
            _ => None,
        };
        self.receivers.iter().filter_map(warn).collect()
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

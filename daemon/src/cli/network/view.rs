//! All that the network page shows, at one moment. `network.d.ts` among the page's assets declares the same types.

use std::collections::BTreeMap;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Daemon;
use super::tracking::Tracker;
use crate::cli::client::Endpoint;
use crate::cli::survey::matrix::{Matrix, Receiver};
use crate::process::failure::Failure;
use crate::services::http::status::{Health, Table};
use crate::status::event::Diagnosis;
use crate::status::label::Label;
use crate::status::row::Known;

/// What is read of `/api/v1/status`.
#[derive(Deserialize)]
pub struct Condition {
    health: Health,
    diagnosis: Option<Diagnosis>,
}

#[derive(Default)]
pub struct Answer {
    /// The daemon's last answer, and when it came.
    last: Option<(Table, Condition, Instant)>,
    /// `None` until it has been asked.
    outcome: Option<Result<(), String>>,
}

impl Answer {
    pub fn update(&mut self, answer: anyhow::Result<(Table, Condition)>) {
        let keep = |(table, condition)| self.last = Some((table, condition, Instant::now()));
        self.outcome = Some(
            answer
                .map(keep)
                .map_err(|error| Failure::Other(error).line()),
        );
    }

    pub fn forget(&mut self) {
        self.outcome = None;
    }

    /// A silent daemon keeps its name and its id, but its links are not known.
    fn receiver(&self, daemon: &Daemon, index: usize) -> Receiver {
        let Some((table, ..)) = &self.last else {
            return Receiver {
                url: index.to_string(),
                name: daemon.name.clone(),
                table: Err(String::new()),
            };
        };
        let mut table = table.clone();
        table.receiver.get_or_insert_with(|| daemon.name.clone());
        if self.outcome != Some(Ok(())) {
            (table.neighbors, table.other_frequencies) = Default::default();
        }
        Receiver::new(index.to_string(), Ok(table))
    }

    fn state(&self) -> (&'static str, Option<String>) {
        match (&self.outcome, &self.last) {
            (Some(Err(reason)), _) => ("silent", Some(reason.clone())),
            (
                Some(_),
                Some((
                    _,
                    Condition {
                        health: Health { ok: false, reason },
                        ..
                    },
                    _,
                )),
            ) => ("stalled", reason.clone()),
            (
                Some(_),
                Some((
                    _,
                    Condition {
                        diagnosis: Some(found),
                        ..
                    },
                    _,
                )),
            ) => ("diagnosis", Some(found.message.to_string())),
            (Some(_), _) => ("live", None),
            (None, _) => ("asking", None),
        }
    }
}

#[derive(Serialize)]
pub struct View {
    version: &'static str,
    rows: Vec<Row>,
    columns: Vec<Column>,
    /// Each is a row, a column, the SNR, the link's state and its delivery. There may be tens of thousands.
    links: Vec<(usize, usize, f32, Label, Option<f32>)>,
    tracks: Vec<Track>,
    /// Why nobody is located, if places were given.
    shortfall: Option<String>,
}

/// One table of one daemon.
#[derive(Serialize)]
struct Row {
    daemon: usize,
    name: String,
    url: Option<String>,
    frequency_hz: Option<f64>,
    state: &'static str,
    message: Option<String>,
    answered_ago_s: Option<f64>,
    /// The column of the same node.
    column: Option<usize>,
    place_m: Option<[f64; 2]>,
}

#[derive(Serialize)]
struct Column {
    key: String,
    node: u32,
    name: String,
    place_m: Option<[f64; 2]>,
}

#[derive(Serialize)]
struct Track {
    node: u32,
    points_m: Vec<[f32; 2]>,
    radius_m: Option<f64>,
    /// How long its next fix is overdue.
    overdue_s: f64,
}

impl View {
    pub fn new(daemons: &[Daemon], answers: &[Answer], tracker: Option<&Tracker>) -> Self {
        let receivers = daemons
            .iter()
            .zip(answers)
            .enumerate()
            .map(|(index, (daemon, answer))| answer.receiver(daemon, index));
        let matrix = Matrix::new(receivers.collect());
        let columns = BTreeMap::from_iter(
            matrix
                .senders
                .iter()
                .enumerate()
                .map(|(index, sender)| (sender.known, index)),
        );
        let (places, flat) = (
            tracker.map(|tracker| &tracker.places),
            |place: &[f64; 3]| [place[0], place[1]],
        );
        let tables = matrix.receivers.chunk_by(|a, b| a.url == b.url).enumerate();
        let tables =
            tables.flat_map(|(index, tables)| tables.iter().map(move |table| (index, table)));
        let row = |(daemon, receiver): (usize, &Receiver)| {
            let (state, message) = answers[daemon].state();
            Row {
                daemon,
                name: receiver.name.clone(),
                url: daemons[daemon]
                    .url
                    .borrow()
                    .clone()
                    .map(|url| format!("{}/", Endpoint::Http(url))),
                frequency_hz: receiver.frequency_hz(),
                state,
                message,
                answered_ago_s: answers[daemon]
                    .last
                    .as_ref()
                    .map(|(.., at)| at.elapsed().as_secs_f64()),
                column: receiver.known().map(|known| columns[&known]),
                place_m: places.and_then(|places| places.by_name.get(&receiver.name).map(flat)),
            }
        };
        let rounded = |value: f64, scale: f64| ((value * scale).round() / scale) as f32;
        let links = matrix
            .receivers
            .iter()
            .enumerate()
            .flat_map(|(index, receiver)| receiver.rows().iter().map(move |row| (index, row)));
        let links = links.filter(|(_, row)| !row.restored).map(|(index, row)| {
            (
                index,
                columns[&Known::of(row)],
                rounded(row.snr_db, 10.0),
                row.link.clone(),
                row.delivery_ratio.map(|ratio| rounded(ratio, 100.0)),
            )
        });
        let tracks = tracker.into_iter().flat_map(|tracker| {
            tracker.tracks().map(|(&node, track)| Track {
                node,
                points_m: track
                    .fixes
                    .iter()
                    .map(|fix| [fix.x_m, fix.y_m].map(|metres| rounded(metres, 10.0)))
                    .collect(),
                radius_m: track.fixes.back().map(|fix| fix.radius_m),
                overdue_s: track
                    .fixed_at
                    .elapsed()
                    .saturating_sub(tracker.every)
                    .as_secs_f64(),
            })
        });
        Self {
            version: env!("CARGO_PKG_VERSION"),
            rows: tables.map(row).collect(),
            links: links.collect(),
            columns: Vec::from_iter(matrix.senders.iter().map(|sender| Column {
                key: sender.known.to_string(),
                node: sender.node,
                name: sender.title(),
                place_m: places.and_then(|places| places.senders.get(&sender.node).map(flat)),
            })),
            tracks: tracks.collect(),
            shortfall: tracker
                .and_then(Tracker::shortfall)
                .map(|cause| cause.to_string()),
        }
    }
}

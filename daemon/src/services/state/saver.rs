//! Saves the table when it is due, on a thread that a slow disk may hold up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rollcall_protocol::network::Memory;
use tokio::sync::oneshot;
use tokio::time::sleep;

use super::clock::{Origin, Timestamp};
use super::file::TableFile;
use crate::status::hub::Hub;
use crate::status::row::NeighborRow;
use crate::status::snapshot::DiscoveryState;

/// How often the table is looked at.
const INTERVAL: Duration = Duration::from_millis(250);
/// The least time between writes, which limits the cost of a flapping neighbor or a full disk.
const MIN_SPACING: Duration = Duration::from_secs(3);
/// Measurements change with every burst, and are not worth wearing out an SD card for.
const REFRESH: Duration = Duration::from_secs(600);

/// What is in the file, and when a write was last tried.
struct Record {
    rows: Vec<NeighborRow>,
    memory: Option<Arc<Memory>>,
    tried_at: Option<Instant>,
    has_failed: bool,
}

impl Record {
    fn is_stale(&self, state: &DiscoveryState) -> bool {
        self.has_failed || state.neighbors != self.rows || state.memory != self.memory
    }

    fn is_due(&self, state: &DiscoveryState, started: Instant, now: Instant) -> bool {
        let id = |row: &NeighborRow| (row.node, row.sender.address);
        let own = |memory: &Option<Arc<Memory>>| {
            memory.as_ref().map(|memory| (memory.epoch(), memory.code))
        };
        let is_urgent = self.has_failed
            || !state.neighbors.iter().map(id).eq(self.rows.iter().map(id))
            || own(&state.memory) != own(&self.memory);
        match is_urgent {
            true => self.tried_at.is_none_or(|at| now - at >= MIN_SPACING),
            false => self.is_stale(state) && now - self.tried_at.unwrap_or(started) >= REFRESH,
        }
    }
}

pub struct Saver {
    file: TableFile,
    hub: Hub,
    origin: Origin,
    record: Record,
}

impl Saver {
    /// `rows` are what `file` holds, as they were restored at `restored_at`.
    pub fn new(file: TableFile, hub: Hub, rows: Vec<NeighborRow>, restored_at: Timestamp) -> Self {
        Self {
            file,
            hub,
            origin: Origin::new(restored_at),
            record: Record {
                rows,
                memory: None,
                tried_at: None,
                has_failed: false,
            },
        }
    }

    /// Runs until the `last` table comes. Whatever the hub shows after that may belong to another
    /// profile, however long a write has taken.
    pub async fn run(mut self, mut last: oneshot::Receiver<DiscoveryState>) {
        let started = Instant::now();
        let last = loop {
            let state = self.hub.snapshot().discovery;
            tokio::select! {
                biased;
                last = &mut last => break last,
                () = sleep(INTERVAL) => {}
            }
            if self.record.is_due(&state, started, Instant::now()) {
                self.save(state);
            }
        };
        if let Ok(state) = last
            && self.record.is_stale(&state)
        {
            self.save(state);
        }
    }

    fn save(&mut self, state: DiscoveryState) {
        let (file, record) = (&self.file, &mut self.record);
        record.tried_at = Some(Instant::now());
        let outcome = file.save(&state, self.origin.calendar(Timestamp::of(&state)));
        match (&outcome, record.has_failed) {
            (Ok(()), true) => tracing::info!("the table is saved again, in {file}"),
            (Err(error), false) => {
                tracing::warn!("cannot save the table in {file}, and will keep trying: {error:#}")
            }
            _ => {}
        }
        record.has_failed = outcome.is_err();
        match outcome {
            Ok(()) => (record.rows, record.memory) = (state.neighbors, state.memory),
            Err(_) => self.hub.count_failed_save(),
        }
    }
}

#[cfg(test)]
mod tests {
    use rollcall_protocol::Neighbor;

    use super::*;

    #[test]
    fn comings_goings_and_failures_are_urgent_and_measurements_are_not() {
        let row = |node, bursts| NeighborRow {
            bursts,
            ..NeighborRow::from(&Neighbor::new(node))
        };
        let start = Instant::now();
        let first_due_s = |has_failed, rows: &[NeighborRow]| {
            let record = Record {
                rows: vec![row(2, 1)],
                memory: None,
                tried_at: Some(start),
                has_failed,
            };
            let state = DiscoveryState {
                neighbors: rows.into(),
                ..DiscoveryState::default()
            };
            (0..2000).find(|&s| record.is_due(&state, start, start + Duration::from_secs(s)))
        };
        assert_eq!(first_due_s(false, &[row(2, 1)]), None);
        assert_eq!(first_due_s(false, &[row(2, 9)]), Some(600));
        assert_eq!(first_due_s(false, &[row(3, 1)]), Some(3));
        assert_eq!(first_due_s(false, &[]), Some(3));
        assert_eq!(first_due_s(true, &[row(2, 1)]), Some(3));
    }
}

//! Keeps the neighbor table in `[node] state_dir`, so that it outlives the process.

pub mod clock;
mod file;
pub mod format;
mod saver;

use std::time::Duration;

use rollcall_protocol::Neighbor;
use rollcall_protocol::network::Memory;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::config::Config;
use crate::services::worker::Worker;
use crate::status::hub::Hub;
use crate::status::row::NeighborRow;
use crate::status::snapshot::DiscoveryState;
use clock::Timestamp;
pub use file::TableFile;
use format::{SavedNetwork, SavedTable};
use saver::Saver;

/// How long the last save may take before it is abandoned.
const STOP_LIMIT: Duration = Duration::from_secs(5);

/// Where a config wants the table kept.
pub enum Destination {
    Nowhere,
    /// In the file that is in use.
    Same,
    Other(TableFile, Option<Box<SavedTable>>, Vec<SavedNetwork>),
}

impl Destination {
    /// Locks the directory and reads the file, unless it is the one `in_use`. It waits for the disk.
    pub fn open(config: &Config, in_use: Option<TableFile>) -> anyhow::Result<Self> {
        let Some(directory) = &config.node.state_dir else {
            return Ok(Self::Nowhere);
        };
        let file = TableFile::claim(directory, &config.air, in_use.as_ref())?;
        if in_use.is_some_and(|in_use| in_use.is_same(&file)) {
            return Ok(Self::Same);
        }
        let (saved, memories) = (file.load().map(Box::new), file.memories());
        Ok(Self::Other(file, saved, memories))
    }
}

/// Saves the running table in one [`Destination`] at a time.
pub struct Persistence {
    hub: Hub,
    running: Option<Running>,
}

struct Running {
    file: TableFile,
    last: oneshot::Sender<DiscoveryState>,
    service: Worker,
}

impl Persistence {
    pub fn new(hub: Hub) -> Self {
        Self { hub, running: None }
    }

    pub fn file(&self) -> Option<TableFile> {
        self.running.as_ref().map(|running| running.file.clone())
    }

    /// Saves the table as it stands for the last time, unless it is to stay where it is.
    pub async fn stop_before(&mut self, next: &Destination) {
        if let Some(running) = self.running.take_if(|_| !matches!(next, Destination::Same)) {
            // The saver holds the other end until this comes.
            let _ = running.last.send(self.hub.snapshot().discovery);
            let _ = timeout(STOP_LIMIT, running.service.stop()).await;
        }
    }

    /// Hands what was saved in `destination` to `restore`, which must publish it, and saves there from
    /// now on. [`Self::stop_before`] comes first.
    pub fn start(
        &mut self,
        destination: Destination,
        restore: impl FnOnce(&[Neighbor], Option<&Memory>),
    ) -> anyhow::Result<()> {
        let Destination::Other(file, saved, memories) = destination else {
            return Ok(());
        };
        let state = self.hub.snapshot().discovery;
        let now = Timestamp::of(&state);
        let mut memory = saved.as_ref().and_then(|table| table.memory(state.address));
        for other in &memories {
            other.raise_counters(memory.get_or_insert_default(), state.address);
        }
        let saved = saved.filter(|table| {
            table
                .frequency_hz
                .is_none_or(|hz| Some(hz) == state.frequency_hz)
        });
        let neighbors = saved.map(|table| table.neighbors(now)).unwrap_or_default();
        restore(&neighbors, memory.as_ref());
        let rows = neighbors.iter().map(NeighborRow::from).collect();
        let saver = Saver::new(file.clone(), self.hub.clone(), rows, now);
        let (last, awaited) = oneshot::channel();
        let service = Worker::spawn_without_io("state", async |_| saver.run(awaited).await)?;
        self.running = Some(Running {
            file,
            last,
            service,
        });
        Ok(())
    }
}

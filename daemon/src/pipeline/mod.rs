//! The threads that turn samples into reports: a reader and the receiver's four stages.
//!
//! Bounded channels join them, and buffers travel back to be used again. A recording waits for a
//! slow stage. A live source cannot, so what finds a full queue is shed, and counted.

mod queue;
mod reader;
mod stages;
mod stats;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::thread;

use anyhow::Context;
use crossbeam_channel::{Sender, unbounded};
use num_complex::Complex32;
use rollcall_dsp::{Block, DetectorSettings, Profile, Receiver, Report, Stages};
use tokio::sync::{mpsc, oneshot};

pub use queue::{Gap, Parcel};
pub use stats::{Counters, PipelineStats, Stage, StageStats};

use crate::recorder::Tap;
use crate::source::{Source, StreamInfo};
use queue::{Inlet, WhenFull, queue};
use reader::{Command, Reader, Samples};

/// How much may wait in front of a stage.
struct Capacity {
    sample_buffers: usize,
    /// In front of the search, which is where blocks are shed.
    unsearched_blocks: usize,
    unsearched_s: f64,
    blocks: usize,
}

/// Rides out a second in which the processor is busy with something else. Our own bursts cut
/// blocks short, so it is their time that bounds the unsearched ones, well before their number.
const LIVE: Capacity = Capacity {
    sample_buffers: 128,
    unsearched_blocks: 128,
    unsearched_s: 1.0,
    blocks: 8,
};

/// Just enough to keep every thread fed.
const RECORDED: Capacity = Capacity {
    sample_buffers: 4,
    unsearched_blocks: 2,
    unsearched_s: f64::INFINITY,
    blocks: 2,
};

/// The running threads. Dropping this stops them.
pub struct Pipeline {
    commands: Sender<Command>,
    reports: mpsc::Receiver<Parcel<Report>>,
    source_closed: oneshot::Receiver<anyhow::Result<()>>,
}

/// All that it takes to start the stages, which must be done anew if the sample rate changes.
struct Workshop {
    profile: Profile,
    detector: DetectorSettings,
    counters: Arc<Counters>,
    reports: mpsc::Sender<Parcel<Report>>,
}

/// The reader's end of the running stages. Dropping it drains and ends them.
struct Intake {
    samples: Inlet<Samples>,
    used_buffers: crossbeam_channel::Receiver<Vec<Complex32>>,
}

impl Capacity {
    fn of(info: &StreamInfo) -> (Self, WhenFull) {
        match info.live {
            true => (LIVE, WhenFull::Shed),
            false => (RECORDED, WhenFull::Wait),
        }
    }
}

impl Workshop {
    fn start_stages(&self, info: &StreamInfo) -> anyhow::Result<Intake> {
        let ((capacity, when_full), counters) = (Capacity::of(info), &self.counters);
        // Blocks are shed before any search is spent on them, so the later queues always wait.
        let block_queue = |stage| queue(stage, capacity.blocks, WhenFull::Wait, counters);
        let (samples, sync_input) =
            queue(Stage::Sync, capacity.sample_buffers, when_full, counters);
        let (to_despread, despread_input) = queue(
            Stage::Despread,
            capacity.unsearched_blocks,
            when_full,
            counters,
        );
        let (to_bank, bank_input) = block_queue(Stage::MatchedFilter);
        let (to_rst_map, rst_map_input) = block_queue(Stage::RstMap);
        let to_protocol = self.reports.clone();
        // These hold no more than the bounded queues let into circulation.
        let (return_buffer, used_buffers) = unbounded();
        let (return_block, used_blocks) = unbounded::<Block>();

        let Stages {
            sync,
            mut despread,
            mut bank,
            rst_map,
            ..
        } = Receiver::new(&self.profile, &info.input(), &self.detector)?.into_stages();
        let sync = stages::SyncStage {
            synchronizer: sync,
            output: to_despread,
            backlog: stages::Backlog::new(capacity.unsearched_s, capacity.blocks),
            return_buffer,
            used_blocks,
            sample_rate: info.sample_rate,
        };
        spawn(Stage::RstMap.name(), move || {
            stages::estimate(rst_map, rst_map_input, to_protocol, return_block)
        })?;
        spawn(Stage::MatchedFilter.name(), move || {
            stages::relay(bank_input, to_rst_map, |block| bank.process(block))
        })?;
        spawn(Stage::Despread.name(), move || {
            stages::relay(despread_input, to_bank, |block| despread.process(block))
        })?;
        spawn(Stage::Sync.name(), move || sync.run(sync_input))?;
        Ok(Intake {
            samples,
            used_buffers,
        })
    }
}

impl Pipeline {
    pub fn start(
        source: Box<dyn Source>,
        (profile, detector): (Profile, DetectorSettings),
        counters: &Arc<Counters>,
        tap: Tap,
    ) -> anyhow::Result<Self> {
        let (to_protocol, reports) = mpsc::channel(Capacity::of(&source.info()).0.blocks);
        let (commands, command_input) = unbounded();
        let (announce_closed, source_closed) = oneshot::channel();
        let workshop = Workshop {
            profile,
            detector,
            counters: counters.clone(),
            reports: to_protocol,
        };
        let reader = Reader::new(source, workshop, command_input, tap)?;
        spawn("source", move || announce_closed.send(reader.run()))?;
        Ok(Self {
            commands,
            reports,
            source_closed,
        })
    }

    /// The next report, or `None` once the stream is over and every stage has drained.
    pub async fn next_report(&mut self) -> Option<Parcel<Report>> {
        self.reports.recv().await
    }

    /// Idles the source, and with it every stage.
    pub fn pause(&self) {
        self.command(Command::Pause);
    }

    pub fn resume(&self) {
        self.command(Command::Resume);
    }

    /// Ends the stream here. What was read already is still reported.
    pub fn stop(&self) {
        self.command(Command::Stop);
    }

    fn command(&self, command: Command) {
        // A reader that has ended needs no orders.
        let _ = self.commands.send(command);
    }

    /// Abandons what is still queued, waits for the source to close, and tells whether it failed.
    pub async fn close(self) -> anyhow::Result<()> {
        drop((self.commands, self.reports));
        self.source_closed.await.context("the source thread died")?
    }
}

fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> anyhow::Result<()> {
    thread::Builder::new()
        .name(name.into())
        .spawn(work)
        .with_context(|| format!("cannot start the {name} thread"))?;
    Ok(())
}

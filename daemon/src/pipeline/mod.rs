//! The threads that turn samples into reports: a reader and the receiver's four stages.
//!
//! Bounded channels join them, and buffers travel back to be used again. A recording waits for a
//! slow stage. A live source cannot, so its search is thinned and then shed, and counted.

mod backlog;
mod clip_taker;
mod queue;
mod reader;
pub mod recorder;
mod search;
mod sync;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::thread;

use anyhow::Context;
use crossbeam_channel::{Sender, bounded, unbounded};
use num_complex::Complex32;
use rollcall_dsp::diagnosis::Clip;
use rollcall_dsp::stages::{SetEstimator, Stages};
use rollcall_dsp::{Receiver, Report};
use rollcall_node::tuning::Retune;
use tokio::sync::{mpsc, oneshot};

use crate::config::ReceiverSettings;
use crate::pipeline::recorder::Tap;
use crate::source::{Source, StreamInfo};
use crate::status::counters::{Counters, Stage};
use backlog::Backlog;
pub use queue::WithGaps;
use queue::{QueueSender, WhenFull, queue};
use reader::{Command, Reader, Samples};
use search::{SearchPool, SearchStage};

/// Beyond what a queue holds, each stage may have one more of its items in hand.
const BEING_PROCESSED: usize = Stage::ALL.len();

/// As many buffers as a replay uses. A live source has more only during a backlog, and frees those after it.
const SPARE_BUFFERS: usize = RECORDED.sample_buffers + BEING_PROCESSED;

/// How much may wait in front of a stage.
struct Capacity {
    sample_buffers: usize,
    /// In front of despreading, which is where blocks are shed.
    unsearched_blocks: usize,
    reports: usize,
}

const LIVE: Capacity = Capacity {
    sample_buffers: 128,
    unsearched_blocks: backlog::SHED_AT.max_blocks,
    reports: 8,
};

/// Just enough to keep every thread fed.
const RECORDED: Capacity = Capacity {
    sample_buffers: 4,
    unsearched_blocks: 2,
    reports: 2,
};

/// The running threads. Dropping this stops them.
pub struct Pipeline {
    pub clips: crossbeam_channel::Receiver<Clip>,
    commands: Sender<Command>,
    reports: mpsc::Receiver<WithGaps<Report>>,
    return_report: Sender<Report>,
    source_closed: oneshot::Receiver<anyhow::Result<()>>,
}

/// All that it takes to start the stages, which must be done anew if the sample rate changes.
struct StageFactory {
    settings: ReceiverSettings,
    counters: Arc<Counters>,
    reports: mpsc::Sender<WithGaps<Report>>,
    used_reports: crossbeam_channel::Receiver<Report>,
    residuals: Option<Sender<Vec<Complex32>>>,
}

/// The reader's end of the running stages. Dropping it drains and ends them.
struct RunningStages {
    samples: QueueSender<Samples>,
    used_buffers: crossbeam_channel::Receiver<Vec<Complex32>>,
}

impl Capacity {
    fn of(info: &StreamInfo) -> (Self, WhenFull) {
        match info.live {
            true => (LIVE, WhenFull::Shed),
            false => (RECORDED, WhenFull::Wait),
        }
    }

    /// The return channel must hold all of these, or the search could deadlock with the stage that feeds it.
    fn blocks_in_circulation(&self) -> usize {
        self.unsearched_blocks + SetEstimator::MAX_IN_FLIGHT + BEING_PROCESSED
    }
}

impl StageFactory {
    fn start_stages(&self, info: &StreamInfo) -> anyhow::Result<RunningStages> {
        let ((capacity, when_full), counters) = (Capacity::of(info), &self.counters);
        let buffers = (capacity.sample_buffers as f64 * self.settings.backlog_share) as usize;
        let (samples, sync_input) = queue(
            Stage::Sync,
            buffers.max(RECORDED.sample_buffers),
            when_full,
            counters,
        );
        // The backlog sheds blocks before this queue is full, so a blocking send is safe.
        let (to_despread, despread_input) = queue(
            Stage::Despread,
            capacity.unsearched_blocks,
            WhenFull::Wait,
            counters,
        );
        let (return_buffer, used_buffers) = bounded(SPARE_BUFFERS);
        let (return_block, used_blocks) = bounded(capacity.blocks_in_circulation());

        let settings = &self.settings;
        let Stages { sync, rst_map, .. } =
            Receiver::new(&settings.profile, &info.input(), &settings.detector)?.into_stages();
        let block_samples = sync.block_samples();
        let pool = SearchPool::start(&rst_map, settings.threads, block_samples, counters)?;
        let sync = sync::SyncStage {
            synchronizer: sync,
            output: to_despread,
            backlog: info
                .live
                .then(|| Backlog::new(settings.backlog_share, block_samples)),
            return_buffer,
            used_blocks,
            spare_blocks: 0,
            sample_rate: info.sample_rate,
        };
        let search = SearchStage {
            pool,
            counters: counters.clone(),
            estimator: rst_map,
            input: despread_input,
            output: self.reports.clone(),
            return_block,
            used_reports: self.used_reports.clone(),
            residuals: self.residuals.clone(),
        };
        spawn(Stage::RstMap.name(), move || search.run())?;
        spawn(Stage::Sync.name(), move || sync.run(sync_input))?;
        Ok(RunningStages {
            samples,
            used_buffers,
        })
    }
}

impl Pipeline {
    pub fn start(
        source: Box<dyn Source>,
        settings: ReceiverSettings,
        counters: &Arc<Counters>,
        tap: Tap,
        residuals: Option<Sender<Vec<Complex32>>>,
    ) -> anyhow::Result<Self> {
        let capacity = Capacity::of(&source.info()).0.reports;
        let (to_protocol, reports) = mpsc::channel(capacity);
        let (return_report, used_reports) = bounded(capacity + BEING_PROCESSED);
        let (commands, command_input) = unbounded();
        let (announce_closed, source_closed) = oneshot::channel();
        let (clip_taker, clips) = clip_taker::clips(&settings.profile);
        let factory = StageFactory {
            settings,
            counters: counters.clone(),
            reports: to_protocol,
            used_reports,
            residuals,
        };
        let reader = Reader::new(source, factory, command_input, tap, clip_taker)?;
        spawn("source", move || announce_closed.send(reader.run()))?;
        Ok(Self {
            clips,
            commands,
            reports,
            return_report,
            source_closed,
        })
    }

    /// The next report, or `None` once the stream is over and every stage has drained.
    pub async fn next_report(&mut self) -> Option<WithGaps<Report>> {
        self.reports.recv().await
    }

    /// Takes back a report that has been read, so that its memory serves again.
    pub fn recycle(&self, report: Report) {
        // The stages may have ended already.
        let _ = self.return_report.try_send(report);
    }

    /// Idles the source, and with it every stage.
    pub fn pause(&self) {
        self.command(Command::Pause);
    }

    pub fn resume(&self) {
        self.command(Command::Resume);
    }

    /// Has the receiver forget its tracks at a stream time. It replaces any such request that is still pending.
    pub fn forget_at(&self, time_s: f64) {
        self.command(Command::ForgetAt(time_s));
    }

    pub fn tune(&self, retune: Retune) {
        self.command(Command::Tune(retune));
    }

    /// Ends the stream here. What was read already is still reported.
    pub fn stop(&self) {
        self.command(Command::Stop);
    }

    fn command(&self, command: Command) {
        // The send fails only if the reader has ended.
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

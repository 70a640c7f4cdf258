//! Writes events to standard output, from a thread of its own so that a slow reader holds up
//! nothing that cannot wait.

mod writer;

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, bail};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};

use super::clock::until;
use crate::status::record::Batch;
pub use writer::Printer;
use writer::{Job, Losses, Writer};

/// Batches of events that may wait for the reader; there is at most one for each block.
const QUEUED_BATCHES: usize = 256;
/// How long a run that is due to end waits for a reader while the pipe is full.
const READER_LIMIT: Duration = Duration::from_millis(250);
/// How long it waits while the pipe has room, in which case the delay is the host's or its disk's.
const WRITE_LIMIT: Duration = Duration::from_secs(5);

/// Is told how many samples have been reported on, and `None` at the end.
type ProgressHook = Box<dyn FnMut(Option<u64>)>;

pub struct Output {
    shows_detections: bool,
    progress: ProgressHook,
    batches: mpsc::Sender<Job>,
    /// Closes when the thread ends.
    ended: oneshot::Receiver<()>,
    losses: Arc<Losses>,
    is_live: bool,
    deadline: Option<Instant>,
    has_overflowed: bool,
}

impl Output {
    pub fn start(
        printer: impl Printer,
        progress: impl FnMut(Option<u64>) + 'static,
    ) -> anyhow::Result<Self> {
        // A descriptor of our own has no lock or line buffer for the exit to get stuck on.
        let stdout = io::stdout().as_fd().try_clone_to_owned();
        let stdout = File::from(stdout.context("standard output is closed")?);
        let (batches, mut input) = mpsc::channel(QUEUED_BATCHES);
        let (running, ended) = oneshot::channel();
        let shows_detections = printer.shows_detections();
        let losses = Arc::<Losses>::default();
        let mut writer = Writer::new(printer, stdout, losses.clone());
        let write_all = move || {
            while let Some(job) = input.blocking_recv()
                && writer.write(&job).is_continue()
            {}
            drop(running);
        };
        thread::Builder::new()
            .name("output".into())
            .spawn(write_all)
            .context("cannot start the output thread")?;
        Ok(Self {
            shows_detections,
            progress: Box::new(progress),
            batches,
            ended,
            losses,
            is_live: false,
            deadline: None,
            has_overflowed: false,
        })
    }

    /// A live source neither waits for the reader nor stops for a failed write.
    pub fn set_live(&mut self, is_live: bool) {
        self.is_live = is_live;
    }

    pub fn is_live(&self) -> bool {
        self.is_live
    }

    /// From then on, a recording does not wait for the reader either.
    pub fn set_deadline(&mut self, deadline: Option<Instant>) {
        self.deadline = deadline;
    }

    pub fn shows_detections(&self) -> bool {
        self.shows_detections
    }

    pub fn show_progress(&mut self, samples: Option<u64>) {
        (self.progress)(samples);
    }

    /// Queues a batch, or drops it if there is no room by the time that the source must go on.
    pub async fn send(&mut self, batch: Batch) {
        let (count, is_live) = (batch.events.len(), self.is_live);
        // Tokio would otherwise make a busy task yield here, which looks like a full queue.
        let sending = tokio::task::unconstrained(self.batches.send(Job { batch, is_live }));
        tokio::select! {
            biased;
            // `closed` and `finish` report a writer that has ended.
            _ = sending => return,
            () = patience(is_live, self.deadline) => self.losses.count(count),
        }
        if !std::mem::replace(&mut self.has_overflowed, true) {
            tracing::warn!("standard output is not being read, so events are being dropped");
        }
    }

    /// How many events were dropped since the last call.
    pub fn take_dropped(&self) -> u64 {
        self.losses.take_count()
    }

    /// Returns once standard output takes no more.
    pub async fn closed(&self) {
        self.batches.closed().await;
    }

    /// Waits for all to be written, with `batch` last, and fails if any write did. A reader that
    /// left early, as `head` does, or that is too slow for the source, is no failure.
    pub async fn finish(self, batch: Batch) -> anyhow::Result<()> {
        let (batches, ended, is_live) = (self.batches, self.ended, self.is_live);
        let written = async {
            let _ = batches.send(Job { batch, is_live }).await;
            drop(batches);
            let _ = ended.await;
        };
        let given_up = async {
            patience(is_live, self.deadline).await;
            stall().await;
        };
        tokio::select! {
            biased;
            () = written => {}
            // The log may share the full pipe, and the exit would wait for this line.
            () = given_up => if has_room(io::stderr()) {
                tracing::warn!("standard output is not being read, so it lacks the last events");
            }
        }
        match self.losses.failure() {
            Some(error) => bail!("cannot write to standard output: {error}"),
            None => Ok(()),
        }
    }
}

/// Lasts as long as the source can wait for the reader.
async fn patience(is_live: bool, deadline: Option<Instant>) {
    if !is_live {
        until(deadline).await;
    }
}

/// Returns when it is time to give up on standard output.
async fn stall() {
    let start = Instant::now();
    sleep(READER_LIMIT).await;
    while has_room(io::stdout()) && start.elapsed() < WRITE_LIMIT {
        sleep(READER_LIMIT).await;
    }
}

fn has_room(stream: impl AsFd) -> bool {
    let mut watched = [PollFd::new(&stream, PollFlags::OUT)];
    poll(&mut watched, Some(&Timespec::default())) != Ok(0)
}

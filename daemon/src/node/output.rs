//! Writes events to standard output, from a thread of its own so that a slow reader holds up
//! nothing that cannot wait.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind};
use std::os::fd::AsFd;
use std::thread;

use anyhow::Context;
use tokio::sync::{mpsc, oneshot};

use crate::status::event::Event;

/// Batches of events that may wait for the reader; there is at most one for each block.
const QUEUED_BATCHES: usize = 256;

/// How events look, which is the command's choice.
pub trait Printer: Send + 'static {
    fn shows_detections(&self) -> bool;

    /// Writes one batch, and flushes it.
    fn print(&mut self, out: &mut BufWriter<File>, events: &[Event]) -> io::Result<()>;
}

/// Is told how many samples have been reported on, and `None` at the end.
type ProgressHook = Box<dyn FnMut(Option<u64>)>;

pub struct Output {
    shows_detections: bool,
    progress: ProgressHook,
    batches: mpsc::Sender<Vec<Event>>,
    written: oneshot::Receiver<io::Result<()>>,
}

impl Output {
    pub fn start(
        mut printer: impl Printer,
        progress: impl FnMut(Option<u64>) + 'static,
    ) -> anyhow::Result<Self> {
        // A descriptor of our own has no lock or line buffer for the exit to get stuck on.
        let stdout = io::stdout().as_fd().try_clone_to_owned();
        let stdout = File::from(stdout.context("standard output is closed")?);
        let (batches, mut input) = mpsc::channel::<Vec<Event>>(QUEUED_BATCHES);
        let (announce, written) = oneshot::channel();
        let shows_detections = printer.shows_detections();
        let write_all = move || {
            let mut out = BufWriter::with_capacity(1 << 16, stdout);
            while let Some(events) = input.blocking_recv() {
                printer.print(&mut out, &events)?;
            }
            Ok(())
        };
        thread::Builder::new()
            .name("output".into())
            .spawn(move || announce.send(write_all()))
            .context("cannot start the output thread")?;
        Ok(Self {
            shows_detections,
            progress: Box::new(progress),
            batches,
            written,
        })
    }

    pub fn shows_detections(&self) -> bool {
        self.shows_detections
    }

    pub fn show_progress(&mut self, samples: Option<u64>) {
        (self.progress)(samples);
    }

    /// Queues `events`, waiting for the reader if it has fallen behind.
    pub async fn send(&self, events: Vec<Event>) {
        // `closed` and `finish` report a writer that has ended.
        let _ = self.batches.send(events).await;
    }

    /// Queues `events` if there is room, and returns how many it had to drop.
    pub fn send_or_drop(&self, events: Vec<Event>) -> usize {
        match self.batches.try_send(events) {
            Err(mpsc::error::TrySendError::Full(dropped)) => dropped.len(),
            _ => 0,
        }
    }

    /// Returns once standard output takes no more.
    pub async fn closed(&self) {
        self.batches.closed().await;
    }

    /// Waits until everything is written. A reader that left early, as `head` does, is no failure.
    pub async fn finish(self) -> anyhow::Result<()> {
        drop(self.batches);
        match self.written.await.context("the output thread died")? {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            result => result.context("cannot write to standard output"),
        }
    }
}

//! Writes events to standard output, from a thread of its own so that a slow reader holds up
//! nothing that cannot wait.

mod progress;
pub mod text;

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::thread;

use anyhow::Context;
use indicatif::ProgressBar;
use tokio::sync::{mpsc, oneshot};

use crate::event::Event;
pub use progress::Progress;

/// Batches of events that may wait for the reader; there is at most one for each block.
const QUEUED_BATCHES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// Every event, one JSON object a line.
    Json,
    /// Changes to the table and the ends of rounds, for people.
    Text,
}

pub struct Output {
    style: Style,
    batches: mpsc::Sender<Vec<Event>>,
    written: oneshot::Receiver<io::Result<()>>,
}

impl Output {
    pub fn start(style: Style, progress: &Progress) -> anyhow::Result<Self> {
        // A descriptor of our own has no lock or line buffer for the exit to get stuck on.
        let stdout = io::stdout().as_fd().try_clone_to_owned();
        let stdout = File::from(stdout.context("standard output is closed")?);
        let (batches, input) = mpsc::channel(QUEUED_BATCHES);
        let (announce, written) = oneshot::channel();
        let bar = progress.bar();
        thread::Builder::new()
            .name("output".into())
            .spawn(move || announce.send(write_all(input, style, stdout, &bar)))
            .context("cannot start the output thread")?;
        Ok(Self {
            style,
            batches,
            written,
        })
    }

    pub fn shows_detections(&self) -> bool {
        self.style == Style::Json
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

fn write_all(
    mut batches: mpsc::Receiver<Vec<Event>>,
    style: Style,
    stdout: File,
    bar: &ProgressBar,
) -> io::Result<()> {
    // Clearing the bar locks it, so that is not done around a pipe that may block.
    let shares_terminal = stdout.is_terminal();
    let mut out = BufWriter::with_capacity(1 << 16, stdout);
    let mut recent_gaps = text::RecentGaps::default();
    while let Some(mut events) = batches.blocking_recv() {
        if style == Style::Text {
            events.retain(|event| !recent_gaps.is_repeat(event));
        }
        let mut write = || {
            for event in &events {
                match style {
                    Style::Json => write_json(&mut out, event)?,
                    Style::Text => text::write(&mut out, event)?,
                }
            }
            out.flush()
        };
        match shares_terminal {
            true => bar.suspend(write)?,
            false => write()?,
        }
    }
    Ok(())
}

fn write_json(out: &mut impl Write, event: &Event) -> io::Result<()> {
    serde_json::to_writer(&mut *out, event)?;
    out.write_all(b"\n")
}

//! The node's events on standard output, as JSON or for people.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;

use indicatif::ProgressBar;

use super::progress::Progress;
use super::text::{self, RecentGaps};
use crate::status::record::Record;
use crate::task::{Output, Printer};

/// The nodes of a testbed share standard output, and a long event takes more than one write.
static TURN: Mutex<()> = Mutex::new(());

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// Every event, one JSON object a line.
    Json,
    /// Changes to the table and the ends of rounds, for people.
    Text,
    /// The same, with the receiver's name before each line.
    Named,
}

/// Starts the output, with a progress bar if the stream has a known length.
pub fn output(style: Style, total_samples: Option<u64>) -> anyhow::Result<Output> {
    let mut progress = Progress::new(total_samples);
    let printer = EventPrinter {
        style,
        // Clearing the bar locks it, so that is not done around a pipe that may block.
        bar: io::stdout().is_terminal().then(|| progress.bar()),
        recent_gaps: RecentGaps::default(),
    };
    Output::start(printer, move |samples| match samples {
        Some(samples) => progress.set_position(samples),
        None => progress.clear(),
    })
}

struct EventPrinter {
    style: Style,
    /// The bar, if it shares a terminal with the events.
    bar: Option<ProgressBar>,
    recent_gaps: RecentGaps,
}

impl Printer for EventPrinter {
    fn shows_detections(&self) -> bool {
        self.style == Style::Json
    }

    fn print(&mut self, out: &mut Vec<u8>, record: &Record) -> io::Result<()> {
        let event = record.event;
        match self.style {
            Style::Json => write_json(out, record),
            _ if self.recent_gaps.is_repeat(event) => Ok(()),
            Style::Text => text::write(out, event),
            Style::Named => {
                let mut lines = Vec::new();
                text::write(&mut lines, event)?;
                let lines = String::from_utf8_lossy(&lines);
                (lines.lines().filter(|line| !line.is_empty()))
                    .try_for_each(|line| writeln!(out, "{:>6} | {line}", record.receiver))
            }
        }
    }

    fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
        let _turn = TURN.lock();
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }
}

fn write_json(out: &mut impl Write, record: &Record) -> io::Result<()> {
    serde_json::to_writer(&mut *out, record)?;
    out.write_all(b"\n")
}

//! The node's events on standard output, as JSON or for people.

use std::io::{self, IsTerminal, Write};

use indicatif::ProgressBar;

use super::progress::Progress;
use super::text::{self, RecentGaps};
use crate::node::{Output, Printer};
use crate::status::event::Event;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// Every event, one JSON object a line.
    Json,
    /// Changes to the table and the ends of rounds, for people.
    Text,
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

    fn print(&mut self, out: &mut Vec<u8>, event: &Event) -> io::Result<()> {
        match self.style {
            Style::Json => write_json(out, event),
            Style::Text if self.recent_gaps.is_repeat(event) => Ok(()),
            Style::Text => text::write(out, event),
        }
    }

    fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }
}

fn write_json(out: &mut impl Write, event: &Event) -> io::Result<()> {
    serde_json::to_writer(&mut *out, event)?;
    out.write_all(b"\n")
}

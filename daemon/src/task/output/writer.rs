//! Writes whole events, and counts those that a failed write loses.

use std::io::{self, ErrorKind, Write};
use std::ops::ControlFlow;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use rustix::pipe::PIPE_BUF;

use crate::status::record::{Batch, Record};

/// How events look, which is the command's choice.
pub trait Printer: Send + 'static {
    fn shows_detections(&self) -> bool;

    /// Appends the lines of `record`, if it has any.
    fn print(&mut self, text: &mut Vec<u8>, record: &Record) -> io::Result<()>;

    /// Runs `write` with the terminal clear of all else.
    fn suspend<T>(&self, write: impl FnOnce() -> T) -> T;
}

pub struct Job {
    pub batch: Batch,
    /// Whether it comes from a source that goes on after a failed write.
    pub is_live: bool,
}

/// What did not reach standard output.
#[derive(Default)]
pub struct Losses {
    events: AtomicU64,
    first_failure: OnceLock<String>,
}

impl Losses {
    pub fn count(&self, events: usize) {
        self.events.fetch_add(events as u64, Relaxed);
    }

    pub fn take_count(&self) -> u64 {
        self.events.swap(0, Relaxed)
    }

    pub fn failure(&self) -> Option<&String> {
        self.first_failure.get()
    }
}

pub struct Writer<P, W> {
    printer: P,
    out: W,
    losses: Arc<Losses>,
    /// Between batches, the rest of an event that a failed write cut short. It goes out first, so
    /// that every line is whole once the disk has room again.
    text: Vec<u8>,
    /// Where in `text` each event of the batch begins, and where the last ends.
    bounds: Vec<usize>,
}

impl<P: Printer, W: Write> Writer<P, W> {
    pub fn new(printer: P, out: W, losses: Arc<Losses>) -> Self {
        Self {
            printer,
            out,
            losses,
            text: Vec::new(),
            bounds: Vec::new(),
        }
    }

    /// Tells whether to go on with further batches.
    pub fn write(&mut self, job: &Job) -> ControlFlow<()> {
        let Err(error) = self.print(&job.batch).and_then(|()| self.flush()) else {
            return ControlFlow::Continue(());
        };
        if error.kind() == ErrorKind::BrokenPipe {
            return ControlFlow::Break(());
        }
        let is_first = self.losses.first_failure.set(error.to_string()).is_ok();
        if !job.is_live {
            return ControlFlow::Break(());
        }
        if is_first {
            tracing::warn!("standard output fails, so events are being dropped: {error}");
        }
        ControlFlow::Continue(())
    }

    fn print(&mut self, batch: &Batch) -> io::Result<()> {
        self.bounds.clear();
        self.bounds.push(self.text.len());
        for record in batch.records() {
            self.printer.print(&mut self.text, &record)?;
            self.bounds.push(self.text.len());
        }
        self.bounds.dedup();
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut written = 0;
        let outcome = self.printer.suspend(|| {
            while written < self.text.len() {
                let end = piece_end(&self.bounds, written);
                match self.out.write(&self.text[written..end]) {
                    Ok(0) => return Err(ErrorKind::WriteZero.into()),
                    Ok(count) => written += count,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(())
        });
        let unbegun = self.bounds.partition_point(|&bound| bound < written);
        self.losses.count(self.bounds.len() - 1 - unbegun);
        self.text.truncate(self.bounds[unbegun]);
        self.text.drain(..written);
        outcome
    }
}

/// Where to end a write from `start`: after as many events as a pipe writes atomically, and at least one. An exit
/// then leaves a slow reader no half line.
fn piece_end(bounds: &[usize], start: usize) -> usize {
    let after = |position| bounds.partition_point(|&bound| bound <= position);
    bounds[after(start).max(after(start + PIPE_BUF).saturating_sub(1))]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::event::Event;

    struct Reasons;

    impl Printer for Reasons {
        fn shows_detections(&self) -> bool {
            false
        }

        fn print(&mut self, text: &mut Vec<u8>, record: &Record) -> io::Result<()> {
            match record.event {
                Event::RoundStart { reason, .. } => writeln!(text, "{reason}"),
                _ => Ok(()),
            }
        }

        fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
            write()
        }
    }

    #[derive(Default)]
    struct Disk {
        room: usize,
        writes: Vec<Vec<u8>>,
    }

    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let count = bytes.len().min(self.room);
            if count == 0 {
                return Err(ErrorKind::StorageFull.into());
            }
            self.room -= count;
            self.writes.push(bytes[..count].into());
            Ok(count)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    fn live(reasons: &[&str]) -> Job {
        let start = |reason: &&str| Event::RoundStart {
            time_s: 0.0,
            reason: reason.to_string().into(),
            round: 1,
            fresh: false,
        };
        Job {
            batch: Batch {
                events: reasons.iter().map(start).collect(),
                ..Batch::default()
            },
            is_live: true,
        }
    }

    #[test]
    fn a_disk_that_fills_and_clears_gets_whole_lines_and_the_rest_are_counted() {
        let mut writer = Writer::new(Reasons, Disk::default(), Arc::default());
        for (room, reasons, dropped) in [
            (6, &["one", "two", "three"][..], 1),
            (0, &["four"], 1),
            (1, &["five", "six"], 2),
            (99, &["seven"], 0),
        ] {
            writer.out.room = room;
            assert!(writer.write(&live(reasons)).is_continue());
            assert_eq!(writer.losses.take_count(), dropped, "{reasons:?}");
        }
        assert_eq!(writer.out.writes.concat(), b"one\ntwo\nseven\n");
        assert!(writer.losses.failure().is_some());
    }

    #[test]
    fn each_write_is_whole_events_that_a_pipe_takes_at_once_or_one_larger() {
        let mut writer = Writer::new(Reasons, Disk::default(), Arc::default());
        writer.out.room = usize::MAX;
        let (half, large) = ("x".repeat(PIPE_BUF / 2 - 1), "x".repeat(PIPE_BUF));
        let batch = live(&[&half, &half, &half, &large, "end"]);
        assert!(writer.write(&batch).is_continue());
        let lengths: Vec<_> = writer.out.writes.iter().map(Vec::len).collect();
        assert_eq!(lengths, [PIPE_BUF, PIPE_BUF / 2, PIPE_BUF + 1, 4]);
    }
}

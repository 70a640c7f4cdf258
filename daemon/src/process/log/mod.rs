//! The log on standard error, in the form that suits a terminal, a file or the journal.

mod repeats;

use std::fmt::Debug;
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{env, thread};

use crossbeam_channel::{Sender, bounded};
use tracing::callsite::Identifier;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::process::failure::printable;
use repeats::Repeats;

const QUEUED_LINES: usize = 1024;
/// How long an exit waits for a reader of the log.
const FLUSH_LIMIT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
enum Style {
    Plain,
    Coloured,
    /// The journal takes a line's priority from a prefix.
    Journal,
}

impl Style {
    fn of_stderr() -> Self {
        let allows_colour = env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        match io::stderr().is_terminal() {
            true if allows_colour => Self::Coloured,
            false if is_journal() => Self::Journal,
            _ => Self::Plain,
        }
    }

    fn line(self, level: Level, text: &str) -> String {
        let (priority, colour) = match level {
            Level::ERROR => (3, 31),
            Level::WARN => (4, 33),
            _ => (6, 32),
        };
        match self {
            Self::Plain => format!("{level:>5} {text}\n"),
            Self::Coloured => format!("\x1b[{colour}m{level:>5}\x1b[0m {text}\n"),
            Self::Journal => format!("<{priority}>{text}\n"),
        }
    }
}

/// The variable is inherited by programs whose output goes elsewhere, so it names its stream.
fn is_journal() -> bool {
    let stream = rustix::fs::fstat(io::stderr());
    let stream = stream.map(|stream| format!("{}:{}", stream.st_dev, stream.st_ino));
    stream.is_ok_and(|stream| env::var("JOURNAL_STREAM") == Ok(stream))
}

enum Message {
    Line(String),
    /// Dropped once all before it is written.
    Flush(#[expect(dead_code)] Sender<()>),
}

/// The process's log.
#[derive(Clone)]
pub struct Log {
    style: Style,
    /// The way to the thread that writes, if there is one.
    queue: Option<Sender<Message>>,
}

impl Log {
    /// A daemon's log may be a full pipe or on a slow disk, so it loses lines rather than wait.
    pub fn start(is_daemon: bool) -> Self {
        let log = Self {
            style: Style::of_stderr(),
            queue: is_daemon.then(start_writer).flatten(),
        };
        let lines = Lines {
            log: log.clone(),
            repeats: Mutex::new(Repeats::new()),
        };
        let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), Level::INFO);
        (tracing_subscriber::registry().with(ours).with(lines)).init();
        log
    }

    /// Writes out what is queued, and then why the process failed, if it did.
    pub fn finish(self, failure: Option<&str>) {
        match (failure, self.style) {
            (Some(text), Style::Journal) => self.write(self.style.line(Level::ERROR, text)),
            (Some(text), _) => self.write(format!("error: {text}\n")),
            (None, _) => {}
        }
        let (flush, flushed) = bounded(0);
        if let Some(queue) = self.queue
            && queue.try_send(Message::Flush(flush)).is_ok()
        {
            let _ = flushed.recv_timeout(FLUSH_LIMIT);
        }
    }

    fn write(&self, line: String) {
        match &self.queue {
            Some(queue) => drop(queue.try_send(Message::Line(line))),
            None => write_now(&line),
        }
    }
}

fn start_writer() -> Option<Sender<Message>> {
    let (queue, messages) = bounded(QUEUED_LINES);
    let write_all = move || {
        for message in messages {
            if let Message::Line(line) = message {
                write_now(&line);
            }
        }
    };
    let writer = thread::Builder::new().name("log".into()).spawn(write_all);
    writer.ok().map(|_| queue)
}

fn write_now(line: &str) {
    // With standard error gone, there is nowhere to say so.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Makes each event one line of plain text, whatever a user or a driver put in it.
struct Lines {
    log: Log,
    repeats: Mutex<Repeats<Identifier>>,
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| text += &format!("{value:?}"));
        let mut repeats = self.repeats.lock().unwrap_or_else(PoisonError::into_inner);
        let about = event.metadata();
        if let Some(text) = repeats.admit(about.callsite(), printable(&text), Instant::now()) {
            self.log.write(self.log.style.line(*about.level(), &text));
        }
    }
}

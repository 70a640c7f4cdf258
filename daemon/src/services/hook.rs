//! Runs a program for each change of the table, one at a time, with the event on its standard input.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::process::CommandExt;
use std::pin::pin;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::time::{Instant, sleep};

use super::worker::Worker;
use crate::config::HookSettings;
use crate::status::event::Event;
use crate::status::hub::Hub;
use crate::status::record::Batch;

/// Beyond this many events that wait, the oldest are dropped.
const MAX_WAITING: usize = 1000;
const EXIT_POLL: Duration = Duration::from_millis(5);

pub fn start(settings: &HookSettings, hub: Hub) -> anyhow::Result<Worker> {
    let (settings, batches) = (settings.clone(), hub.subscribe());
    let queue = Queue {
        batches,
        waiting: VecDeque::new(),
        hub,
    };
    Worker::spawn_without_io("hook", async move |stop| {
        tokio::select! {
            _ = stop => {}
            () = serve(&settings, queue) => {}
        }
    })
}

async fn serve(settings: &HookSettings, mut queue: Queue) {
    let mut last_complaint = String::new();
    loop {
        let Some(line) = queue.waiting.pop_front() else {
            queue.collect().await;
            continue;
        };
        let mut running = pin!(run(settings, &line));
        let outcome = loop {
            tokio::select! {
                outcome = &mut running => break outcome,
                () = queue.collect() => {}
            }
        };
        let Err(error) = outcome else {
            last_complaint.clear();
            continue;
        };
        queue.hub.count_failed_hooks(1);
        let complaint = format!("the hook {:?} failed: {error:#}", settings.command[0]);
        if complaint != last_complaint {
            tracing::warn!("{complaint}");
            last_complaint = complaint;
        }
    }
}

struct Queue {
    batches: broadcast::Receiver<Arc<Batch>>,
    waiting: VecDeque<String>,
    hub: Hub,
}

impl Queue {
    /// Takes in the changes of one batch. It may be cancelled at any time.
    async fn collect(&mut self) {
        let batch = match self.batches.recv().await {
            Ok(batch) => batch,
            // The number of events in a missed batch is unknown, so each batch counts as one.
            Err(RecvError::Lagged(batches)) => return self.hub.count_failed_hooks(batches),
            Err(RecvError::Closed) => std::future::pending().await,
        };
        let changes = batch.records().filter(|record| is_change(record.event));
        (self.waiting).extend(changes.filter_map(|record| serde_json::to_string(&record).ok()));
        let excess = self.waiting.len().saturating_sub(MAX_WAITING);
        self.waiting.drain(..excess);
        self.hub.count_failed_hooks(excess as u64);
    }
}

fn is_change(event: &Event) -> bool {
    matches!(
        event,
        Event::NeighborUp { .. }
            | Event::NeighborDown { .. }
            | Event::NeighborChange { .. }
            | Event::LinkChange { .. }
            | Event::SnrChange { .. }
    )
}

async fn run(settings: &HookSettings, line: &str) -> anyhow::Result<()> {
    let mut command = Command::new(&settings.command[0]);
    // Standard output carries our events, and the hook must not notify systemd in our name.
    (command
        .args(&settings.command[1..])
        .stdin(Stdio::piped())
        .stdout(Stdio::null()))
    .env_remove("NOTIFY_SOCKET")
    .process_group(0);
    let started = command
        .spawn()
        .map_err(|error| explain(error, &settings.command[0]));
    let mut process = Running(started.context("cannot start it")?);
    if let Some(mut input) = process.0.stdin.take() {
        // One event fits any pipe, and a program need not read it.
        let _ = input.write_all(format!("{line}\n").as_bytes());
    }
    let deadline = Instant::now() + Duration::from_secs_f64(settings.timeout_s);
    while Instant::now() < deadline {
        if let Some(status) = process.0.try_wait()? {
            ensure!(status.success(), "it ended with {status}");
            return Ok(());
        }
        sleep(EXIT_POLL).await;
    }
    bail!(
        "it was killed after {} s; raise timeout_s under [hook]",
        settings.timeout_s
    )
}

/// The kernel says "no such file" of a script whose interpreter is missing.
fn explain(error: io::Error, program: &str) -> anyhow::Error {
    let mut line = String::new();
    let _ =
        File::open(program).and_then(|file| BufReader::new(file.take(256)).read_line(&mut line));
    match line.strip_prefix("#!") {
        Some(rest) if rest.ends_with("\r\n") => {
            anyhow!("its lines end in CRLF, as Windows saves them; save it with LF")
        }
        Some(rest) if error.kind() == ErrorKind::NotFound => {
            anyhow!("its interpreter {:?} is missing", rest.trim())
        }
        _ => error.into(),
    }
}

/// Dropped while it runs, it is killed with all that it has started.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        if matches!(self.0.try_wait(), Ok(None)) {
            // It may have ended just now, or have left its group.
            let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
            let _ = self.0.kill();
            let _ = self.0.wait();
        }
    }
}

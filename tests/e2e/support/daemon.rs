//! One running `rollcall` process, and what it has written.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::poll;

/// The whole lines of one stream, collected as they come.
#[derive(Default)]
struct Capture {
    text: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
}

impl Capture {
    fn of(stream: impl Read + Send + 'static) -> Self {
        let text = Arc::<Mutex<String>>::default();
        let collected = text.clone();
        let reader = thread::spawn(move || {
            for line in BufReader::new(stream).lines() {
                *collected.lock().unwrap() += &(line.unwrap() + "\n");
            }
        });
        Self {
            text,
            reader: Some(reader),
        }
    }

    fn so_far(&self) -> String {
        self.text.lock().unwrap().clone()
    }

    fn whole(&mut self) -> String {
        if let Some(reader) = self.reader.take() {
            reader.join().unwrap();
        }
        self.so_far()
    }
}

/// A running process, killed when this is dropped.
pub struct Daemon {
    child: Child,
    stdout: Capture,
    stderr: Capture,
}

impl Daemon {
    pub fn spawn(command: &mut Command) -> Self {
        Self::spawn_writing_to(command, Stdio::piped())
    }

    pub fn spawn_writing_to(command: &mut Command, stdout: impl Into<Stdio>) -> Self {
        let command = command.stdout(stdout).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        Self {
            stdout: child.stdout.take().map(Capture::of).unwrap_or_default(),
            stderr: Capture::of(child.stderr.take().unwrap()),
            child,
        }
    }

    pub fn spawn_logging_to(command: &mut Command, stderr: impl Into<Stdio>) -> Self {
        Self {
            child: command
                .stdout(Stdio::null())
                .stderr(stderr)
                .spawn()
                .unwrap(),
            stdout: Capture::default(),
            stderr: Capture::default(),
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        self.stderr.so_far()
    }

    /// The events of one kind so far.
    pub fn events(&self, kind: &str) -> Vec<Value> {
        events_in(&self.stdout.so_far(), kind)
    }

    /// Polls until `attempt` gives a value, and fails the test with the log if it never does.
    #[track_caller]
    pub fn wait_for<T>(&self, what: &str, mut attempt: impl FnMut(&Self) -> Option<T>) -> T {
        let has_ended = || (self.stderr.reader.as_ref()).is_none_or(JoinHandle::is_finished);
        let mut polls_since_end = 0;
        let outcome = poll(|| {
            // Its last words may still be on their way through the other pipe.
            polls_since_end += u32::from(has_ended());
            let value = attempt(self);
            (value.is_some() || polls_since_end > 200).then_some(value)
        });
        match outcome.flatten() {
            Some(value) => value,
            None => panic!("gave up waiting for {what}; the log:\n{}", self.log()),
        }
    }

    /// Waits for at least `count` events of one kind, and returns them all.
    #[track_caller]
    pub fn wait_for_events(&self, kind: &str, count: usize) -> Vec<Value> {
        self.wait_for(&format!("{count} {kind} events"), |daemon| {
            Some(daemon.events(kind)).filter(|events| events.len() >= count)
        })
    }

    /// Where HTTP is served, as the log gives it.
    pub fn address(&self) -> SocketAddr {
        self.wait_for("the HTTP address", |daemon| {
            let log = daemon.log();
            let (address, _) = log.split_once("http://")?.1.split_once('/')?;
            address.parse().ok()
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Sends SIGTERM and waits for the end.
    pub fn terminate(self) -> Finished {
        self.signal(Signal::TERM);
        self.wait()
    }

    /// Waits for the process to end by itself.
    pub fn wait(mut self) -> Finished {
        let Some(status) = poll(|| self.child.try_wait().unwrap()) else {
            panic!("the process did not end; the log:\n{}", self.log());
        };
        Finished {
            status,
            stdout: self.stdout.whole(),
            stderr: self.stderr.whole(),
        }
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // Either fails only if the process has been reaped already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A process that has ended.
#[derive(Debug)]
pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn assert_success(&self) -> &Self {
        assert_eq!(self.status.code(), Some(0), "{}", self.stderr);
        self
    }

    /// Asserts the exit status, and that all it said was one line holding each of `fragments`.
    #[track_caller]
    pub fn assert_refused(&self, status: i32, fragments: &[&str]) {
        assert_eq!(self.status.code(), Some(status), "{self:?}");
        assert_eq!(self.stdout, "");
        assert_eq!(self.stderr.lines().count(), 1, "{}", self.stderr);
        for fragment in fragments {
            let line = &self.stderr;
            assert!(line.contains(fragment), "no {fragment:?} in {line}");
        }
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        events_in(&self.stdout, kind)
    }

    /// Asserts success, and returns the summary, which must be the last line.
    #[track_caller]
    pub fn summary(&self) -> Value {
        self.assert_success();
        let last = self.stdout.lines().last().unwrap_or_default();
        let summary = events_in(last, "summary").pop();
        summary.expect("the last line is the summary")
    }
}

fn events_in(output: &str, kind: &str) -> Vec<Value> {
    let lines = output.lines().filter(|line| line.contains(kind));
    let events = lines.map(|line| serde_json::from_str::<Value>(line).expect("a line of JSON"));
    events.filter(|event| event["event"] == kind).collect()
}

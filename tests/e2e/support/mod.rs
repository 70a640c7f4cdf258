//! Runs the real binary, and waits for what it does.

mod daemon;
mod http;
mod network;
pub mod scene;
pub mod sigmf;
#[cfg(feature = "soapy")]
pub mod test_radio;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use serde_json::Value;
use tempfile::TempDir;

pub use daemon::{Daemon, Finished};
pub use http::get_from;
pub use network::light_network;

/// Far more than anything here takes, even on a loaded machine.
pub const DEADLINE: Duration = Duration::from_secs(120);

/// The binary under test, ready for arguments.
pub fn rollcall() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rollcall"));
    command.stdin(Stdio::null());
    // If the tests run as a service, our daemons must keep out of its directory.
    command.env_remove("RUNTIME_DIRECTORY");
    command
}

/// Where `scripts/install-deps.sh` unpacks the servers and modules that only the tests may find.
pub const UNPACKED: &str = "/usr/local/lib/rollcall-test";

/// A program of a server's package, installed or unpacked.
pub fn server(program: &str) -> Command {
    let path = std::env::var("PATH").unwrap();
    let mut command = Command::new(program);
    command.env("PATH", format!("{path}:/usr/sbin:{UNPACKED}"));
    command
}

/// `command` as the last arguments of `wrapper`, which sets something up and then executes them.
pub fn through(wrapper: &Command, command: &Command) -> Command {
    let mut wrapped = Command::new(wrapper.get_program());
    wrapped.args(wrapper.get_args()).stdin(Stdio::null());
    wrapped.arg(command.get_program()).args(command.get_args());
    wrapped.current_dir(command.get_current_dir().unwrap_or(Path::new(".")));
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => wrapped.env(name, value),
            None => wrapped.env_remove(name),
        };
    }
    wrapped
}

/// Runs `command` to its end.
pub fn finish(command: &mut Command) -> Finished {
    Daemon::spawn(command).wait()
}

/// Runs one of `scripts/` that fills a directory under `target/`, and returns that directory.
/// It has no deadline, as it may compile or download. Each test may be a process of its own, so
/// they take turns, and all but the first find the work done.
fn prepare(script: &str, directory: &str) -> PathBuf {
    let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("../scripts");
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(directory);
    let turn = fs::File::create(directory.with_extension("lock")).unwrap();
    turn.lock().unwrap();
    let mut command = Command::new("bash");
    let output = command.arg(scripts.join(script)).arg(&directory).output();
    let output = output.unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{script}: {log}");
    directory
}

/// Polls until `attempt` gives a value, or the deadline passes.
pub fn poll<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + DEADLINE;
    loop {
        let value = attempt();
        if value.is_some() || Instant::now() > deadline {
            return value;
        }
        thread::sleep(Duration::from_millis(10));
    }
}

/// The `node` of each of `objects`, sorted and without repeats.
pub fn nodes<'a>(objects: impl IntoIterator<Item = &'a Value>) -> Vec<u64> {
    let node = |object: &Value| object["node"].as_u64().expect("a node id");
    let mut nodes: Vec<u64> = objects.into_iter().map(node).collect();
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

/// `events` without who reported them, on which frequency, and when by the wall clock.
pub fn unstamped(mut events: Vec<Value>) -> Vec<Value> {
    for event in events.iter_mut().filter_map(Value::as_object_mut) {
        for field in ["receiver", "unix_time_s", "frequency_hz"] {
            assert!(event.remove(field).is_some(), "{field}");
        }
    }
    events
}

/// A directory for one test's files, which goes when this does.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        fs::write(&path, content).unwrap();
        path
    }

    /// A named pipe, open both ways, so that it neither waits for the daemon nor ends before this.
    pub fn pipe(&self, name: &str) -> fs::File {
        let path = self.path().join(name);
        finish(Command::new("mkfifo").arg(&path)).assert_success();
        fs::File::options()
            .read(true)
            .write(true)
            .open(path)
            .unwrap()
    }

    /// `rollcall run` with `config`, serving HTTP on a free port.
    pub fn run_command(&self, config: &str) -> Command {
        let config = format!("{config}\n[http]\nlisten = \"127.0.0.1:0\"\n");
        let mut command = rollcall();
        let path = self.write("rollcall.toml", config);
        command.arg("run").arg("--config").arg(path);
        command
    }

    /// Starts `rollcall run --json` with `config`.
    pub fn start(&self, config: &str) -> Daemon {
        Daemon::spawn(self.run_command(config).arg("--json"))
    }
}

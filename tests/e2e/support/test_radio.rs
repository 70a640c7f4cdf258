//! Builds the SoapySDR driver in `tests/driver`, and points the daemon at it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use rustix::process::Pid;

use super::{Daemon, Scratch, finish, poll, scene};

/// The rate that the daemon asks for.
pub const SAMPLE_RATE: f64 = 200e3;

static PLUGIN_PATH: LazyLock<PathBuf> = LazyLock::new(build_driver);

fn build_driver() -> PathBuf {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("../scripts/build-driver.sh");
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("driver");
    finish(Command::new("bash").arg(script).arg(&directory)).assert_success();
    directory
}

/// Lets `command` find `driver=rollcall_test`.
pub fn with_test_driver(command: &mut Command) -> &mut Command {
    command.env("SOAPY_SDR_PLUGIN_PATH", &*PLUGIN_PATH)
}

/// A radio that plays the scene in a loop, and keeps a journal of the calls it gets.
pub struct TestRadio {
    scratch: Scratch,
    pub args: String,
    pub frequency_hz: f64,
}

impl TestRadio {
    /// `options` are further device arguments, as `options.hpp` lists them.
    pub fn new(options: &str) -> Self {
        Self::sampling_at(SAMPLE_RATE, options)
    }

    /// A radio that gives `rate` whatever it is asked for.
    pub fn sampling_at(rate: f64, options: &str) -> Self {
        let scratch = Scratch::new();
        let file = scratch.write("air.cf32", scene::cf32(&scene::samples(rate, 0.0)));
        let journal = scratch.write("journal", "");
        let (file, journal) = (file.display(), journal.display());
        Self {
            args: format!(
                "driver=rollcall_test,file={file},journal={journal},rate={rate},{options}"
            ),
            scratch,
            frequency_hz: 915e6,
        }
    }

    /// `rollcall run --json` on this radio, with further `settings`.
    pub fn command(&self, settings: &str) -> Command {
        let mut command = self.scratch.run_command(&format!(
            "{}[radio]\nsource = \"soapy\"\nargs = {:?}\nfrequency_hz = {}\n\
             sample_rate = {SAMPLE_RATE}\n{settings}",
            scene::air(),
            self.args,
            self.frequency_hz,
        ));
        command.arg("--json");
        with_test_driver(&mut command);
        command
    }

    pub fn start(&self) -> Daemon {
        Daemon::spawn(&mut self.command(""))
    }

    /// The journal's whole lines so far.
    pub fn journal(&self) -> Vec<String> {
        let text = fs::read_to_string(self.scratch.path().join("journal")).unwrap();
        let lines = text
            .split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n'));
        lines.map(String::from).collect()
    }

    #[track_caller]
    pub fn wait_for_call(&self, daemon: &Daemon, call: &str) {
        daemon.wait_for(call, |_| {
            self.journal().into_iter().find(|line| line == call)
        });
    }

    /// The process that opened the radio.
    pub fn pid(&self) -> Pid {
        let journal = self.journal();
        let pid = journal[0].strip_prefix("open ").unwrap().parse().unwrap();
        Pid::from_raw(pid).unwrap()
    }

    /// An orphan that has ended stays a zombie where nothing reaps it, as in many containers.
    #[track_caller]
    pub fn wait_for_process_to_end(&self) {
        let status = format!("/proc/{}/status", self.pid().as_raw_nonzero());
        let ended = poll(|| {
            let runs = fs::read_to_string(&status).is_ok_and(|text| !text.contains("State:\tZ"));
            (!runs).then_some(())
        });
        assert!(ended.is_some(), "the radio's process lives on");
    }
}

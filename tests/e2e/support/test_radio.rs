//! Builds the SoapySDR driver in `tests/driver`, and points the daemon at it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use rustix::process::Pid;

use super::{Daemon, Scratch, poll, scene};

/// The rate that the daemon asks for.
pub const SAMPLE_RATE: f64 = 200e3;

static PLUGIN_PATH: LazyLock<PathBuf> = LazyLock::new(build_driver);

fn build_driver() -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/driver/module.cpp");
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("driver");
    fs::create_dir_all(&directory).unwrap();
    // Another test process may be loading the module, so it is replaced in one step.
    let workshop = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let module = workshop.path().join("rollcall_test.so");
    let flags = run_tool(Command::new("pkg-config").args(["--cflags", "--libs", "SoapySDR"]));
    run_tool(
        Command::new("g++")
            .args(["-std=c++17", "-shared", "-fPIC", "-o"])
            .args([&module, &source])
            .args(flags.split_whitespace()),
    );
    fs::rename(&module, directory.join("rollcall_test.so")).unwrap();
    directory
}

fn run_tool(command: &mut Command) -> String {
    let output = (command.output())
        .unwrap_or_else(|error| panic!("{command:?}: {error}; `make test` installs the tools"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    String::from_utf8(output.stdout).unwrap()
}

/// A radio that plays the scene in a loop, and keeps a journal of the calls it gets.
pub struct TestRadio {
    scratch: Scratch,
    args: String,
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
        command.env("SOAPY_SDR_PLUGIN_PATH", &*PLUGIN_PATH);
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

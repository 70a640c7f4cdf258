//! Builds the SoapySDR driver in `tests/driver`, and points the daemon at it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use rustix::process::Pid;

use super::{Daemon, Scratch, poll, prepare, scene};

/// The rate that the daemon asks for.
pub const SAMPLE_RATE: f64 = 200e3;

/// The directory that holds the driver.
pub static PLUGIN_PATH: LazyLock<PathBuf> = LazyLock::new(|| prepare("build-driver.sh", "driver"));

/// The directory that holds the stubs of librtlsdr and libhackrf.
pub static STUB_PATH: LazyLock<PathBuf> = LazyLock::new(|| prepare("build-stubs.sh", "stubs"));

/// Lets `command` find `driver=rollcall_test`.
pub fn with_test_driver(command: &mut Command) -> &mut Command {
    command.env("SOAPY_SDR_PLUGIN_PATH", &*PLUGIN_PATH)
}

/// An air on which radios hear each other, and nothing else but noise.
pub struct SharedAir(Scratch);

impl SharedAir {
    pub fn new() -> Self {
        Self(Scratch::new())
    }

    pub fn radio(&self, options: &str) -> TestRadio {
        let air = self.0.path().join("air");
        TestRadio::hearing(Scratch::new(), format!("air={},{options}", air.display()))
    }
}

/// What a radio put on the air without a break.
#[derive(Debug, Clone, Copy)]
pub struct Burst {
    pub unix_s: f64,
    pub duration_s: f64,
    pub peak: f64,
    /// Whether a busy host was too late with a part of it, as it can be for a real radio.
    ran_dry: bool,
}

/// A radio that keeps a journal of the calls it gets, and can be broken while it runs.
pub struct TestRadio {
    scratch: Scratch,
    /// The device arguments.
    pub args: String,
    /// The `[air]` table.
    pub air: String,
    pub frequency_hz: f64,
    /// The rate that the daemon asks for.
    pub sample_rate: f64,
}

impl TestRadio {
    /// Plays the scene in a loop. `options` are further device arguments, from `options.hpp`.
    pub fn new(options: &str) -> Self {
        Self::sampling_at(SAMPLE_RATE, options)
    }

    /// A radio that gives `rate` whatever it is asked for.
    pub fn sampling_at(rate: f64, options: &str) -> Self {
        let scratch = Scratch::new();
        let options = format!("{},rate={rate},{options}", scene::on_air(&scratch, rate));
        Self::hearing(scratch, options)
    }

    pub fn hearing(scratch: Scratch, options: String) -> Self {
        let journal = scratch.write("journal", "");
        let control = scratch.path().join("control");
        let (journal, control) = (journal.display(), control.display());
        Self {
            args: format!("driver=rollcall_test,journal={journal},control={control},{options}"),
            scratch,
            air: scene::air(),
            frequency_hz: 915e6,
            sample_rate: SAMPLE_RATE,
        }
    }

    /// Holds its files, under the names that the stubs know too.
    pub fn directory(&self) -> &Path {
        self.scratch.path()
    }

    pub fn asked_for(mut self, sample_rate: f64) -> Self {
        self.sample_rate = sample_rate;
        self
    }

    /// Adds `lines` to the `[air]` table.
    pub fn with_air(mut self, lines: &str) -> Self {
        self.air += &format!("{lines}\n");
        self
    }

    /// `rollcall run --json` on this radio. `settings` begin in the `[radio]` table.
    pub fn command(&self, settings: &str) -> Command {
        let mut command = self.scratch.run_command(&format!(
            "{}[radio]\nsource = \"soapy\"\nargs = {:?}\nfrequency_hz = {}\n\
             sample_rate = {}\n{settings}",
            self.air, self.args, self.frequency_hz, self.sample_rate,
        ));
        command.arg("--json");
        with_test_driver(&mut command);
        command
    }

    pub fn start(&self) -> Daemon {
        self.start_with("")
    }

    pub fn start_with(&self, settings: &str) -> Daemon {
        Daemon::spawn(&mut self.command(settings))
    }

    /// Gives the radio `faults` until it is mended. `faults.hpp` lists them.
    pub fn break_with(&self, faults: &str) {
        let draft = self.scratch.write("draft", faults);
        fs::rename(draft, self.scratch.path().join("control")).unwrap();
    }

    /// Gives `faults` to the open device alone, so that opening it again cures them.
    pub fn break_once_with(&self, faults: &str) {
        self.break_with(&format!("once {faults}"));
    }

    /// The next device to be opened is sound.
    pub fn mend(&self) {
        self.break_with("");
    }

    /// The journal's whole lines so far.
    pub fn journal(&self) -> Vec<String> {
        let text = fs::read_to_string(self.scratch.path().join("journal")).unwrap();
        let lines = text
            .split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n'));
        lines.map(String::from).collect()
    }

    /// What follows `call`, in each line of the journal that begins with those words.
    pub fn calls(&self, call: &str) -> Vec<String> {
        let details = |line: &String| match line.strip_prefix(call)? {
            "" => Some(String::new()),
            rest => rest.strip_prefix(' ').map(String::from),
        };
        self.journal().iter().filter_map(details).collect()
    }

    #[track_caller]
    pub fn wait_for_calls(&self, daemon: &Daemon, call: &str, count: usize) {
        daemon.wait_for(call, |_| (self.calls(call).len() >= count).then_some(()));
    }

    /// What it has radiated, but for bursts that ran dry. The journal has pieces, which are joined.
    pub fn bursts(&self) -> Vec<Burst> {
        let mut bursts: Vec<Burst> = Vec::new();
        let mut ran_dry = false;
        for line in self.journal() {
            if let Some(last) = bursts.last_mut().filter(|_| line == "underflow") {
                (last.ran_dry, ran_dry) = (true, true);
            }
            let Some(piece) = line.strip_prefix("radiate ") else {
                continue;
            };
            let fields: Vec<f64> = piece.split(' ').map(|n| n.parse().unwrap()).collect();
            let (unix_s, duration_s, peak) = (fields[0], fields[1], fields[2]);
            match bursts.last_mut() {
                Some(last) if (unix_s - last.unix_s - last.duration_s).abs() < 20e-6 => {
                    last.duration_s += duration_s;
                    last.peak = last.peak.max(peak);
                }
                _ => bursts.push(Burst {
                    unix_s,
                    duration_s,
                    peak,
                    ran_dry,
                }),
            }
            ran_dry = false;
        }
        bursts.retain(|burst| !burst.ran_dry);
        bursts
    }

    /// The first `count` bursts, once another has begun and so they are whole.
    #[track_caller]
    pub fn wait_for_bursts(&self, daemon: &Daemon, count: usize) -> Vec<Burst> {
        let mut bursts = daemon.wait_for("bursts", |_| {
            Some(self.bursts()).filter(|bursts| bursts.len() > count)
        });
        bursts.truncate(count);
        bursts
    }

    /// The processes that have opened the radio, in order.
    pub fn pids(&self) -> Vec<Pid> {
        let pid = |number: &String| Pid::from_raw(number.parse().unwrap()).unwrap();
        self.calls("open").iter().map(pid).collect()
    }

    /// The last of them.
    pub fn pid(&self) -> Pid {
        *self.pids().last().expect("the radio was opened")
    }

    #[track_caller]
    pub fn wait_for_processes_to_end(&self) {
        let ended = poll(|| (!self.pids().into_iter().any(is_running)).then_some(()));
        assert!(ended.is_some(), "a radio's process lives on");
    }
}

/// An orphan that has ended stays a zombie where nothing reaps it, as in many containers.
pub fn is_running(pid: Pid) -> bool {
    let status = fs::read_to_string(format!("/proc/{}/status", pid.as_raw_nonzero()));
    status.is_ok_and(|text| !text.contains("State:\tZ"))
}

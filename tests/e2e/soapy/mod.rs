//! Radios, through the real libSoapySDR and the driver in `tests/driver`.

mod clocks;
mod continuity;
mod defaults;
mod diagnosis;
mod exits;
mod gain;
mod identity;
mod late_samples;
mod links;
mod real_modules;
mod receiving;
mod recovery;
mod remote;
mod sending;
mod setup_steps;
mod shared_timing;
mod testbed;

use std::fmt::Debug;
use std::thread;

use serde_json::Value;

use crate::support::test_radio::{SharedAir, TestRadio, with_test_driver};
use crate::support::{Daemon, Scratch, finish, nodes, rollcall, scene};

/// Of the scene's profile, which all these tests use.
const SLOT_S: f64 = 0.025;
const BURST_S: f64 = 508e-5;

/// Sends in two slots of five for as long as a test lasts.
const ENDLESS_ROUND: &str = "[protocol]\nquiet_slots = 100000";

/// Settings that send as node `id`. `radio` has further lines for the `[radio]` table.
fn sending_as(id: u64, radio: &str) -> String {
    format!("transmit = true\n{radio}\n[node]\nid = {id}\n{ENDLESS_ROUND}")
}

/// A daemon, and the radio whose files it needs.
struct Station {
    daemon: Daemon,
    radio: TestRadio,
}

impl Station {
    fn start(radio: TestRadio, settings: &str) -> Self {
        let daemon = radio.start_with(settings);
        Self { daemon, radio }
    }

    /// A perfect radio that only listens.
    fn listening_to(air: &SharedAir) -> Self {
        let station = Self::start(air.radio(""), "");
        station.daemon.wait_for_metric(SAMPLES, |count| count > 0.0);
        station
    }
}

const SAMPLES: &str = "rollcall_samples_total";
const RADIO_UP: &str = "rollcall_radio_up";
const REOPENS: &str = "rollcall_radio_reopens_total";

fn bursts_that_were(outcome: &str) -> String {
    format!("rollcall_sent_bursts_total{{outcome=\"{outcome}\"}}")
}

/// Runs the cases side by side, as they spend their time waiting. A failure names its case.
fn for_each<Case: Debug + Send>(cases: impl IntoIterator<Item = Case>, test: impl Fn(Case) + Sync) {
    thread::scope(|scope| {
        for case in cases {
            let thread = thread::Builder::new().name(format!("{case:?}"));
            thread.spawn_scoped(scope, || test(case)).unwrap();
        }
    });
}

/// What the status says that the radio is set to, once it is open.
#[track_caller]
fn in_use(daemon: &Daemon) -> Value {
    daemon.wait_for("the radio to open", |daemon| {
        let status: Value = serde_json::from_str(&daemon.get("/api/v1/status").1).unwrap();
        Some(status["radio"]["in_use"].clone()).filter(Value::is_object)
    })
}

/// The first line of the log that holds `words`.
#[track_caller]
fn wait_for_line(daemon: &Daemon, words: &str) -> String {
    daemon.wait_for(words, |daemon| {
        let log = daemon.log();
        log.lines()
            .find(|line| line.contains(words))
            .map(String::from)
    })
}

/// What `probe` says of the radios that `radio`'s arguments find. `config` follows `[air]`.
fn probed(radio: &TestRadio, config: &str) -> Vec<Value> {
    let scratch = Scratch::new();
    let mut probe = rollcall();
    with_test_driver(&mut probe).args(["probe", &radio.args, "--json", "--config"]);
    let finished = finish(probe.arg(scratch.write("probe.toml", radio.air.clone() + config)));
    let answer: Value = serde_json::from_str(&finished.assert_success().stdout).unwrap();
    answer["radios"].as_array().unwrap().clone()
}

fn number(event: &Value, key: &str) -> f64 {
    event[key].as_f64().unwrap()
}

/// The median of `values`, which a few false alarms or a busy moment do not move.
fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The detections after `time_s` that are far too strong to be false alarms.
fn bursts_heard(daemon: &Daemon, time_s: f64) -> Vec<Value> {
    let mut detections = daemon.events("detection");
    detections.retain(|burst| number(burst, "time_s") > time_s && number(burst, "snr_db") > 15.0);
    detections
}

#[track_caller]
fn wait_to_hear(daemon: &Daemon, node: u64, count: usize, time_s: f64) -> Vec<Value> {
    daemon.wait_for(&format!("{count} bursts of node {node}"), |daemon| {
        let mut bursts = bursts_heard(daemon, time_s);
        bursts.retain(|burst| burst["node"] == node);
        (bursts.len() >= count).then_some(bursts)
    })
}

/// Waits until every node of the scene has been detected after `time_s`.
#[track_caller]
fn wait_to_hear_all(daemon: &Daemon, time_s: f64) -> Vec<Value> {
    daemon.wait_for("every node's burst", |daemon| {
        Some(bursts_heard(daemon, time_s)).filter(|bursts| nodes(bursts) == scene::NODES)
    })
}

struct Gap {
    start_s: f64,
    duration_s: f64,
}

impl Gap {
    fn end_s(&self) -> f64 {
        self.start_s + self.duration_s
    }
}

/// The gaps so far, but for what a loaded machine made the daemon shed.
fn radio_gaps(daemon: &Daemon) -> Vec<Value> {
    let mut gaps = daemon.events("gap");
    gaps.retain(|gap| gap["cause"] != "overload");
    gaps
}

/// The first gap with this cause that ends at `time_s` or later.
#[track_caller]
fn wait_for_gap(daemon: &Daemon, cause: &str, time_s: f64) -> Gap {
    daemon.wait_for(&format!("a gap of {cause}"), |daemon| {
        let gaps = daemon.events("gap");
        let gaps = gaps.iter().filter(|gap| gap["cause"] == cause);
        gaps.map(|gap| Gap {
            start_s: number(gap, "time_s"),
            duration_s: number(gap, "duration_s"),
        })
        .find(|gap| gap.end_s() >= time_s)
    })
}

/// Waits for `seconds` more of samples, in which something could have gone wrong.
#[track_caller]
fn listen_on(daemon: &Daemon, radio: &TestRadio, seconds: f64) {
    let so_far = daemon.wait_for_metric(SAMPLES, |count| count > 0.0);
    daemon.wait_for_metric(SAMPLES, |count| {
        count > so_far + seconds * radio.sample_rate
    });
}

/// Asserts that the opened radio turns out unfit for `settings`, and returns what follows `fix`.
#[track_caller]
fn refusal(radio: &TestRadio, settings: &str, fix: &str) -> String {
    let finished = finish(radio.command(settings).args(["--for", "20s"]));
    assert_eq!(finished.status.code(), Some(2), "{}", finished.stderr);
    let last_line = finished.stderr.lines().last().unwrap();
    match last_line.split_once(fix) {
        Some((_, rest)) => rest.into(),
        None => panic!("no {fix:?} in {last_line}"),
    }
}

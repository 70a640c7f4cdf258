//! Follows the trials as they run: the progress bar, Ctrl-C, the nodes' events and the truth.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rollcall_experiments::simulation::{Observer, Trial};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::OutputArgs;
use super::sweep::SweepPoint;
use crate::process::shutdown::Shutdown;

const TEMPLATE: &str = "{wide_bar} {percent:>3}% of the trials, {eta} left";
/// The steps of the bar in one trial.
const TICKS: f64 = 1e6;
const DAY_S: f64 = 86_400.0;

pub struct Recorder {
    bar: ProgressBar,
    shutdown: Shutdown,
    writes_events: bool,
    truth: Option<Mutex<BufWriter<File>>>,
    /// The first write error.
    failure: Mutex<Option<anyhow::Error>>,
}

/// The same for one point of a sweep.
pub struct PointRecorder<'a> {
    recorder: &'a Recorder,
    settings: Map<String, Value>,
    /// Each trial begins on a day of its own, from 1970 on, so that `curve` tells them apart.
    trial_s: f64,
}

/// One line of output.
#[derive(Serialize)]
struct Line<'a, T> {
    #[serde(flatten)]
    fields: T,
    trial: u64,
    #[serde(skip_serializing_if = "Map::is_empty")]
    settings: &'a Map<String, Value>,
}

impl Recorder {
    pub(super) fn open(args: &OutputArgs, trials: f64, shutdown: Shutdown) -> anyhow::Result<Self> {
        let create =
            |path| File::create(path).with_context(|| format!("--truth: cannot write {path:?}"));
        let truth = args.truth.as_ref().map(create).transpose()?;
        let bar = match args.events && io::stdout().is_terminal() {
            true => ProgressBar::hidden(),
            false => ProgressBar::new((trials * TICKS) as u64),
        };
        Ok(Self {
            bar: bar
                .with_style(ProgressStyle::with_template(TEMPLATE)?)
                .with_finish(ProgressFinish::AndClear),
            shutdown,
            writes_events: args.events,
            truth: truth.map(|file| Mutex::new(BufWriter::new(file))),
            failure: Mutex::default(),
        })
    }

    pub fn of_point(&self, point: &SweepPoint, duration_s: f64) -> PointRecorder<'_> {
        PointRecorder {
            recorder: self,
            settings: point.settings_object(),
            trial_s: (duration_s / DAY_S + 1.0).floor() * DAY_S,
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.shutdown.is_requested()
    }

    /// Takes the bar off the terminal while `write` runs.
    pub fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
        self.bar.suspend(write)
    }

    /// Fails if writing has. A reader that has left, as `head` does, is no failure.
    pub fn finish(&self) -> anyhow::Result<()> {
        self.bar.finish_and_clear();
        let is_closed = |error: &anyhow::Error| {
            error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe)
        };
        let failure = self
            .failure
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        failure
            .filter(|error| !is_closed(error))
            .map_or(Ok(()), Err)
    }
}

impl PointRecorder<'_> {
    fn write(&self, out: &mut impl Write, trial: u64, fields: impl Serialize) -> io::Result<()> {
        serde_json::to_writer(
            &mut *out,
            &Line {
                fields,
                trial,
                settings: &self.settings,
            },
        )?;
        writeln!(out)
    }

    fn write_events(&self, index: u64, trial: &Trial) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        for station in trial.stations() {
            let stamp = station.stamp(index as f64 * self.trial_s);
            for record in stamp.records(&station.events) {
                self.write(&mut out, index, record)?;
            }
        }
        out.flush()
    }

    fn write_truth(&self, out: &mut impl Write, index: u64, trial: &Trial) -> io::Result<()> {
        let (stations, start_s) = (trial.stations(), index as f64 * self.trial_s);
        for station in stations.iter().filter(|_| trial.span_s().start == 0.0) {
            let (member, motion) = (&station.member, station.member.motion);
            self.write(out, index, json!({
                "truth": "node", "name": member.name, "node": member.id, "address": station.node.address(),
                "x_m": motion.map(|motion| motion.position_m.re), "y_m": motion.map(|motion| motion.position_m.im),
                "x_mps": motion.map(|motion| motion.velocity_m_s.re), "y_mps": motion.map(|motion| motion.velocity_m_s.im),
            }))?;
            for (link, _) in station.links() {
                self.write(out, index, json!({
                    "truth": "link", "sender": stations[link.from].member.name, "receiver": member.name,
                    "from": link.node, "to": member.id, "snr_db": link.best_snr_db(0.0),
                }))?;
            }
        }
        for (place, station) in stations.iter().enumerate() {
            for sent in trial.sent_by(place) {
                self.write(
                    out,
                    index,
                    json!({
                        "truth": "burst", "sender": station.member.name, "node": sent.node,
                        "unix_time_s": start_s + sent.time_s,
                    }),
                )?;
            }
        }
        out.flush()
    }

    fn record(&self, index: u64, trial: &Trial) -> anyhow::Result<()> {
        if let Some(file) = &self.recorder.truth {
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            self.write_truth(&mut *file, index, trial)
                .context("--truth: cannot write")?;
        }
        if self.recorder.writes_events {
            self.write_events(index, trial)
                .context("cannot write to standard output")?;
        }
        Ok(())
    }
}

impl Observer for PointRecorder<'_> {
    fn keeps_log(&self) -> bool {
        self.recorder.writes_events || self.recorder.truth.is_some()
    }

    fn handle_step(&self, index: u64, trial: &Trial, share: f64) -> bool {
        self.recorder.bar.inc((share * TICKS) as u64);
        let Err(error) = self.record(index, trial) else {
            return !self.recorder.is_stopped();
        };
        self.recorder
            .failure
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get_or_insert(error);
        false
    }
}

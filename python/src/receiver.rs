//! The receiver and its neighbor table.

use std::collections::BTreeMap;
use std::path::PathBuf;

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use rollcall_dsp::{Complex32, DetectorSettings, Input, Profile, Report};
use rollcall_node::{Node, OwnBursts, Settings};
use rollcall_recordings::{Chunk, Recording, RecordingSettings};

use crate::CHUNK_SAMPLES;
use crate::settings::{profile, refused, table};
use crate::warnings;

/// The fields of a `detection` event, in the order of `DETECTION`.
type Row = (u32, u64, f64, f64, f64, f64, f64, f64, bool);
/// The delay spread, and each tap's delay and gain.
type Channel = (f64, Vec<(f64, f32, f32)>);

#[pyclass(module = "rollcall._native")]
pub struct Receiver {
    /// `None` once the stream has ended.
    receiver: Option<Box<rollcall_dsp::Receiver>>,
    node: Node,
    /// The node that made the recording, whose own bursts are left out.
    recorded_by: Option<u32>,
    detections: Vec<Row>,
    channels: BTreeMap<u32, Channel>,
}

impl Receiver {
    fn on(profile: &Profile, input: &Input, detector: &str) -> PyResult<Self> {
        let settings: DetectorSettings = table("detector", detector)?;
        let receiver = rollcall_dsp::Receiver::new(profile, input, &settings).map_err(refused)?;
        Ok(Self {
            receiver: Some(receiver.into()),
            node: Node::new(&Settings::listener(profile, settings.kind)).map_err(refused)?,
            recorded_by: None,
            detections: Vec::new(),
            channels: BTreeMap::new(),
        })
    }

    /// Runs one step of the receiver without the GIL.
    fn step(
        &mut self,
        py: Python,
        step: impl FnOnce(&mut rollcall_dsp::Receiver) -> Vec<Report> + Send,
    ) -> PyResult<()> {
        let receiver = self
            .receiver
            .as_mut()
            .ok_or_else(|| refused("the stream is finished"))?;
        let reports = py.detach(|| step(receiver));
        reports.into_iter().for_each(|report| self.take_in(report));
        py.check_signals()
    }

    fn take_in(&mut self, mut report: Report) {
        let own = self
            .recorded_by
            .map_or(OwnBursts::Absent, OwnBursts::RecordedBy);
        self.node.handle_report(&[], &mut report, own);
        while self.node.poll_event().is_some() {}
        for channel in report.channels() {
            let taps = channel
                .taps
                .iter()
                .map(|tap| (tap.delay_s, tap.gain.re, tap.gain.im));
            self.channels
                .insert(channel.node, (channel.delay_spread_s, taps.collect()));
        }
        self.detections
            .extend(report.detections.iter().map(|found| {
                (
                    found.node,
                    found.slot,
                    found.time_s,
                    found.delay_chips,
                    found.cfo_hz,
                    found.snr_db,
                    found.probability,
                    found.power_dbfs,
                    found.is_clipped,
                )
            }));
    }
}

#[pymethods]
impl Receiver {
    #[new]
    fn new(
        sample_rate: f64,
        offset_hz: f64,
        real: bool,
        air: &str,
        detector: &str,
    ) -> PyResult<Self> {
        let mut input = Input::new(sample_rate);
        (input.offset_hz, input.real) = (offset_hz, real);
        Self::on(&profile(air)?, &input, detector)
    }

    fn push(&mut self, py: Python, samples: PyReadonlyArray1<Complex32>) -> PyResult<()> {
        let samples = samples.as_slice().map_err(refused)?;
        if let Some(index) = py.detach(|| samples.iter().position(|sample| !sample.is_finite())) {
            return Err(refused(format_args!(
                "sample {index} is not a finite number"
            )));
        }
        (samples.chunks(CHUNK_SAMPLES))
            .try_for_each(|chunk| self.step(py, |receiver| receiver.push(chunk)))
    }

    fn skip(&mut self, py: Python, samples: u64) -> PyResult<()> {
        self.step(py, |receiver| receiver.skip(samples))
    }

    fn finish(&mut self, py: Python) -> PyResult<()> {
        self.skip(py, 0)?;
        self.receiver = None;
        Ok(())
    }

    fn take_detections(&mut self) -> Vec<Row> {
        std::mem::take(&mut self.detections)
    }

    fn neighbors(&self) -> Vec<u32> {
        self.node.rows().map(|row| row.node).collect()
    }

    fn channel(&self, node: u32) -> Option<Channel> {
        self.channels.get(&node).cloned()
    }
}

/// A receiver that has heard all of a recording. With no `air` it takes the recording's.
#[pyfunction]
pub fn read_file(
    py: Python,
    path: PathBuf,
    layout: (Option<String>, Option<f64>, Option<f64>),
    air: Option<&str>,
    detector: &str,
) -> PyResult<Receiver> {
    let (format, sample_rate, offset_hz) = layout;
    let settings = RecordingSettings {
        path,
        format: format
            .map(|name| name.parse())
            .transpose()
            .map_err(refused)?,
        sample_rate,
        offset_hz,
        ..RecordingSettings::default()
    };
    let air = air.map(profile).transpose()?;
    warnings::relaying(py, || replay(py, &settings, air, detector))
}

fn replay(
    py: Python,
    settings: &RecordingSettings,
    air: Option<Profile>,
    detector: &str,
) -> PyResult<Receiver> {
    let mut recording = py.detach(|| Recording::open(settings)).map_err(refused)?;
    let profile = match air {
        Some(profile) => {
            recording.warn_unless_made_on(&profile);
            profile
        }
        None => recording.air().map_err(refused)?.unwrap_or_default(),
    };
    let mut receiver = Receiver::on(&profile, &recording.input(), detector)?;
    receiver.recorded_by = recording.own_node();
    let mut buffer = Vec::new();
    loop {
        let chunk = py.detach(|| recording.read(&mut buffer)).map_err(refused)?;
        let slot_origin_s = recording.slot_origin_s();
        receiver.step(py, |receiver| {
            receiver.set_slot_origin(slot_origin_s);
            match chunk {
                Chunk::Samples | Chunk::Damaged { .. } => receiver.push(&buffer),
                Chunk::Gap { samples, .. } => receiver.skip(samples),
                Chunk::Idle => Vec::new(),
                Chunk::End => receiver.skip(0),
            }
        })?;
        if chunk == Chunk::End {
            return Ok(receiver);
        }
    }
}

//! The receiver and its neighbor table.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rollcall_dsp::{Complex32, Detector, Input, Profile};
use rollcall_node::advice::Advisor;
use rollcall_recordings::{Chunk, Recording, RecordingSettings};

use crate::job::Job;
use crate::settings::{Settings, refused};
use crate::stream::{Channel, Stream};
use crate::warnings;

/// The fields of a `detection` event, in the order of `DETECTION`.
type Row = (u32, u64, f64, f64, f64, f64, f64, f64, bool);
type Residuals<'py> = Vec<(u64, Bound<'py, PyArray1<Complex32>>)>;

/// What the caller says of a recording: its format, rate, offset, channel and channels, and whether I and Q are swapped.
#[derive(FromPyObject)]
pub struct Layout(
    Option<String>,
    Option<f64>,
    Option<f64>,
    Option<usize>,
    Option<usize>,
    bool,
);

#[pyclass(module = "rollcall._native")]
pub struct Receiver {
    /// It is with the job while there is one.
    stream: Option<Box<Stream>>,
    job: Option<Job<Box<Stream>>>,
    is_finished: bool,
}

impl Receiver {
    fn on(
        py: Python,
        (air, input): (Profile, Input),
        given: &Settings,
        keeps_residual: bool,
    ) -> PyResult<Self> {
        let detector = given.tables.detector.clone();
        if keeps_residual && detector.kind == Detector::MatchedFilter {
            return Err(refused(
                "the matched filter cancels nothing, so it leaves no residual",
            ));
        }
        let mut settings = given.listener(air);
        // A bystander hears the whole stream.
        settings.protocol.after_round = rollcall_protocol::AfterRound::Maintain;
        (settings.links.validate(settings.air.nodes, false)).map_err(refused)?;
        let advisor = Advisor::new(&settings.air, input);
        let stream = Job::start(move || Stream::new(&settings, &detector, advisor))?;
        let mut stream = Box::new(stream.wait(py)?.map_err(refused)?);
        stream.residuals = keeps_residual.then(Vec::new);
        Ok(Self {
            stream: Some(stream),
            job: None,
            is_finished: false,
        })
    }

    /// Waits for a step that Ctrl-C left running.
    fn stream(&mut self, py: Python) -> PyResult<&mut Stream> {
        if let Some(job) = &self.job {
            (self.stream, self.job) = (Some(job.wait(py)?), None);
        }
        (self.stream.as_deref_mut()).ok_or_else(|| refused("the receiver has failed"))
    }

    fn step(
        &mut self,
        py: Python,
        step: impl FnOnce(&mut Stream) + Send + 'static,
    ) -> PyResult<()> {
        if self.is_finished {
            return Err(refused("the stream is finished"));
        }
        self.stream(py)?;
        let start = |mut stream: Box<Stream>| {
            Job::start(move || {
                step(&mut stream);
                stream
            })
        };
        self.job = self.stream.take().map(start).transpose()?;
        self.stream(py).map(drop)
    }
}

#[pymethods]
impl Receiver {
    #[new]
    fn new(
        py: Python,
        sample_rate: f64,
        offset_hz: f64,
        real: bool,
        settings: &Settings,
        residual: bool,
    ) -> PyResult<Self> {
        let mut input = Input::new(sample_rate);
        (input.offset_hz, input.real) = (offset_hz, real);
        Self::on(py, (settings.tables.air.clone(), input), settings, residual)
    }

    /// Takes one block of finite samples.
    fn push(&mut self, py: Python, samples: PyReadonlyArray1<Complex32>) -> PyResult<()> {
        let samples = samples.as_slice().map_err(refused)?.to_vec();
        self.step(py, move |stream| stream.push(&samples))
    }

    fn skip(&mut self, py: Python, samples: u64) -> PyResult<()> {
        self.step(py, move |stream| stream.skip(samples))
    }

    fn finish(&mut self, py: Python) -> PyResult<()> {
        self.step(py, Stream::finish)?;
        self.is_finished = true;
        Ok(())
    }

    fn take_detections(&mut self, py: Python) -> PyResult<Vec<Row>> {
        let rows = self.stream(py)?.detections.drain(..).map(|found| {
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
        });
        Ok(rows.collect())
    }

    /// Their rate, and each block with the index of its first sample.
    fn take_residuals<'py>(&mut self, py: Python<'py>) -> PyResult<(f64, Residuals<'py>)> {
        let stream = self.stream(py)?;
        let blocks = stream.residuals.take().into_iter().flatten();
        let blocks = blocks.map(|(index, samples)| (index, samples.into_pyarray(py)));
        Ok((stream.residual_rate(), blocks.collect()))
    }

    /// As JSON.
    fn table(&mut self, py: Python) -> PyResult<String> {
        serde_json::to_string(&Vec::from_iter(self.stream(py)?.node.rows())).map_err(refused)
    }

    /// As JSON.
    fn diagnosis(&mut self, py: Python) -> PyResult<String> {
        serde_json::to_string(&self.stream(py)?.diagnosis()).map_err(refused)
    }

    fn neighbors(&mut self, py: Python) -> PyResult<Vec<u32>> {
        Ok(self.stream(py)?.node.rows().map(|row| row.node).collect())
    }

    fn channel(&mut self, py: Python, node: u32) -> PyResult<Option<Channel>> {
        Ok(self.stream(py)?.channels.get(&node).cloned())
    }
}

/// A receiver that has heard all of a recording.
#[pyfunction]
pub fn read_file(
    py: Python,
    path: PathBuf,
    layout: Layout,
    given: &Settings,
    residual: bool,
) -> PyResult<Receiver> {
    let Layout(format, sample_rate, offset_hz, channel, channels, swap_iq) = layout;
    let settings = RecordingSettings {
        path,
        format: format
            .map(|name| name.parse())
            .transpose()
            .map_err(refused)?,
        sample_rate,
        offset_hz,
        channel,
        channels,
        swap_iq,
        ppm: given.tables.radio.ppm,
        ..RecordingSettings::default()
    };
    warnings::relaying(py, || replay(py, &settings, given, residual))
}

fn replay(
    py: Python,
    settings: &RecordingSettings,
    given: &Settings,
    residual: bool,
) -> PyResult<Receiver> {
    let mut recording = py.detach(|| Recording::open(settings)).map_err(refused)?;
    let profile = match given.gives_air.then(|| given.tables.air.clone()) {
        Some(profile) => {
            recording.warn_unless_made_on(&profile);
            profile
        }
        None => recording.air().map_err(refused)?.unwrap_or_default(),
    };
    let mut receiver = Receiver::on(py, (profile, recording.input()), given, residual)?;
    receiver.stream(py)?.recorded_by = recording.own_node();
    loop {
        let mut buffer = Vec::new();
        let chunk = py.detach(|| recording.read(&mut buffer)).map_err(refused)?;
        let slot_origin_s = recording.slot_origin_s();
        receiver.step(py, move |stream| {
            stream.set_slot_origin(slot_origin_s);
            match chunk {
                Chunk::Samples | Chunk::Damaged { .. } => stream.push(&buffer),
                Chunk::Gap { samples, .. } => stream.skip(samples),
                Chunk::Idle => {}
                Chunk::End => stream.finish(),
            }
        })?;
        if chunk == Chunk::End {
            return Ok(receiver);
        }
    }
}

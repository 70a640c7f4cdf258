//! Signatures, beacons and simulated networks.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use rollcall_dsp::{Arrival, Beacon, Complex32, DetectorSettings, Input, Receiver};
use rollcall_sim::{Gateway, Simulator};

use crate::CHUNK_SAMPLES;
use crate::settings::{Settings, refused};

type Samples<'py> = Bound<'py, PyArray1<Complex32>>;
/// A burst's node, start, carrier offset and SNR.
type Sent = (u32, f64, f64, f64);

#[pyfunction]
pub fn signature<'py>(py: Python<'py>, node: u32, settings: &Settings) -> PyResult<Samples<'py>> {
    let chips = rollcall_dsp::complex_signature(&settings.tables.air, node);
    Ok(chips.map_err(refused)?.into_pyarray(py))
}

#[pyfunction]
pub fn beacon<'py>(
    py: Python<'py>,
    node: u32,
    sample_rate: f64,
    settings: &Settings,
) -> PyResult<Samples<'py>> {
    let profile = &settings.tables.air;
    Receiver::validate(
        profile,
        Some(&Input::new(sample_rate)),
        &DetectorSettings::default(),
    )
    .map_err(refused)?;
    let beacon = Beacon::new(profile, node).map_err(refused)?;
    let mut samples = room_for(profile.burst_s(), sample_rate)?;
    samples.resize(
        (profile.burst_s() * sample_rate).round() as usize,
        Complex32::ZERO,
    );
    py.detach(|| {
        beacon.add_to(
            &mut samples,
            sample_rate,
            &Arrival::new(0.0, 0.0, Complex32::ONE),
        )
    });
    Ok(samples.into_pyarray(py))
}

#[pyfunction]
pub fn simulate<'py>(
    py: Python<'py>,
    seconds: f64,
    sample_rate: f64,
    settings: &Settings,
) -> PyResult<(Samples<'py>, Vec<Sent>)> {
    let simulator = Simulator::new(
        &settings.tables.sim,
        &settings.tables.air,
        &Gateway::new(sample_rate),
    );
    let mut simulator = simulator.map_err(refused)?;
    let (mut samples, mut sent) = (room_for(seconds, sample_rate)?, Vec::new());
    let total = (seconds * sample_rate).round() as usize;
    while samples.len() < total {
        let first = samples.len();
        samples.resize(total.min(first + CHUNK_SAMPLES), Complex32::ZERO);
        py.detach(|| simulator.read(&mut samples[first..]));
        sent.extend(
            simulator
                .drain_truth()
                .map(|burst| (burst.node, burst.time_s, burst.cfo_hz, burst.snr_db)),
        );
        py.check_signals()?;
    }
    Ok((samples.into_pyarray(py), sent))
}

/// An allocation that fails must not end the interpreter.
fn room_for(seconds: f64, sample_rate: f64) -> PyResult<Vec<Complex32>> {
    let mut samples = Vec::new();
    let fits = seconds >= 0.0
        && samples
            .try_reserve_exact((seconds * sample_rate).round() as usize)
            .is_ok();
    let cause = || {
        refused(format_args!(
            "{seconds} s of samples is negative, or too much for memory"
        ))
    };
    fits.then_some(samples).ok_or_else(cause)
}

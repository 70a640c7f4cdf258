//! Mixes a window down from one CFO bin, quantizes it, and runs the Hadamard kernel on it.

use num_complex::Complex32;

use super::grid::Grid;
use crate::layout::Resolution;
use crate::math::kernels::{
    Chips, CorrelationJob, Hit, Kernels, Part, RowLimits, SAMPLE_SLACK, Workspace,
};

/// With 8 bits, a sum over a period saturates at this many times the window's power. Lower would
/// blunt strong peaks, and higher would round weak ones away: rounding costs 0.2 dB as it is.
/// Even a lone burst then stays in range until the last stage.
const FINE_HEADROOM: f64 = 40.0;
const COARSE_HEADROOM: f64 = 100.0;
/// Longer codes, and sums over several periods, need 16 bits.
const LONGEST_NARROW_PERIOD: usize = 127;

#[derive(Debug)]
enum Buffer {
    Narrow(Vec<[i8; 2]>),
    Wide(Vec<[i16; 2]>),
}

#[derive(Debug)]
pub(super) struct Correlator {
    kernels: Kernels,
    periods: usize,
    /// What the root of a window's power is scaled to.
    amplitude: f64,
    buffer: Buffer,
    mixed: Vec<Complex32>,
    workspace: Workspace,
}

impl Correlator {
    pub fn new(kernels: Kernels, grid: &Grid, periods: usize, resolution: Resolution) -> Self {
        let (chips, length) = (
            grid.points * grid.step / 2,
            periods * grid.samples_per_period() + SAMPLE_SLACK,
        );
        let (buffer, amplitude) =
            if periods == 1 && chips <= LONGEST_NARROW_PERIOD && grid.lags > 16 {
                let headroom = if resolution == Resolution::Coarse {
                    COARSE_HEADROOM
                } else {
                    FINE_HEADROOM
                };
                (
                    Buffer::Narrow(vec![[0; 2]; length]),
                    127.0 / (headroom * chips as f64).sqrt(),
                )
            } else {
                // By Cauchy and Schwarz, no sum of a period's chips can then leave 16 bits.
                let largest = (32000.0 - chips as f64) / chips as f64;
                (
                    Buffer::Wide(vec![[0; 2]; length]),
                    largest / ((periods * 2 / grid.step) as f64).sqrt(),
                )
            };
        Self {
            kernels,
            periods,
            amplitude,
            buffer,
            mixed: vec![Complex32::ZERO; grid.points],
            workspace: Workspace::default(),
        }
    }

    /// The kernel's mean output for one period of a window that holds no code.
    pub fn unit(&self, grid: &Grid) -> f64 {
        const ROUNDING_POWER: f64 = 1.0 / 6.0;
        (grid.points * grid.step / 2) as f64 * (self.amplitude.powi(2) + ROUNDING_POWER)
    }

    /// Takes `points` of mean `power` off their carrier, so that lag 0 is `first_lag` half chips in.
    pub fn fill(
        &mut self,
        grid: &Grid,
        points: &[Complex32],
        power: f64,
        carrier: &[Complex32],
        first_lag: isize,
    ) {
        let first = first_lag
            .div_euclid(grid.step as isize)
            .rem_euclid(grid.points as isize) as usize;
        let scale = (self.amplitude / power.sqrt()) as f32;
        for (period, points) in points.chunks(grid.points).enumerate() {
            self.kernels.multiply(&mut self.mixed, points, carrier);
            self.mixed.rotate_left(first);
            let runs = period * grid.samples_per_period()..;
            match &mut self.buffer {
                Buffer::Narrow(samples) => {
                    write_runs(self.kernels, grid, &mut samples[runs], &self.mixed, scale)
                }
                Buffer::Wide(samples) => {
                    write_runs(self.kernels, grid, &mut samples[runs], &self.mixed, scale)
                }
            }
        }
    }

    pub fn correlate(
        &mut self,
        grid: &Grid,
        chips: &Chips,
        limits: RowLimits,
        hits: &mut Vec<Hit>,
    ) {
        let (samples_per_period, periods, lags) =
            (grid.samples_per_period(), self.periods, grid.lags);
        hits.clear();
        match &self.buffer {
            Buffer::Narrow(samples) => {
                let job = CorrelationJob {
                    chips,
                    samples,
                    samples_per_period,
                    periods,
                    lags,
                    limits,
                };
                i8::correlate(self.kernels, &job, &mut self.workspace, hits);
            }
            Buffer::Wide(samples) => {
                let job = CorrelationJob {
                    chips,
                    samples,
                    samples_per_period,
                    periods,
                    lags,
                    limits,
                };
                i16::correlate(self.kernels, &job, &mut self.workspace, hits);
            }
        }
    }
}

fn write_runs<P: Part>(
    kernels: Kernels,
    grid: &Grid,
    samples: &mut [[P; 2]],
    points: &[Complex32],
    scale: f32,
) {
    let (upright, negated) = samples[..2 * grid.run].split_at_mut(grid.run);
    kernels.quantize(upright, negated, points, scale);
    for run in [upright, negated] {
        for copy in (grid.points..grid.run).step_by(grid.points) {
            run.copy_within(..grid.points.min(grid.run - copy), copy);
        }
    }
}

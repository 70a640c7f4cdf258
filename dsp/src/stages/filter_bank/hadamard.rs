//! The correlator for the built-in families: it quantizes a window, and runs the Hadamard kernel on it.

use num_complex::Complex32;

use super::grid::{Grid, Peak, Query};
use super::rows::{Rows, code_of_row};
use crate::air::codes::Family;
use crate::math::kernels::{
    Chips, CorrelationJob, Hit, Kernels, Part, RowLimits, SAMPLE_SLACK, Workspace,
};
use crate::plan::Plan;
use crate::plan::layout::Resolution;

/// With 8 bits, a sum over 127 chips saturates at this many times the window's power. Lower would
/// blunt strong peaks, and higher would round weak ones away: rounding costs 0.2 dB as it is.
/// Even a lone burst then stays in range until the last stage.
const FINE_HEADROOM: f64 = 40.0;
const COARSE_HEADROOM: f64 = 100.0;
/// Sums over several periods need 16 bits, and so do more chips than this, unless the transform scales them.
const MAX_NARROW_CHIPS: f64 = 128.0;

/// Room for the hits of one carrier, which a rare one exceeds.
const USUAL_HITS: usize = 512;

#[derive(Debug)]
enum Buffer {
    Narrow(Vec<[i8; 2]>),
    Wide(Vec<[i16; 2]>),
}

#[derive(Debug)]
pub(super) struct HadamardCorrelator {
    kernels: Kernels,
    periods: usize,
    /// What the root of a window's power is scaled to.
    amplitude: f64,
    buffer: Buffer,
    mixed: Vec<Complex32>,
    workspace: Workspace,
    rows: Rows,
    code_of_row: Vec<Option<usize>>,
    row_of_code: Vec<usize>,
    favoured: Vec<usize>,
    one_row: Chips,
    hits: Vec<Hit>,
}

impl HadamardCorrelator {
    pub fn new(plan: &Plan, family: &Family, grid: &Grid, resolution: Resolution) -> Self {
        let (kernels, periods, rows) = (plan.kernels, plan.layout.periods, Rows::new(family, grid));
        let code_of_row = code_of_row(family);
        let mut row_of_code = vec![0; family.size];
        for (row, code) in code_of_row.iter().enumerate() {
            code.inspect(|&code| row_of_code[code] = row);
        }
        let (chips, length) = (
            grid.points * grid.step / 2,
            periods * rows.samples_per_period() + SAMPLE_SLACK,
        );
        let scaled_chips = chips as f64 * rows.chips.gain();
        let (buffer, amplitude) =
            if periods == 1 && scaled_chips < MAX_NARROW_CHIPS && grid.lags > 16 {
                let headroom = if resolution == Resolution::Coarse {
                    COARSE_HEADROOM
                } else {
                    FINE_HEADROOM
                };
                (
                    Buffer::Narrow(vec![[0; 2]; length]),
                    127.0 / (headroom * scaled_chips).sqrt(),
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
            code_of_row,
            row_of_code,
            favoured: Vec::with_capacity(family.size),
            one_row: Chips {
                offsets: Vec::with_capacity(rows.chips.offsets.len()),
                rows: 0,
            },
            hits: Vec::with_capacity(USUAL_HITS),
            rows,
        }
    }

    /// Appends the best lag of each code in each stretch of lags, where it tops its limit.
    pub fn search(&mut self, grid: &Grid, query: Query, peaks: &mut Vec<Peak>) {
        const ROUNDING_POWER: f64 = 1.0 / 6.0;
        // The kernel's mean output for one period of a window that holds no code.
        let unit = (grid.points * grid.step / 2) as f64 * (self.amplitude.powi(2) + ROUNDING_POWER);
        self.fill(query);
        self.favoured.clear();
        self.favoured
            .extend(query.favoured.iter().map(|&code| self.row_of_code[code]));
        let mut run = |chips: &Chips, limit: f64, favoured: &[usize], row: Option<usize>| {
            let unit = unit * chips.gain().powi(2);
            let limits = RowLimits {
                limit: (limit * unit) as i32,
                favoured,
                favoured_limit: (query.favoured_limit * unit) as i32,
            };
            let shape = (self.rows.samples_per_period(), self.periods, grid.lags);
            self.hits.clear();
            match &self.buffer {
                Buffer::Narrow(samples) => i8::correlate(
                    self.kernels,
                    &job(chips, samples, shape, limits),
                    &mut self.workspace,
                    &mut self.hits,
                ),
                Buffer::Wide(samples) => i16::correlate(
                    self.kernels,
                    &job(chips, samples, shape, limits),
                    &mut self.workspace,
                    &mut self.hits,
                ),
            }
            peaks.extend(self.hits.iter().filter_map(|hit| {
                let code = self.code_of_row[row.unwrap_or(hit.row)]?;
                Some(Peak {
                    code,
                    lag: hit.lag,
                    level: f64::from(hit.power) / unit,
                })
            }));
        };
        if let Some(limit) = query.limit {
            return run(&self.rows.chips, limit, &self.favoured, None);
        }
        // One row's sums would overflow where only the whole transform's scaling holds them.
        if matches!(self.buffer, Buffer::Narrow(_)) && self.rows.chips.gain() < 1.0 {
            return run(&self.rows.chips, f64::INFINITY, &self.favoured, None);
        }
        for &row in &self.favoured {
            self.rows.write_one_row(row, &mut self.one_row);
            run(&self.one_row, f64::INFINITY, &[0], Some(row));
        }
    }

    fn fill(&mut self, query: Query) {
        let scale = (self.amplitude / query.power.sqrt()) as f32;
        for (period, points) in query.points.chunks(self.mixed.len()).enumerate() {
            self.kernels
                .multiply(&mut self.mixed, points, query.carrier);
            self.mixed.rotate_left(query.first);
            let (runs, run) = (period * self.rows.samples_per_period().., self.rows.run);
            match &mut self.buffer {
                Buffer::Narrow(samples) => {
                    write_runs(self.kernels, run, &mut samples[runs], &self.mixed, scale)
                }
                Buffer::Wide(samples) => {
                    write_runs(self.kernels, run, &mut samples[runs], &self.mixed, scale)
                }
            }
        }
    }
}

fn job<'a, P>(
    chips: &'a Chips,
    samples: &'a [[P; 2]],
    (samples_per_period, periods, lags): (usize, usize, usize),
    limits: RowLimits<'a>,
) -> CorrelationJob<'a, P> {
    CorrelationJob {
        chips,
        samples,
        samples_per_period,
        periods,
        lags,
        limits,
    }
}

fn write_runs<P: Part>(
    kernels: Kernels,
    length: usize,
    samples: &mut [[P; 2]],
    points: &[Complex32],
    scale: f32,
) {
    let (upright, negated) = samples[..2 * length].split_at_mut(length);
    kernels.quantize(upright, negated, points, scale);
    for run in [upright, negated] {
        for copy in (points.len()..length).step_by(points.len()) {
            run.copy_within(..points.len().min(length - copy), copy);
        }
    }
}

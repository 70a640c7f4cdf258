//! Searches one window over code, delay and CFO.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;

use super::correlator::Correlator;
use super::grid::{Grid, code_of_row};
use super::thresholds::Thresholds;
use crate::block::prior::RoamingNode;
use crate::block::windows::{Candidate, MOST_CANDIDATES, Window};
use crate::chip_filter::ChipFilter;
use crate::layout::{CYCLES_A_STEP, Resolution};
use crate::math::kernels::{Chips, Hit, RowLimits};
use crate::math::polyphase::overlap;
use crate::plan::Plan;

/// The chip filter is retuned in steps of this much of the chip rate, for a wide carrier search.
const BAND_WIDTH: f64 = 0.25;
/// Carrier tables up to this many samples in all are kept. Larger ones are made as needed.
const LARGEST_CARRIER_TABLE: usize = 1 << 18;
/// A flip within this share of a period from the window's edge leaves the peak on its carrier.
const HARMLESS_FLIP: f64 = 0.12;
/// Room for the hits of one window, which a rare one exceeds.
const USUAL_HITS: usize = 1024;
/// A window with less power is digital silence.
const SILENCE: f64 = 1e-25;

/// What a search may look at.
#[derive(Clone, Copy)]
pub(crate) struct ScanInput<'a> {
    pub samples: &'a [Complex32],
    pub filtered: &'a [Complex32],
    pub roaming: &'a [RoamingNode],
    pub scope: Scope,
    /// Which of the four, at [`Resolution::Coset`].
    pub coset: usize,
}

/// Which codes are searched for, and how readily they become candidates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Only roaming nodes, each on its own carrier.
    Roaming,
    Family,
    /// The family, in a window that is loud although a coarse search found nothing in it.
    Collision,
}

/// The centre of the band in which the chip filter is tuned for `omega`.
fn band_of(plan: &Plan, omega: f64) -> f64 {
    let width = TAU * BAND_WIDTH / plan.chip;
    (omega / width).round() * width
}

/// All that belongs to one [`Resolution`].
#[derive(Debug)]
struct Pass {
    grid: Grid,
    thresholds: Thresholds,
    /// A period of each carrier's conjugate in turn, or where that would be too large, of the last used.
    carriers: Vec<Complex32>,
    correlator: Correlator,
}

impl Pass {
    fn new(plan: &Plan, resolution: Resolution) -> Self {
        let grid = Grid::new(plan, resolution);
        let kept = if grid.points * grid.omegas.len() <= LARGEST_CARRIER_TABLE {
            grid.omegas.len()
        } else {
            1
        };
        let mut carriers = vec![Complex32::ZERO; grid.points * kept];
        for (carrier, &omega) in carriers.chunks_mut(grid.points).zip(&grid.omegas) {
            conjugate_carrier(plan, &grid, omega, carrier);
        }
        let correlator = Correlator::new(plan.kernels, &grid, plan.layout.periods, resolution);
        Self {
            thresholds: Thresholds::new(plan, &grid, resolution),
            grid,
            carriers,
            correlator,
        }
    }

    fn tune(&mut self, plan: &Plan, carrier: usize, points: &Points, first_lag: isize) {
        let mut first = carrier * self.grid.points;
        if self.carriers.len() < self.grid.points * self.grid.omegas.len() {
            conjugate_carrier(
                plan,
                &self.grid,
                self.grid.omegas[carrier],
                &mut self.carriers,
            );
            first = 0;
        }
        let carrier = &self.carriers[first..][..self.grid.points];
        self.correlator
            .fill(&self.grid, &points.values, points.power, carrier, first_lag);
    }
}

fn conjugate_carrier(plan: &Plan, grid: &Grid, omega: f64, out: &mut [Complex32]) {
    let spacing = grid.step as f64 * plan.chip / 2.0;
    plan.kernels
        .carrier(out, 0.0, (band_of(plan, omega) - omega) * spacing);
}

/// A window at a grid's spacing, in one band.
#[derive(Debug)]
struct Points {
    filter: ChipFilter,
    half_chips: usize,
    values: Vec<Complex32>,
    power: f64,
    mixed: Vec<Complex32>,
    retuned: Vec<Complex32>,
}

impl Points {
    fn take(&mut self, plan: &Plan, input: ScanInput, window: &Window, band: f64, step: usize) {
        let mut filtered = &input.filtered[window.first..][..self.half_chips];
        if band != 0.0 {
            let count = (window.span.end - window.span.start) as usize + 2;
            let (inside, _) = overlap(
                window.span.start.round() as isize,
                count,
                input.samples.len(),
            );
            self.mixed.resize(inside.len(), Complex32::ZERO);
            self.retuned.resize(inside.len(), Complex32::ZERO);
            plan.kernels.carrier(&mut self.retuned, 0.0, -band);
            plan.kernels
                .multiply(&mut self.mixed, &input.samples[inside], &self.retuned);
            self.filter.apply(&self.mixed, &mut self.retuned);
            self.retuned.resize(self.half_chips, Complex32::ZERO);
            filtered = &self.retuned;
        }
        self.values.clear();
        let first = window.first_lag.rem_euclid(step as isize) as usize;
        self.values
            .extend(filtered.chunks_exact(step).map(|points| points[first]));
        self.power = f64::from(plan.kernels.energy(&self.values)) / self.values.len() as f64;
    }
}

#[derive(Debug)]
pub(crate) struct Scanner {
    plan: Arc<Plan>,
    /// By [`Resolution`].
    passes: [Pass; 3],
    code_of_row: Vec<Option<usize>>,
    row_of_code: Vec<usize>,
    points: Points,
    favoured: Vec<usize>,
    one_row: Chips,
    hits: Vec<Hit>,
    found: Vec<Candidate>,
}

impl Scanner {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let code_of_row = code_of_row(plan);
        let mut row_of_code = vec![0; plan.period_chips];
        for (row, code) in code_of_row.iter().enumerate() {
            code.inspect(|&code| row_of_code[code] = row);
        }
        Self {
            plan: Arc::clone(plan),
            passes: [Resolution::Coarse, Resolution::Coset, Resolution::Fine]
                .map(|resolution| Pass::new(plan, resolution)),
            code_of_row,
            row_of_code,
            points: Points {
                filter: ChipFilter::new(plan),
                half_chips: 2 * plan.period_chips * plan.layout.periods,
                values: Vec::new(),
                power: 0.0,
                mixed: Vec::new(),
                retuned: Vec::new(),
            },
            favoured: Vec::with_capacity(plan.period_chips),
            one_row: Chips {
                offsets: Vec::with_capacity(2 * plan.period_chips + 8),
                rows: 0,
            },
            hits: Vec::with_capacity(USUAL_HITS),
            found: Vec::with_capacity(USUAL_HITS),
        }
    }

    /// Replaces the window's candidates with the best cell of each code that stands out, best first.
    pub fn scan(&mut self, input: ScanInput, window: &mut Window, resolution: Resolution) {
        self.found.clear();
        let mut band = f64::NAN;
        let count = self.passes[resolution as usize].grid.omegas.len();
        let (late, carriers) = match resolution {
            Resolution::Coset => (input.coset % 2, (input.coset / 2 % count..count).step_by(2)),
            _ => (0, (0..count).step_by(1)),
        };
        window.first_lag += late as isize;
        for carrier in carriers {
            let (plan, pass) = (&*self.plan, &mut self.passes[resolution as usize]);
            let omega = pass.grid.omegas[carrier];
            let near = plan.omega_of_cycles(CYCLES_A_STEP / 2.0 * pass.grid.step as f64 + 0.03);
            let roaming = input
                .roaming
                .iter()
                .filter(|node| (node.omega - omega).abs() <= near);
            self.favoured.clear();
            self.favoured
                .extend(roaming.map(|node| self.row_of_code[node.code]));
            if input.scope == Scope::Roaming && self.favoured.is_empty() {
                continue;
            }
            if band != band_of(plan, omega) {
                band = band_of(plan, omega);
                self.points.take(plan, input, window, band, pass.grid.step);
            }
            if self.points.power > SILENCE {
                pass.tune(plan, carrier, &self.points, window.first_lag);
                self.correlate(input.scope, window, resolution, omega);
            }
        }
        window.first_lag -= late as isize;
        self.found
            .sort_unstable_by(|a, b| b.energy.total_cmp(&a.energy).then(a.code.cmp(&b.code)));
        window.candidates.clear();
        for found in &self.found {
            if window.candidates.len() < MOST_CANDIDATES
                && window.candidates.iter().all(|kept| kept.code != found.code)
            {
                window.candidates.push(*found);
            }
        }
    }

    /// Adds what stands out on the carrier just tuned to `found`.
    fn correlate(&mut self, scope: Scope, window: &Window, resolution: Resolution, omega: f64) {
        let Pass {
            grid,
            thresholds,
            correlator,
            ..
        } = &mut self.passes[resolution as usize];
        let (plan, unit) = (&*self.plan, correlator.unit(grid));
        let favoured_limit = (thresholds.known * unit) as i32;
        let mut keep = |hit: &Hit, row: usize| {
            let Some(code) = self.code_of_row[row] else {
                return;
            };
            let level = f64::from(hit.power) / unit;
            if plan.node_of_code[code].is_some() || level > thresholds.stranger {
                let period_start = period_start(plan, window, hit.lag * grid.step);
                let offset = (period_start - window.span.start) / plan.period;
                let flips_at = (plan.layout.straddles_bits && offset.abs() > HARMLESS_FLIP)
                    .then_some(isize::from(offset < 0.0));
                self.found.push(Candidate {
                    code,
                    period_start,
                    omega,
                    energy: level * self.points.power / plan.layout.periods as f64,
                    flips_at,
                });
            }
        };
        if scope == Scope::Roaming {
            for &row in &self.favoured {
                grid.write_one_row(row, &mut self.one_row);
                correlator.correlate(
                    grid,
                    &self.one_row,
                    RowLimits {
                        limit: i32::MAX,
                        favoured: &[0],
                        favoured_limit,
                    },
                    &mut self.hits,
                );
                self.hits.iter().for_each(|hit| keep(hit, row));
            }
        } else {
            let limit = (if scope == Scope::Collision {
                thresholds.collided
            } else {
                thresholds.codebook
            } * unit) as i32;
            correlator.correlate(
                grid,
                &grid.chips,
                RowLimits {
                    limit,
                    favoured: &self.favoured,
                    favoured_limit,
                },
                &mut self.hits,
            );
            self.hits.iter().for_each(|hit| keep(hit, hit.row));
        }
    }
}

/// The start, in samples, of the period that lies most within the window's first.
fn period_start(plan: &Plan, window: &Window, lag: usize) -> f64 {
    let period = plan.period_chips as isize;
    let lag = (window.first_lag + lag as isize + period).rem_euclid(2 * period) - period;
    (window.first as isize + lag - 1) as f64 * plan.chip / 2.0
}

//! Searches one window over code, delay and carrier.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;

use super::tables::{Grid, code_of_row};
use super::windows::{Candidate, Effort, Layout, MOST_CANDIDATES, Window};
use crate::chance::{KNOWN_CARRIER_CYCLES, gamma_quantile};
use crate::kernels::{Cell, CorrelationJob, Hit, Rows, Workspace};
use crate::matched::ChipFilter;
use crate::plan::Plan;
use crate::polyphase::overlap;

/// Candidates that noise yields in one window: for the whole codebook, for each known neighbor
/// besides, and for all strangers. More find fainter bursts, and each costs a fit.
const NOISE_CANDIDATES: f64 = 6.0;
const NOISE_CANDIDATES_KNOWN: f64 = 0.15;
const NOISE_CANDIDATES_STRANGERS: f64 = 0.05;
/// A peak keeps at least this share of its energy at the nearest cell of the fine grid.
const WORST_GRID_SHARE: f64 = 0.6;
/// The chip filter is retuned in steps of this much of the chip rate, for a wide carrier search.
const BAND_WIDTH: f64 = 0.25;
/// Carrier tables up to this many samples in all are kept. Larger ones are made as needed.
const LARGEST_CARRIER_TABLE: usize = 1 << 18;

/// A code and the carrier on which it was heard lately.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Expected {
    pub code: usize,
    pub omega: f64,
}

/// The levels at which a cell becomes a candidate, as multiples of the window's own power.
#[derive(Clone, Copy, Debug)]
struct Limits {
    codebook: f64,
    /// For the codebook in a crowded window, where even the best cell is far from a detection.
    crowded: f64,
    known: f64,
    stranger: f64,
}

impl Limits {
    fn new(plan: &Plan, grid: &Grid, effort: Effort) -> Self {
        let (periods, chips) = (Layout::new(plan).periods, plan.period_chips as f64);
        let threshold = plan.chance.threshold(plan.settings.false_alarms_per_slot);
        let hopeless = WORST_GRID_SHARE * threshold * periods as f64 / plan.repeats as f64;
        // What a coarse search misses, the fine one after it finds.
        let share = if effort == Effort::Coarse { 0.1 } else { 1.0 };
        let limit = |candidates: f64, cells: usize, hopeless: f64| {
            let level = gamma_quantile(periods, share * candidates / (cells * grid.lags) as f64)
                .max(hopeless);
            // A peak is part of the power it is judged against. With a short code, so are the
            // bursts that collide with it, and only a low limit lets the strongest through.
            let dimensions = chips * periods as f64;
            (dimensions * (1.0 - (-level / dimensions).exp())).min(dimensions / 6.0)
        };
        let cells = plan.profile.nodes as usize * grid.omegas.len();
        let codebook = limit(NOISE_CANDIDATES, cells, hopeless);
        Self {
            codebook,
            crowded: limit(NOISE_CANDIDATES, cells, 0.0),
            known: limit(NOISE_CANDIDATES_KNOWN, 1, hopeless).min(codebook),
            stranger: limit(
                NOISE_CANDIDATES_STRANGERS,
                grid.chips.rows * grid.omegas.len(),
                hopeless,
            ),
        }
    }
}

#[derive(Debug)]
struct Search {
    grid: Grid,
    limits: Limits,
    /// For each carrier in turn, a period of its conjugate. Empty where that would be too large.
    carriers: Vec<Complex32>,
}

impl Search {
    fn new(plan: &Plan, effort: Effort) -> Self {
        let grid = Grid::new(plan, effort);
        let mut carriers = Vec::new();
        if grid.points * grid.omegas.len() <= LARGEST_CARRIER_TABLE {
            carriers.resize(grid.points * grid.omegas.len(), Complex32::ZERO);
            for (carrier, &omega) in carriers.chunks_mut(grid.points).zip(&grid.omegas) {
                conjugate_carrier(plan, &grid, omega, carrier);
            }
        }
        Self {
            limits: Limits::new(plan, &grid, effort),
            grid,
            carriers,
        }
    }
}

/// The centre of the band in which the chip filter is tuned for `omega`.
pub(crate) fn band_of(plan: &Plan, omega: f64) -> f64 {
    let width = TAU * BAND_WIDTH / plan.chip;
    (omega / width).round() * width
}

fn conjugate_carrier(plan: &Plan, grid: &Grid, omega: f64, out: &mut [Complex32]) {
    let spacing = grid.step as f64 * plan.chip / 2.0;
    plan.kernels
        .carrier(out, 0.0, (band_of(plan, omega) - omega) * spacing);
}

/// What a search may look at.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub samples: &'a [Complex32],
    pub filtered: &'a [Complex32],
    pub expected: &'a [Expected],
    /// Whether the window is loud, and yet a coarse search found nothing in it.
    pub crowded: bool,
}

#[derive(Debug)]
pub(crate) struct Scanner {
    plan: Arc<Plan>,
    filter: ChipFilter,
    periods: usize,
    coarse: Search,
    fine: Search,
    code_of_row: Vec<Option<usize>>,
    row_of_code: Vec<usize>,
    scratch: Scratch,
}

#[derive(Debug, Default)]
struct Scratch {
    /// The window at the grid's spacing, in one band.
    points: Vec<Complex32>,
    retuned: Vec<Complex32>,
    carrier: Vec<Complex32>,
    turned: Vec<Complex32>,
    cells: Vec<Cell>,
    favoured: Vec<usize>,
    hits: Vec<Hit>,
    found: Vec<Candidate>,
    workspace: Workspace,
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
            filter: ChipFilter::new(plan),
            periods: Layout::new(plan).periods,
            coarse: Search::new(plan, Effort::Coarse),
            fine: Search::new(plan, Effort::Fine),
            code_of_row,
            row_of_code,
            scratch: Scratch::default(),
        }
    }

    /// Replaces the window's candidates with the best cell of each code that stands out, best first.
    pub fn scan(&mut self, view: View, window: &mut Window, effort: Effort) {
        let Self { plan, scratch, .. } = self;
        let Search {
            grid,
            limits,
            carriers,
        } = if effort == Effort::Fine {
            &self.fine
        } else {
            &self.coarse
        };
        scratch.found.clear();
        scratch.cells.clear();
        scratch
            .cells
            .resize(self.periods * grid.cells_per_period(), [0; 2]);
        let (mut band, mut power) = (f64::NAN, 0.0);
        for (index, &omega) in grid.omegas.iter().enumerate() {
            if band != band_of(plan, omega) {
                band = band_of(plan, omega);
                scratch.take_points(
                    plan,
                    &self.filter,
                    view,
                    window,
                    band,
                    grid.step,
                    self.periods,
                );
                power =
                    f64::from(plan.kernels.energy(&scratch.points)) / scratch.points.len() as f64;
            }
            if power < 1e-25 {
                continue;
            }
            let mut made = std::mem::take(&mut scratch.carrier);
            let carrier = carriers.chunks(grid.points).nth(index).unwrap_or_else(|| {
                made.resize(grid.points, Complex32::ZERO);
                conjugate_carrier(plan, grid, omega, &mut made);
                &made
            });
            // By Cauchy and Schwarz, no sum of a period's chips can then leave 16 bits.
            let chips = plan.period_chips as f64;
            let scale = (32000.0 - chips)
                / (chips * (power * (self.periods * 2 / grid.step) as f64).sqrt());
            scratch.fill_cells(plan, grid, carrier, window.first_lag, scale as f32);
            scratch.carrier = made;

            let near = plan.omega_of_cycles(KNOWN_CARRIER_CYCLES * grid.step as f64 + 0.05);
            let expected = view
                .expected
                .iter()
                .filter(|known| (known.omega - omega).abs() <= near);
            scratch.favoured.clear();
            scratch
                .favoured
                .extend(expected.map(|known| self.row_of_code[known.code]));
            let unit = chips * power * scale * scale;
            let job = CorrelationJob {
                chips: &grid.chips,
                cells: &scratch.cells,
                cells_per_period: grid.cells_per_period(),
                lags: grid.lags,
                rows: Rows {
                    limit: (if view.crowded {
                        limits.crowded
                    } else {
                        limits.codebook
                    } * unit) as i32,
                    favoured: &scratch.favoured,
                    favoured_limit: (limits.known * unit) as i32,
                },
            };
            scratch.hits.clear();
            plan.kernels
                .correlate(&job, &mut scratch.workspace, &mut scratch.hits);

            for hit in &scratch.hits {
                let Some(code) = self.code_of_row[hit.row] else {
                    continue;
                };
                let level = f64::from(hit.power) / unit;
                if plan.node_of_code[code].is_some()
                    || level > limits.stranger
                    || scratch.favoured.contains(&hit.row)
                {
                    let period_start = period_start(plan, window, hit.lag * grid.step);
                    let energy = level * power / self.periods as f64;
                    scratch.found.push(Candidate {
                        code,
                        period_start,
                        omega,
                        energy,
                    });
                }
            }
        }
        scratch.keep_best(&mut window.candidates);
        window.searched = Some(effort);
    }
}

/// The start, in samples, of the period that lies most within the window's first.
fn period_start(plan: &Plan, window: &Window, lag: usize) -> f64 {
    let period = plan.period_chips as isize;
    let lag = (window.first_lag + lag as isize + period).rem_euclid(2 * period) - period;
    (window.first as isize + lag - 1) as f64 * plan.chip / 2.0
}

impl Scratch {
    #[expect(
        clippy::too_many_arguments,
        reason = "the scanner's fields are borrowed apart"
    )]
    fn take_points(
        &mut self,
        plan: &Plan,
        filter: &ChipFilter,
        view: View,
        window: &Window,
        band: f64,
        step: usize,
        periods: usize,
    ) {
        let length = 2 * plan.period_chips * periods;
        let mut filtered = &view.filtered[window.first..][..length];
        if band != 0.0 {
            let count = (window.span.end - window.span.start) as usize + 2;
            let (inside, _) = overlap(
                window.span.start.round() as isize,
                count,
                view.samples.len(),
            );
            self.turned.resize(inside.len(), Complex32::ZERO);
            self.retuned.resize(inside.len(), Complex32::ZERO);
            plan.kernels.carrier(&mut self.retuned, 0.0, -band);
            plan.kernels
                .multiply(&mut self.turned, &view.samples[inside], &self.retuned);
            filter.apply(&self.turned, &mut self.retuned);
            self.retuned.resize(length, Complex32::ZERO);
            filtered = &self.retuned;
        }
        self.points.clear();
        let first = window.first_lag.rem_euclid(step as isize) as usize;
        self.points.extend(filtered[first..].iter().step_by(step));
    }

    fn fill_cells(
        &mut self,
        plan: &Plan,
        grid: &Grid,
        carrier: &[Complex32],
        first_lag: isize,
        scale: f32,
    ) {
        let first = first_lag
            .div_euclid(grid.step as isize)
            .rem_euclid(grid.points as isize) as usize;
        self.turned.resize(grid.points, Complex32::ZERO);
        for (points, cells) in self
            .points
            .chunks(grid.points)
            .zip(self.cells.chunks_mut(grid.cells_per_period()))
        {
            plan.kernels.multiply(&mut self.turned, points, carrier);
            let (upright, negated) = cells[..2 * grid.run].split_at_mut(grid.run);
            let (late, early) = self.turned.split_at(first);
            plan.kernels.quantize(upright, negated, early, scale);
            plan.kernels.quantize(
                &mut upright[early.len()..],
                &mut negated[early.len()..],
                late,
                scale,
            );
            for run in [upright, negated] {
                for copy in (grid.points..grid.run).step_by(grid.points) {
                    run.copy_within(..grid.points.min(grid.run - copy), copy);
                }
            }
        }
    }

    fn keep_best(&mut self, candidates: &mut Vec<Candidate>) {
        self.found
            .sort_unstable_by(|a, b| b.energy.total_cmp(&a.energy).then(a.code.cmp(&b.code)));
        candidates.clear();
        for found in &self.found {
            if candidates.len() < MOST_CANDIDATES
                && candidates.iter().all(|kept| kept.code != found.code)
            {
                candidates.push(*found);
            }
        }
    }
}

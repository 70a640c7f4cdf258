//! Searches one window over code, delay and CFO.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;

use super::fft::{FftCorrelator, Spectra};
use super::grid::{Grid, Peak, Query};
use super::hadamard::HadamardCorrelator;
use super::thresholds::Thresholds;
use crate::block::prior::FaintNode;
use crate::block::windows::{Candidate, MAX_CANDIDATES, Window};
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::plan::layout::{CYCLES_PER_STEP, Resolution, has_hadamard_path};

/// The chip filter is retuned in steps of this much of the chip rate, for a wide carrier search.
const BAND_WIDTH: f64 = 0.25;
/// Carrier tables up to this many samples in all are kept. Larger ones are made as needed.
const MAX_CARRIER_TABLE: usize = 1 << 18;
/// A bit flip within this share of a period from the window's edge does not move the peak in frequency.
const HARMLESS_FLIP: f64 = 0.12;
/// Room for one window's hits. Beyond it, only the best are kept.
const USUAL_HITS: usize = 1024;
/// A window with less power is digital silence.
const SILENCE: f64 = 1e-25;

/// The inputs of one search.
#[derive(Clone, Copy)]
pub(super) struct ScanInput<'a> {
    pub samples: &'a [Complex32],
    pub filtered: &'a [Complex32],
    pub faint: &'a [FaintNode],
    pub scope: Scope,
}

/// Which codes are searched for, and how readily they become candidates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    /// Only unslotted nodes, each on its own carrier.
    Unslotted,
    /// The family, in a window that shows no burst.
    Quiet,
    /// The family, with a lower limit for every faint node.
    Family,
    /// The family, in a window that is loud although a coarse search found nothing in it.
    Collision,
}

/// The centre of the band in which the chip filter is tuned for `omega`.
fn band_of(plan: &Plan, omega: f64) -> f64 {
    let width = TAU * BAND_WIDTH / plan.chip;
    (omega / width).round() * width
}

#[derive(Debug)]
enum Correlator {
    Hadamard(Box<HadamardCorrelator>),
    Fft(FftCorrelator),
}

/// The search state for one [`Resolution`].
#[derive(Debug)]
struct Pass {
    grid: Grid,
    thresholds: Thresholds,
    /// A period of each carrier's conjugate in turn, or where that would be too large, of the last used.
    carriers: Vec<Complex32>,
    correlator: Correlator,
}

impl Pass {
    /// `spectra` are made on first need.
    fn new(plan: &Plan, resolution: Resolution, spectra: &mut Option<Arc<Spectra>>) -> Self {
        let grid = Grid::new(plan, resolution);
        let correlator = match plan
            .codebook
            .family()
            .filter(|_| has_hadamard_path(&plan.profile))
        {
            Some(family) => Correlator::Hadamard(
                HadamardCorrelator::new(plan, family, &grid, resolution).into(),
            ),
            None => Correlator::Fft(FftCorrelator::new(
                plan,
                spectra.get_or_insert_with(|| Spectra::new(plan).into()),
            )),
        };
        let all_fit = grid.points * grid.omegas.len() <= MAX_CARRIER_TABLE;
        let mut carriers =
            vec![Complex32::ZERO; grid.points * if all_fit { grid.omegas.len() } else { 1 }];
        for (carrier, &omega) in carriers.chunks_mut(grid.points).zip(&grid.omegas) {
            conjugate_carrier(plan, &grid, omega, carrier);
        }
        Self {
            thresholds: Thresholds::new(plan, &grid, resolution),
            grid,
            carriers,
            correlator,
        }
    }

    /// Searches on one `carrier` of the grid, whatever the query's own.
    fn search(&mut self, plan: &Plan, carrier: usize, query: Query, peaks: &mut Vec<Peak>) {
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
        let query = Query {
            carrier: &self.carriers[first..][..self.grid.points],
            ..query
        };
        match &mut self.correlator {
            Correlator::Hadamard(correlator) => correlator.search(&self.grid, query, peaks),
            Correlator::Fft(correlator) => correlator.search(&self.grid, query, peaks),
        }
    }
}

fn conjugate_carrier(plan: &Plan, grid: &Grid, omega: f64, out: &mut [Complex32]) {
    // Behind the chip filter, a family in GFSK is the same in BPSK, turned back a quarter with each chip.
    let is_turned = plan.shape.turns_per_chip().is_some() && has_hadamard_path(&plan.profile);
    let turning = f64::from(u8::from(is_turned)) * TAU / 4.0 / plan.chip;
    let spacing = grid.step as f64 * plan.chip / 2.0;
    plan.kernels
        .carrier(out, 0.0, (band_of(plan, omega) - omega + turning) * spacing);
}

/// A window at a grid's spacing, in one band.
#[derive(Debug)]
struct Points {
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
            plan.chip_filter.apply(&self.mixed, &mut self.retuned);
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
pub(super) struct Scanner {
    plan: Arc<Plan>,
    /// By [`Resolution`].
    passes: [Pass; 2],
    points: Points,
    favoured: Vec<usize>,
    peaks: Vec<Peak>,
    found: Vec<Candidate>,
}

impl Scanner {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let mut spectra = None;
        Self {
            plan: Arc::clone(plan),
            passes: [Resolution::Coarse, Resolution::Fine]
                .map(|resolution| Pass::new(plan, resolution, &mut spectra)),
            points: Points {
                half_chips: 2 * plan.period_chips * plan.layout.periods,
                values: Vec::new(),
                power: 0.0,
                mixed: Vec::new(),
                retuned: Vec::new(),
            },
            favoured: Vec::with_capacity(plan.codebook.size()),
            peaks: Vec::with_capacity(USUAL_HITS),
            found: Vec::with_capacity(USUAL_HITS),
        }
    }

    /// Replaces the window's candidates with the best cell of each code that stands out, best first.
    pub fn scan(&mut self, input: ScanInput, window: &mut Window, resolution: Resolution) {
        self.found.clear();
        let mut band = f64::NAN;
        for carrier in 0..self.passes[resolution as usize].grid.omegas.len() {
            let (plan, pass) = (&*self.plan, &mut self.passes[resolution as usize]);
            let omega = pass.grid.omegas[carrier];
            let near = plan.omega_of_cycles(CYCLES_PER_STEP / 2.0 * pass.grid.step as f64 + 0.03);
            let faint = input.faint.iter().filter(|node| {
                (node.is_unslotted
                    || match input.scope {
                        Scope::Unslotted => false,
                        Scope::Quiet => node.is_usually_faint,
                        Scope::Family | Scope::Collision => true,
                    })
                    && (node.omega - omega).abs() <= near
            });
            self.favoured.clear();
            self.favoured.extend(faint.map(|node| node.code));
            if input.scope == Scope::Unslotted && self.favoured.is_empty() {
                continue;
            }
            if band != band_of(plan, omega) {
                band = band_of(plan, omega);
                self.points.take(plan, input, window, band, pass.grid.step);
            }
            if self.points.power > SILENCE {
                self.correlate(input.scope, window, resolution, carrier);
            }
            if self.found.len() > USUAL_HITS {
                self.keep_best();
            }
        }
        self.keep_best();
        window.candidates.clone_from(&self.found);
    }

    fn keep_best(&mut self) {
        self.found
            .sort_unstable_by(|a, b| b.energy.total_cmp(&a.energy).then(a.code.cmp(&b.code)));
        let mut kept = 0;
        for index in 0..self.found.len() {
            let (best, found) = (&self.found[..kept], &self.found[index]);
            if kept < MAX_CANDIDATES && !best.iter().any(|best| self.is_same(best, found)) {
                self.found.swap(kept, index);
                kept += 1;
            }
        }
        self.found.truncate(kept);
    }

    /// Whether two candidates are the same peak. A custom signature, such as a chirp, may have a
    /// delay-Doppler ambiguity, so there each delay is kept.
    fn is_same(&self, a: &Candidate, b: &Candidate) -> bool {
        let is_apart = (a.period_start - b.period_start).abs() > self.plan.chip;
        a.code == b.code && (self.plan.codebook.family().is_some() || !is_apart)
    }

    /// Adds the peaks above threshold in one CFO bin to `found`.
    fn correlate(&mut self, scope: Scope, window: &Window, resolution: Resolution, carrier: usize) {
        let (plan, pass) = (&*self.plan, &mut self.passes[resolution as usize]);
        let (thresholds, step, omega) =
            (pass.thresholds, pass.grid.step, pass.grid.omegas[carrier]);
        let query = Query {
            points: &self.points.values,
            power: self.points.power,
            carrier: &[],
            first: window
                .first_lag
                .div_euclid(step as isize)
                .rem_euclid(pass.grid.points as isize) as usize,
            limit: match scope {
                Scope::Unslotted => None,
                Scope::Quiet | Scope::Family => Some(thresholds.codebook),
                Scope::Collision => Some(thresholds.collided),
            },
            favoured: &self.favoured,
            favoured_limit: thresholds.known,
        };
        self.peaks.clear();
        pass.search(plan, carrier, query, &mut self.peaks);
        let peaks = self.peaks.iter();
        let peaks = peaks.filter(|peak| {
            plan.node_of_code[peak.code].is_some() || peak.level > thresholds.stranger
        });
        self.found.extend(peaks.map(|peak| {
            let period_start = period_start(plan, window, peak.lag * step);
            let offset = (period_start - window.span.start) / plan.period;
            Candidate {
                code: peak.code,
                period_start,
                omega,
                energy: peak.level * self.points.power / plan.layout.periods as f64,
                flips_at: (plan.layout.straddles_bits && offset.abs() > HARMLESS_FLIP)
                    .then_some(isize::from(offset < 0.0)),
            }
        }));
    }
}

/// The start, in samples, of the period that lies most within the window's first.
fn period_start(plan: &Plan, window: &Window, lag: usize) -> f64 {
    let period = plan.period_chips as isize;
    let lag = (window.first_lag + lag as isize + period).rem_euclid(2 * period) - period;
    ((window.first as isize + lag) as f64 / 2.0 - plan.shape.peak_chips()) * plan.chip
}

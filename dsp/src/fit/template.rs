//! A burst's waveform as the receiver models it: one *atom* for each period.

use std::sync::Arc;

use num_complex::Complex32;

use super::Burst;
use crate::air::beacon::EDGE_TOLERANCE_CHIPS;
use crate::air::profile::Pulse;
use crate::air::pulse::{RRC_REACH, RRC_SPAN, RrcTable};
use crate::math::kernels::Moments;
use crate::math::polyphase::overlap;
use crate::plan::Plan;

/// Multipath is modelled from this many chips before the main path to this many after it.
const EARLIEST_TAP_CHIPS: f64 = 1.5;
const LATEST_TAP_CHIPS: f64 = 3.0;

const LARGEST_GRID_TABLE: usize = 1 << 16;

/// One period, on its carrier, with room for the pulses' tails.
#[derive(Clone, Debug, Default)]
pub(super) struct Atom {
    pub wave: Vec<Complex32>,
    /// The derivative of `wave` by the burst's start.
    pub slope: Vec<Complex32>,
    /// The main path alone. Empty where there is no multipath.
    pub main_path: Vec<Complex32>,
    /// The moments of `wave` against itself.
    pub own: Moments,
    pub slope_energy: f32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Template {
    /// Periods that are alike share the first atom.
    atoms: Vec<Atom>,
    distinct: usize,
    /// The sample at which each period's atom begins.
    pub firsts: Vec<isize>,
}

impl Atom {
    /// Room that is never used is never touched, so it costs no memory.
    fn with_capacity(length: usize) -> Self {
        let [wave, slope, main_path] = [(); 3].map(|()| Vec::with_capacity(length));
        Self {
            wave,
            slope,
            main_path,
            ..Self::default()
        }
    }

    /// Whether a rectangular chip changes sign within half a sample.
    pub fn is_edge(&self, n: usize) -> bool {
        self.slope[n].norm_sqr() > 2.0
    }
}

impl Template {
    pub fn atom_mut(&mut self, period: usize) -> &mut Atom {
        &mut self.atoms[period.min(self.distinct - 1)]
    }

    pub fn atom(&self, period: usize) -> &Atom {
        &self.atoms[period.min(self.distinct - 1)]
    }
}

#[derive(Debug)]
pub(super) struct Renderer {
    plan: Arc<Plan>,
    rrc: Option<RrcTable>,
    /// Working samples a chip, where that is a whole number.
    whole_chip: Option<usize>,
    /// Samples in an atom before its period starts, and in all.
    pub lead: usize,
    pub length: usize,
    /// Each sample's distance from the period's centre, where the carrier's phase is zero.
    pub ramp: Vec<[f32; 2]>,
    pub tap_lags: std::ops::Range<isize>,
    /// Every code's period as it is on the search grid, where that is regular and small enough.
    on_grid: Vec<f32>,
    /// The code in `chips`, and what it has been spread into.
    code: Option<usize>,
    chips: Vec<f32>,
    impulses: Vec<f32>,
    taps: [Vec<[f32; 2]>; 2],
    amplitudes: Vec<f32>,
    slopes: Vec<f32>,
    carrier: Vec<Complex32>,
    main_slope: Vec<Complex32>,
}

/// Silent chips either side of `Renderer::chips`, so that no sample of an atom reads beyond them.
const PADDING: usize = 2 * RRC_SPAN;

impl Renderer {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let rrc = (plan.profile.pulse == Pulse::Rrc).then(|| RrcTable::new(plan.profile.rolloff));
        let reach = if rrc.is_some() {
            RRC_REACH as f64
        } else {
            LATEST_TAP_CHIPS
        };
        let lead = (reach * plan.chip).ceil() as usize;
        let length = (2 * lead + plan.period.ceil() as usize + 2).next_multiple_of(2);
        let centre = lead as f64 + plan.period / 2.0;
        let mut renderer = Self {
            plan: Arc::clone(plan),
            rrc,
            on_grid: Vec::new(),
            whole_chip: (plan.chip.fract() == 0.0).then_some(plan.chip as usize),
            lead,
            length,
            ramp: (0..length)
                .map(|n| [(n as f64 - centre) as f32; 2])
                .collect(),
            tap_lags: -(EARLIEST_TAP_CHIPS * plan.chip) as isize
                ..(LATEST_TAP_CHIPS * plan.chip) as isize + 1,
            code: None,
            chips: vec![0.0; plan.period_chips + 2 * PADDING],
            impulses: Vec::new(),
            taps: Default::default(),
            amplitudes: vec![0.0; length],
            slopes: vec![0.0; length],
            carrier: vec![Complex32::ZERO; length],
            main_slope: Vec::new(),
        };
        if plan.chip == 2.0 && plan.family.size * length <= LARGEST_GRID_TABLE {
            for code in 0..plan.family.size {
                renderer.shape(code, 0.0, false);
                renderer.on_grid.extend(&renderer.amplitudes);
            }
        }
        renderer
    }

    pub fn render(&mut self, burst: &mut Burst) {
        let Burst {
            template,
            geometry,
            multipath,
            ..
        } = burst;
        let repeats = self.plan.repeats;
        let alike = self.whole_chip.is_some() && geometry.stretch == 0.0 && !burst.hard_edges;
        template.distinct = if alike { 1 } else { repeats };
        if template.atoms.is_empty() {
            template
                .atoms
                .resize_with(repeats, || Atom::with_capacity(self.length));
        }
        template.firsts.clear();
        self.tune(geometry.omega);
        for period in 0..repeats {
            if period >= template.distinct {
                template
                    .firsts
                    .push(template.firsts[0] + (period as f64 * self.plan.period) as isize);
                continue;
            }
            let first = self.shape(
                burst.code,
                geometry.period_start(&self.plan, period),
                geometry.sharp,
            );
            template.firsts.push(first);
            if geometry.stretch != 0.0 {
                self.stretch(geometry.stretch as f32);
            }
            self.assemble(&mut template.atoms[period], multipath);
        }
    }

    /// Stretches the period last shaped about its centre, to first order.
    fn stretch(&mut self, stretch: f32) {
        for ((amplitude, slope), ramp) in
            self.amplitudes.iter_mut().zip(&self.slopes).zip(&self.ramp)
        {
            *amplitude += slope * ramp[0] * stretch;
        }
    }

    pub fn tune(&mut self, omega: f64) {
        self.plan
            .kernels
            .carrier(&mut self.carrier, omega * f64::from(self.ramp[0][0]), omega);
    }

    /// The period last shaped, on the carrier last tuned.
    pub fn modulate(&self, wave: &mut Vec<Complex32>) {
        wave.resize(self.length, Complex32::ZERO);
        self.plan
            .kernels
            .modulate(wave, &self.carrier, &self.amplitudes);
    }

    fn assemble(&mut self, atom: &mut Atom, multipath: &[Complex32]) {
        let kernels = self.plan.kernels;
        self.modulate(&mut atom.wave);
        atom.slope.resize(self.length, Complex32::ZERO);
        kernels.modulate(&mut atom.slope, &self.carrier, &self.slopes);
        atom.main_path.clear();
        if !multipath.is_empty() {
            atom.main_path.extend_from_slice(&atom.wave);
            self.main_slope.clone_from(&atom.slope);
            for (lag, &tap) in self.tap_lags.clone().zip(multipath) {
                let (to, from) = overlap(lag, self.length, self.length);
                kernels.add_scaled(
                    &mut atom.wave[to.clone()],
                    &atom.main_path[from.clone()],
                    tap,
                );
                kernels.add_scaled(&mut atom.slope[to], &self.main_slope[from], tap);
            }
        }
        atom.own = kernels.moments(&atom.wave, &atom.slope, &self.ramp, &atom.wave);
        atom.slope_energy = kernels.energy(&atom.slope);
    }

    /// Samples one period that begins at `start`. Returns the sample at which its atom begins.
    pub fn shape(&mut self, code: usize, start: f64, sharp: bool) -> isize {
        self.load(code);
        let (chip, fraction) = (self.plan.chip, start - start.floor());
        let first_chips = (-(self.lead as f64) - fraction) / chip;
        match (&self.rrc, self.whole_chip) {
            (Some(_), Some(whole_chip)) => self.convolve(whole_chip, fraction),
            (Some(table), None) => sample_rrc(
                table,
                &self.chips,
                first_chips,
                chip,
                &mut self.amplitudes,
                &mut self.slopes,
            ),
            (None, _) => sample_rect(
                &self.chips,
                first_chips,
                chip,
                sharp,
                &mut self.amplitudes,
                &mut self.slopes,
            ),
        }
        start.floor() as isize - self.lead as isize
    }

    /// Like [`Self::shape`], for a caller that needs no slope.
    pub fn shape_without_slope(&mut self, code: usize, start: f64, sharp: bool) -> isize {
        if self.on_grid.is_empty() || start.fract() != 0.0 || sharp {
            return self.shape(code, start, sharp);
        }
        self.amplitudes
            .copy_from_slice(&self.on_grid[code * self.length..][..self.length]);
        start as isize - self.lead as isize
    }

    fn load(&mut self, code: usize) {
        if self.code.replace(code) == Some(code) {
            return;
        }
        let chips = &mut self.chips[PADDING..][..self.plan.period_chips];
        self.plan.family.write_chips(code, chips);
        if let (Some(_), Some(whole_chip)) = (&self.rrc, self.whole_chip) {
            self.impulses
                .resize(self.length + RRC_SPAN * whole_chip + 1, 0.0);
            let first = (RRC_REACH + 1) * whole_chip + self.lead;
            for (impulse, &chip) in self.impulses[first..].chunks_mut(whole_chip).zip(&*chips) {
                impulse[..stride(whole_chip)].fill(chip);
            }
        }
    }

    /// At a whole number of samples a chip, every chip has the same pulse.
    fn convolve(&mut self, whole_chip: usize, fraction: f64) {
        let Some(table) = &self.rrc else { return };
        let stride = stride(whole_chip);
        for taps in &mut self.taps {
            taps.clear();
            taps.resize(RRC_SPAN * whole_chip / stride + 1, [0.0; 2]);
        }
        for phase in 0..whole_chip {
            let chips = (phase as f64 - fraction) / whole_chip as f64;
            let (first, within) = if chips < 0.0 {
                (0, chips + 1.0)
            } else {
                (whole_chip - phase, chips)
            };
            for (k, (weight, slope)) in table
                .weights(within)
                .into_iter()
                .zip(table.slopes(within))
                .enumerate()
            {
                let index = first + k * whole_chip;
                for (taps, value) in self
                    .taps
                    .iter_mut()
                    .zip([weight, -slope / whole_chip as f32])
                {
                    if stride == 2 {
                        taps[index.div_ceil(2)][index % 2] = value;
                    } else {
                        taps[index] = [value; 2];
                    }
                }
            }
        }
        self.plan
            .kernels
            .filter(&mut self.amplitudes, &self.impulses, &self.taps[0], stride);
        self.plan
            .kernels
            .filter(&mut self.slopes, &self.impulses, &self.taps[1], stride);
    }
}

/// At two samples a chip, even and odd samples are filtered side by side, which passes over the
/// zeros between the chips.
fn stride(whole_chip: usize) -> usize {
    if whole_chip == 2 { 2 } else { 1 }
}

fn sample_rrc(
    table: &RrcTable,
    chips: &[f32],
    first: f64,
    chip: f64,
    amplitudes: &mut [f32],
    slopes: &mut [f32],
) {
    for (n, (amplitude, slope)) in amplitudes.iter_mut().zip(slopes).enumerate() {
        let position = first + n as f64 / chip + PADDING as f64;
        let (index, within) = (position as usize, position.fract());
        let weigh = |weights: [f32; RRC_SPAN]| -> f32 {
            chips[index - RRC_REACH..]
                .iter()
                .zip(weights)
                .map(|(chip, weight)| chip * weight)
                .sum()
        };
        (*amplitude, *slope) = (
            weigh(table.weights(within)),
            -weigh(table.slopes(within)) / chip as f32,
        );
    }
}

/// `sharp` edges are the air interface's own. Otherwise an edge takes one sample, as it does behind
/// a radio's filter, and that gives the fit a slope to follow.
fn sample_rect(
    chips: &[f32],
    first: f64,
    chip: f64,
    sharp: bool,
    amplitudes: &mut [f32],
    slopes: &mut [f32],
) {
    let spacing = chip.recip();
    for (n, (amplitude, slope)) in amplitudes.iter_mut().zip(slopes).enumerate() {
        let position = first + n as f64 * spacing + PADDING as f64;
        if sharp {
            (*amplitude, *slope) = (chips[(position + EDGE_TOLERANCE_CHIPS) as usize], 0.0);
            continue;
        }
        let edge = (position + 0.5) as usize;
        let (before, after) = (chips[edge - 1], chips[edge]);
        let past_edge = ((position - edge as f64) * chip + 0.5) as f32;
        *amplitude = before + (after - before) * past_edge.clamp(0.0, 1.0);
        *slope = if (0.0..=1.0).contains(&past_edge) {
            before - after
        } else {
            0.0
        };
    }
}

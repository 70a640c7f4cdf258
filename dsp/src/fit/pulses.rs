//! Samples one period of a code's pulses, at any delay.

use std::sync::Arc;

use super::frame::Frame;
use crate::air::beacon::EDGE_TOLERANCE_CHIPS;
use crate::air::profile::Pulse;
use crate::air::pulse::{RRC_REACH, RRC_SPAN, RrcTable};
use crate::plan::Plan;

const LARGEST_GRID_TABLE: usize = 1 << 16;
/// Silent chips either side of `PulseShaper::chips`, so that no sample reads beyond them.
const PADDING: usize = 2 * RRC_SPAN;

#[derive(Debug)]
pub(super) struct PulseShaper {
    plan: Arc<Plan>,
    rrc: Option<RrcTable>,
    /// Samples before the period starts, and in all.
    lead: usize,
    length: usize,
    /// Every code's period as it is on the search grid, where that is regular and small enough.
    on_grid: Vec<f32>,
    /// The code in `chips`, and what it has been spread into.
    code: Option<usize>,
    chips: Vec<f32>,
    impulses: Vec<f32>,
    taps: [Vec<[f32; 2]>; 2],
    /// The period last shaped, and its derivative by its start.
    pub amplitudes: Vec<f32>,
    pub slopes: Vec<f32>,
}

impl PulseShaper {
    pub fn new(plan: &Arc<Plan>, frame: &Frame) -> Self {
        let length = frame.main_path.len();
        let mut shaper = Self {
            plan: Arc::clone(plan),
            rrc: (plan.profile.pulse == Pulse::Rrc).then(|| RrcTable::new(plan.profile.rolloff)),
            lead: frame.period_start - frame.main_path.start,
            length,
            on_grid: Vec::new(),
            code: None,
            chips: vec![0.0; plan.period_chips + 2 * PADDING],
            impulses: Vec::new(),
            taps: Default::default(),
            amplitudes: vec![0.0; length],
            slopes: vec![0.0; length],
        };
        if plan.chip == 2.0 && plan.family.size * length <= LARGEST_GRID_TABLE {
            for code in 0..plan.family.size {
                shaper.shape(code, 0.0, false);
                shaper.on_grid.extend(&shaper.amplitudes);
            }
        }
        shaper
    }

    /// Samples one period that begins at `start`. Returns the sample at which its atom begins.
    pub fn shape(&mut self, code: usize, start: f64, sharp: bool) -> isize {
        self.load(code);
        let (chip, fraction) = (self.plan.chip, start - start.floor());
        let first_chips = (-(self.lead as f64) - fraction) / chip;
        match (&self.rrc, self.plan.whole_chip()) {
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
        if let (Some(_), Some(whole_chip)) = (&self.rrc, self.plan.whole_chip()) {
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

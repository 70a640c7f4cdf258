//! Samples a train of real pulses, one for each chip of a period.

use crate::air::beacon::EDGE_TOLERANCE_CHIPS;
use crate::air::pulse::{PULSE_REACH, PULSE_SPAN, PulseTable};
use crate::math::kernels::Kernels;
use crate::plan::Plan;

/// Silent chips either side of `PulseTrain::chips`, so that no sample reads beyond them.
const PADDING: usize = 2 * PULSE_SPAN;

#[derive(Debug)]
pub(super) struct PulseTrain {
    /// Samples before the period starts.
    lead: usize,
    /// The chips, and the same upsampled to an impulse train.
    chips: Vec<f32>,
    impulses: Vec<f32>,
    taps: [Vec<[f32; 2]>; 2],
    /// The train as last sampled, and its derivative by its start.
    pub amplitudes: Vec<f32>,
    pub slopes: Vec<f32>,
}

impl PulseTrain {
    pub fn new(plan: &Plan, lead: usize, length: usize) -> Self {
        Self {
            lead,
            chips: vec![0.0; plan.period_chips + 2 * PADDING],
            impulses: Vec::new(),
            taps: Default::default(),
            amplitudes: vec![0.0; length],
            slopes: vec![0.0; length],
        }
    }

    pub fn chips(&self) -> &[f32] {
        &self.chips[PADDING..self.chips.len() - PADDING]
    }

    /// The chips, the amplitudes and the slopes.
    pub fn chips_and_samples(&mut self) -> (&[f32], &mut [f32], &mut [f32]) {
        (
            &self.chips[PADDING..],
            &mut self.amplitudes,
            &mut self.slopes,
        )
    }

    pub fn load(&mut self, plan: &Plan, shift: usize, write_chips: impl FnOnce(&mut [f32])) {
        let chips = &mut self.chips[PADDING..][..plan.period_chips];
        write_chips(chips);
        chips.rotate_left(shift);
        let Some(whole_chip) = plan.whole_chip() else {
            return;
        };
        self.impulses.resize(
            self.amplitudes.len() + (PULSE_SPAN + 1) * whole_chip + 1,
            0.0,
        );
        let impulses = &mut self.impulses[(PULSE_REACH + 1) * whole_chip + self.lead..];
        if stride(whole_chip) == 2 {
            impulses
                .as_chunks_mut()
                .0
                .iter_mut()
                .zip(chips)
                .for_each(|(pair, chip)| *pair = [*chip; 2]);
        } else {
            impulses
                .iter_mut()
                .step_by(whole_chip)
                .zip(chips)
                .for_each(|(impulse, chip)| *impulse = *chip);
        }
    }

    /// Samples a period that starts `fraction` of a sample late. With no `table` its chips are rectangular.
    pub fn sample(&mut self, plan: &Plan, table: Option<&PulseTable>, fraction: f64, sharp: bool) {
        let first = (-(self.lead as f64) - fraction) / plan.chip;
        let (amplitudes, slopes) = (&mut self.amplitudes, &mut self.slopes);
        match (table, plan.whole_chip()) {
            (Some(table), Some(whole_chip)) => {
                self.convolve(plan.kernels, table, whole_chip, fraction)
            }
            (Some(table), None) => {
                sample_pulses(table, &self.chips, first, plan.chip, amplitudes, slopes)
            }
            (None, _) => sample_rect(&self.chips, first, plan.chip, sharp, amplitudes, slopes),
        }
    }

    /// At a whole number of samples a chip, every chip has the same pulse.
    fn convolve(&mut self, kernels: Kernels, table: &PulseTable, whole_chip: usize, fraction: f64) {
        let stride = stride(whole_chip);
        for taps in &mut self.taps {
            taps.clear();
            taps.resize(PULSE_SPAN * whole_chip / stride + 1, [0.0; 2]);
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
        kernels.filter(&mut self.amplitudes, &self.impulses, &self.taps[0], stride);
        kernels.filter(&mut self.slopes, &self.impulses, &self.taps[1], stride);
    }
}

/// At two samples a chip, even and odd samples are filtered side by side, which passes over the
/// zeros between the chips.
fn stride(whole_chip: usize) -> usize {
    if whole_chip == 2 { 2 } else { 1 }
}

fn sample_pulses(
    table: &PulseTable,
    chips: &[f32],
    first: f64,
    chip: f64,
    amplitudes: &mut [f32],
    slopes: &mut [f32],
) {
    for (n, (amplitude, slope)) in amplitudes.iter_mut().zip(slopes).enumerate() {
        let position = first + n as f64 / chip + PADDING as f64;
        let (index, within) = (position as usize, position.fract());
        let weigh = |weights: [f32; PULSE_SPAN]| -> f32 {
            chips[index - PULSE_REACH..]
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

/// `sharp` edges are ideal steps, as the air interface defines them. Otherwise an edge takes one sample, as it
/// does behind a radio's filter, which gives the fit a gradient in delay.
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

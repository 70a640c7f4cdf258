//! Samples one period of a code's waveform, at any delay.

use std::f32::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;

use super::frame::Frame;
use super::train::PulseTrain;
use crate::air::pulse::PulseTable;
use crate::plan::Plan;

const MAX_GRID_TABLE: usize = 1 << 16;

#[derive(Debug)]
pub(super) struct PulseShaper {
    plan: Arc<Plan>,
    table: Option<PulseTable>,
    /// Samples before the period starts.
    lead: usize,
    /// The loaded code and its cyclic shift. `trains` holds the real and imaginary parts of its chips, or with
    /// GFSK its air bits in the first train only.
    code: Option<(usize, usize)>,
    trains: [PulseTrain; 2],
    /// With GFSK, the sum of the air bits before each chip.
    sums: Vec<f32>,
    /// The period last shaped, and its derivative by its start.
    pub wave: Vec<Complex32>,
    pub slope: Vec<Complex32>,
    /// With GFSK, the derivative of each sample's phase by the modulation index, in turns. Its mean and linear
    /// trend are removed, since the gain and the CFO absorb those.
    pub turns_per_index: Vec<f32>,
    envelope: Vec<f32>,
}

impl PulseShaper {
    pub fn new(plan: &Arc<Plan>, frame: &Frame) -> Self {
        let (lead, length) = (
            frame.period_start - frame.main_path.start,
            frame.main_path.len(),
        );
        let mut shaper = Self {
            plan: Arc::clone(plan),
            table: plan.shape.table(),
            lead,

            code: None,
            trains: [(); 2].map(|()| PulseTrain::new(plan, lead, length)),
            sums: Vec::new(),
            wave: vec![Complex32::ZERO; length],
            slope: vec![Complex32::ZERO; length],
            turns_per_index: vec![0.0; length],
            envelope: vec![0.0; length],
        };
        plan.periods_on_grid.get_or_init(|| {
            let is_small = plan.chip == 2.0 && plan.codebook.size() * length <= MAX_GRID_TABLE;
            let mut periods = Vec::new();
            for code in (0..plan.codebook.size()).filter(|_| is_small) {
                shaper.shape(code, 0.0, false, 0.0);
                periods.extend(&shaper.wave);
            }
            periods
        });
        shaper
    }

    /// Samples one period that begins at `start`. Returns the sample at which its main path begins.
    pub fn shape(&mut self, code: usize, start: f64, sharp: bool, index_error: f32) -> isize {
        self.load(code, 0);
        self.shape_loaded(start, sharp, index_error)
    }

    /// Like [`Self::shape`], for the code last loaded.
    pub fn shape_loaded(&mut self, start: f64, sharp: bool, index_error: f32) -> isize {
        let (plan, fraction) = (&*self.plan, start - start.floor());
        let [real, imaginary] = &mut self.trains;
        real.sample(plan, self.table.as_ref(), fraction, sharp);
        if let Some(turns) = plan.shape.turns_per_chip() {
            self.modulate_gfsk(fraction, turns as f32, index_error);
        } else {
            if !plan.codebook.is_binary() {
                imaginary.sample(plan, self.table.as_ref(), fraction, sharp);
            }
            plan.kernels
                .interleave(&mut self.wave, &real.amplitudes, &imaginary.amplitudes);
            plan.kernels
                .interleave(&mut self.slope, &real.slopes, &imaginary.slopes);
        }
        start.floor() as isize - self.lead as isize
    }

    /// Like [`Self::shape`], for a caller that needs no slope.
    pub fn shape_without_slope(&mut self, code: usize, start: f64, sharp: bool) -> isize {
        let on_grid = self
            .plan
            .periods_on_grid
            .get()
            .map_or(&[][..], Vec::as_slice);
        if on_grid.is_empty() || start.fract() != 0.0 || sharp {
            return self.shape(code, start, sharp, 0.0);
        }
        let length = self.wave.len();
        self.wave
            .copy_from_slice(&on_grid[code * length..][..length]);
        start as isize - self.lead as isize
    }

    /// Loads a period that begins with chip `shift` of `code`.
    pub fn load(&mut self, code: usize, shift: usize) {
        if self.code.replace((code, shift)) == Some((code, shift)) {
            return;
        }
        let (plan, [real, imaginary]) = (&*self.plan, &mut self.trains);
        if plan.shape.turns_per_chip().is_some() {
            real.load(plan, shift, |bits| plan.codebook.write_air_bits(code, bits));
            self.sums.clear();
            self.sums.extend(
                real.chips()
                    .iter()
                    .scan(0.0, |sum, bit| Some(std::mem::replace(sum, *sum + bit))),
            );
            return;
        }
        real.load(plan, shift, |chips| {
            plan.codebook.write_part(code, false, chips)
        });
        if !plan.codebook.is_binary() {
            imaginary.load(plan, shift, |chips| {
                plan.codebook.write_part(code, true, chips)
            });
        }
    }

    /// Draws GFSK, once the first train holds what the Gaussian filter adds to the bits' straight ramps.
    /// The period fades in and out over one sample, so that periods in a row add up to a constant envelope.
    fn modulate_gfsk(&mut self, fraction: f64, turns_per_chip: f32, index_error: f32) {
        let (plan, train) = (&*self.plan, &mut self.trains[0]);
        let (first, spacing) = (
            -(self.lead as f64 + fraction) as f32,
            plan.chip.recip() as f32,
        );
        let (period, last) = (plan.period as f32, plan.period_chips - 1);
        let (bits, sums, rates) = train.chips_and_samples();
        let samples = sums
            .iter_mut()
            .zip(rates.iter_mut())
            .zip(&mut self.envelope);
        for (n, ((sum, rate), envelope)) in samples.enumerate() {
            let position = first + n as f32;
            let chip = ((position * spacing) as usize).min(last);
            *sum += self.sums[chip] + bits[chip] * (position * spacing - chip as f32);
            *rate = TAU * turns_per_chip * (*rate - bits[chip] * spacing);
            *envelope = (position.min(period - position) + 0.5).clamp(0.0, 1.0);
        }
        let centre = period / 2.0 - first;
        let weighed = sums
            .iter()
            .zip(&self.envelope)
            .map(|(sum, envelope)| sum * envelope);
        let (total, moment) = weighed
            .enumerate()
            .fold((0.0, 0.0), |(total, moment), (n, sum)| {
                (total + sum, moment + sum * (n as f32 - centre))
            });
        let (mean, trend) = (total / period, 12.0 * moment / period.powi(3));
        for (n, (sum, more)) in sums.iter_mut().zip(&mut self.turns_per_index).enumerate() {
            *more = (*sum - mean - trend * (n as f32 - centre)) / 2.0;
            *sum = turns_per_chip * *sum + index_error * *more;
        }
        plan.kernels.polar(&mut self.wave, &self.envelope, sums);
        for ((slope, wave), rate) in self.slope.iter_mut().zip(&self.wave).zip(&*rates) {
            *slope = Complex32::new(-wave.im * rate, wave.re * rate);
        }
    }
}

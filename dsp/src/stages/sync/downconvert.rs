//! The digital downconverter (DDC): mixes the channel to zero, and resamples it to the working rate.

use std::f64::consts::{PI, TAU};

use num_complex::Complex32;

use super::input_meter::InputMeter;
use crate::math::kernels::Kernels;
use crate::math::polyphase::{Polyphase, kaiser};
use crate::plan::{PASSBAND, Plan};

/// Fractional bits of an input position: enough that rounding does not build up over months.
const FRACTION_BITS: u32 = 60;
const ONE: u64 = 1 << FRACTION_BITS;
/// Timing steps in a working sample. Taking the nearest errs by less than -70 dB.
const PHASES: f64 = 1024.0;
/// With `KAISER_BETA`, this reach keeps ripple and aliases 70 dB down.
const REACH_WORKING_SAMPLES: f64 = 2.2 / (1.0 - 2.0 * PASSBAND);
const KAISER_BETA: f64 = 6.8;
/// Larger values would overflow when filtered.
const MAX_SAMPLE: f32 = 1e36;

#[derive(Debug)]
pub(super) struct Downconverter {
    kernels: Kernels,
    /// The channel's offset from the centre, in cycles per input sample.
    offset_cycles: f64,
    /// Input is converted in fixed-size batches, so that rounding does not depend on the caller's buffer
    /// sizes.
    batch: Vec<Complex32>,
    batch_length: usize,
    /// The stream's count of input samples at `batch[0]`.
    batch_index: u64,
    oscillator: Vec<Complex32>,
    /// Centred input that the resampler still needs. It ends where `batch` begins.
    history: Vec<Complex32>,
    lowpass: Option<Polyphase>,
    /// Input samples for each working sample, in fixed point.
    step: u128,
    /// The stream's count of working samples at the next one out.
    next_output: u64,
    pub meter: InputMeter,
}

impl Downconverter {
    pub fn new(plan: &Plan) -> Self {
        let ratio = plan.decimation();
        Self {
            kernels: plan.kernels,
            offset_cycles: plan.input.offset_hz / plan.input.sample_rate,
            batch: Vec::new(),
            batch_length: ((plan.input.sample_rate * 2e-3) as usize).clamp(16, 4096),
            batch_index: 0,
            oscillator: Vec::new(),
            history: Vec::new(),
            lowpass: ratio.map(lowpass),
            step: (ratio.unwrap_or(1.0) * 2f64.powi(FRACTION_BITS as i32)) as u128,
            next_output: 0,
            meter: InputMeter::new(plan.kernels),
        }
    }

    pub fn next_output(&self) -> u64 {
        self.next_output
    }

    /// Input samples pushed or skipped so far.
    pub fn input_count(&self) -> u64 {
        self.batch_index + self.batch.len() as u64
    }

    pub fn push(&mut self, mut samples: &[Complex32], out: &mut Vec<Complex32>) {
        let sanitize = |x: f32| if x.abs() <= MAX_SAMPLE { x } else { 0.0 };
        while !samples.is_empty() {
            let (now, later) =
                samples.split_at(samples.len().min(self.batch_length - self.batch.len()));
            self.batch.extend(
                now.iter()
                    .map(|x| Complex32::new(sanitize(x.re), sanitize(x.im))),
            );
            if self.batch.len() == self.batch_length {
                self.convert_batch(out, false);
            }
            samples = later;
        }
    }

    /// Converts all that is held, then moves on by `skipped` input samples.
    pub fn flush(&mut self, skipped: u64, out: &mut Vec<Complex32>) {
        // Far beyond any real stream, and low enough that no position overflows.
        const LAST_INDEX: u64 = 1 << 62;
        self.convert_batch(out, true);
        self.history.clear();
        self.batch_index = self.batch_index.saturating_add(skipped).min(LAST_INDEX);
        self.next_output =
            (u128::from(self.batch_index) << FRACTION_BITS).div_ceil(self.step) as u64;
    }

    fn convert_batch(&mut self, out: &mut Vec<Complex32>, last: bool) {
        let decimation = self.step as f64 / 2f64.powi(FRACTION_BITS as i32);
        self.meter
            .measure(self.next_output, decimation, &self.batch);
        let centred = if self.lowpass.is_some() {
            &mut self.history
        } else {
            &mut *out
        };
        let held = centred.len();
        centred.extend_from_slice(&self.batch);
        if self.offset_cycles != 0.0 {
            let phase = (self.offset_cycles * self.batch_index as f64).fract();
            self.oscillator.resize(self.batch.len(), Complex32::ZERO);
            self.kernels.carrier(
                &mut self.oscillator,
                -TAU * phase,
                -TAU * self.offset_cycles,
            );
            self.kernels
                .multiply(&mut centred[held..], &self.batch, &self.oscillator);
        }
        self.batch_index += self.batch.len() as u64;
        self.batch.clear();
        self.resample(out, last);
    }

    fn resample(&mut self, out: &mut Vec<Complex32>, last: bool) {
        let Some(lowpass) = &self.lowpass else {
            self.next_output = self.batch_index;
            return;
        };
        let history_index = self.batch_index - self.history.len() as u64;
        let lookahead = if last { 0 } else { lowpass.reach() };
        // Only the first position needs all its bits. The rest are counted on from it.
        let first = u128::from(self.next_output) * self.step;
        let mut index = ((first >> FRACTION_BITS) as u64).saturating_sub(history_index) as usize;
        let (whole_step, part_step) = (
            (self.step >> FRACTION_BITS) as usize,
            self.step as u64 % ONE,
        );
        let (mut fraction, before) = (first as u64 % ONE, out.len());
        while index + lookahead < self.history.len() {
            out.push(lowpass.at(
                self.kernels,
                &self.history,
                index as isize,
                fraction as i64 as f64 / ONE as f64,
            ));
            fraction += part_step;
            (index, fraction) = (
                index + whole_step + (fraction / ONE) as usize,
                fraction % ONE,
            );
        }
        self.next_output += (out.len() - before) as u64;
        self.history.drain(
            ..index
                .saturating_sub(lowpass.reach())
                .min(self.history.len()),
        );
    }
}

/// A Kaiser-windowed sinc that cuts off at half the working rate.
fn lowpass(ratio: f64) -> Polyphase {
    let reach = ((REACH_WORKING_SAMPLES * ratio).ceil() as usize).next_multiple_of(4);
    let response = |t: f64| {
        let window = kaiser(KAISER_BETA, t / reach as f64);
        let x = PI * t / ratio;
        window * if x.abs() < 1e-9 { 1.0 } else { x.sin() / x }
    };
    Polyphase::new(reach, (PHASES / ratio).ceil() as usize, response, |row| {
        row.iter().sum()
    })
}

//! The radio's analogue filter: a Butterworth low-pass of the sixth order.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use num_complex::{Complex32, Complex64};

const ORDER: usize = 6;

pub(crate) struct LowPass {
    /// The poles of the first-order sections, each of which has a zero at half the sample rate.
    poles: [Complex64; ORDER],
    /// The input of the block before.
    earlier: Vec<Complex32>,
}

impl LowPass {
    /// A narrower filter would ring for longer than a block.
    pub fn widths_hz(sample_rate: f64) -> RangeInclusive<f64> {
        (sample_rate / 200.0).max(10e3)..=0.9 * sample_rate
    }

    /// `width_hz` lies between its two points of half power.
    pub fn new(width_hz: f64, sample_rate: f64) -> Self {
        let warped = (PI / 2.0 * width_hz / sample_rate).tan();
        let pole = |index| {
            let angle_rad = PI / 2.0 + PI * (index as f64 + 0.5) / ORDER as f64;
            let analogue = Complex64::from_polar(warped, angle_rad);
            (1.0 + analogue) / (1.0 - analogue)
        };
        Self {
            poles: std::array::from_fn(pole),
            earlier: Vec::new(),
        }
    }

    /// Filters a block. The state starts from zero a block earlier, so the output depends only on these two blocks.
    pub fn apply(&mut self, block: &mut [Complex32]) {
        let mut states = [Complex64::ZERO; ORDER];
        let mut step = |sample: Complex32| {
            let mut value = Complex64::new(sample.re.into(), sample.im.into());
            for (pole, state) in self.poles.iter().zip(&mut states) {
                let input = value * (1.0 - pole) / 2.0;
                value = input + *state;
                *state = input + pole * value;
            }
            Complex32::new(value.re as f32, value.im as f32)
        };
        for sample in self.earlier.drain(..) {
            step(sample);
        }
        self.earlier.extend_from_slice(block);
        block.iter_mut().for_each(|sample| *sample = step(*sample));
    }
}

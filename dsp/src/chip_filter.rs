//! The filter matched to one chip, read out twice a chip.

use num_complex::Complex32;

use crate::math::kernels::Kernels;
use crate::math::polyphase::Polyphase;
use crate::plan::Plan;

const PHASES: usize = 32;

/// It passes white noise at unit gain, so the power of its output is the noise density.
#[derive(Clone, Debug)]
pub(crate) struct ChipFilter {
    kernels: Kernels,
    taps: Polyphase,
    half_chip: f64,
}

impl ChipFilter {
    pub fn new(plan: &Plan) -> Self {
        let chip = plan.chip;
        let norm = |row: &[f64]| row.iter().map(|tap| tap * tap).sum::<f64>().sqrt();
        let reach = (plan.shape.matched_reach_chips(chip) * chip).ceil() as usize;
        let taps = Polyphase::new(
            reach,
            PHASES,
            |t| plan.shape.matched_filter(t / chip, chip),
            norm,
        );
        Self {
            kernels: plan.kernels,
            taps,
            half_chip: chip / 2.0,
        }
    }

    /// The output for a chip centred at `position`, in samples.
    pub fn at(&self, samples: &[Complex32], position: f64) -> Complex32 {
        let index = position as isize;
        (self.taps).at(self.kernels, samples, index, position - index as f64)
    }

    /// Output `j` is for a chip centred `j` half chips after the first sample.
    pub fn apply(&self, samples: &[Complex32], out: &mut Vec<Complex32>) {
        let length = (samples.len() as f64 / self.half_chip) as usize;
        out.resize(length, Complex32::ZERO);
        let reach = self.taps.reach();
        let mut done = 0..0;
        // At two samples a chip, every output falls on a sample.
        if self.half_chip == 1.0 && length > 2 * reach {
            done = reach - 1..length - reach;
            self.kernels
                .filter_complex(&mut out[done.clone()], samples, self.taps.row(0.0));
        }
        for j in (0..done.start).chain(done.end..length) {
            out[j] = self.at(samples, j as f64 * self.half_chip);
        }
    }
}

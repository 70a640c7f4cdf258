//! The correlator for any codebook: one inverse FFT for each code.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::grid::{Grid, Peak, Query};
use crate::math::kernels::Kernels;
use crate::plan::Plan;

/// The spectra of the codebook, which a scanner's passes share.
pub(super) struct Spectra {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    codes: Vec<usize>,
    /// For each of those codes, the conjugate spectrum of two periods. A period of samples is padded
    /// with zeros and slid along them, so its length need not suit an FFT.
    conjugates: Vec<Complex32>,
}

// A plan never changes, but its trait does not say so. The released `Despreader` has both.
impl std::panic::UnwindSafe for Spectra {}
impl std::panic::RefUnwindSafe for Spectra {}

impl std::fmt::Debug for Spectra {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Spectra").finish_non_exhaustive()
    }
}

impl Spectra {
    pub fn new(plan: &Plan) -> Self {
        let (mut planner, length) = (FftPlanner::new(), fast_length(2 * plan.period_chips));
        let (forward, inverse) = (
            planner.plan_fft_forward(length),
            planner.plan_fft_inverse(length),
        );
        let codes: Vec<usize> = (0..plan.codebook.size())
            .filter(|&code| plan.node_of_code[code].is_some())
            .collect();
        let conjugates = codes.iter().flat_map(|&code| {
            let mut symbols = plan.codebook.symbols(code, 2);
            symbols.resize(length, Complex32::ZERO);
            // The second period comes first, so that output k is for a delay of k chips.
            symbols.rotate_left(plan.period_chips);
            forward.process(&mut symbols);
            symbols
                .into_iter()
                .map(move |bin| bin.conj() / length as f32)
        });
        Self {
            conjugates: conjugates.collect(),
            forward,
            inverse,
            codes,
        }
    }
}

/// The least length of `least` or more that is a power of two, times 1, 3 or 9.
fn fast_length(least: usize) -> usize {
    let lengths = [1, 3, 9].map(|odd| odd * least.div_ceil(odd).next_power_of_two());
    lengths.into_iter().fold(usize::MAX, usize::min)
}

#[derive(Debug)]
pub(super) struct FftCorrelator {
    kernels: Kernels,
    spectra: Arc<Spectra>,
    chips: usize,
    /// The spectrum of each period of the window, on one phase of the chips.
    window: Vec<Complex32>,
    product: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f32>,
}

impl FftCorrelator {
    pub fn new(plan: &Plan, spectra: &Arc<Spectra>) -> Self {
        let length = spectra.forward.len();
        let scratch = [&spectra.forward, &spectra.inverse].map(|fft| fft.get_inplace_scratch_len());
        Self {
            kernels: plan.kernels,
            spectra: Arc::clone(spectra),
            chips: plan.period_chips,
            window: vec![Complex32::ZERO; plan.layout.periods * length],
            product: vec![Complex32::ZERO; length],
            scratch: vec![Complex32::ZERO; scratch[0].max(scratch[1])],
            powers: vec![0.0; plan.period_chips],
        }
    }

    /// Appends the best lag of each code on each phase of the chips, where it tops its limit.
    pub fn search(&mut self, grid: &Grid, query: Query, peaks: &mut Vec<Peak>) {
        let (phases, length) = (2 / grid.step, self.product.len());
        let unit = query.power * self.chips as f64;
        for phase in 0..phases {
            for (spectrum, points) in self
                .window
                .chunks_mut(length)
                .zip(query.points.chunks(grid.points))
            {
                let mixed = points.iter().zip(query.carrier).skip(phase).step_by(phases);
                spectrum.fill(Complex32::ZERO);
                spectrum
                    .iter_mut()
                    .zip(mixed)
                    .for_each(|(out, (point, carrier))| *out = point * carrier);
                self.spectra
                    .forward
                    .process_with_scratch(spectrum, &mut self.scratch);
            }
            let lag_of =
                |chip: usize| (chip * phases + phase + grid.points - query.first) % grid.points;
            for (&code, conjugate) in self
                .spectra
                .codes
                .iter()
                .zip(self.spectra.conjugates.chunks(length))
            {
                let favoured = query
                    .favoured
                    .contains(&code)
                    .then_some(query.favoured_limit);
                let Some(limit) = favoured.or(query.limit) else {
                    continue;
                };
                self.powers.fill(0.0);
                for spectrum in self.window.chunks(length) {
                    self.kernels
                        .multiply(&mut self.product, spectrum, conjugate);
                    self.spectra
                        .inverse
                        .process_with_scratch(&mut self.product, &mut self.scratch);
                    self.kernels
                        .add_powers(&mut self.powers, &self.product[..self.chips]);
                }
                let least = (limit * unit) as f32;
                // Unlike `any`, this vectorises.
                if !self
                    .powers
                    .iter()
                    .fold(false, |any, &power| any | (power > least))
                {
                    continue;
                }
                let above = self
                    .powers
                    .iter()
                    .enumerate()
                    .filter(|&(chip, &power)| power > least && lag_of(chip) < grid.lags);
                peaks.extend(
                    above
                        .max_by(|a, b| a.1.total_cmp(b.1))
                        .map(|(chip, &power)| Peak {
                            code,
                            lag: lag_of(chip),
                            level: f64::from(power) / unit,
                        }),
                );
            }
        }
    }
}

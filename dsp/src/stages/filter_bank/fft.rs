//! The correlator for any codebook: one inverse FFT for each code.

use std::sync::Arc;

use num_complex::Complex32;

use super::grid::{Grid, Peak, Query};
use crate::math::fourier::Fourier;
use crate::math::kernels::Kernels;
use crate::plan::Plan;

/// The spectra of the codebook, which a scanner's passes share.
#[derive(Debug)]
pub(super) struct Spectra {
    fourier: Fourier,
    codes: Vec<usize>,
    /// For each of those codes, the conjugate spectrum of two periods. A period of samples is padded
    /// with zeros and slid along them, so its length need not suit an FFT.
    conjugates: Vec<Complex32>,
}

impl Spectra {
    pub fn new(plan: &Plan) -> Self {
        let fourier = Fourier::of_at_least(2 * plan.period_chips);
        let (length, mut scratch) = (fourier.size(), Vec::new());
        let codes: Vec<usize> = (0..plan.codebook.size())
            .filter(|&code| plan.node_of_code[code].is_some())
            .collect();
        let conjugates = codes.iter().flat_map(|&code| {
            let mut symbols = plan.codebook.symbols(code, 2);
            symbols.resize(length, Complex32::ZERO);
            // The second period comes first, so that output k is for a delay of k chips.
            symbols.rotate_left(plan.period_chips);
            fourier.forward(&mut symbols, &mut scratch);
            symbols
                .into_iter()
                .map(move |bin| bin.conj() / length as f32)
        });
        Self {
            conjugates: conjugates.collect(),
            fourier,
            codes,
        }
    }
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
        let length = spectra.fourier.size();
        Self {
            kernels: plan.kernels,
            spectra: Arc::clone(spectra),
            chips: plan.period_chips,
            window: vec![Complex32::ZERO; plan.layout.periods * length],
            product: vec![Complex32::ZERO; length],
            scratch: Vec::new(),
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
                self.spectra.fourier.forward(spectrum, &mut self.scratch);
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
                        .fourier
                        .inverse(&mut self.product, &mut self.scratch);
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

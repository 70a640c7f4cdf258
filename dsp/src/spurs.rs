//! Removes tones: a receiver's DC spike, its spurs, and other people's carriers.
//!
//! Every estimate weighs a stretch by how quiet it is, so that a strong burst adds no error.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::math::kernels::Kernels;

const SEGMENT: usize = 256;
const FFT_LENGTH: usize = 1024;
/// The spectrum is averaged over this many of the quietest stretches.
const SPECTRA: usize = 6;
/// A bin this far above the median is looked at. It is a tone 15 dB below the noise.
const PEAK_OVER_MEDIAN: f32 = 20.0;
const MOST_SPURS: usize = 8;
/// The sync stage removes DC only when it holds this share of the quiet stretches' power, since
/// a short code has a mean of its own. RST-MAP finds a weaker one in its residual.
const SPIKE_SHARE: f32 = 0.5;
/// A steady tone keeps this share of its segments' power when they are summed in phase.
const STEADINESS: f32 = 0.8;

/// One segment's view of a tone.
#[derive(Clone, Copy, Debug)]
struct Phasor {
    mean: Complex32,
    /// Samples over the variance about the mean.
    weight: f32,
}

pub(crate) struct ToneCanceller {
    kernels: Kernels,
    fft: Arc<dyn Fft<f32>>,
    taper: Vec<f32>,
    carrier: Vec<Complex32>,
    phasors: Vec<Phasor>,
    /// What has been taken out of this block as tones that drift. Empty if nothing has.
    drifting: Vec<Complex32>,
    earlier: Vec<Complex32>,
    stretches: Vec<(f32, usize)>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    spectrum: Vec<f32>,
    sorted: Vec<f32>,
}

impl std::fmt::Debug for ToneCanceller {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("ToneCanceller").finish_non_exhaustive()
    }
}

impl ToneCanceller {
    pub fn new(kernels: Kernels) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(FFT_LENGTH);
        Self {
            kernels,
            taper: (0..FFT_LENGTH)
                .map(|n| (PI * n as f64 / FFT_LENGTH as f64).sin().powi(2) as f32)
                .collect(),
            carrier: Vec::new(),
            phasors: Vec::new(),
            drifting: Vec::new(),
            earlier: Vec::new(),
            stretches: Vec::new(),
            bins: vec![Complex32::ZERO; FFT_LENGTH],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            spectrum: vec![0.0; FFT_LENGTH],
            sorted: vec![0.0; FFT_LENGTH],
            fft,
        }
    }

    /// Removes a tone at a known frequency, if it stands out as a spike.
    pub fn remove_dc_spike(&mut self, samples: &mut [Complex32], omega: f64) {
        self.measure(samples, omega);
        let (amplitude, weight) = self.amplitude();
        let quiet_variance = (self.phasors.len() * SEGMENT) as f32 / weight;
        if amplitude.norm_sqr() > SPIKE_SHARE * quiet_variance {
            self.kernels.add_scaled(samples, &self.carrier, -amplitude);
        }
    }

    /// Forgets the last block.
    pub fn begin(&mut self) {
        self.drifting.clear();
    }

    /// Finds and removes the strongest tones. Returns the power a sample by which that changed things.
    ///
    /// Give it a residual: a beacon that never pauses is a comb of tones too.
    pub fn remove_spurs(&mut self, samples: &mut [Complex32]) -> f64 {
        // Following a tone also takes a little of any burst not yet cancelled, so it is done afresh.
        std::mem::swap(&mut self.drifting, &mut self.earlier);
        self.drifting.clear();
        if !self.earlier.is_empty() {
            self.kernels
                .add_scaled(samples, &self.earlier, Complex32::ONE);
        }
        let mut changed = 0.0;
        for _ in 0..MOST_SPURS {
            let Some(omega) = self.strongest_peak(samples) else {
                break;
            };
            self.measure(samples, omega);
            let omega = omega + self.frequency_error(1);
            match self.steady_amplitude(samples, omega) {
                Some(amplitude) => {
                    self.kernels.add_scaled(samples, &self.carrier, -amplitude);
                    changed += amplitude.norm_sqr();
                }
                None => self.remove_drifting(samples, omega),
            }
        }
        self.earlier
            .resize(self.earlier.len().max(self.drifting.len()), Complex32::ZERO);
        self.kernels.add_scaled(
            &mut self.earlier[..self.drifting.len()],
            &self.drifting,
            -Complex32::ONE,
        );
        f64::from(changed + self.kernels.energy(&self.earlier) / samples.len().max(1) as f32)
    }

    /// Tunes `carrier` to a tone near `omega`, and returns its amplitude if it holds over the block.
    fn steady_amplitude(&mut self, samples: &[Complex32], mut omega: f64) -> Option<Complex32> {
        self.measure(samples, omega);
        // Each longer lag is finer, and the one before has settled its ambiguity.
        let (mut lag, longest) = (1, self.phasors.len() / 2);
        while lag < longest {
            lag = (8 * lag).min(longest);
            omega += self.frequency_error(lag);
            self.measure(samples, omega);
        }
        let (amplitude, weight) = self.amplitude();
        let incoherent: f32 = self
            .phasors
            .iter()
            .map(|p| p.weight * p.mean.norm_sqr())
            .sum();
        (amplitude.norm_sqr() * weight > STEADINESS * incoherent).then_some(amplitude)
    }

    /// Removes a tone near `omega` whose amplitude is interpolated from segment to segment.
    fn remove_drifting(&mut self, samples: &mut [Complex32], omega: f64) {
        self.measure(samples, omega);
        self.drifting.resize(samples.len(), Complex32::ZERO);
        for (n, ((sample, removed), carrier)) in samples
            .iter_mut()
            .zip(&mut self.drifting)
            .zip(&self.carrier)
            .enumerate()
        {
            let position = (n as f32 + 0.5) / SEGMENT as f32 - 0.5;
            let before = (position as usize).min(self.phasors.len() - 2);
            let (from, to) = (self.phasors[before].mean, self.phasors[before + 1].mean);
            let tone = carrier * (from + (to - from) * (position - before as f32));
            (*sample, *removed) = (*sample - tone, *removed + tone);
        }
    }

    fn measure(&mut self, samples: &[Complex32], omega: f64) {
        self.carrier.resize(samples.len(), Complex32::ZERO);
        self.kernels.carrier(&mut self.carrier, 0.0, omega);
        self.phasors.clear();
        for (samples, carrier) in samples
            .chunks_exact(SEGMENT)
            .zip(self.carrier.chunks_exact(SEGMENT))
        {
            let mean = self.kernels.dot(carrier, samples) / SEGMENT as f32;
            let power = self.kernels.energy(samples) / SEGMENT as f32;
            // The difference is only good to a few digits, and digital silence says nothing.
            let variance = (power - mean.norm_sqr()).max(1e-5 * power);
            let weight = if variance > 1e-20 {
                SEGMENT as f32 / variance
            } else {
                0.0
            };
            self.phasors.push(Phasor { mean, weight });
        }
    }

    /// The weighted mean of the phasors, and its weight.
    fn amplitude(&self) -> (Complex32, f32) {
        let weight: f32 = self.phasors.iter().map(|p| p.weight).sum();
        let sum: Complex32 = self.phasors.iter().map(|p| p.mean * p.weight).sum();
        (sum / weight.max(f32::MIN_POSITIVE), weight)
    }

    fn frequency_error(&self, lag: usize) -> f64 {
        let pairs = self.phasors.iter().zip(&self.phasors[lag..]);
        let turn: Complex32 = pairs
            .map(|(a, b)| a.mean.conj() * b.mean * a.weight.min(b.weight))
            .sum();
        f64::from(turn.arg()) / (lag * SEGMENT) as f64
    }

    fn strongest_peak(&mut self, samples: &[Complex32]) -> Option<f64> {
        self.stretches.clear();
        let energies = samples
            .chunks_exact(FFT_LENGTH)
            .map(|stretch| self.kernels.energy(stretch));
        self.stretches
            .extend(energies.zip(0..).filter(|(energy, _)| *energy > 1e-20));
        self.stretches.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        self.spectrum.fill(0.0);
        for &(energy, index) in self.stretches.iter().take(SPECTRA) {
            self.kernels.modulate(
                &mut self.bins,
                &samples[index * FFT_LENGTH..][..FFT_LENGTH],
                &self.taper,
            );
            self.fft
                .process_with_scratch(&mut self.bins, &mut self.scratch);
            for (total, bin) in self.spectrum.iter_mut().zip(&self.bins) {
                *total += bin.norm_sqr() / energy;
            }
        }
        self.sorted.copy_from_slice(&self.spectrum);
        let median = *self
            .sorted
            .select_nth_unstable_by(FFT_LENGTH / 2, f32::total_cmp)
            .1;
        let (bin, &peak) = self
            .spectrum
            .iter()
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(b.1))?;
        (peak > PEAK_OVER_MEDIAN * median).then(|| TAU * bin as f64 / FFT_LENGTH as f64)
    }
}

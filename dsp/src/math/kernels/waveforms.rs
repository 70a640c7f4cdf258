//! The inner loops that synthesize waveforms: carriers, gains, amplifiers and first-order corrections.

use num_complex::{Complex32, Complex64};
use pulp::bytemuck::cast_slice;
use pulp::{Simd, WithSimd};

use super::{Kernels, ROUNDER, kernel, weigh};
use crate::math::linalg::narrow;
use crate::math::oscillator::Oscillator;

kernel! {
    /// `out += gain * wave`, over slices of one length.
    fn add_scaled(simd, out: &'a mut [Complex32], wave: &'a [Complex32], gain: Complex32) -> () {
        let ((out, out_tail), (wave, wave_tail)) = (S::as_mut_simd_c32s(out), S::as_simd_c32s(wave));
        let gains = simd.splat_c32s(gain);
        for (out, &wave) in out.iter_mut().zip(wave) {
            *out = simd.mul_add_e_c32s(gains, wave, *out);
        }
        for (out, wave) in out_tail.iter_mut().zip(wave_tail) {
            *out += gain * wave;
        }
    }
}

kernel! {
    /// `out = a * b`, over slices of one length.
    fn multiply(simd, out: &'a mut [Complex32], a: &'a [Complex32], b: &'a [Complex32]) -> () {
        let (out, out_tail) = S::as_mut_simd_c32s(out);
        let ((a, a_tail), (b, b_tail)) = (S::as_simd_c32s(a), S::as_simd_c32s(b));
        for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
            *out = simd.mul_e_c32s(a, b);
        }
        for ((out, a), b) in out_tail.iter_mut().zip(a_tail).zip(b_tail) {
            *out = a * b;
        }
    }
}

kernel! {
    /// `out = re + j im`, over slices of one length.
    fn interleave(_simd, out: &'a mut [Complex32], re: &'a [f32], im: &'a [f32]) -> () {
        for ((out, &re), &im) in out.iter_mut().zip(re).zip(im) {
            *out = Complex32::new(re, im);
        }
    }
}

kernel! {
    /// `out = amplitudes * exp(2 pi j turns)`, to within 1e-5, over slices of one length.
    fn polar(_simd, out: &'a mut [Complex32], amplitudes: &'a [f32], turns: &'a [f32]) -> () {
        for ((out, &amplitude), &turns) in out.iter_mut().zip(amplitudes).zip(turns) {
            // Taylor series at half the angle, which is then within a quarter turn of zero.
            let half = std::f32::consts::PI * (turns - ((turns + ROUNDER) - ROUNDER));
            let series = |divisors: [f32; 5]| divisors.iter().fold(1.0, |sum, d| 1.0 - sum * (half * half * d.recip()));
            let (sin, cos) = (half * series([110.0, 72.0, 42.0, 20.0, 6.0]), series([90.0, 56.0, 30.0, 12.0, 2.0]));
            *out = Complex32::new(cos * cos - sin * sin, 2.0 * sin * cos) * amplitude;
        }
    }
}

kernel! {
    /// `samples *= linear + cubic |samples|^2`: a memoryless amplifier.
    fn amplify(simd, samples: &'a mut [Complex32], linear: Complex32, cubic: Complex32) -> () {
        let (body, tail) = S::as_mut_simd_c32s(samples);
        let (linears, cubics) = (simd.splat_c32s(linear), simd.splat_c32s(cubic));
        for x in body {
            *x = simd.mul_e_c32s(simd.add_c32s(linears, weigh(simd, cubics, simd.abs2_c32s(*x))), *x);
        }
        for x in tail {
            *x *= linear + cubic * x.norm_sqr();
        }
    }
}

/// A small change in a waveform's start, its clock and its carrier.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub delay: f32,
    pub stretch: f32,
    pub omega: f32,
}

kernel! {
    /// Sets `change = slope (delay + stretch ramp) + j omega ramp wave`, and adds it to `wave`. All have one length.
    fn step_atom(simd, wave: &'a mut [Complex32], change: &'a mut [Complex32], slope: &'a [Complex32], ramp: &'a [[f32; 2]], step: Step) -> () {
        let ((wave, wave_tail), (change, change_tail)) = (S::as_mut_simd_c32s(wave), S::as_mut_simd_c32s(change));
        let ((slope, slope_tail), (ramp, ramp_tail)) = (S::as_simd_c32s(slope), S::as_simd_c32s(cast_slice(ramp)));
        let [delay, stretch] = [step.delay, step.stretch].map(|x| Complex32::new(x, x));
        let (delays, stretches) = (simd.splat_c32s(delay), simd.splat_c32s(stretch));
        let turn = Complex32::new(0.0, step.omega);
        for (((wave, change), &slope), &ramp) in wave.iter_mut().zip(change).zip(slope).zip(ramp) {
            let growing = simd.mul_add_e_c32s(simd.splat_c32s(turn), *wave, weigh(simd, slope, stretches));
            *change = simd.add_c32s(weigh(simd, slope, delays), weigh(simd, growing, ramp));
            *wave = simd.add_c32s(*wave, *change);
        }
        for (((wave, change), slope), ramp) in wave_tail.iter_mut().zip(change_tail).zip(slope_tail).zip(ramp_tail) {
            *change = slope * step.delay + (turn * *wave + slope * step.stretch) * ramp.re;
            *wave += *change;
        }
    }
}

impl Kernels {
    /// `out[n] = exp(j (phase + omega n))`.
    ///
    /// An [`Oscillator`] is serial, so it gives only the first run of samples, and the rotation from one run to
    /// the next. Rounding error then does not grow with the length.
    pub fn carrier(self, out: &mut [Complex32], phase: f64, omega: f64) {
        let mut seeds = [Complex32::ZERO; SEEDS];
        let mut oscillator = Oscillator::new(phase, omega);
        seeds
            .iter_mut()
            .zip(&mut oscillator)
            .for_each(|(seed, sample)| *seed = sample);
        self.repeat_turned(out, &seeds, oscillator.rotation_over(SEEDS as u32));
    }
}

/// The samples of a carrier that are worked out one by one: a whole number of vectors.
const SEEDS: usize = 16;

kernel! {
    /// Fills `out` with runs of `seeds`, each multiplied by `turn` once more than the last.
    fn repeat_turned(simd, out: &'a mut [Complex32], seeds: &'a [Complex32; SEEDS], turn: Complex64) -> () {
        let (runs, tail) = out.as_chunks_mut::<SEEDS>();
        let mut factor = Complex64::ONE;
        for run in runs {
            let gain = simd.splat_c32s(narrow(factor));
            for (out, &seed) in S::as_mut_simd_c32s(run).0.iter_mut().zip(S::as_simd_c32s(seeds).0) {
                *out = simd.mul_e_c32s(gain, seed);
            }
            factor *= turn;
        }
        tail.iter_mut().zip(seeds).for_each(|(out, seed)| *out = seed * narrow(factor));
    }
}

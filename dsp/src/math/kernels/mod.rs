//! The inner loops, over slices, on the widest vector instructions that the processor has.

mod cells;
mod hadamard;
mod lanes;
#[cfg(test)]
mod tests;

use num_complex::{Complex32, Complex64};
use pulp::bytemuck::{cast, cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::{Arch, Simd, WithSimd};

use crate::math::linalg::narrow;
use crate::math::oscillator::Oscillator;

pub(crate) use hadamard::{
    Chips, CorrelationJob, Hit, MAX_LANES, Part, RowLimits, SAMPLE_SLACK, Workspace,
};

/// Adding 1.5 * 2^23 leaves the rounded integer in the low bits. Unlike `as`, that vectorises.
const ROUNDER: f32 = 12_582_912.0;

/// The instruction set that the kernels run on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kernels(Arch);

/// Defines a method of [`Kernels`] whose body is compiled once for each instruction set.
macro_rules! kernel {
    ($(#[$doc:meta])* fn $name:ident($simd:ident, $($arg:ident: $type:ty),*) -> $output:ty $body:block) => {
        impl Kernels {
            $(#[$doc])*
            pub fn $name<'a>(self, $($arg: $type),*) -> $output {
                struct Call<'a> { $($arg: $type),* }
                impl WithSimd for Call<'_> {
                    type Output = $output;
                    #[inline(always)]
                    fn with_simd<S: Simd>(self, $simd: S) -> $output {
                        let Call { $($arg),* } = self;
                        $body
                    }
                }
                self.0.dispatch(Call { $($arg),* })
            }
        }
    };
}

use kernel;

/// Sums of a waveform against the samples it is being fitted to.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moments {
    /// The correlation with the waveform.
    pub wave: Complex32,
    /// The correlation with its slope.
    pub slope: Complex32,
    /// The correlation with the waveform times a ramp.
    pub ramp: Complex32,
}

kernel! {
    /// The sum of `conj(a) * b`, over slices of one length.
    fn dot(simd, a: &'a [Complex32], b: &'a [Complex32]) -> Complex32 {
        let ((a, a_tail), (b, b_tail)) = (S::as_simd_c32s(a), S::as_simd_c32s(b));
        let mut even = simd.conj_mul_e_c32s(load_tail(simd, a_tail), load_tail(simd, b_tail));
        let mut odd = simd.splat_c32s(Complex32::ZERO);
        for (&a, &b) in a.iter().zip(b) {
            (even, odd) = (odd, simd.add_c32s(even, simd.conj_mul_e_c32s(a, b)));
        }
        simd.reduce_sum_c32s(simd.add_c32s(even, odd))
    }
}

kernel! {
    /// The sum of squared magnitudes.
    fn energy(simd, samples: &'a [Complex32]) -> f32 {
        let (body, tail) = S::as_simd_f32s(cast_slice(samples));
        let tail = simd.partial_load_f32s(tail);
        let (mut even, mut odd) = (simd.mul_f32s(tail, tail), simd.splat_f32s(0.0));
        for &x in body {
            (even, odd) = (odd, simd.mul_add_e_f32s(x, x, even));
        }
        simd.reduce_sum_f32s(simd.add_f32s(even, odd))
    }
}

kernel! {
    /// Three correlations in one pass. `ramp` holds each sample's weight twice over.
    fn moments(simd, wave: &'a [Complex32], slope: &'a [Complex32], ramp: &'a [[f32; 2]], samples: &'a [Complex32]) -> Moments {
        let (wave, wave_tail) = S::as_simd_c32s(wave);
        let (slope, slope_tail) = S::as_simd_c32s(slope);
        let (ramp, ramp_tail) = S::as_simd_c32s(cast_slice(ramp));
        let (samples, samples_tail) = S::as_simd_c32s(samples);
        let tail = load_tail(simd, samples_tail);
        let mut wave_sum = simd.conj_mul_e_c32s(load_tail(simd, wave_tail), tail);
        let mut slope_sum = simd.conj_mul_e_c32s(load_tail(simd, slope_tail), tail);
        let mut ramp_sum = weigh(simd, wave_sum, load_tail(simd, ramp_tail));
        for (((&wave, &slope), &ramp), &x) in wave.iter().zip(slope).zip(ramp).zip(samples) {
            let product = simd.conj_mul_e_c32s(wave, x);
            wave_sum = simd.add_c32s(wave_sum, product);
            ramp_sum = simd.add_c32s(ramp_sum, weigh(simd, product, ramp));
            slope_sum = simd.add_c32s(slope_sum, simd.conj_mul_e_c32s(slope, x));
        }
        Moments {
            wave: simd.reduce_sum_c32s(wave_sum),
            slope: simd.reduce_sum_c32s(slope_sum),
            ramp: simd.reduce_sum_c32s(ramp_sum),
        }
    }
}

/// What is left after the whole vectors, padded with zeros. pulp's own complex version wants
/// more alignment than a complex number has.
#[inline(always)]
fn load_tail<S: Simd>(simd: S, tail: &[Complex32]) -> S::c32s {
    if S::IS_SCALAR {
        simd.splat_c32s(Complex32::ZERO)
    } else {
        cast(simd.partial_load_f32s(cast_slice(tail)))
    }
}

#[inline(always)]
fn store_tail<S: Simd>(simd: S, tail: &mut [Complex32], values: S::c32s) {
    if !S::IS_SCALAR {
        simd.partial_store_f32s(cast_slice_mut(tail), cast(values));
    }
}

/// Multiplies real parts with real parts and imaginary with imaginary.
#[inline(always)]
fn weigh<S: Simd>(simd: S, x: S::c32s, weights: S::c32s) -> S::c32s {
    if S::IS_SCALAR {
        let (x, weights): (Complex32, Complex32) = (cast(x), cast(weights));
        return cast(x * weights.re);
    }
    cast(simd.mul_f32s(cast(x), cast(weights)))
}

kernel! {
    /// The sum of samples times real weights, each given twice over.
    fn weighted_sum(simd, samples: &'a [Complex32], weights: &'a [[f32; 2]]) -> Complex32 {
        let ((samples, samples_tail), (weights, weights_tail)) =
            (S::as_simd_c32s(samples), S::as_simd_c32s(cast_slice(weights)));
        let mut sum = weigh(simd, load_tail(simd, samples_tail), load_tail(simd, weights_tail));
        for (&x, &weight) in samples.iter().zip(weights) {
            sum = simd.add_c32s(sum, weigh(simd, x, weight));
        }
        simd.reduce_sum_c32s(sum)
    }
}

kernel! {
    /// `out += gain * wave`, over slices of one length.
    fn add_scaled(simd, out: &'a mut [Complex32], wave: &'a [Complex32], gain: Complex32) -> () {
        let ((out, out_tail), (wave, wave_tail)) = (S::as_mut_simd_c32s(out), S::as_simd_c32s(wave));
        let gain = simd.splat_c32s(gain);
        for (out, &wave) in out.iter_mut().zip(wave) {
            *out = simd.mul_add_e_c32s(gain, wave, *out);
        }
        let tail = simd.mul_add_e_c32s(gain, load_tail(simd, wave_tail), load_tail(simd, out_tail));
        store_tail(simd, out_tail, tail);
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
        let tail = simd.mul_e_c32s(load_tail(simd, a_tail), load_tail(simd, b_tail));
        store_tail(simd, out_tail, tail);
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
    /// `out += |samples|^2`, over slices of one length.
    fn add_powers(_simd, out: &'a mut [f32], samples: &'a [Complex32]) -> () {
        for (out, sample) in out.iter_mut().zip(samples) {
            *out += sample.norm_sqr();
        }
    }
}

kernel! {
    /// `out += slope * (ramp + offset) * scale`, over slices of one length.
    fn add_ramped(_simd, out: &'a mut [Complex32], slope: &'a [Complex32], ramp: &'a [[f32; 2]], offset: f32, scale: f32) -> () {
        let (out, slope): (&mut [f32], &[f32]) = (cast_slice_mut(out), cast_slice(slope));
        for ((out, slope), ramp) in out.iter_mut().zip(slope).zip(ramp.as_flattened()) {
            *out += slope * ((ramp + offset) * scale);
        }
    }
}

kernel! {
    /// `out[i]` is the sum of `taps[k][i % 2] * input[i + k * stride]`. `out` has an even length.
    fn filter(simd, out: &'a mut [f32], input: &'a [f32], taps: &'a [[f32; 2]], stride: usize) -> () {
        const UNROLL: usize = 4;
        let (lanes, length) = (S::F32_LANES, out.len());
        let width = UNROLL * lanes;
        if length < width || S::IS_SCALAR {
            for (i, out) in out.iter_mut().enumerate() {
                *out = taps.iter().enumerate().map(|(k, tap)| tap[i % 2] * input[i + k * stride]).sum();
            }
            return;
        }
        for first in (0..length).step_by(width) {
            // The last stretch overlaps the one before, so that there is no scalar tail.
            let first = first.min(length - width);
            let mut sums = [simd.splat_f32s(0.0); UNROLL];
            for (k, &tap) in taps.iter().enumerate() {
                let (tap, input) = (cast(simd.splat_c32s(cast(tap))), &input[first + k * stride..][..width]);
                for (sum, input) in sums.iter_mut().zip(input.chunks_exact(lanes)) {
                    *sum = simd.mul_add_e_f32s(tap, pod_read_unaligned(cast_slice(input)), *sum);
                }
            }
            out[first..first + width].copy_from_slice(cast_slice(&sums));
        }
    }
}

/// Rounds `scale * samples` into the first slice, and their negatives into the second.
struct Quantize<'a, P>(&'a mut [[P; 2]], &'a mut [[P; 2]], &'a [Complex32], f32);

impl<P: Part> WithSimd for Quantize<'_, P> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self(rounded, negated, samples, scale) = self;
        let outputs = rounded
            .as_flattened_mut()
            .iter_mut()
            .zip(negated.as_flattened_mut());
        for ((rounded, negated), &x) in outputs.zip(cast_slice::<_, f32>(samples)) {
            let bits = ((x * scale).clamp(-P::LARGEST, P::LARGEST) + ROUNDER).to_bits();
            (*rounded, *negated) = (
                P::from_low_bits(bits),
                P::from_low_bits(bits.wrapping_neg()),
            );
        }
    }
}

impl Kernels {
    /// The instruction sets that this processor has, by name, the widest last.
    pub fn available() -> Vec<(&'static str, Self)> {
        let mut sets = vec![("portable", Self(Arch::Scalar))];
        #[cfg(target_arch = "x86_64")]
        {
            sets.extend(pulp::x86::V3::try_new().map(|set| ("AVX2", Self(Arch::V3(set)))));
            sets.extend(pulp::x86::V4::try_new().map(|set| ("AVX-512", Self(Arch::V4(set)))));
        }
        #[cfg(target_arch = "aarch64")]
        sets.push(("NEON", Self(Arch::new())));
        sets
    }

    pub fn best() -> Self {
        Self::available()
            .pop()
            .map_or(Self(Arch::Scalar), |(_, kernels)| kernels)
    }

    pub fn quantize<P: Part>(
        self,
        rounded: &mut [[P; 2]],
        negated: &mut [[P; 2]],
        samples: &[Complex32],
        scale: f32,
    ) {
        self.0.dispatch(Quantize(rounded, negated, samples, scale));
    }

    /// Filters complex samples with real taps, each given twice over.
    pub fn filter_complex(self, out: &mut [Complex32], input: &[Complex32], taps: &[[f32; 2]]) {
        self.filter(cast_slice_mut(out), cast_slice(input), taps, 2);
    }

    /// `out[n] = exp(j (phase + omega n))`.
    ///
    /// An [`Oscillator`] is serial, so it gives only the first samples, and the turn from each such run to
    /// the next. Rounding then does not grow with the length.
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

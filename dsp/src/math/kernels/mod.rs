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

/// Multiplying by this mixes the bits of a hash.
pub(crate) const GOLDEN_RATIO: u32 = 0x9e37_79b9;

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

/// A sum of `conj(a) * b` in the making. Its two parts are plain products of the lanes, so no term needs a shuffle of `a`.
#[derive(Clone, Copy)]
struct Correlation<S: Simd> {
    real: S::f32s,
    crossed: S::f32s,
}

impl<S: Simd> Correlation<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self {
            real: simd.splat_f32s(0.0),
            crossed: simd.splat_f32s(0.0),
        }
    }

    /// `swapped` is `b` with its real and imaginary parts exchanged.
    #[inline(always)]
    fn add(&mut self, simd: S, a: S::c32s, [b, swapped]: [S::c32s; 2]) {
        self.real = simd.mul_add_e_f32s(cast(a), cast(b), self.real);
        self.crossed = simd.mul_add_e_f32s(cast(a), cast(swapped), self.crossed);
    }

    #[inline(always)]
    fn merged(self, simd: S, other: Self) -> Self {
        Self {
            real: simd.add_f32s(self.real, other.real),
            crossed: simd.add_f32s(self.crossed, other.crossed),
        }
    }

    #[inline(always)]
    fn total(self, simd: S) -> Complex32 {
        let (real, crossed) = (
            simd.reduce_sum_c32s(cast(self.real)),
            simd.reduce_sum_c32s(cast(self.crossed)),
        );
        Complex32::new(real.re + real.im, crossed.re - crossed.im)
    }
}

#[inline(always)]
fn with_swapped<S: Simd>(simd: S, values: S::c32s) -> [S::c32s; 2] {
    [values, simd.swap_re_im_c32s(values)]
}

/// The sum of `conj(a) * b`, one term at a time.
#[inline(always)]
fn scalar_dot(a: &[Complex32], b: impl Iterator<Item = Complex32>) -> Complex32 {
    a.iter().zip(b).map(|(a, b)| a.conj() * b).sum()
}

kernel! {
    /// The sum of `conj(a) * b`, over slices of one length.
    fn dot(simd, a: &'a [Complex32], b: &'a [Complex32]) -> Complex32 {
        if S::IS_SCALAR {
            return scalar_dot(a, b.iter().copied());
        }
        let ((a, a_tail), (b, b_tail)) = (S::as_simd_c32s(a), S::as_simd_c32s(b));
        let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
        let mut sums = [Correlation::new(simd); 4];
        for (a, b) in a.iter().zip(b) {
            for ((sum, &a), &b) in sums.iter_mut().zip(a).zip(b) {
                sum.add(simd, a, with_swapped(simd, b));
            }
        }
        let mut sum = sums[0].merged(simd, sums[1]).merged(simd, sums[2].merged(simd, sums[3]));
        for (&a, &b) in a_rest.iter().zip(b_rest) {
            sum.add(simd, a, with_swapped(simd, b));
        }
        sum.total(simd) + scalar_dot(a_tail, b_tail.iter().copied())
    }
}

kernel! {
    /// The sum of squared magnitudes.
    fn energy(simd, samples: &'a [Complex32]) -> f32 {
        let (body, tail) = S::as_simd_f32s(cast_slice(samples));
        let ((body, rest), mut sums) = (body.as_chunks::<4>(), [simd.splat_f32s(0.0); 4]);
        for run in body {
            for (sum, &x) in sums.iter_mut().zip(run) {
                *sum = simd.mul_add_e_f32s(x, x, *sum);
            }
        }
        let mut sum = simd.add_f32s(simd.add_f32s(sums[0], sums[1]), simd.add_f32s(sums[2], sums[3]));
        for &x in rest {
            sum = simd.mul_add_e_f32s(x, x, sum);
        }
        simd.reduce_sum_f32s(sum) + tail.iter().map(|x| x * x).sum::<f32>()
    }
}

kernel! {
    /// The largest size of any real or imaginary part.
    fn largest_part(_simd, samples: &'a [Complex32]) -> f32 {
        // The bits of positive floats are ordered as they are, and their maximum vectorises.
        let sizes = cast_slice::<_, f32>(samples).iter().map(|part| part.abs().to_bits());
        f32::from_bits(sizes.fold(0, u32::max))
    }
}

kernel! {
    /// The highest real and imaginary parts, and those of the samples' negatives. None is below zero.
    fn extremes(_simd, samples: &'a [Complex32]) -> [f32; 4] {
        // As signed numbers the bits of positive floats are ordered as they are, and negative ones lie below.
        let (body, tail) = cast_slice::<_, i32>(samples).as_chunks::<16>();
        let mut last = [0; 16];
        last[..tail.len()].copy_from_slice(tail);
        let (mut highest, mut lowest) = ([0; 16], [0; 16]);
        for parts in body.iter().chain([&last]) {
            for lane in 0..16 {
                highest[lane] = highest[lane].max(parts[lane]);
                lowest[lane] = lowest[lane].max(parts[lane] ^ i32::MIN);
            }
        }
        let of = |lanes: [i32; 16], part: usize| f32::from_bits(lanes.into_iter().skip(part).step_by(2).fold(0, i32::max) as u32);
        [of(highest, 0), of(highest, 1), of(lowest, 0), of(lowest, 1)]
    }
}

kernel! {
    /// The first sample that, with the next, hashes to less than `limit`.
    fn find_mark(_simd, samples: &'a [Complex32], limit: u32) -> Option<usize> {
        const RUN: usize = 32;
        // Two samples decide, since one of a coarse converter has too few values.
        let hash = |parts: &[u32], n: usize| {
            let bits = |n: usize| parts[n] ^ parts[n + 1].rotate_left(13);
            (bits(n) ^ bits(n + 2).rotate_left(7) ^ 1).wrapping_mul(GOLDEN_RATIO)
        };
        let parts: &[u32] = cast_slice(samples);
        let mut first = 0;
        while let Some(run) = parts[2 * first..].first_chunk::<{ 2 * RUN + 2 }>() {
            let mut least = u32::MAX;
            for n in 0..RUN {
                least = least.min(hash(run, 2 * n));
            }
            if least < limit {
                break;
            }
            first += RUN;
        }
        (first..samples.len().saturating_sub(1)).find(|n| hash(parts, 2 * n) < limit)
    }
}

kernel! {
    /// Three correlations in one pass. `ramp` holds each sample's weight twice over.
    fn moments(simd, wave: &'a [Complex32], slope: &'a [Complex32], ramp: &'a [[f32; 2]], samples: &'a [Complex32]) -> Moments {
        let whole = if S::IS_SCALAR { 0 } else { wave.len() - wave.len() % S::C32_LANES };
        let rest = || samples[whole..].iter().copied();
        let mut moments = Moments {
            wave: scalar_dot(&wave[whole..], rest()),
            slope: scalar_dot(&slope[whole..], rest()),
            ramp: scalar_dot(&wave[whole..], rest().zip(&ramp[whole..]).map(|(x, ramp)| x * ramp[0])),
        };
        if S::IS_SCALAR {
            return moments;
        }
        let [wave, slope, ramp, samples] = [wave, slope, cast_slice(ramp), samples].map(|values| S::as_simd_c32s(values).0);
        let mut sums = [Correlation::new(simd); 3];
        for (((&wave, &slope), &ramp), &x) in wave.iter().zip(slope).zip(ramp).zip(samples) {
            let x = with_swapped(simd, x);
            sums[0].add(simd, wave, x);
            sums[1].add(simd, slope, x);
            sums[2].add(simd, weigh(simd, wave, ramp), x);
        }
        moments.wave += sums[0].total(simd);
        moments.slope += sums[1].total(simd);
        moments.ramp += sums[2].total(simd);
        moments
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
    /// The sum of the magnitudes' fourth powers.
    fn fourth_powers(_simd, samples: &'a [Complex32]) -> f32 {
        let (body, tail) = samples.as_chunks::<8>();
        let mut lanes = [0.0; 8];
        for run in body {
            lanes = std::array::from_fn(|lane| lanes[lane] + run[lane].norm_sqr().powi(2));
        }
        lanes.into_iter().chain(tail.iter().map(|x| x.norm_sqr().powi(2))).sum()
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

kernel! {
    /// `out += |samples|^2`, over slices of one length.
    fn add_powers(_simd, out: &'a mut [f32], samples: &'a [Complex32]) -> () {
        for (out, sample) in out.iter_mut().zip(samples) {
            *out += sample.norm_sqr();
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
    /// `change = slope (delay + stretch ramp) + j omega ramp wave`, which `wave` then takes on. All have one length.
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

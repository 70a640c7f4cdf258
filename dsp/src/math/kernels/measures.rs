//! The inner loops that read samples: correlations, energies and extremes.

use num_complex::Complex32;
use pulp::bytemuck::{cast, cast_slice};
use pulp::{Simd, WithSimd};

use super::{Kernels, kernel, weigh};

/// Multiplying by this mixes the bits of a hash.
pub(crate) const GOLDEN_RATIO: u32 = 0x9e37_79b9;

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

/// An accumulator for `conj(a) * b`. Both parts are plain lane-wise products, so no term needs a shuffle of `a`.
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
    /// The maxima of I, Q, -I and -Q, each at least zero.
    fn extremes(_simd, samples: &'a [Complex32]) -> [f32; 4] {
        // Read as signed integers, positive floats keep their order, and negative floats lie below them all.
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
        // Hash two samples, since a single sample from a coarse ADC has too few distinct values.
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
    /// Three correlations in one pass. Each value of `ramp` is duplicated for I and Q.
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

kernel! {
    /// The sum of samples times real weights, each duplicated for I and Q.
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
    /// `out += |samples|^2`, over slices of one length.
    fn add_powers(_simd, out: &'a mut [f32], samples: &'a [Complex32]) -> () {
        for (out, sample) in out.iter_mut().zip(samples) {
            *out += sample.norm_sqr();
        }
    }
}

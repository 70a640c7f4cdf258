//! The inner loops of the noise map: frames, and the power and weight of their cells.

use num_complex::Complex32;
use pulp::bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::{Kernels, kernel, weigh};

/// Frames are whole multiples of this many floats, so their loops have no tails.
const RUN: usize = 16;

#[inline(always)]
fn runs(values: &[f32]) -> &[[f32; RUN]] {
    values.as_chunks().0
}

kernel! {
    /// Fills `frames` with windowed stretches of `samples` that overlap by half.
    fn split_frames(_simd, frames: &'a mut [Complex32], samples: &'a [Complex32], window: &'a [[f32; 2]]) -> () {
        let (samples, window) = (runs(cast_slice(samples)), runs(window.as_flattened()));
        let frames: &mut [[f32; RUN]] = cast_slice_mut::<_, f32>(frames).as_chunks_mut().0;
        for (index, frame) in frames.chunks_exact_mut(window.len()).enumerate() {
            for ((out, samples), window) in frame.iter_mut().zip(&samples[index * window.len() / 2..]).zip(window) {
                *out = std::array::from_fn(|i| samples[i] * window[i]);
            }
        }
    }
}

kernel! {
    /// Windows frames that overlap by half and adds them up, from the first one's centre on, times `scale`.
    fn overlap_add(_simd, out: &'a mut [Complex32], frames: &'a [Complex32], window: &'a [[f32; 2]], scale: f32) -> () {
        let (frames, window) = (runs(cast_slice(frames)), runs(window.as_flattened()));
        let (rising, falling) = window.split_at(window.len() / 2);
        let out: &mut [[f32; RUN]] = cast_slice_mut::<_, f32>(out).as_chunks_mut().0;
        for (out, halves) in out.chunks_exact_mut(rising.len()).zip(frames[rising.len()..].chunks_exact(window.len())) {
            let (ending, beginning) = halves.split_at(rising.len());
            for ((((out, a), b), falling), rising) in out.iter_mut().zip(ending).zip(beginning).zip(falling).zip(rising) {
                *out = std::array::from_fn(|i| scale * (a[i] * falling[i] + b[i] * rising[i]));
            }
        }
    }
}

kernel! {
    /// `values *= weights`, over slices of one length.
    fn scale_each(_simd, values: &'a mut [Complex32], weights: &'a [f32]) -> () {
        let floats: &mut [f32] = cast_slice_mut(values);
        let ((body, tail), (runs, last_weights)) = (floats.as_chunks_mut::<RUN>(), weights.as_chunks::<{ RUN / 2 }>());
        for (values, weights) in body.iter_mut().zip(runs) {
            *values = std::array::from_fn(|i| values[i] * weights[i / 2]);
        }
        for (value, weight) in tail.chunks_exact_mut(2).zip(last_weights) {
            value.iter_mut().for_each(|part| *part *= weight);
        }
    }
}

kernel! {
    /// Adds `gain * wave` to `raw`, and that product times `weights` to `weighted`. Each weight is duplicated
    /// for I and Q, and all slices have one length. Returns the energy of `gain * wave`.
/// Returns its energy.
    fn add_weighted(simd, weighted: &'a mut [Complex32], raw: &'a mut [Complex32], wave: &'a [Complex32], weights: &'a [[f32; 2]], gain: Complex32) -> f32 {
        let ((weighted, weighted_tail), (raw, raw_tail)) = (S::as_mut_simd_c32s(weighted), S::as_mut_simd_c32s(raw));
        let ((wave, wave_tail), (weights, weights_tail)) = (S::as_simd_c32s(wave), S::as_simd_c32s(cast_slice(weights)));
        let (gains, mut squares) = (simd.splat_c32s(gain), simd.splat_c32s(Complex32::ZERO));
        for (((weighted, raw), &wave), &weight) in weighted.iter_mut().zip(raw).zip(wave).zip(weights) {
            let change = simd.mul_e_c32s(gains, wave);
            *raw = simd.add_c32s(*raw, change);
            *weighted = simd.add_c32s(*weighted, weigh(simd, change, weight));
            squares = simd.add_c32s(squares, simd.conj_mul_e_c32s(change, change));
        }
        let mut energy = simd.reduce_sum_c32s(squares).re;
        for (((weighted, raw), wave), weight) in weighted_tail.iter_mut().zip(raw_tail).zip(wave_tail).zip(weights_tail) {
            let change = gain * wave;
            (*raw, *weighted, energy) = (*raw + change, *weighted + change * weight.re, energy + change.norm_sqr());
        }
        energy
    }
}

kernel! {
    /// The sum of squared magnitudes, each times its weight, over slices of one length.
    fn weighted_energy(_simd, values: &'a [Complex32], weights: &'a [f32]) -> f32 {
        let ((values, last_values), (weights, last_weights)) = (values.as_chunks::<8>(), weights.as_chunks::<8>());
        let mut lanes = [0.0; 8];
        for (values, weights) in values.iter().zip(weights) {
            lanes = std::array::from_fn(|lane| lanes[lane] + values[lane].norm_sqr() * weights[lane]);
        }
        let last = last_values.iter().zip(last_weights).map(|(value, weight)| value.norm_sqr() * weight);
        lanes.into_iter().chain(last).sum()
    }
}

kernel! {
    /// Like `weighted_energy`, with each weight duplicated for I and Q so that the loop is plain SIMD. It sums
    /// in another order.
    fn energy_under(simd, values: &'a [Complex32], weights: &'a [[f32; 2]]) -> f32 {
        let ((values, last_values), (weights, last_weights)) = (S::as_simd_f32s(cast_slice(values)), S::as_simd_f32s(weights.as_flattened()));
        let mut sum = simd.splat_f32s(0.0);
        for (&x, &weight) in values.iter().zip(weights) {
            sum = simd.mul_add_e_f32s(simd.mul_f32s(x, x), weight, sum);
        }
        simd.reduce_sum_f32s(sum) + last_values.iter().zip(last_weights).map(|(x, weight)| x * x * weight).sum::<f32>()
    }
}

kernel! {
    /// The sum of the values.
    fn sum(simd, values: &'a [f32]) -> f32 {
        let (body, tail) = S::as_simd_f32s(values);
        let mut sum = simd.partial_load_f32s(tail);
        for &x in body {
            sum = simd.add_f32s(sum, x);
        }
        simd.reduce_sum_f32s(sum)
    }
}

kernel! {
    /// A three-point moving average over values `step` apart. At either end, the value itself replaces its
    /// missing neighbor.
    fn smooth(_simd, out: &'a mut [f32], values: &'a [f32], step: usize) -> () {
        const THIRD: f32 = 1.0 / 3.0;
        let last = values.len() - step;
        for ((out, own), after) in out.iter_mut().zip(&values[..step]).zip(&values[step..]) {
            *out = THIRD * (2.0 * own + after);
        }
        for (((out, before), own), after) in out[step..last].iter_mut().zip(values).zip(&values[step..]).zip(&values[2 * step..]) {
            *out = THIRD * (before + own + after);
        }
        for ((out, before), own) in out[last..].iter_mut().zip(&values[last - step..]).zip(&values[last..]) {
            *out = THIRD * (before + 2.0 * own);
        }
    }
}

kernel! {
    /// Replaces each power above `limit` with `floor / power`, and all others with `otherwise`.
    fn invert_above(_simd, powers: &'a mut [f32], limit: f32, floor: f32, otherwise: f32) -> () {
        for power in powers {
            *power = if *power > limit { floor / *power } else { otherwise };
        }
    }
}

kernel! {
    /// The sums of `share` and of `share * power`, over the cells of all frames whose power is at most `limit`.
    fn sum_below(simd, powers: &'a [f32], shares: &'a [f32], limit: f32) -> [f32; 2] {
        let (zero, limit, shares) = (simd.splat_f32s(0.0), simd.splat_f32s(limit), S::as_simd_f32s(shares).0);
        let (mut count, mut sum) = (zero, zero);
        for frame in S::as_simd_f32s(powers).0.chunks_exact(shares.len()) {
            for (&power, &share) in frame.iter().zip(shares) {
                let share = simd.select_f32s(simd.greater_than_f32s(power, limit), zero, share);
                (count, sum) = (simd.add_f32s(count, share), simd.add_f32s(sum, simd.mul_f32s(share, power)));
            }
        }
        [simd.reduce_sum_f32s(count), simd.reduce_sum_f32s(sum)]
    }
}

kernel! {
    /// For each frame of `weights`, the sums of `share * weight` and of `share * weight^2`.
    fn weigh_frames(simd, sums: &'a mut [[f32; 2]], weights: &'a [f32], shares: &'a [f32]) -> () {
        let shares = S::as_simd_f32s(shares).0;
        for (sums, weights) in sums.iter_mut().zip(S::as_simd_f32s(weights).0.chunks_exact(shares.len())) {
            let (mut sum, mut squares) = (simd.splat_f32s(0.0), simd.splat_f32s(0.0));
            for (&weight, &share) in weights.iter().zip(shares) {
                let part = simd.mul_f32s(weight, share);
                (sum, squares) = (simd.add_f32s(sum, part), simd.add_f32s(squares, simd.mul_f32s(part, weight)));
            }
            *sums = [simd.reduce_sum_f32s(sum), simd.reduce_sum_f32s(squares)];
        }
    }
}

kernel! {
    /// The mean power of each run of samples, where `samples` are a whole number of runs of 8 or more.
    fn mean_powers(simd, powers: &'a mut [f32], samples: &'a [Complex32]) -> () {
        let run = samples.len() / powers.len();
        for (power, samples) in powers.iter_mut().zip(samples.chunks_exact(run)) {
            let mut sum = simd.splat_f32s(0.0);
            for &x in S::as_simd_f32s(cast_slice(samples)).0 {
                sum = simd.mul_add_e_f32s(x, x, sum);
            }
            *power = simd.reduce_sum_f32s(sum) / run as f32;
        }
    }
}

//! The inner loop of a FIR filter with real taps.

use num_complex::Complex32;
use pulp::bytemuck::{cast, cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::{Simd, WithSimd};

use super::{Kernels, kernel};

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

impl Kernels {
    /// Filters complex samples with real taps, each duplicated for I and Q.
    pub fn filter_complex(self, out: &mut [Complex32], input: &[Complex32], taps: &[[f32; 2]]) {
        self.filter(cast_slice_mut(out), cast_slice(input), taps, 2);
    }
}

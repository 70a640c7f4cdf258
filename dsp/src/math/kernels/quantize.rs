//! Rounds samples to the small integers that the Hadamard correlator takes.

use num_complex::Complex32;
use pulp::bytemuck::cast_slice;
use pulp::{Simd, WithSimd};

use super::{Kernels, Part, ROUNDER};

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
            let bits = ((x * scale).clamp(-P::MAX_PART, P::MAX_PART) + ROUNDER).to_bits();
            (*rounded, *negated) = (
                P::from_low_bits(bits),
                P::from_low_bits(bits.wrapping_neg()),
            );
        }
    }
}

impl Kernels {
    pub fn quantize<P: Part>(
        self,
        rounded: &mut [[P; 2]],
        negated: &mut [[P; 2]],
        samples: &[Complex32],
        scale: f32,
    ) {
        self.0.dispatch(Quantize(rounded, negated, samples, scale));
    }
}

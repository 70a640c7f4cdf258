//! Vectors of complex 16-bit integers, for the correlator.

use pulp::bytemuck::Pod;

/// One complex value a lane, or after [`Lanes::power`] one 32-bit power.
pub(super) trait Lanes: Copy {
    type Vector: Pod;
    const COUNT: usize = size_of::<Self::Vector>() / 4;

    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn power(self, a: Self::Vector) -> Self::Vector;
    fn add_powers(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn max_power(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn any_above(self, powers: Self::Vector, limit: i32) -> bool;
}

/// Plain arrays, which the compiler maps onto SSE2 or NEON.
#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Lanes for Portable {
    type Vector = [i16; 8];

    #[inline(always)]
    fn add(self, a: [i16; 8], b: [i16; 8]) -> [i16; 8] {
        std::array::from_fn(|i| a[i].wrapping_add(b[i]))
    }
    #[inline(always)]
    fn sub(self, a: [i16; 8], b: [i16; 8]) -> [i16; 8] {
        std::array::from_fn(|i| a[i].wrapping_sub(b[i]))
    }
    #[inline(always)]
    fn power(self, a: [i16; 8]) -> [i16; 8] {
        let square = |i: usize| i32::from(a[i]).wrapping_mul(i32::from(a[i]));
        pulp::cast::<[i32; 4], _>(std::array::from_fn(|i| {
            square(2 * i).wrapping_add(square(2 * i + 1))
        }))
    }
    #[inline(always)]
    fn add_powers(self, a: [i16; 8], b: [i16; 8]) -> [i16; 8] {
        let (a, b): ([i32; 4], [i32; 4]) = (pulp::cast(a), pulp::cast(b));
        pulp::cast::<[i32; 4], _>(std::array::from_fn(|i| a[i].wrapping_add(b[i])))
    }
    #[inline(always)]
    fn max_power(self, a: [i16; 8], b: [i16; 8]) -> [i16; 8] {
        let (a, b): ([i32; 4], [i32; 4]) = (pulp::cast(a), pulp::cast(b));
        pulp::cast::<[i32; 4], _>(std::array::from_fn(|i| a[i].max(b[i])))
    }
    #[inline(always)]
    fn any_above(self, powers: [i16; 8], limit: i32) -> bool {
        pulp::cast::<_, [i32; 4]>(powers)
            .iter()
            .any(|&power| power > limit)
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256i, __m512i};

    use pulp::x86::{V3, V4};

    use super::Lanes;

    impl Lanes for V3 {
        type Vector = __m256i;

        #[inline(always)]
        fn add(self, a: __m256i, b: __m256i) -> __m256i {
            self.avx2._mm256_add_epi16(a, b)
        }
        #[inline(always)]
        fn sub(self, a: __m256i, b: __m256i) -> __m256i {
            self.avx2._mm256_sub_epi16(a, b)
        }
        #[inline(always)]
        fn power(self, a: __m256i) -> __m256i {
            self.avx2._mm256_madd_epi16(a, a)
        }
        #[inline(always)]
        fn add_powers(self, a: __m256i, b: __m256i) -> __m256i {
            self.avx2._mm256_add_epi32(a, b)
        }
        #[inline(always)]
        fn max_power(self, a: __m256i, b: __m256i) -> __m256i {
            self.avx2._mm256_max_epi32(a, b)
        }
        #[inline(always)]
        fn any_above(self, powers: __m256i, limit: i32) -> bool {
            let above = self
                .avx2
                ._mm256_cmpgt_epi32(powers, self.avx._mm256_set1_epi32(limit));
            self.avx2._mm256_movemask_epi8(above) != 0
        }
    }

    impl Lanes for V4 {
        type Vector = __m512i;

        #[inline(always)]
        fn add(self, a: __m512i, b: __m512i) -> __m512i {
            self.avx512bw._mm512_add_epi16(a, b)
        }
        #[inline(always)]
        fn sub(self, a: __m512i, b: __m512i) -> __m512i {
            self.avx512bw._mm512_sub_epi16(a, b)
        }
        #[inline(always)]
        fn power(self, a: __m512i) -> __m512i {
            self.avx512bw._mm512_madd_epi16(a, a)
        }
        #[inline(always)]
        fn add_powers(self, a: __m512i, b: __m512i) -> __m512i {
            self.avx512f._mm512_add_epi32(a, b)
        }
        #[inline(always)]
        fn max_power(self, a: __m512i, b: __m512i) -> __m512i {
            self.avx512f._mm512_max_epi32(a, b)
        }
        #[inline(always)]
        fn any_above(self, powers: __m512i, limit: i32) -> bool {
            self.avx512f
                ._mm512_cmpgt_epi32_mask(powers, self.avx512f._mm512_set1_epi32(limit))
                != 0
        }
    }
}

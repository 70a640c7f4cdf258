//! Vectors of complex integers, for the correlator.

use pulp::bytemuck::Pod;

/// One complex value a lane, or after [`Lanes::power`] one power of twice the parts' width.
///
/// Powers are unsigned. With 8 bits, a part of -128 may give any power above the largest true one.
pub(super) trait Lanes<Part>: Copy {
    type Vector: Pod;

    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The sum and the difference, with saturation. That is slower, so only the last stage uses it.
    fn saturating_butterfly(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 2];
    /// A quarter of each part, taken as unsigned and rounded down.
    fn quarter(self, a: Self::Vector) -> Self::Vector;
    fn power(self, a: Self::Vector) -> Self::Vector;
    /// An upper bound on the powers of `a + b` and `a - b`, which is cheaper to compute than they are.
    fn power_bound(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn add_powers(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn max_power(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn any_above(self, powers: Self::Vector, limit: i32) -> bool;
}

/// Implements [`Lanes`] from one expression for each method.
macro_rules! lanes {
    ($set:ty, $part:ty, $vector:ty, |$s:ident, $a:ident, $b:ident, $limit:ident|
     add: $add:expr, sub: $sub:expr, saturating: $saturating:expr, quarter: $quarter:expr,
     power: $power:expr, power_bound: $power_bound:expr,
     add_powers: $add_powers:expr, max_power: $max_power:expr, any_above: $any_above:expr $(,)?) => {
        impl Lanes<$part> for $set {
            type Vector = $vector;

            lanes!(@method $s, add($a: $vector, $b: $vector) -> $vector = $add);
            lanes!(@method $s, sub($a: $vector, $b: $vector) -> $vector = $sub);
            lanes!(@method $s, saturating_butterfly($a: $vector, $b: $vector) -> [$vector; 2] = $saturating);
            lanes!(@method $s, quarter($a: $vector) -> $vector = $quarter);
            lanes!(@method $s, power($a: $vector) -> $vector = $power);
            lanes!(@method $s, power_bound($a: $vector, $b: $vector) -> $vector = $power_bound);
            lanes!(@method $s, add_powers($a: $vector, $b: $vector) -> $vector = $add_powers);
            lanes!(@method $s, max_power($a: $vector, $b: $vector) -> $vector = $max_power);
            lanes!(@method $s, any_above($a: $vector, $limit: i32) -> bool = $any_above);
        }
    };
    (@method $s:ident, $name:ident($($arg:ident: $type:ty),*) -> $output:ty = $body:expr) => {
        #[inline(always)]
        fn $name(self, $($arg: $type),*) -> $output {
            let $s = self;
            $body
        }
    };
}

/// Plain arrays, which the compiler maps onto whatever vectors it may use.
#[derive(Clone, Copy)]
pub(super) struct Portable;

macro_rules! portable {
    ($part:ty, $power:ty, $count:literal) => {
        lanes!(Portable, $part, [$power; $count], |_set, a, b, limit|
            add: pulp::cast(zip::<$part, { 2 * $count }>(pulp::cast(a), pulp::cast(b), <$part>::wrapping_add)),
            sub: pulp::cast(zip::<$part, { 2 * $count }>(pulp::cast(a), pulp::cast(b), <$part>::wrapping_sub)),
            saturating: [
                pulp::cast(zip::<$part, { 2 * $count }>(pulp::cast(a), pulp::cast(b), <$part>::saturating_add)),
                pulp::cast(zip::<$part, { 2 * $count }>(pulp::cast(a), pulp::cast(b), <$part>::saturating_sub)),
            ],
            quarter: pulp::cast(pulp::cast::<_, [$part; 2 * $count]>(a).map(|part| (part.cast_unsigned() >> 2).cast_signed())),
            power: pulp::cast::<_, [[$part; 2]; $count]>(a)
                .map(|[re, im]| <$power>::from(re.unsigned_abs()).pow(2) + <$power>::from(im.unsigned_abs()).pow(2)),
            power_bound: Lanes::<$part>::power(_set, pulp::cast(zip::<$part, { 2 * $count }>(pulp::cast(a), pulp::cast(b), |a, b| {
                a.saturating_abs().saturating_add(b.saturating_abs())
            }))),
            add_powers: zip(a, b, <$power>::saturating_add),
            max_power: zip(a, b, <$power>::max),
            any_above: a.iter().any(|&power| i64::from(power) > i64::from(limit)),
        );
    };
}

portable!(i8, u16, 8);
portable!(i16, u32, 4);

#[inline(always)]
fn zip<T: Copy, const N: usize>(a: [T; N], b: [T; N], combine: impl Fn(T, T) -> T) -> [T; N] {
    std::array::from_fn(|i| combine(a[i], b[i]))
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{__m256i, __m512i};

    use pulp::x86::{V3, V4};

    use super::Lanes;

    #[inline(always)]
    fn narrow(limit: i32) -> i16 {
        limit.clamp(0, u16::MAX.into()) as i16
    }

    lanes!(V3, i8, __m256i, |s, a, b, limit|
        add: s.avx2._mm256_add_epi8(a, b),
        sub: s.avx2._mm256_sub_epi8(a, b),
        saturating: [s.avx2._mm256_adds_epi8(a, b), s.avx2._mm256_subs_epi8(a, b)],
        // There is no shift of 8 bits, so it is done on pairs.
        quarter: s.avx2._mm256_and_si256(s.avx2._mm256_srli_epi16::<2>(a), s.avx._mm256_set1_epi8(63)),
        power: s.avx2._mm256_maddubs_epi16(s.avx2._mm256_abs_epi8(a), s.avx2._mm256_abs_epi8(a)),
        power_bound: {
            let sizes = s.avx2._mm256_adds_epi8(s.avx2._mm256_abs_epi8(a), s.avx2._mm256_abs_epi8(b));
            s.avx2._mm256_maddubs_epi16(sizes, sizes)
        },
        add_powers: s.avx2._mm256_adds_epu16(a, b),
        max_power: s.avx2._mm256_max_epu16(a, b),
        any_above: {
            let excess = s.avx2._mm256_subs_epu16(a, s.avx._mm256_set1_epi16(narrow(limit)));
            s.avx._mm256_testz_si256(excess, excess) == 0
        },
    );

    lanes!(V3, i16, __m256i, |s, a, b, limit|
        add: s.avx2._mm256_add_epi16(a, b),
        sub: s.avx2._mm256_sub_epi16(a, b),
        saturating: [s.avx2._mm256_adds_epi16(a, b), s.avx2._mm256_subs_epi16(a, b)],
        quarter: s.avx2._mm256_srli_epi16::<2>(a),
        power: s.avx2._mm256_madd_epi16(a, a),
        power_bound: Lanes::<i16>::power(s, s.avx2._mm256_adds_epi16(s.avx2._mm256_abs_epi16(a), s.avx2._mm256_abs_epi16(b))),
        add_powers: s.avx2._mm256_add_epi32(a, b),
        max_power: s.avx2._mm256_max_epi32(a, b),
        any_above: s.avx2._mm256_movemask_epi8(s.avx2._mm256_cmpgt_epi32(a, s.avx._mm256_set1_epi32(limit))) != 0,
    );

    lanes!(V4, i8, __m512i, |s, a, b, limit|
        add: s.avx512bw._mm512_add_epi8(a, b),
        sub: s.avx512bw._mm512_sub_epi8(a, b),
        saturating: [s.avx512bw._mm512_adds_epi8(a, b), s.avx512bw._mm512_subs_epi8(a, b)],
        quarter: s.avx512f._mm512_and_si512(s.avx512bw._mm512_srli_epi16::<2>(a), s.avx512f._mm512_set1_epi8(63)),
        power: s.avx512bw._mm512_maddubs_epi16(s.avx512bw._mm512_abs_epi8(a), s.avx512bw._mm512_abs_epi8(a)),
        power_bound: {
            let sizes = s.avx512bw._mm512_adds_epi8(s.avx512bw._mm512_abs_epi8(a), s.avx512bw._mm512_abs_epi8(b));
            s.avx512bw._mm512_maddubs_epi16(sizes, sizes)
        },
        add_powers: s.avx512bw._mm512_adds_epu16(a, b),
        max_power: s.avx512bw._mm512_max_epu16(a, b),
        any_above: s.avx512bw._mm512_cmpgt_epu16_mask(a, s.avx512f._mm512_set1_epi16(narrow(limit))) != 0,
    );

    lanes!(V4, i16, __m512i, |s, a, b, limit|
        add: s.avx512bw._mm512_add_epi16(a, b),
        sub: s.avx512bw._mm512_sub_epi16(a, b),
        saturating: [s.avx512bw._mm512_adds_epi16(a, b), s.avx512bw._mm512_subs_epi16(a, b)],
        quarter: s.avx512bw._mm512_srli_epi16::<2>(a),
        power: s.avx512bw._mm512_madd_epi16(a, a),
        power_bound: Lanes::<i16>::power(s, s.avx512bw._mm512_adds_epi16(s.avx512bw._mm512_abs_epi16(a), s.avx512bw._mm512_abs_epi16(b))),
        add_powers: s.avx512f._mm512_add_epi32(a, b),
        max_power: s.avx512f._mm512_max_epi32(a, b),
        any_above: s.avx512f._mm512_cmpgt_epi32_mask(a, s.avx512f._mm512_set1_epi32(limit)) != 0,
    );
}

#[cfg(target_arch = "aarch64")]
mod arm {
    use pulp::aarch64::Neon;
    use pulp::cast;

    use super::Lanes;

    lanes!(Neon, i8, [u16; 8], |s, a, b, limit|
        add: cast(s.neon.vaddq_s8(cast(a), cast(b))),
        sub: cast(s.neon.vsubq_s8(cast(a), cast(b))),
        saturating: [cast(s.neon.vqaddq_s8(cast(a), cast(b))), cast(s.neon.vqsubq_s8(cast(a), cast(b)))],
        quarter: cast(s.neon.vshrq_n_u8::<2>(cast(a))),
        power: {
            let (all, low) = (cast(a), s.neon.vget_low_s8(cast(a)));
            cast(s.neon.vpaddq_s16(s.neon.vmull_s8(low, low), s.neon.vmull_high_s8(all, all)))
        },
        power_bound: Lanes::<i8>::power(s, cast(s.neon.vqaddq_s8(s.neon.vqabsq_s8(cast(a)), s.neon.vqabsq_s8(cast(b))))),
        add_powers: cast(s.neon.vqaddq_u16(cast(a), cast(b))),
        max_power: cast(s.neon.vmaxq_u16(cast(a), cast(b))),
        any_above: i32::from(s.neon.vmaxvq_u16(cast(a))) > limit,
    );

    lanes!(Neon, i16, [u32; 4], |s, a, b, limit|
        add: cast(s.neon.vaddq_s16(cast(a), cast(b))),
        sub: cast(s.neon.vsubq_s16(cast(a), cast(b))),
        saturating: [cast(s.neon.vqaddq_s16(cast(a), cast(b))), cast(s.neon.vqsubq_s16(cast(a), cast(b)))],
        quarter: cast(s.neon.vshrq_n_u16::<2>(cast(a))),
        power: {
            let (all, low) = (cast(a), s.neon.vget_low_s16(cast(a)));
            cast(s.neon.vpaddq_s32(s.neon.vmull_s16(low, low), s.neon.vmull_high_s16(all, all)))
        },
        power_bound: Lanes::<i16>::power(s, cast(s.neon.vqaddq_s16(s.neon.vqabsq_s16(cast(a)), s.neon.vqabsq_s16(cast(b))))),
        add_powers: cast(s.neon.vqaddq_u32(cast(a), cast(b))),
        max_power: cast(s.neon.vmaxq_u32(cast(a), cast(b))),
        any_above: i64::from(s.neon.vmaxvq_u32(cast(a))) > i64::from(limit),
    );
}

//! Correlates a window with a whole code family, by additions of small integers.
//!
//! Delays lie side by side in the lanes. Once the fixed sequence is stripped and the chips are
//! put in the order of the shift register's states, the shifts of an m-sequence are the rows of
//! a Hadamard matrix, so one fast Hadamard transform yields every code of the family.

use std::marker::PhantomData;
use std::ops::Range;

use pulp::bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::{Arch, Simd, WithSimd};

use super::Kernels;
use super::lanes::{Lanes, Portable};

/// The most delays that any instruction set takes at once.
pub(crate) const MAX_LANES: usize = 32;
/// The padding needed after the last lag of the last period. No offset can then run past the end of the
/// samples, and the inner loop needs no bounds check.
pub(crate) const SAMPLE_SLACK: usize = (1 << u16::BITS) + MAX_LANES;
/// The last pass of the transform combines this many rows.
const LAST_RADIX: usize = 8;

/// A transform of this many rows divides its sums by four before the last pass. That keeps them within 8 bits.
///
/// An unsigned shift is cheapest, so the sums first get half their range as an offset, and 2 for rounding. Adding
/// that to a butterfly's first input adds it to every output. Four of the quartered offsets then meet in one sum.
const QUARTERED_ROWS: usize = 512;

/// The real or imaginary part of a sample: 8 bits where they are enough, else 16.
pub(crate) trait Part: Pod {
    type Power: Pod + Ord + Into<u32>;
    const MAX_PART: f32;
    /// The top bit alone.
    const HALF_RANGE: u32 = 1 << (8 * size_of::<Self>() - 1);
    /// The largest power that two parts can have.
    const MAX_POWER: u32;

    fn from_low_bits(bits: u32) -> Self;
    fn correlate(
        kernels: Kernels,
        job: &CorrelationJob<Self>,
        workspace: &mut Workspace,
        hits: &mut Vec<Hit>,
    );
}

macro_rules! part {
    ($part:ty, $power:ty) => {
        impl Part for $part {
            type Power = $power;
            const MAX_PART: f32 = <$part>::MAX as f32;
            const MAX_POWER: u32 = 2 * (<$part>::MAX as u32).pow(2);

            #[inline(always)]
            fn from_low_bits(bits: u32) -> Self {
                bits as $part
            }

            fn correlate(
                kernels: Kernels,
                job: &CorrelationJob<Self>,
                workspace: &mut Workspace,
                hits: &mut Vec<Hit>,
            ) {
                match kernels.0 {
                    #[cfg(target_arch = "x86_64")]
                    Arch::V4(simd) => Simd::vectorize(simd, Call(simd, job, workspace, hits)),
                    #[cfg(target_arch = "x86_64")]
                    Arch::V3(simd) => Simd::vectorize(simd, Call(simd, job, workspace, hits)),
                    #[cfg(target_arch = "aarch64")]
                    Arch::Neon(simd) => Simd::vectorize(simd, Call(simd, job, workspace, hits)),
                    _ => Call(Portable, job, workspace, hits).with_simd(pulp::Scalar),
                }
            }
        }
    };
}

part!(i8, u16);
part!(i16, u32);

/// Where the signed chips of a period lie, as offsets into a window's samples.
#[derive(Clone, Debug, Default)]
pub(crate) struct Chips {
    /// For each input of the transform in turn, the chips that are summed into it.
    pub offsets: Vec<u16>,
    /// Inputs of the transform, and so outputs: a power of two from 8 to 2048.
    pub rows: usize,
}

impl Chips {
    /// What the transform multiplies its sums by.
    pub fn gain(&self) -> f64 {
        if self.rows == QUARTERED_ROWS {
            0.25
        } else {
            1.0
        }
    }
}

/// The powers that count as hits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowLimits<'a> {
    /// For any row.
    pub limit: i32,
    /// The rows of codes that are expected in this window. They use `favoured_limit` instead.
    pub favoured: &'a [usize],
    pub favoured_limit: i32,
}

/// The best lag of one row in one vector of lags, where its power exceeds the row's limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hit {
    pub row: usize,
    pub lag: usize,
    pub power: i32,
}

/// The correlations for one CFO hypothesis.
pub(crate) struct CorrelationJob<'a, P> {
    pub chips: &'a Chips,
    /// The complex samples of each period in turn, and then [`SAMPLE_SLACK`].
    pub samples: &'a [[P; 2]],
    pub samples_per_period: usize,
    /// The powers of this many periods are summed.
    pub periods: usize,
    pub lags: usize,
    pub limits: RowLimits<'a>,
}

/// Scratch memory, aligned for the widest vectors.
#[derive(Clone, Debug, Default)]
pub(crate) struct Workspace(Vec<u8>);

impl Workspace {
    fn vectors<V: Pod>(&mut self, count: usize) -> &mut [V] {
        const CACHE_LINE: usize = 64;
        let bytes = count * size_of::<V>();
        self.0.resize(self.0.len().max(bytes + CACHE_LINE), 0);
        let first = self.0.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        cast_slice_mut(&mut self.0[first..first + bytes])
    }
}

/// A closure would not be inlined into the function that has the instruction set enabled.
struct Call<'a, L, P>(
    L,
    &'a CorrelationJob<'a, P>,
    &'a mut Workspace,
    &'a mut Vec<Hit>,
);

impl<P: Part, L: Lanes<P>> WithSimd for Call<'_, L, P> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        Transform(self.0, PhantomData).correlate(self.1, self.2, self.3);
    }
}

#[derive(Clone, Copy)]
struct Transform<L, P>(L, PhantomData<P>);

impl<P: Part, L: Lanes<P>> Transform<L, P> {
    const LANES: usize = size_of::<L::Vector>() / size_of::<[P; 2]>();

    #[inline(always)]
    fn correlate(self, job: &CorrelationJob<P>, workspace: &mut Workspace, hits: &mut Vec<Hit>) {
        let (rows, groups) = (job.chips.rows, job.chips.rows / LAST_RADIX);
        let (sums, rest) = workspace
            .vectors::<L::Vector>(2 * rows + groups)
            .split_at_mut(rows);
        let (earlier, peaks) = rest.split_at_mut(if job.periods > 1 { rows } else { 0 });
        let (earlier, peaks) = (
            earlier.as_chunks_mut::<LAST_RADIX>().0,
            &mut peaks[..groups],
        );
        for first_lag in (0..job.lags).step_by(Self::LANES) {
            earlier.fill(Zeroable::zeroed());
            for period in 0..job.periods {
                let samples =
                    &job.samples[period * job.samples_per_period + first_lag..][..SAMPLE_SLACK];
                self.begin(samples, job.chips, sums);
                for group in 0..if period + 1 < job.periods { groups } else { 0 } {
                    earlier[group] = self.finish(sums, earlier, group);
                }
            }
            // Nearly all outputs are noise, so compute a cheap upper bound, and exact powers only where that is high.
            let mut peak = L::Vector::zeroed();
            for (group, group_peak) in peaks.iter_mut().enumerate() {
                *group_peak = self.bound(sums, earlier, group);
                peak = self.0.max_power(peak, *group_peak);
            }
            let lags = first_lag..job.lags.min(first_lag + Self::LANES);
            let any = self.0.any_above(peak, job.limits.limit);
            for (group, &group_peak) in peaks.iter().enumerate().take_while(|_| any) {
                if self.0.any_above(group_peak, job.limits.limit) {
                    for (index, powers) in self.finish(sums, earlier, group).into_iter().enumerate()
                    {
                        self.report(
                            hits,
                            group + index * groups,
                            &lags,
                            powers,
                            job.limits.limit,
                        );
                    }
                }
            }
            for &row in job.limits.favoured {
                let group = row & (groups - 1);
                if self.0.any_above(peaks[group], job.limits.favoured_limit) {
                    let powers = self.finish(sums, earlier, group)[row >> groups.trailing_zeros()];
                    self.report(hits, row, &lags, powers, job.limits.favoured_limit);
                }
            }
        }
    }

    #[inline(always)]
    fn report(
        self,
        hits: &mut Vec<Hit>,
        row: usize,
        lags: &Range<usize>,
        powers: L::Vector,
        limit: i32,
    ) {
        if self.0.any_above(powers, limit) {
            record::<P>(hits, row, lags, cast_slice(&[powers]), limit);
        }
    }

    /// All but the last pass of the transform, in as few passes over memory as registers allow.
    #[inline(always)]
    fn begin(self, samples: &[[P; 2]], chips: &Chips, sums: &mut [L::Vector]) {
        match chips.rows {
            8 => self.gather::<1>(samples, &chips.offsets, sums),
            16 => self.gather::<2>(samples, &chips.offsets, sums),
            32 | 256 => self.gather::<4>(samples, &chips.offsets, sums),
            64 | 512 => self.gather::<8>(samples, &chips.offsets, sums),
            _ => self.gather::<16>(samples, &chips.offsets, sums),
        }
        match chips.rows {
            256 => self.combine::<8, 4>(sums),
            QUARTERED_ROWS => self.combine::<8, 8>(sums),
            1024 => self.combine::<8, 16>(sums),
            2048 => self.combine::<16, 16>(sums),
            _ => {}
        }
    }

    #[inline(always)]
    fn load(samples: &[[P; 2]], offset: u16) -> L::Vector {
        pod_read_unaligned(cast_slice(&samples[usize::from(offset)..][..Self::LANES]))
    }

    #[inline(always)]
    fn splat(bits: u32) -> L::Vector {
        Self::load(&[[P::from_low_bits(bits); 2]; MAX_LANES], 0)
    }

    #[inline(always)]
    fn gather<const RADIX: usize>(
        self,
        samples: &[[P; 2]],
        offsets: &[u16],
        sums: &mut [L::Vector],
    ) {
        // Only small transforms take more than one chip an input.
        let chips_each = if RADIX > 4 {
            1
        } else {
            offsets.len() / sums.len()
        };
        for (offsets, sums) in offsets
            .chunks_exact(RADIX * chips_each)
            .zip(sums.as_chunks_mut::<RADIX>().0)
        {
            let mut group = [L::Vector::zeroed(); RADIX];
            for (input, offsets) in group.iter_mut().zip(offsets.chunks_exact(chips_each)) {
                *input = Self::load(samples, offsets[0]);
                for &offset in &offsets[1..] {
                    *input = self.0.add(*input, Self::load(samples, offset));
                }
            }
            *sums = self.butterflies(group);
        }
    }

    #[inline(always)]
    fn combine<const RADIX: usize, const STRIDE: usize>(self, sums: &mut [L::Vector]) {
        let is_quartered = RADIX * STRIDE * LAST_RADIX == QUARTERED_ROWS;
        for sums in sums.chunks_exact_mut(RADIX * STRIDE) {
            for first in 0..STRIDE {
                let mut group: [_; RADIX] = std::array::from_fn(|i| sums[first + i * STRIDE]);
                if is_quartered {
                    group[0] = self.0.add(group[0], Self::splat(P::HALF_RANGE + 2));
                }
                for (i, sum) in self.butterflies(group).into_iter().enumerate() {
                    sums[first + i * STRIDE] = if is_quartered {
                        self.0.quarter(sum)
                    } else {
                        sum
                    };
                }
            }
        }
    }

    /// The last pass for one group of rows, without its final butterfly stage.
    #[inline(always)]
    fn almost_finish(self, sums: &[L::Vector], group: usize) -> [L::Vector; LAST_RADIX] {
        let groups = sums.len() / LAST_RADIX;
        let mut values = [L::Vector::zeroed(); LAST_RADIX];
        for (i, value) in values.iter_mut().enumerate() {
            *value = sums[i * groups..][..groups][group];
        }
        let mut values = self.stage::<LAST_RADIX, 2>(self.stage::<LAST_RADIX, 1>(values));
        if sums.len() == QUARTERED_ROWS {
            for sum in [0, 4] {
                values[sum] = self.0.sub(values[sum], Self::splat(P::HALF_RANGE));
            }
        }
        values
    }

    /// An upper bound on the powers that [`Self::finish`] gives.
    #[inline(always)]
    fn bound(
        self,
        sums: &[L::Vector],
        earlier: &[[L::Vector; LAST_RADIX]],
        group: usize,
    ) -> L::Vector {
        let (lanes, [a, b, c, d, e, f, g, h]) = (self.0, self.almost_finish(sums, group));
        let mut bounds = [
            lanes.power_bound(a, e),
            lanes.power_bound(b, f),
            lanes.power_bound(c, g),
            lanes.power_bound(d, h),
        ];
        if let Some(earlier) = earlier.get(group) {
            for (low, bound) in bounds.iter_mut().enumerate() {
                *bound = lanes.add_powers(*bound, lanes.max_power(earlier[low], earlier[low + 4]));
            }
        }
        let [a, b, c, d] = bounds;
        lanes.max_power(lanes.max_power(a, b), lanes.max_power(c, d))
    }

    /// The last pass for one group of rows: their powers, added to those of any `earlier` periods.
    #[inline(always)]
    fn finish(
        self,
        sums: &[L::Vector],
        earlier: &[[L::Vector; LAST_RADIX]],
        group: usize,
    ) -> [L::Vector; LAST_RADIX] {
        let mut values = self.almost_finish(sums, group);
        for low in 0..4 {
            [values[low], values[low + 4]] =
                self.0.saturating_butterfly(values[low], values[low + 4]);
        }
        for value in &mut values {
            *value = self.0.power(*value);
        }
        if let Some(earlier) = earlier.get(group) {
            for (value, &earlier) in values.iter_mut().zip(earlier) {
                *value = self.0.add_powers(*value, earlier);
            }
        }
        values
    }

    #[inline(always)]
    fn butterflies<const RADIX: usize>(self, group: [L::Vector; RADIX]) -> [L::Vector; RADIX] {
        let group = self.stage::<RADIX, 2>(self.stage::<RADIX, 1>(group));
        self.stage::<RADIX, 8>(self.stage::<RADIX, 4>(group))
    }

    #[inline(always)]
    fn stage<const RADIX: usize, const SPAN: usize>(
        self,
        mut group: [L::Vector; RADIX],
    ) -> [L::Vector; RADIX] {
        for low in 0..RADIX {
            if low & SPAN == 0 && low + SPAN < RADIX {
                let (a, b) = (group[low], group[low + SPAN]);
                (group[low], group[low + SPAN]) = (self.0.add(a, b), self.0.sub(a, b));
            }
        }
        group
    }
}

#[inline(always)]
fn record<P: Part>(
    hits: &mut Vec<Hit>,
    row: usize,
    lags: &Range<usize>,
    powers: &[P::Power],
    limit: i32,
) {
    let powers = &powers[..lags.len()];
    let Some(best) = powers.iter().copied().reduce(Ord::max) else {
        return;
    };
    let power = best.into().min(P::MAX_POWER) as i32;
    if power > limit {
        hits.extend(
            powers
                .iter()
                .position(|&other| other == best)
                .map(|lane| Hit {
                    row,
                    lag: lags.start + lane,
                    power,
                }),
        );
    }
}

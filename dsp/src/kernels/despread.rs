//! Correlates a window with a whole code family, by additions of 16-bit integers.
//!
//! Delays lie side by side in the lanes. Once the fixed sequence is stripped and the chips are
//! put in the order of the shift register's states, the shifts of an m-sequence are the rows of
//! a Hadamard matrix, so one fast transform yields every code of the family.

use pulp::bytemuck::{Zeroable, cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::{Arch, Simd, WithSimd};

use super::Kernels;
use super::lanes::{Lanes, Portable};

/// The most delays that any instruction set takes at once.
pub(crate) const MAX_LANES: usize = 16;

/// A complex sample, scaled so that no sum over a period overflows.
pub(crate) type Cell = [i16; 2];

/// Where the signed chips of a period lie, as offsets into a window's cells.
#[derive(Clone, Debug)]
pub(crate) struct Chips {
    /// For each input of the transform in turn, the chips that are summed into it.
    pub offsets: Vec<u32>,
    /// Inputs of the transform, and so outputs: a power of two from 8 to 2048.
    pub rows: usize,
}

/// The powers that count as hits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rows<'a> {
    /// For any row.
    pub limit: i32,
    /// Rows that are expected here, and so have `favoured_limit` instead.
    pub favoured: &'a [usize],
    pub favoured_limit: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Hit {
    pub row: usize,
    pub lag: usize,
    pub power: i32,
}

/// One carrier's worth of work.
pub(crate) struct CorrelationJob<'a> {
    pub chips: &'a Chips,
    /// The cells of each period in turn. Their powers are summed.
    pub cells: &'a [Cell],
    pub cells_per_period: usize,
    pub lags: usize,
    pub rows: Rows<'a>,
}

/// Scratch memory, aligned for the widest vectors.
#[derive(Clone, Debug, Default)]
pub(crate) struct Workspace(Vec<u8>);

impl Workspace {
    fn halves<L: Lanes>(&mut self, rows: usize) -> (&mut [L::Vector], &mut [L::Vector]) {
        const CACHE_LINE: usize = 64;
        let bytes = 2 * rows * size_of::<L::Vector>();
        self.0.resize(self.0.len().max(bytes + CACHE_LINE), 0);
        let first = self.0.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        cast_slice_mut(&mut self.0[first..first + bytes]).split_at_mut(rows)
    }
}

impl Kernels {
    /// Appends the best lag of each row in each stretch of lags, where it tops the row's limit.
    pub fn correlate(self, job: &CorrelationJob, workspace: &mut Workspace, hits: &mut Vec<Hit>) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Arch::V4(simd) => Simd::vectorize(simd, Call(simd, job, workspace, hits)),
            #[cfg(target_arch = "x86_64")]
            Arch::V3(simd) => Simd::vectorize(simd, Call(simd, job, workspace, hits)),
            arch => arch.dispatch(Call(Portable, job, workspace, hits)),
        }
    }
}

/// A closure would not be inlined into the function that has the instruction set enabled.
struct Call<'a, L>(
    L,
    &'a CorrelationJob<'a>,
    &'a mut Workspace,
    &'a mut Vec<Hit>,
);

impl<L: Lanes> WithSimd for Call<'_, L> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        correlate(self.0, self.1, self.2, self.3);
    }
}

#[inline(always)]
fn correlate<L: Lanes>(
    lanes: L,
    job: &CorrelationJob,
    workspace: &mut Workspace,
    hits: &mut Vec<Hit>,
) {
    let (sums, powers) = workspace.halves::<L>(job.chips.rows);
    for first_lag in (0..job.lags).step_by(L::COUNT) {
        let mut peak = L::Vector::zeroed();
        for (period, cells) in job.cells.chunks_exact(job.cells_per_period).enumerate() {
            begin_transform(lanes, &cells[first_lag..], job.chips, sums);
            peak = finish(lanes, sums, powers, period > 0);
        }
        let lags = first_lag..job.lags.min(first_lag + L::COUNT);
        if lanes.any_above(peak, job.rows.limit) {
            for (row, powers) in powers.iter().enumerate() {
                if lanes.any_above(*powers, job.rows.limit) {
                    record(
                        hits,
                        row,
                        &lags,
                        cast_slice(std::slice::from_ref(powers)),
                        job.rows.limit,
                    );
                }
            }
        }
        for &row in job.rows.favoured {
            if lanes.any_above(powers[row], job.rows.favoured_limit) {
                record(
                    hits,
                    row,
                    &lags,
                    cast_slice(&powers[row..=row]),
                    job.rows.favoured_limit,
                );
            }
        }
    }
}

#[cold]
fn record(
    hits: &mut Vec<Hit>,
    row: usize,
    lags: &std::ops::Range<usize>,
    powers: &[i32],
    limit: i32,
) {
    let best = lags
        .clone()
        .zip(powers)
        .rev()
        .max_by_key(|(_, power)| **power);
    hits.extend(
        best.filter(|(_, power)| **power > limit)
            .map(|(lag, &power)| Hit { row, lag, power }),
    );
}

#[inline(always)]
fn load<L: Lanes>(cells: &[Cell], offset: u32) -> L::Vector {
    pod_read_unaligned(cast_slice(
        &cells[offset as usize..offset as usize + L::COUNT],
    ))
}

/// All but the last three stages of the transform, in as few passes over memory as registers allow.
#[inline(always)]
fn begin_transform<L: Lanes>(lanes: L, cells: &[Cell], chips: &Chips, sums: &mut [L::Vector]) {
    match chips.rows {
        8 => gather::<L, 1>(lanes, cells, &chips.offsets, sums),
        16 => gather::<L, 2>(lanes, cells, &chips.offsets, sums),
        32 | 256 => gather::<L, 4>(lanes, cells, &chips.offsets, sums),
        64 | 512 => gather::<L, 8>(lanes, cells, &chips.offsets, sums),
        _ => gather::<L, 16>(lanes, cells, &chips.offsets, sums),
    }
    match chips.rows {
        256 => combine::<L, 8, 4>(lanes, sums),
        512 => combine::<L, 8, 8>(lanes, sums),
        1024 => combine::<L, 8, 16>(lanes, sums),
        2048 => combine::<L, 16, 16>(lanes, sums),
        _ => {}
    }
}

#[inline(always)]
fn gather<L: Lanes, const RADIX: usize>(
    lanes: L,
    cells: &[Cell],
    offsets: &[u32],
    sums: &mut [L::Vector],
) {
    let chips_each = offsets.len() / sums.len();
    for (offsets, sums) in offsets
        .chunks_exact(RADIX * chips_each)
        .zip(sums.as_chunks_mut::<RADIX>().0)
    {
        let mut group = [L::Vector::zeroed(); RADIX];
        // Only the small transforms of Kasami sets take more than one chip an input.
        if RADIX > 4 {
            for (input, &offset) in group.iter_mut().zip(&offsets[..RADIX]) {
                *input = load::<L>(cells, offset);
            }
        } else {
            for (input, offsets) in group.iter_mut().zip(offsets.chunks_exact(chips_each)) {
                for &offset in offsets {
                    *input = lanes.add(*input, load::<L>(cells, offset));
                }
            }
        }
        *sums = butterflies(lanes, group);
    }
}

#[inline(always)]
fn combine<L: Lanes, const RADIX: usize, const STRIDE: usize>(lanes: L, sums: &mut [L::Vector]) {
    for sums in sums.chunks_exact_mut(RADIX * STRIDE) {
        for first in 0..STRIDE {
            let group: [_; RADIX] =
                butterflies(lanes, std::array::from_fn(|i| sums[first + i * STRIDE]));
            for (i, sum) in group.into_iter().enumerate() {
                sums[first + i * STRIDE] = sum;
            }
        }
    }
}

/// The last stages, straight into powers. Returns the largest in each lane.
#[inline(always)]
fn finish<L: Lanes>(
    lanes: L,
    sums: &[L::Vector],
    powers: &mut [L::Vector],
    accumulate: bool,
) -> L::Vector {
    const RADIX: usize = 8;
    let stride = sums.len() / RADIX;
    let (sums, powers) = (&sums[..RADIX * stride], &mut powers[..RADIX * stride]);
    let mut peak = L::Vector::zeroed();
    for first in 0..stride {
        let mut group = [L::Vector::zeroed(); RADIX];
        for i in 0..RADIX {
            group[i] = sums[first + i * stride];
        }
        let mut group_peak = L::Vector::zeroed();
        for (i, sum) in butterflies(lanes, group).into_iter().enumerate() {
            let total = &mut powers[first + i * stride];
            *total = if accumulate {
                lanes.add_powers(*total, lanes.power(sum))
            } else {
                lanes.power(sum)
            };
            group_peak = lanes.max_power(group_peak, *total);
        }
        peak = lanes.max_power(peak, group_peak);
    }
    peak
}

#[inline(always)]
fn butterflies<L: Lanes, const RADIX: usize>(
    lanes: L,
    group: [L::Vector; RADIX],
) -> [L::Vector; RADIX] {
    let group = stage::<L, RADIX, 2>(lanes, stage::<L, RADIX, 1>(lanes, group));
    stage::<L, RADIX, 8>(lanes, stage::<L, RADIX, 4>(lanes, group))
}

#[inline(always)]
fn stage<L: Lanes, const RADIX: usize, const SPAN: usize>(
    lanes: L,
    mut group: [L::Vector; RADIX],
) -> [L::Vector; RADIX] {
    for low in 0..RADIX {
        if low & SPAN == 0 && low + SPAN < RADIX {
            let (a, b) = (group[low], group[low + SPAN]);
            (group[low], group[low + SPAN]) = (lanes.add(a, b), lanes.sub(a, b));
        }
    }
    group
}

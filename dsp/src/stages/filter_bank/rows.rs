//! A family's chips, permuted so that the rows of a Hadamard transform are its codes.

use super::grid::Grid;
use crate::air::codes::Family;
use crate::math::kernels::{Chips, MAX_LANES};

#[derive(Clone, Debug)]
pub(super) struct Rows {
    lags: usize,
    /// A period's samples are a run of this many, the same run negated, and a run of zeros. A run
    /// is longer than a period and wraps around, so every delay reads on from the one before.
    pub run: usize,
    pub chips: Chips,
}

impl Rows {
    pub fn new(family: &Family, grid: &Grid) -> Self {
        let Grid {
            step, points, lags, ..
        } = *grid;
        let run = (points + lags + MAX_LANES).next_multiple_of(MAX_LANES);
        let offset =
            |chip: usize, negative: bool| (chip * 2 / step + if negative { run } else { 0 }) as u16;
        let chips_each = family.fixed.len() / family.size;
        let mut offsets = vec![2 * run as u16; rows(family) * chips_each];
        for (chip, &negative) in family.fixed.iter().enumerate() {
            offsets[register_state(family, chip) * chips_each + chip / family.size] =
                offset(chip, negative);
        }
        let chips = Chips {
            offsets,
            rows: rows(family),
        };
        Self { lags, run, chips }
    }

    /// Sets `out` to give, as its row 0, what the whole transform gives as `row`.
    pub fn write_one_row(&self, row: usize, out: &mut Chips) {
        let (run, chips_each) = (self.run as u16, self.chips.offsets.len() / self.chips.rows);
        out.rows = 8;
        out.offsets.clear();
        for (input, offsets) in self.chips.offsets.chunks(chips_each).enumerate() {
            let negated = (row & input).count_ones() % 2 == 1;
            out.offsets
                .extend(offsets.iter().map(|&offset| match offset {
                    _ if !negated || offset >= 2 * run => offset,
                    _ if offset < run => offset + run,
                    _ => offset - run,
                }));
        }
    }

    pub fn samples_per_period(&self) -> usize {
        2 * self.run + (self.lags + MAX_LANES).next_multiple_of(MAX_LANES)
    }
}

fn rows(family: &Family) -> usize {
    (family.size + 1).max(8)
}

/// The shifted sequence's register at `chip`. Over its period it takes every value but zero.
fn register_state(family: &Family, chip: usize) -> usize {
    let bit = |i: usize| usize::from(family.shifted[(chip + i) % family.fixed.len()]) << i;
    (0..family.size.count_ones() as usize).map(bit).sum()
}

/// The code that each row of the kernel's output stands for.
pub(super) fn code_of_row(family: &Family) -> Vec<Option<usize>> {
    let size = family.size;
    // A shift of an m-sequence is a sum of register bits. The states with one bit set say which.
    let unit_states: Vec<(usize, usize)> = (0..size)
        .map(|chip| (chip, register_state(family, chip)))
        .filter(|(_, state)| state.is_power_of_two())
        .collect();
    let mut codes = vec![None; rows(family)];
    for code in 0..size {
        let used = unit_states
            .iter()
            .filter(|(chip, _)| family.shifted[(chip + size - code) % size]);
        codes[used.map(|(_, state)| state).sum::<usize>()] = Some(code);
    }
    codes
}

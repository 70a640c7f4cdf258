//! The search grid, with the code family's chips permuted for the Hadamard transform.

use crate::layout::{Resolution, cfo_bins};
use crate::math::kernels::{Chips, MAX_LANES};
use crate::plan::Plan;

/// The search grid of one [`Resolution`].
#[derive(Clone, Debug)]
pub(super) struct Grid {
    /// Half chips from one delay to the next.
    pub step: usize,
    /// Points in a period, and delays searched.
    pub points: usize,
    pub lags: usize,
    /// A period's samples are a run of this many, the same run negated, and a run of zeros. A run
    /// is longer than a period and wraps around, so every delay reads on from the one before.
    pub run: usize,
    pub chips: Chips,
    pub omegas: Vec<f64>,
}

impl Grid {
    pub fn new(plan: &Plan, resolution: Resolution) -> Self {
        let step = resolution.step();
        let points = 2 * plan.period_chips / step;
        let lags = plan.layout.lags.div_ceil(step);
        let run = (points + lags + MAX_LANES).next_multiple_of(MAX_LANES);
        let offset =
            |chip: usize, negative: bool| (chip * 2 / step + if negative { run } else { 0 }) as u16;
        let chips_each = plan.period_chips / plan.family.size;
        let mut offsets = vec![2 * run as u16; rows(plan) * chips_each];
        for (chip, &negative) in plan.family.fixed.iter().enumerate() {
            offsets[register_state(plan, chip) * chips_each + chip / plan.family.size] =
                offset(chip, negative);
        }
        let chips = Chips {
            offsets,
            rows: rows(plan),
        };
        Self {
            step,
            points,
            lags,
            run,
            chips,
            omegas: cfo_bins(&plan.profile, resolution)
                .map(|cycles| plan.omega_of_cycles(cycles))
                .collect(),
        }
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

fn rows(plan: &Plan) -> usize {
    (plan.family.size + 1).max(8)
}

/// The shifted sequence's register at `chip`. Over its period it takes every value but zero.
fn register_state(plan: &Plan, chip: usize) -> usize {
    let bit = |i: usize| usize::from(plan.family.shifted[(chip + i) % plan.period_chips]) << i;
    (0..plan.family.size.count_ones() as usize).map(bit).sum()
}

/// The code that each row of the kernel's output stands for.
pub(super) fn code_of_row(plan: &Plan) -> Vec<Option<usize>> {
    let size = plan.family.size;
    // A shift of an m-sequence is a sum of register bits. The states with one bit set say which.
    let unit_states: Vec<(usize, usize)> = (0..size)
        .map(|chip| (chip, register_state(plan, chip)))
        .filter(|(_, state)| state.is_power_of_two())
        .collect();
    let mut codes = vec![None; rows(plan)];
    for code in 0..size {
        let used = unit_states
            .iter()
            .filter(|(chip, _)| plan.family.shifted[(chip + size - code) % size]);
        codes[used.map(|(_, state)| state).sum::<usize>()] = Some(code);
    }
    codes
}

//! The normal equations for the gains of overlapping bursts.

use num_complex::{Complex32, Complex64};

use crate::block::active_set::ActiveSet;
use crate::block::burst::Column;
use crate::math::linalg::{Cholesky, narrow};
use crate::plan::Plan;
use crate::residual::Residual;

/// The normal equations `G = A^H W A` and `z = A^H W y`, with a column of `A` for each period of each burst.
///
/// Columns are in the order of time. A period overlaps only a few others, so `G` is a band matrix, and the
/// work grows in proportion to `repeats`.
#[derive(Debug, Default)]
pub(crate) struct NormalEquations {
    /// For each column, its burst's place in the group, and its period.
    pub columns: Vec<(usize, usize)>,
    pub band: usize,
    /// Each row of `G` from its diagonal leftwards.
    pub entries: Vec<Complex64>,
    pub z: Vec<Complex64>,
    pub scratch: Vec<Complex32>,
}

impl NormalEquations {
    /// With room for so many columns.
    pub fn with_capacity(columns: usize) -> Self {
        Self {
            columns: Vec::with_capacity(columns),
            band: 0,
            entries: Vec::with_capacity(columns * columns),
            z: Vec::with_capacity(columns),
            scratch: Vec::new(),
        }
    }

    /// An entry of `G` on or under its diagonal.
    pub fn gram(&self, row: usize, column: usize) -> Complex64 {
        match row - column {
            apart if apart < self.band => self.entries[row * self.band + apart],
            _ => Complex64::ZERO,
        }
    }

    /// For a group of `size` members, as if they were put back into the samples. `member` gives each one's index.
    pub fn build(
        &mut self,
        plan: &Plan,
        active: &ActiveSet,
        residual: &Residual,
        size: usize,
        member: impl Fn(usize) -> usize,
    ) {
        let burst = |place: usize| &active.members[member(place)].burst;
        let Self {
            columns,
            band,
            entries,
            z,
            scratch,
        } = self;
        columns.clear();
        columns.extend(
            (0..size).flat_map(|place| (0..plan.repeats).map(move |period| (place, period))),
        );
        columns.sort_unstable_by_key(|&(place, period)| (burst(place).column(period).first, place));
        let column = |index: usize| burst(columns[index].0).column(columns[index].1);
        let spectral =
            |index: usize| f64::from(burst(columns[index].0).weights[columns[index].1].spectral);
        let overlapping = |index: usize| {
            let end = column(index).first + column(index).wave.len() as isize;
            (index..columns.len())
                .take_while(|&later| column(later).first < end)
                .count()
        };
        *band = (0..columns.len()).map(overlapping).max().unwrap_or(1);
        entries.clear();
        entries.resize(columns.len() * *band, Complex64::ZERO);
        z.clear();
        z.extend(
            (0..columns.len())
                .map(|index| column(index).correlate(plan.kernels, residual.samples())),
        );
        for row in 0..columns.len() {
            let weighted = Column {
                wave: residual.weighted(column(row).first, column(row).wave, scratch),
                ..column(row)
            };
            for earlier in (row + 1).saturating_sub(*band)..=row {
                // Weights by time are exact. Those by frequency are taken to act alike on both.
                let entry = weighted.overlap(plan.kernels, &column(earlier), residual.len())
                    * (spectral(row) * spectral(earlier)).sqrt();
                entries[row * *band + row - earlier] = entry;
                z[row] += entry * column(earlier).gain;
                if earlier < row {
                    z[earlier] += entry.conj() * column(row).gain;
                }
            }
        }
    }

    /// Gives the members from `first` on, which have no gains yet, their least-squares ones.
    pub fn solve_gains(
        &mut self,
        plan: &Plan,
        cholesky: &mut Cholesky,
        active: &mut ActiveSet,
        residual: &mut Residual,
        first: usize,
    ) {
        const RIDGE: f64 = 1e-6;
        self.build(
            plan,
            active,
            residual,
            active.members.len() - first,
            |place| first + place,
        );
        cholesky.factor(self.z.len(), self.band, |row, column| {
            self.gram(row, column) + if row == column { RIDGE } else { 0.0 }
        });
        cholesky.solve(&mut self.z);
        for (&(place, period), &gain) in self.columns.iter().zip(&self.z) {
            (active.members[first + place].burst).add_gain(
                plan.kernels,
                residual,
                period,
                narrow(gain),
            );
        }
    }
}

//! Notices noise that comes back, as it does when a recording is played in a loop.
//!
//! A tentative track is confirmed because fresh noise does not return to a cell. The same noise does,
//! but then with the same energy in each period, which a real node's faint bursts never have.

/// Findings remembered. A longer loop gives a false track time to end between its rounds.
const REMEMBERED: usize = 4;
/// How far the first period's energy, the mean one's and the last's may differ, as shares of the mean.
/// Empirical: what the noise floor and the fit change from block to block.
const TOLERANCES: [f64; 3] = [0.15, 0.05, 0.15];

#[derive(Clone, Copy, Debug)]
pub(super) struct RecentFindings([[f64; 3]; REMEMBERED]);

impl RecentFindings {
    pub fn new(period_energies: [f64; 3]) -> Self {
        Self([period_energies; REMEMBERED])
    }

    /// The first is kept for good: it is the strongest peak that the loop has in this cell.
    pub fn add(&mut self, period_energies: [f64; 3]) {
        self.0[1..].rotate_right(1);
        self.0[1] = period_energies;
    }

    pub fn contain(&self, period_energies: [f64; 3]) -> bool {
        let is_close = |old: &[f64; 3], part: usize| {
            (old[part] - period_energies[part]).abs() < TOLERANCES[part] * old[1]
        };
        self.0
            .iter()
            .any(|old| (0..3).all(|part| is_close(old, part)))
    }
}

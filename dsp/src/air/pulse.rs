//! The root-raised-cosine pulse, and a table for any pulse.

use std::f64::consts::PI;

/// Chips either side of its centre at which the pulse is cut off.
pub(crate) const PULSE_REACH: usize = 8;
/// Chips that one instant can draw on.
pub(crate) const PULSE_SPAN: usize = 2 * PULSE_REACH + 1;
/// Linear interpolation between this many points a chip errs by less than -95 dB.
const PHASES: usize = 256;

/// The unit-energy pulse, `t` chips from its centre.
pub(crate) fn root_raised_cosine(t: f64, rolloff: f64) -> f64 {
    let x = 4.0 * rolloff * t;
    if t.abs() < 1e-9 {
        1.0 - rolloff + 4.0 * rolloff / PI
    } else if (x.abs() - 1.0).abs() < 1e-9 {
        let (sin, cos) = (PI / (4.0 * rolloff)).sin_cos();
        rolloff / 2f64.sqrt() * ((1.0 + 2.0 / PI) * sin + (1.0 - 2.0 / PI) * cos)
    } else {
        let numerator = (PI * t * (1.0 - rolloff)).sin() + x * (PI * t * (1.0 + rolloff)).cos();
        numerator / (PI * t * (1.0 - x * x))
    }
}

/// The weights of the chips around any instant.
#[derive(Clone, Debug)]
pub(crate) struct PulseTable {
    rows: Vec<[f32; PULSE_SPAN]>,
}

impl PulseTable {
    /// `pulse` is a function of the chips from its centre.
    pub fn new(pulse: impl Fn(f64) -> f64) -> Self {
        let row = |phase: usize| {
            let from_first_centre = phase as f64 / PHASES as f64 - 0.5 + PULSE_REACH as f64;
            std::array::from_fn(|k| pulse(from_first_centre - k as f64) as f32)
        };
        Self {
            rows: (0..=PHASES).map(row).collect(),
        }
    }

    fn rows_around(&self, fraction: f64) -> (&[f32; PULSE_SPAN], &[f32; PULSE_SPAN], f32) {
        let position = fraction * PHASES as f64;
        let row = (position as usize).min(PHASES - 1);
        (
            &self.rows[row],
            &self.rows[row + 1],
            (position - row as f64) as f32,
        )
    }

    /// The weights of chips `m - PULSE_REACH ..= m + PULSE_REACH` at `fraction` of the way through chip `m`.
    pub fn weights(&self, fraction: f64) -> [f32; PULSE_SPAN] {
        let (before, after, mix) = self.rows_around(fraction);
        std::array::from_fn(|k| before[k] + mix * (after[k] - before[k]))
    }

    /// How fast those weights change, per chip.
    pub fn slopes(&self, fraction: f64) -> [f32; PULSE_SPAN] {
        let (before, after, _) = self.rows_around(fraction);
        std::array::from_fn(|k| (after[k] - before[k]) * PHASES as f32)
    }
}

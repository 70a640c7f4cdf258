//! The root-raised-cosine pulse, and a table for any pulse.

use std::f64::consts::PI;

use num_complex::Complex32;

/// Chips either side of its centre at which the pulse is cut off.
pub(crate) const PULSE_REACH: usize = 8;
/// The number of chips whose pulses overlap at any instant.
pub(crate) const PULSE_SPAN: usize = 2 * PULSE_REACH + 1;
/// Linear interpolation between this many points a chip errs by less than -95 dB.
const PHASES: usize = 256;

/// A count of chips in fixed point, which steps from sample to sample at half the cost of floating point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChipPosition(i64);

impl ChipPosition {
    /// A million steps err by 1.5e-5 chips, and 134 million chips fit.
    const ONE: i64 = 1 << 36;

    /// Rounds up, so that a sample on a chip's leading edge stays inside that chip.
    pub fn new(chips: f64) -> Self {
        Self((chips * Self::ONE as f64).ceil() as i64)
    }

    pub fn advance(&mut self, step: Self) {
        self.0 = self.0.saturating_add(step.0);
    }

    pub fn chip(self) -> usize {
        (self.0.max(0) / Self::ONE) as usize
    }

    pub fn fraction(self) -> f64 {
        self.0.rem_euclid(Self::ONE) as f64 / Self::ONE as f64
    }

    /// The table row at or before this position, and the fraction of the way to the next row.
    fn row(self) -> (usize, f32) {
        const ROW: i64 = ChipPosition::ONE / PHASES as i64;
        let within = self.0.rem_euclid(Self::ONE);
        ((within / ROW) as usize, (within % ROW) as f32 / ROW as f32)
    }
}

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

    /// The sum of `chips` under those weights.
    #[inline(never)]
    pub fn filter(&self, chips: &[Complex32; PULSE_SPAN], position: ChipPosition) -> Complex32 {
        let (row, mix) = position.row();
        let (before, after) = (&self.rows[row], &self.rows[row + 1]);
        let weight = |k: usize| before[k] + mix * (after[k] - before[k]);
        // Four independent accumulators shorten the dependency chain, and fill a SIMD vector.
        let (mut re, mut im) = ([0.0; 4], [0.0; 4]);
        for group in 0..PULSE_SPAN / 4 {
            for lane in 0..4 {
                let k = 4 * group + lane;
                re[lane] += chips[k].re * weight(k);
                im[lane] += chips[k].im * weight(k);
            }
        }
        let rest = (PULSE_SPAN / 4 * 4..PULSE_SPAN).map(|k| chips[k] * weight(k));
        Complex32::new(re.iter().sum(), im.iter().sum()) + rest.sum::<Complex32>()
    }

    /// The derivative of the chips' weights, per chip.
    pub fn slopes(&self, fraction: f64) -> [f32; PULSE_SPAN] {
        let (before, after, _) = self.rows_around(fraction);
        std::array::from_fn(|k| (after[k] - before[k]) * PHASES as f32)
    }
}

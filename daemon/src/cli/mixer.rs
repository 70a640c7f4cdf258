//! Moves a signal in frequency.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

/// Moves `block`, which begins at sample `first`, up by `cycles` a sample.
pub fn shift(block: &mut [Complex32], first: u64, cycles: f64) {
    if cycles == 0.0 {
        return;
    }
    let turn = Complex64::cis(TAU * cycles);
    let mut carrier = Complex64::cis(TAU * (cycles * first as f64).fract());
    for sample in block {
        *sample *= Complex32::new(carrier.re as f32, carrier.im as f32);
        carrier *= turn;
    }
}

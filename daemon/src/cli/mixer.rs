//! Moves a signal in frequency.

use std::f64::consts::TAU;

use rollcall_dsp::{Complex32, Oscillator};

/// Moves `block`, which begins at sample `first`, up by `cycles` a sample.
pub fn shift(block: &mut [Complex32], first: u64, cycles: f64) {
    if cycles == 0.0 {
        return;
    }
    let carrier = Oscillator::new(TAU * (cycles * first as f64).fract(), TAU * cycles);
    for (sample, carrier) in block.iter_mut().zip(carrier) {
        *sample *= carrier;
    }
}

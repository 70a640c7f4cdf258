//! A numerically controlled oscillator (NCO), for carriers, tones and mixers.

use num_complex::{Complex32, Complex64};

use super::linalg::narrow;

/// An endless complex tone of unit amplitude: sample `n` is `exp(j (phase + n step))`.
///
/// It rotates a phasor in double precision, so rounding shows only after about 1e8 samples.
/// For an endless stream, start a new one with each block.
///
/// ```
/// use std::f64::consts::TAU;
/// use rollcall_dsp::{Complex32, Oscillator};
///
/// // A mixer, which moves a signal up by a quarter of the sample rate.
/// let mut samples = [Complex32::ONE; 4];
/// for (sample, carrier) in samples.iter_mut().zip(Oscillator::new(0.0, TAU / 4.0)) {
///     *sample *= carrier;
/// }
/// assert!((samples[1] - Complex32::I).norm() < 1e-6);
/// ```
#[derive(Clone, Debug)]
pub struct Oscillator {
    phasor: Complex64,
    rotation: Complex64,
}

impl Oscillator {
    /// A tone that starts at `phase_rad`, and advances by `step_rad` with each sample.
    #[inline]
    pub fn new(phase_rad: f64, step_rad: f64) -> Self {
        Self {
            phasor: Complex64::cis(phase_rad),
            rotation: Complex64::cis(step_rad),
        }
    }

    /// The factor from any sample to the one `samples` later.
    #[inline]
    pub(crate) fn rotation_over(&self, samples: u32) -> Complex64 {
        self.rotation.powu(samples)
    }
}

impl Iterator for Oscillator {
    type Item = Complex32;

    #[inline]
    fn next(&mut self) -> Option<Complex32> {
        let sample = narrow(self.phasor);
        self.phasor *= self.rotation;
        Some(sample)
    }
}

//! Planned fast Fourier transforms, which threads can share.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

/// Both directions of one length. Neither scales its output.
#[derive(Clone)]
pub struct Fourier {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
}

// An FFT plan is immutable, but its trait does not say so. The public stages must keep both of these traits.
impl std::panic::UnwindSafe for Fourier {}
impl std::panic::RefUnwindSafe for Fourier {}

impl std::fmt::Debug for Fourier {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Fourier").field(&self.size()).finish()
    }
}

impl Fourier {
    /// Plans the smallest size of at least `least` that is a power of two, times 1, 3 or 9.
    pub fn of_at_least(least: usize) -> Self {
        let sizes = [1, 3, 9].map(|odd| odd * least.div_ceil(odd).next_power_of_two());
        Self::new(sizes.into_iter().fold(usize::MAX, usize::min))
    }

    /// Plans exactly `size` points.
    pub fn new(size: usize) -> Self {
        let mut planner = FftPlanner::new();
        Self {
            forward: planner.plan_fft_forward(size),
            inverse: planner.plan_fft_inverse(size),
        }
    }

    /// The points of one transform.
    pub fn size(&self) -> usize {
        self.forward.len()
    }

    /// Transforms each run of [`Self::size`] values in place.
    pub fn forward(&self, values: &mut [Complex32], scratch: &mut Vec<Complex32>) {
        run(&*self.forward, values, scratch);
    }

    /// The same, the other way.
    pub fn inverse(&self, values: &mut [Complex32], scratch: &mut Vec<Complex32>) {
        run(&*self.inverse, values, scratch);
    }
}

fn run(fft: &dyn Fft<f32>, values: &mut [Complex32], scratch: &mut Vec<Complex32>) {
    let needed = fft.get_inplace_scratch_len();
    scratch.resize(scratch.len().max(needed), Complex32::ZERO);
    fft.process_with_scratch(values, scratch);
}

//! The ADC levels in a clip: whether the noise spans enough quantizer steps, and whether any signal rises
//! above it.

use num_complex::Complex32;

use crate::math::kernels::Kernels;
use crate::math::quantile::quiet_quantile;
use crate::stages::sync::smallest_step;

/// Samples in each stretch whose variance is measured.
pub(super) const WINDOW: usize = 256;
/// Noise alone never gives a stretch this many times the quiet stretches' variance. Derived: it is 8 standard
/// deviations.
pub(super) const BURST_RATIO: f32 = 1.6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Levels {
    pub mean: Complex32,
    /// The RMS noise in I and in Q, and the smallest step between samples unless they never change.
    pub noise: f64,
    pub step: Option<f64>,
    /// The power of the quiet stretches, and whether any stands out of them.
    pub quiet: f32,
    pub has_bursts: bool,
}

/// The variance and the mean of one stretch.
pub(super) fn variance(stretch: &[Complex32]) -> (f32, Complex32) {
    const ONES: [Complex32; WINDOW] = [Complex32::ONE; WINDOW];
    let kernels = Kernels::best();
    let mean = kernels.dot(&ONES, stretch) / WINDOW as f32;
    (
        (kernels.energy(stretch) / WINDOW as f32 - mean.norm_sqr()).max(0.0),
        mean,
    )
}

impl Levels {
    /// `None` for a clip too short to tell.
    pub fn measure(clip: &[Complex32], is_real: bool) -> Option<Self> {
        let (mut variances, means): (Vec<f32>, Vec<Complex32>) =
            clip.chunks_exact(WINDOW).map(variance).unzip();
        let loudest = variances.iter().copied().reduce(f32::max)?;
        let quiet = quiet_quantile(&mut variances);
        let parts = if is_real { 1.0 } else { 2.0 };
        Some(Self {
            mean: means.iter().sum::<Complex32>() / means.len() as f32,
            noise: f64::from(quiet / parts).sqrt(),
            step: clip
                .chunks(16 * WINDOW)
                .filter_map(smallest_step)
                .reduce(f32::min)
                .map(f64::from),
            quiet,
            has_bursts: loudest > BURST_RATIO * quiet,
        })
    }
}

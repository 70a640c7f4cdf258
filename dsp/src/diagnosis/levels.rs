//! What a clip says about the converter: whether it clips, and whether noise moves it.

use num_complex::Complex32;

use crate::math::kernels::Kernels;
use crate::math::quantile::quiet_quantile;
use crate::sync::{RAILS, smallest_step};

/// Samples in each stretch whose variance is measured.
pub(super) const STRETCH: usize = 256;
/// Noise alone never gives a stretch this many times that variance. Derived: it is 8 standard deviations.
pub(super) const BURST_RATIO: f32 = 1.6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Levels {
    pub clipped_share: f64,
    /// The RMS noise in I and in Q, and the smallest step between samples unless they never change.
    pub noise: f64,
    pub step: Option<f64>,
    /// The power of the quiet stretches, and whether any stands out of them.
    pub quiet: f32,
    pub has_bursts: bool,
}

impl Levels {
    /// `None` for a clip too short to tell.
    pub fn measure(clip: &[Complex32], is_real: bool) -> Option<Self> {
        let (kernels, ones) = (Kernels::best(), [Complex32::ONE; STRETCH]);
        let variance = |stretch: &[Complex32]| {
            let mean = kernels.dot(&ones, stretch) / STRETCH as f32;
            (kernels.energy(stretch) / STRETCH as f32 - mean.norm_sqr()).max(0.0)
        };
        let mut variances: Vec<f32> = clip.chunks_exact(STRETCH).map(variance).collect();
        let loudest = variances.iter().copied().reduce(f32::max)?;
        let quiet = quiet_quantile(&mut variances);
        let peaks = clip.iter().map(|x| x.re.abs().max(x.im.abs()));
        let (on_rails, beyond) = peaks.fold((0u32, 0u32), |(on, beyond), peak| {
            (
                on + u32::from(RAILS.contains(&peak)),
                beyond + u32::from(peak > *RAILS.end()),
            )
        });
        let parts = if is_real { 1.0 } else { 2.0 };
        Some(Self {
            clipped_share: f64::from(if beyond > 0 { 0 } else { on_rails }) / clip.len() as f64,
            noise: f64::from(quiet / parts).sqrt(),
            step: clip
                .chunks(16 * STRETCH)
                .filter_map(smallest_step)
                .reduce(f32::min)
                .map(f64::from),
            quiet,
            has_bursts: loudest > BURST_RATIO * quiet,
        })
    }
}

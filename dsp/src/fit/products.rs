//! Measures the alternative explanations of a fit: a third-order product of an amplifier or a clipping ADC,
//! or an alias of a beacon on another channel or at another chip rate.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use num_complex::Complex32;

use super::Fitter;
use crate::block::burst::Burst;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::Residual;

/// A distortion product's pulse differs from a chip's, so a fit may lie this far from the product.
const REACH_CHIPS: f64 = 2.0;
/// The band edge of an adjacent-channel burst is narrowband, so a fit to it may lie this far from that burst.
const EDGE_REACH_CHIPS: f64 = 4.0;

/// The unweighted energies that a code with no taps explains, by frequency offset from a burst's carrier.
pub(crate) struct BareFits {
    pub on_carrier: f64,
    /// On the carrier, one burst length earlier plus one burst length later.
    pub adjacent: f64,
    /// On both sides together.
    pub at_half_chip_rate: f64,
    /// On the stronger side.
    pub at_chip_rate: f64,
}

impl Fitter {
    /// The largest share of the cubic term of `parent` that the undistorted code of `burst` would explain, near
    /// the delay and carrier of `burst`. For all but a few products the share is under a hundredth.
    pub fn share_of_cubic(&mut self, parent: &Burst, burst: &Burst) -> f64 {
        let origin = self.draw_cubic(parent);
        let (plan, kernels, renderer) = (&*self.plan, self.plan.kernels, &mut self.renderer);
        let first = (renderer.pulses).shape_without_slope(burst.code, burst.geometry.start, false);
        renderer.tune(burst.geometry.omega, renderer.frame.main_path.clone());
        renderer.modulate(&mut self.wave);
        let along = |lag| along_periods(plan, &self.wave, first + lag - origin, &self.folded);
        let reach = (REACH_CHIPS * plan.chip) as isize;
        let energies = [&self.wave, &self.folded].map(|wave| f64::from(kernels.energy(wave)));
        (-reach..=reach).map(along).fold(0.0, f64::max)
            / (energies[0] * energies[1]).max(f64::MIN_POSITIVE)
    }

    /// The energy of `conj(x)^3`, where `x` is `parent`, in the residual with the `children` put back. Clipping
    /// I and Q separately makes that term: their cubes add up to `(3 |x|^2 x + conj(x)^3) / 4`.
    pub fn third_harmonic<'a>(
        &mut self,
        residual: &Residual,
        parent: &Burst,
        children: impl Iterator<Item = &'a Burst>,
    ) -> f64 {
        let (kernels, origin) = (
            self.plan.kernels,
            self.restore_around(residual, parent, children),
        );
        self.folded.clear();
        self.folded.resize(self.filtered.len(), Complex32::ZERO);
        parent.draw(kernels, origin, &mut self.folded);
        let scale = (kernels.energy(&self.folded) / self.folded.len() as f32).sqrt();
        (self.folded.iter_mut()).for_each(|x| *x = (x.conj() / scale).powu(3));
        let along = kernels.dot(&self.folded, &self.filtered).norm_sqr();
        f64::from(along / kernels.energy(&self.folded)).max(0.0)
    }

    /// What the code of `burst`, with no taps, would explain on its carrier and at offsets from it. With
    /// `is_timed`, the burst's start is trusted.
    pub fn bare_fits(&mut self, residual: &Residual, burst: &Burst, is_timed: bool) -> BareFits {
        let origin = self.restore_around(residual, burst, [burst].into_iter());
        let (plan, kernels, renderer) = (&*self.plan, self.plan.kernels, &mut self.renderer);
        let first = (renderer.pulses).shape_without_slope(burst.code, burst.geometry.start, false);
        let mut best_of =
            |chip_rates: f64, firsts: RangeInclusive<isize>, samples: &[Complex32]| {
                let omega = burst.geometry.omega + TAU * chip_rates / plan.chip;
                renderer.tune(omega, renderer.frame.main_path.clone());
                renderer.modulate(&mut self.wave);
                let energy = f64::from(kernels.energy(&self.wave));
                let fits = firsts.map(|first| {
                    (
                        along_periods(plan, &self.wave, first, samples) / energy,
                        first,
                    )
                });
                fits.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
            };
        let reach = if is_timed {
            0
        } else {
            (EDGE_REACH_CHIPS * plan.chip) as isize
        };
        let near = first - origin - reach..=first - origin + reach;
        let (on_carrier, best) = best_of(0.0, near.clone(), &self.filtered);
        // Measured with the burst cancelled, since a short code has sizeable ambiguity sidelobes at these offsets.
        let best = origin + best;
        let halves =
            [-0.5, 0.5].map(|side| best_of(side, best - 1..=best + 1, residual.unweighted()).0);
        let sides = [-1, 1].map(|side| best + side * plan.burst as isize);
        let adjacent = sides.map(|first| best_of(0.0, first..=first, residual.unweighted()).0);
        let wholes = [-1.0, 1.0].map(|side| best_of(side, near.clone(), &self.filtered).0);
        BareFits {
            on_carrier,
            adjacent: adjacent[0] + adjacent[1],
            at_half_chip_rate: halves[0] + halves[1],
            at_chip_rate: wholes[0].max(wholes[1]),
        }
    }

    /// Leaves the unweighted residual under a `burst` in `filtered`, with the `restored` ones put back. Returns the
    /// sample at which that begins.
    fn restore_around<'a>(
        &mut self,
        residual: &Residual,
        burst: &Burst,
        restored: impl Iterator<Item = &'a Burst>,
    ) -> isize {
        let span = residual.within(&burst.geometry.span(&self.plan));
        let origin = span.start as isize;
        self.filtered.clear();
        self.filtered
            .extend_from_slice(&residual.unweighted()[span]);
        restored.for_each(|other| other.draw(self.plan.kernels, origin, &mut self.filtered));
        origin
    }

    /// Leaves a burst's cubic term in `folded`, and returns the sample at which that begins.
    fn draw_cubic(&mut self, burst: &Burst) -> isize {
        let (plan, kernels, renderer) = (&*self.plan, self.plan.kernels, &mut self.renderer);
        let (length, origin) = (renderer.frame.length, burst.template.frame_start(0));
        self.folded.clear();
        self.folded
            .resize(plan.burst as usize + length, Complex32::ZERO);
        self.wave.resize(length, Complex32::ZERO);
        renderer.tune(burst.geometry.omega, 0..length);
        for (period, &gain) in burst.gains.iter().enumerate() {
            let start = renderer.shaped_start(&burst.geometry, period);
            renderer.pulses.shape(burst.code, start, false, 0.0);
            renderer.amplify(0.0, burst.link.cubic);
            self.filtered.clear();
            (self.filtered).extend_from_slice(renderer.propagate(&burst.link.taps));
            kernels.multiply(&mut self.wave, &self.filtered, &renderer.carrier);
            let first = burst.template.frame_start(period) - origin;
            let (inside, part) = overlap(first, length, self.folded.len());
            kernels.add_scaled(&mut self.folded[inside], &self.wave[part], gain);
        }
        origin
    }
}

/// The squared correlations of `samples` with each period of a burst, added up. Its first `wave` begins at `first`.
fn along_periods(plan: &Plan, wave: &[Complex32], first: isize, samples: &[Complex32]) -> f64 {
    let along = |period: usize| {
        let first = first + (period as f64 * plan.period) as isize;
        let (inside, part) = overlap(first, wave.len(), samples.len());
        f64::from(plan.kernels.dot(&wave[part], &samples[inside]).norm_sqr())
    };
    (0..plan.repeats).map(along).sum()
}

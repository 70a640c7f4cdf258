//! Measures the third-order products of a burst: those of its amplifier, and of a receiver that clips.

use num_complex::Complex32;

use super::Fitter;

use crate::block::burst::Burst;
use crate::math::polyphase::overlap;
use crate::residual::Residual;

/// A product's pulse is no chip's, so its fit may lie this far from it.
const REACH_CHIPS: f64 = 2.0;

impl Fitter {
    /// The largest share of the cubic term of `parent` that the code of `burst` would explain, as sent and
    /// near its delay and carrier. For all but a few products that is under a hundredth.
    pub fn share_of_cubic(&mut self, parent: &Burst, burst: &Burst) -> f64 {
        let origin = self.draw_cubic(parent);
        let (plan, kernels, renderer) = (&*self.plan, self.plan.kernels, &mut self.renderer);
        let first = (renderer.pulses).shape_without_slope(burst.code, burst.geometry.start, false);
        renderer.tune(burst.geometry.omega, renderer.frame.main_path.clone());
        renderer.modulate(&mut self.wave);
        let energy = kernels.energy(&self.wave);
        let along = |lag: isize| -> f64 {
            let firsts = (0..plan.repeats).map(|period| (period as f64 * plan.period) as isize);
            let firsts = firsts.map(|offset| first + offset + lag - origin);
            let explained = |first: isize| {
                let (inside, part) = overlap(first, self.wave.len(), self.folded.len());
                f64::from(
                    kernels
                        .dot(&self.wave[part], &self.folded[inside])
                        .norm_sqr()
                        / energy,
                )
            };
            firsts.map(explained).sum()
        };
        let reach = (REACH_CHIPS * plan.chip) as isize;
        (-reach..=reach).map(along).fold(0.0, f64::max)
            / f64::from(kernels.energy(&self.folded)).max(f64::MIN_POSITIVE)
    }

    /// The energy of `conj(x)^3`, where `x` is `parent`, in the residual with the `children` put back. Clipping
    /// I and Q apart makes that term: their cubes add up to `(3 |x|^2 x + conj(x)^3) / 4`.
    pub fn third_harmonic<'a>(
        &mut self,
        residual: &Residual,
        parent: &Burst,
        children: impl Iterator<Item = &'a Burst>,
    ) -> f64 {
        let kernels = self.plan.kernels;
        let span = residual.within(&parent.geometry.span(&self.plan));
        let origin = span.start as isize;
        self.filtered.clear();
        self.filtered
            .extend_from_slice(&residual.unweighted()[span]);
        children.for_each(|child| child.draw(kernels, origin, &mut self.filtered));
        self.folded.clear();
        self.folded.resize(self.filtered.len(), Complex32::ZERO);
        parent.draw(kernels, origin, &mut self.folded);
        let scale = (kernels.energy(&self.folded) / self.folded.len() as f32).sqrt();
        (self.folded.iter_mut()).for_each(|x| *x = (x.conj() / scale).powu(3));
        let along = kernels.dot(&self.folded, &self.filtered).norm_sqr();
        f64::from(along / kernels.energy(&self.folded)).max(0.0)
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

//! Learns a node's waveform by averaging what its fitted bursts leave in the residual.
//!
//! The burst's own CFO, phase and delay are removed from each residual first. Other nodes' signals have
//! unrelated phases, so they average out like noise, however often they overlap.

use std::sync::Arc;

use num_complex::Complex32;

use super::Fitter;
use super::render::DELAY_REACH;
use crate::air::shape::ChipShape;
use crate::block::burst::Burst;
use crate::block::waveform::{LinkModel, Waveform};
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::Residual;

/// The average follows about this many bursts, so its own error adds 0.1 dB to the noise.
const MEMORY_BURSTS: f64 = 32.0;
/// While new bursts disagree with the average, it follows this many instead. Empirical.
const DISAGREEING_BURSTS: f64 = 3.0;
/// Bursts are weighted, and the deviation is kept or dropped, in segments of this many samples. A power ramp is
/// short, and interference may be too.
const SEGMENT: usize = 64;
/// A segment is kept if it has this many times the power of the average's noise. Derived: one other
/// signal with a random phase reaches that in 2 % of averages.
const MIN_SEGMENT_SNR: f64 = 4.0;
/// A deviation is used only once the average's noise is below this share of the signal's power. Empirical: a
/// noisier average still holds interference, to which the template would then be matched.
const MAX_DEVIATION_NOISE: f64 = 0.02;
/// The share of a burst's energy that its link model may get wrong. Derived: 32 chips either side of 508.
const MAX_OWN_ERROR: f32 = 0.12;
/// Longer bursts get a link model only, which bounds the memory of a node.
const MAX_BURST_SAMPLES: f64 = 16384.0;

/// What has been learnt of one track.
#[derive(Debug, Default)]
pub(crate) struct WaveformLearner {
    current: Option<Arc<Waveform>>,
    /// Earlier revisions. Their memory is reused once no block holds them.
    retired: Vec<Arc<Waveform>>,
    revision: u64,
    link: LinkModel,
    is_moving: bool,
    /// The mean of what `link` leaves of a burst, laid out as a deviation is.
    mean_error: Vec<Complex32>,
    /// For each segment, one over the variance of that mean.
    precisions: Vec<f64>,
    /// Bursts averaged.
    bursts: u32,
}

impl WaveformLearner {
    /// The waveform to draw the node's bursts with, unless the ideal one will do.
    pub fn current(&self) -> Option<&Arc<Waveform>> {
        self.current.as_ref()
    }

    /// A counter that grows whenever the waveform changes.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn bursts(&self) -> u32 {
        self.bursts
    }

    /// Adopts a `link` that fitted a burst better. The learnt deviation is kept.
    pub fn adopt(&mut self, link: &LinkModel, is_moving: bool) {
        self.is_moving = is_moving;
        self.link.reserve(link.taps.capacity());
        self.link.copy_from(link);
        let current = self.current.clone();
        self.publish(current.as_ref().map_or(&[], |current| &current.deviation));
    }

    fn publish(&mut self, deviation: &[Complex32]) {
        self.revision += 1;
        self.retired.extend(self.current.take());
        if self.link.is_ideal() && deviation.is_empty() {
            return;
        }
        let free = self
            .retired
            .iter()
            .position(|old| Arc::strong_count(old) == 1);
        let mut next = free.map_or_else(Arc::default, |index| self.retired.swap_remove(index));
        let waveform = Arc::make_mut(&mut next);
        (waveform.bursts, waveform.is_moving) = (self.bursts, self.is_moving);
        waveform.link.reserve(self.link.taps.capacity());
        waveform.link.copy_from(&self.link);
        waveform.deviation.clear();
        waveform.deviation.extend_from_slice(deviation);
        self.current = Some(next);
    }
}

impl Fitter {
    /// Whether bursts can be averaged. That needs a band-limited signal, sampled without aliasing, and gaps
    /// that show where a burst begins.
    pub fn can_average(plan: &Plan) -> bool {
        plan.shape != ChipShape::Rect
            && plan.whole_chip().is_some_and(|samples| samples >= 2)
            && plan.has_gaps()
            && plan.burst <= MAX_BURST_SAMPLES
    }

    /// Samples from the first period's frame to the end of the last's.
    fn framed_length(&self) -> usize {
        (self.plan.repeats - 1) * self.plan.period as usize + self.renderer.frame.length
    }

    /// Averages in a subtracted burst that was drawn with the learner's link.
    pub fn average(&mut self, residual: &Residual, burst: &Burst, learner: &mut WaveformLearner) {
        let length = self.framed_length();
        let (plan, kernels, renderer) = (&*self.plan, self.plan.kernels, &mut self.renderer);
        let power = burst.gains.iter().map(Complex32::norm_sqr).sum::<f32>() / plan.repeats as f32;
        renderer.tune(-burst.geometry.omega, 0..renderer.frame.length);
        self.folded.clear();
        self.folded
            .resize(length + 2 * DELAY_REACH, Complex32::ZERO);
        // The noise map treats the burst's own modelling error as noise, but that error is what is being
        // learnt.
        let span = residual.within(&renderer.frame.around(plan, &burst.geometry));
        let own_error = MAX_OWN_ERROR * power * plan.burst as f32;
        let (weighted, raw) = (residual.samples(), residual.unweighted());
        let excised = kernels.energy(&raw[span.clone()]) - kernels.energy(&weighted[span]);
        let own_share = own_error / excised.max(own_error);
        let whole = burst.geometry.start.floor();
        for (period, gain) in burst.gains.iter().enumerate() {
            let own = renderer.frame.own_part(plan, period);
            let offset = period * plan.period as usize + own.start;
            let first = whole as isize + offset as isize - renderer.frame.period_start as isize;
            let (inside, part) = overlap(first, own.len(), residual.len());
            self.wave.resize(part.len(), Complex32::ZERO);
            self.filtered.clear();
            self.filtered.extend(
                weighted[inside.clone()]
                    .iter()
                    .map(|x| x * (1.0 - own_share)),
            );
            kernels.add_scaled(&mut self.filtered, &raw[inside], own_share.into());
            kernels.multiply(
                &mut self.wave,
                &self.filtered,
                &renderer.carrier[own][part.clone()],
            );
            kernels.add_scaled(
                &mut self.folded[DELAY_REACH + offset..][part],
                &self.wave,
                gain.conj() / power,
            );
        }
        self.wave.clear();
        self.wave.resize(length + 2 * DELAY_REACH, Complex32::ZERO);
        let taps = renderer.fractional_delay.row(burst.geometry.start - whole);
        kernels.filter_complex(
            &mut self.wave[DELAY_REACH..][..length],
            &self.folded[1..],
            taps,
        );

        learner.mean_error.resize(self.wave.len(), Complex32::ZERO);
        learner
            .precisions
            .resize(self.wave.len().div_ceil(SEGMENT), 0.0);
        learner.bursts = learner.bursts.saturating_add(1);
        let min_variance = residual.levels.noise_floor / f64::from(power);
        let mut drawn = burst.deviation().chunks(SEGMENT);
        let segments = self
            .wave
            .chunks_mut(SEGMENT)
            .zip(learner.mean_error.chunks_mut(SEGMENT));
        for ((error, mean), precision) in segments.zip(&mut learner.precisions) {
            drawn
                .next()
                .inspect(|drawn| kernels.add_scaled(error, drawn, Complex32::ONE));
            kernels.add_scaled(error, mean, -Complex32::ONE);
            let variance =
                (f64::from(kernels.energy(error)) / error.len() as f64).max(min_variance);
            // A weak burst must not outweigh earlier strong ones, but a lasting change must.
            let disagrees = variance > MIN_SEGMENT_SNR * (min_variance + precision.recip());
            let memory = if disagrees {
                DISAGREEING_BURSTS
            } else {
                MEMORY_BURSTS
            };
            *precision = *precision * (1.0 - memory.recip()) + variance.recip();
            kernels.add_scaled(mean, error, ((variance * *precision).recip() as f32).into());
        }
    }

    /// Works out the waveform of `code` anew from the average.
    pub fn revise(&mut self, code: usize, learner: &mut WaveformLearner) {
        if learner.mean_error.is_empty() {
            return;
        }
        self.absorb_into_link(code, learner);
        // The Wiener gain of each segment.
        self.wave.clone_from(&learner.mean_error);
        let mut shows = false;
        for (segment, precision) in self.wave.chunks_mut(SEGMENT).zip(&learner.precisions) {
            let snr =
                precision * f64::from(self.plan.kernels.energy(segment)) / segment.len() as f64;
            let kept = snr > MIN_SEGMENT_SNR && precision * MAX_DEVIATION_NOISE > 1.0;
            let gain = if kept { 1.0 - snr.recip() } else { 0.0 };
            segment.iter_mut().for_each(|x| *x *= gain as f32);
            shows |= kept;
        }
        learner.publish(if shows { &self.wave } else { &[] });
    }

    /// Moves what the link model can explain out of the mean error and into the model. The model has far fewer
    /// parameters, so a weak node's multipath is learnt from a few bursts.
    fn absorb_into_link(&mut self, code: usize, learner: &mut WaveformLearner) {
        let (plan, kernels, length) = (&*self.plan, self.plan.kernels, self.renderer.frame.length);
        let frames = (0..plan.repeats).map(|period| DELAY_REACH + period * plan.period as usize);
        self.folded.clear();
        self.folded.resize(length, Complex32::ZERO);
        for first in frames.clone() {
            kernels.add_scaled(
                &mut self.folded,
                &learner.mean_error[first..][..length],
                Complex32::ONE,
            );
        }
        let weight = plan.repeats as f64;
        let noise = f64::from(kernels.energy(&self.folded)) / length as f64 / weight;
        self.renderer
            .pulses
            .shape(code, 0.0, false, learner.link.index_error);
        self.link_solver.begin(&self.renderer, false);
        self.link_solver.add(
            plan,
            &mut self.renderer,
            &learner.link,
            &self.folded,
            weight,
        );
        self.wave.clear();
        self.wave
            .extend_from_slice(self.renderer.propagate(&learner.link.taps));
        if self
            .link_solver
            .solve(plan, &self.renderer, &mut learner.link, weight, noise)
            == 0
        {
            return;
        }
        self.renderer
            .pulses
            .shape(code, 0.0, false, learner.link.index_error);
        self.renderer.amplify(1.0, learner.link.cubic);
        kernels.add_scaled(
            &mut self.wave,
            self.renderer.propagate(&learner.link.taps),
            -Complex32::ONE,
        );
        for first in frames {
            kernels.add_scaled(
                &mut learner.mean_error[first..][..length],
                &self.wave,
                Complex32::ONE,
            );
        }
    }
}

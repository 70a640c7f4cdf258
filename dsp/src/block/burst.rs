//! A burst as the receiver models it: one *atom* and one gain for each period.

use std::ops::Range;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};

use super::atom::Atom;
use super::geometry::Geometry;
use super::payload::Payload;
use super::waveform::{LinkModel, PathTap, Waveform};
use crate::math::kernels::Kernels;
use crate::math::linalg::widen;
use crate::math::polyphase::overlap;
use crate::plan::Plan;
use crate::residual::Residual;

/// The constant-amplitude test. The ratio is 1 for a steady burst, and 1/2 when half its periods are empty.
const MIN_EVENNESS: f64 = 0.6;
/// A longer template keeps no slopes between fits.
pub(crate) const MAX_SHORT_BURST_SAMPLES: usize = 1 << 14;

#[derive(Clone, Debug, Default)]
pub(crate) struct Template {
    /// Periods that are alike share the first atom.
    pub atoms: Vec<Atom>,
    pub distinct: usize,
    /// The sample at which each period's atom begins.
    pub firsts: Vec<isize>,
    /// The part of the renderer's frame that the atoms fill. Only multipath needs all of it.
    pub extent: Range<usize>,
    /// The geometry at which it was rendered. Later steps have moved it to first order.
    pub drawn: Geometry,
    /// Whether its atoms have since been bent to follow phase noise.
    pub follows_phase: bool,
}

impl Template {
    /// Frees the slopes of a long burst. They are half of its memory, and a crowded block holds hundreds.
    pub fn release_slopes(&mut self) {
        if self.distinct * self.extent.len() > MAX_SHORT_BURST_SAMPLES {
            (self.atoms.iter_mut()).for_each(|atom| atom.slope = Vec::new());
        }
    }

    /// Gives each period an atom of its own.
    pub fn make_distinct(&mut self) {
        let (drawn, rest) = self.atoms.split_at_mut(self.distinct);
        for atom in rest {
            atom.wave.clone_from(&drawn[0].wave);
            atom.slope.clone_from(&drawn[0].slope);
            (atom.own, atom.slope_energy) = (drawn[0].own, drawn[0].slope_energy);
        }
        self.distinct = self.atoms.len();
    }

    pub fn atom_mut(&mut self, period: usize) -> &mut Atom {
        &mut self.atoms[period.min(self.distinct - 1)]
    }

    pub fn atom(&self, period: usize) -> &Atom {
        &self.atoms[period.min(self.distinct - 1)]
    }

    /// The sample at which a period's whole frame begins.
    pub fn frame_start(&self, period: usize) -> isize {
        self.firsts[period] - self.extent.start as isize
    }
}

/// The map's mean weight over an atom, and the factor that the atom's own spectrum adds to that.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AtomWeight {
    pub mean: f32,
    pub spectral: f32,
}

impl AtomWeight {
    pub const ONE: Self = Self {
        mean: 1.0,
        spectral: 1.0,
    };
}

/// The mirror image that a receiver's IQ imbalance makes of a burst.
#[derive(Clone, Debug, Default)]
pub(crate) struct Image {
    /// The burst's conjugate, and the sample at which that begins.
    pub wave: Vec<Complex32>,
    pub first: isize,
    pub gain: Complex32,
}

impl Image {
    /// Puts it back into the residual.
    pub fn restore(&mut self, kernels: Kernels, residual: &mut Residual) {
        residual.add(
            kernels,
            self.first,
            &self.wave,
            std::mem::take(&mut self.gain),
        );
    }
}

/// One transmission as currently subtracted from the residual: its beacon over all paths, its payload and its
/// IQ image.
#[derive(Clone, Debug, Default)]
pub(crate) struct Burst {
    pub code: usize,
    /// Where it is drawn, and where it most likely is. They differ by a step too small to draw.
    pub geometry: Geometry,
    pub estimate: Geometry,
    /// A gain for each period absorbs message bits and phase noise alike.
    pub gains: Vec<Complex32>,
    /// The weighted energy `a^H W a` of each period's atom, as far as it lies within the block.
    pub energies: Vec<f32>,
    /// Each atom's weight, and the revision of the map for which that holds.
    pub weights: Vec<AtomWeight>,
    pub weighted_at: Option<u32>,
    /// The periods that were received, counting parts.
    pub received_periods: f64,
    /// Its node's waveform, if a track had one.
    pub learnt: Option<Arc<Waveform>>,
    /// The learnt link model, and whatever this burst has added to it.
    pub link: LinkModel,
    /// How much its paths change in a sample, where the sender moves. That is this burst's alone.
    pub drift: Vec<PathTap>,
    /// How many of the link's parameters were fitted to this burst alone.
    pub own_parameters: usize,
    /// The energy that they took out.
    pub own_energy: f64,
    /// Whether the samples on its chips' edges are read from the residual.
    pub hard_edges: bool,
    /// For a family in GFSK, whether each period's first air bit is not that of an endless repetition.
    pub inverted_first_bits: Vec<bool>,
    pub template: Template,
    /// These are fitted once the beacon has been.
    pub payload: Payload,
    pub image: Image,
    /// The residual's power around it when it was last fitted.
    pub noise: f64,
}

/// One period of a burst, as a column of the linear model.
#[derive(Clone, Copy)]
pub(crate) struct Column<'a> {
    pub first: isize,
    pub wave: &'a [Complex32],
    pub gain: Complex64,
}

impl Column<'_> {
    /// The inner product with samples that begin at `first`, within a block of `length`.
    fn dot(
        &self,
        kernels: Kernels,
        first: isize,
        samples: &[Complex32],
        length: usize,
    ) -> Complex64 {
        let start = self.first.max(first).max(0);
        let end = (self.first + self.wave.len() as isize)
            .min(first + samples.len() as isize)
            .min(length as isize);
        if start >= end {
            return Complex64::ZERO;
        }
        let part = |offset: isize| (start - offset) as usize..(end - offset) as usize;
        widen(kernels.dot(&self.wave[part(self.first)], &samples[part(first)]))
    }

    pub fn correlate(&self, kernels: Kernels, samples: &[Complex32]) -> Complex64 {
        self.dot(kernels, 0, samples, samples.len())
    }

    pub fn overlap(&self, kernels: Kernels, other: &Column, block_length: usize) -> Complex64 {
        self.dot(kernels, other.first, other.wave, block_length)
    }
}

impl Burst {
    pub fn period_energies(&self) -> impl Iterator<Item = f64> {
        self.gains
            .iter()
            .zip(&self.energies)
            .map(|(gain, energy)| f64::from(gain.norm_sqr() * energy))
    }

    /// The energy that it explains.
    pub fn energy(&self) -> f64 {
        self.period_energies().sum()
    }

    /// The part of its energy that a constant amplitude explains.
    pub fn even_energy(&self) -> f64 {
        let periods = self.gains.iter().zip(&self.energies);
        let sum: f32 = periods
            .map(|(gain, energy)| gain.norm_sqr().sqrt() * energy)
            .sum();
        f64::from(sum).powi(2) / f64::from(self.energies.iter().sum::<f32>())
    }

    /// The energy needed to raise every period to half of that constant amplitude.
    pub fn energy_lacking(&self) -> f64 {
        let half = (self.even_energy() as f32 / self.energies.iter().sum::<f32>()).sqrt() / 2.0;
        let periods = self.gains.iter().zip(&self.energies);
        periods
            .map(|(gain, energy)| f64::from((half - gain.norm()).max(0.0).powi(2) * energy))
            .sum()
    }

    /// The memory of its waveforms, once every period has an atom of its own.
    pub fn bytes(&self) -> usize {
        let frame = self.template.extent.len();
        let beacon = self.template.atoms.len() * frame;
        let slopes = usize::from(beacon <= MAX_SHORT_BURST_SAMPLES) * beacon;
        let payload = 2 * self.payload.periods.len() * frame;
        size_of::<Complex32>() * (beacon + slopes + payload + self.image.wave.capacity())
    }

    pub fn is_even(&self) -> bool {
        self.even_energy() > MIN_EVENNESS * self.energy()
    }

    /// Whether it was drawn with this very waveform.
    pub fn is_drawn_with(&self, learnt: Option<&Arc<Waveform>>) -> bool {
        self.learnt.as_ref().map(Arc::as_ptr) == learnt.map(Arc::as_ptr)
    }

    pub fn is_moving(&self) -> bool {
        self.learnt.as_ref().is_some_and(|learnt| learnt.is_moving)
    }

    pub fn deviation(&self) -> &[Complex32] {
        self.learnt.as_ref().map_or(&[], |learnt| &learnt.deviation)
    }

    /// How many periods its weights are worth.
    pub fn weighted_periods(&self) -> f64 {
        let share = |(period, energy): (usize, &f32)| {
            f64::from(energy / self.template.atom(period).own.wave.re)
        };
        self.energies.iter().enumerate().map(share).sum()
    }

    pub fn column(&self, period: usize) -> Column<'_> {
        Column {
            first: self.template.firsts[period],
            wave: &self.template.atom(period).wave,
            gain: widen(self.gains[period]),
        }
    }

    /// The share of the noise's degrees of freedom that its fit absorbs.
    pub fn load(&self, plan: &Plan) -> f64 {
        let shape =
            (usize::from(!plan.fixed_delay()) + usize::from(plan.max_omega > 0.0)) as f64 / 2.0;
        (1.0 + (shape + self.own_parameters as f64 / plan.chip) / plan.repeats as f64)
            / plan.period_chips as f64
    }

    /// Changes one period's gain, and the residual with it.
    pub fn add_gain(
        &mut self,
        kernels: Kernels,
        residual: &mut Residual,
        period: usize,
        change: Complex32,
    ) {
        let column = self.column(period);
        residual.add(kernels, column.first, column.wave, -change);
        self.gains[period] += change;
    }

    /// Adds its beacon to `samples`, which begin at the block's sample `origin`.
    pub fn draw(&self, kernels: Kernels, origin: isize, samples: &mut [Complex32]) {
        for (period, &gain) in self.gains.iter().enumerate() {
            let column = self.column(period);
            let (inside, part) = overlap(column.first - origin, column.wave.len(), samples.len());
            kernels.add_scaled(&mut samples[inside], &column.wave[part], gain);
        }
    }

    /// Adds its beacon to the residual, times `sign`, and keeps its gains.
    pub fn add_to(&self, kernels: Kernels, residual: &mut Residual, sign: f32) {
        for (period, gain) in self.gains.iter().enumerate() {
            let column = self.column(period);
            residual.add(kernels, column.first, column.wave, gain * sign);
        }
    }

    /// Puts its beacon back into the residual.
    pub fn restore(&mut self, kernels: Kernels, residual: &mut Residual) {
        self.add_to(kernels, residual, 1.0);
        self.gains.fill(Complex32::ZERO);
    }
}

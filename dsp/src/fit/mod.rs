//! Channel estimation for one burst: fits its delay, CFO, gains and multipath, and subtracts it.

mod edges;
mod multipath;
mod place;
mod refine;
mod score;
mod template;

use std::ops::Range;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};

pub(crate) use self::place::legal_geometry;
use self::template::{Renderer, Template};
use crate::block::geometry::Geometry;
use crate::block::noise_floor::PowerLevels;
use crate::block::prior::Prior;
use crate::cfar::KNOWN_CFO_CYCLES;
use crate::chip_filter::ChipFilter;
use crate::math::kernels::Kernels;
use crate::math::linalg::{Cholesky, narrow, widen};
use crate::math::polyphase::overlap;
use crate::plan::Plan;

/// A period with less than this share of the energy of its burst's others is taken to be empty.
const OCCUPIED_SHARE: f64 = 0.15;

/// One path of one transmission, as it stands subtracted from a residual.
#[derive(Clone, Debug, Default)]
pub(crate) struct Burst {
    pub code: usize,
    pub geometry: Geometry,
    /// A gain for each period absorbs message bits and phase noise alike.
    gains: Vec<Complex32>,
    /// The energy of each period's atom, as far as it lies within the block.
    energies: Vec<f32>,
    /// A tap for each of the renderer's lags, or nothing.
    multipath: Vec<Complex32>,
    /// Whether the samples on its chips' edges are read from the residual.
    hard_edges: bool,
    template: Template,
    /// The residual's power around it when it was last fitted.
    pub noise: f64,
    /// Whether it was admitted below its threshold. It is then given no multipath taps.
    pub tentative: bool,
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

    /// Adds it, at its gain, to samples that begin at `first`.
    pub fn add_to(&self, kernels: Kernels, first: isize, samples: &mut [Complex32]) {
        let (inside, part) = overlap(self.first - first, self.wave.len(), samples.len());
        if !part.is_empty() {
            kernels.add_scaled(&mut samples[inside], &self.wave[part], narrow(self.gain));
        }
    }

    pub fn correlate(&self, kernels: Kernels, samples: &[Complex32]) -> Complex64 {
        self.dot(kernels, 0, samples, samples.len())
    }

    pub fn overlap(&self, kernels: Kernels, other: &Column, block_length: usize) -> Complex64 {
        self.dot(kernels, other.first, other.wave, block_length)
    }
}

impl Burst {
    fn period_energies(&self) -> impl Iterator<Item = f64> {
        self.gains
            .iter()
            .zip(&self.energies)
            .map(|(gain, energy)| f64::from(gain.norm_sqr() * energy))
    }

    /// The energy that it explains.
    pub fn energy(&self) -> f64 {
        self.period_energies().sum()
    }

    /// The score that it needs to be reported.
    pub fn threshold(&self, plan: &Plan, prior: &Prior) -> f64 {
        prior.threshold_within(plan, self.code, self.geometry.omega, KNOWN_CFO_CYCLES)
    }

    /// The periods that lie within the block, counting parts.
    pub fn visible_periods(&self) -> f64 {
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

    /// The share of its dimensions that fitting it takes out of the noise around it.
    pub fn load(&self, plan: &Plan) -> f64 {
        let shape =
            (usize::from(!plan.fixed_delay()) + usize::from(plan.max_omega > 0.0)) as f64 / 2.0;
        (1.0 + (shape + self.multipath.len() as f64 / plan.chip) / plan.repeats as f64)
            / plan.period_chips as f64
    }

    /// Changes one period's gain, and the residual with it.
    pub fn add_gain(
        &mut self,
        kernels: Kernels,
        samples: &mut [Complex32],
        period: usize,
        change: Complex32,
    ) {
        let wave = &self.template.atom(period).wave;
        let (inside, part) = overlap(self.template.firsts[period], wave.len(), samples.len());
        kernels.add_scaled(&mut samples[inside], &wave[part], -change);
        self.gains[period] += change;
    }

    /// Puts it back into the samples.
    pub fn restore(&mut self, kernels: Kernels, samples: &mut [Complex32]) {
        for period in 0..self.gains.len() {
            self.add_gain(kernels, samples, period, -self.gains[period]);
        }
    }
}

/// A block's samples, less the bursts fitted so far.
pub(crate) struct Residual<'a> {
    pub samples: &'a mut [Complex32],
    pub levels: &'a PowerLevels,
    pub slot_origin: f64,
}

impl Residual<'_> {
    /// The energy now left over a stretch, and how many samples that is.
    fn energy(&self, kernels: Kernels, span: &Range<f64>) -> (f64, usize) {
        let (inside, _) = overlap(
            span.start as isize,
            (span.end - span.start) as usize,
            self.samples.len(),
        );
        (
            f64::from(kernels.energy(&self.samples[inside.clone()])),
            inside.len(),
        )
    }

    /// A quick, low estimate of the noise density over a stretch. The levels are free of what lies
    /// outside the channel, and the samples are free of what has been cancelled since.
    fn noise(&self, kernels: Kernels, span: Range<f64>) -> f64 {
        let (energy, count) = self.energy(kernels, &span);
        (energy / count.max(1) as f64)
            .min(self.levels.power(span))
            .max((1e-3 * self.levels.noise_floor).min(1e-12))
    }
}

#[derive(Debug)]
pub(crate) struct Fitter {
    plan: Arc<Plan>,
    renderer: Renderer,
    filter: ChipFilter,
    cholesky: Cholesky,
    wave: Vec<Complex32>,
    folded: Vec<Complex32>,
    filtered: Vec<Complex32>,
    powers: Vec<f64>,
    /// A burst's gains, and where their atoms began, while it moves.
    carried: Vec<(Complex32, isize)>,
    correlations: Vec<Complex64>,
    autocorrelation: Vec<Complex64>,
}

impl Fitter {
    pub fn new(plan: &Arc<Plan>) -> Self {
        Self {
            plan: Arc::clone(plan),
            renderer: Renderer::new(plan),
            filter: ChipFilter::new(plan),
            cholesky: Cholesky::default(),
            wave: Vec::new(),
            folded: Vec::new(),
            filtered: Vec::new(),
            powers: Vec::new(),
            carried: Vec::new(),
            correlations: Vec::new(),
            autocorrelation: Vec::new(),
        }
    }

    /// Makes `burst` a new one at `geometry`, not yet subtracted.
    pub fn begin(&mut self, burst: &mut Burst, code: usize, geometry: Geometry) {
        (burst.code, burst.geometry) = (code, geometry);
        burst.multipath.clear();
        (burst.hard_edges, burst.tentative) = (false, false);
        self.render(burst);
    }

    fn render(&mut self, burst: &mut Burst) {
        self.renderer.render(burst);
        burst.gains.clear();
        burst.gains.resize(self.plan.repeats, Complex32::ZERO);
        burst.energies.resize(self.plan.repeats, 0.0);
    }
}

/// The power that a period of `wave` at `first` would explain.
fn explained(
    kernels: Kernels,
    wave: &[Complex32],
    energy: f32,
    first: isize,
    samples: &[Complex32],
) -> f64 {
    let (inside, part) = overlap(first, wave.len(), samples.len());
    f64::from(kernels.dot(&wave[part], &samples[inside]).norm_sqr() / energy)
}

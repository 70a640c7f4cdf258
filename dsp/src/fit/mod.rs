//! Channel estimation for one burst: fits its delay, CFO, gains and link, and subtracts it.
//!
//! A *link* is the model of multipath and transmitter distortion. To *draw* a burst is to synthesize its
//! template waveform. The energy that a fit *explains* is what subtracting it removes from the residual.

mod edges;
mod first_bits;
mod frame;
mod image;
mod learn;
mod link;
mod link_solver;
mod payload;
mod phase_noise;
mod place;
mod probe;
mod products;
mod pulses;
mod refine;
mod render;
mod score;
mod train;

use std::sync::Arc;

use num_complex::Complex32;

pub(crate) use self::learn::WaveformLearner;
use self::link_solver::LinkSolver;
pub(crate) use self::place::legal_geometry;
pub(crate) use self::probe::Probe;
use self::render::Renderer;
use crate::block::burst::{AtomWeight, Burst, Template};
use crate::block::geometry::Geometry;
use crate::block::waveform::Waveform;
use crate::plan::Plan;

/// A period with less than this share of the energy of its burst's others is taken to be empty.
const OCCUPIED_SHARE: f64 = 0.15;

#[derive(Debug)]
pub(crate) struct Fitter {
    plan: Arc<Plan>,
    renderer: Renderer,
    link_solver: LinkSolver,
    wave: Vec<Complex32>,
    folded: Vec<Complex32>,
    filtered: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f64>,
    /// A burst's gains and the starts of their frames, kept while it is rendered at a new geometry.
    carried: Vec<(Complex32, isize)>,
    redrawn: Template,
    /// By code, what the chip filter gives for two periods. Each is made when a payload first needs it.
    references: Vec<Vec<Complex32>>,
}

impl Fitter {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let renderer = Renderer::new(plan);
        Self {
            plan: Arc::clone(plan),
            link_solver: LinkSolver::new(&renderer.frame),
            renderer,
            wave: Vec::new(),
            folded: Vec::new(),
            filtered: Vec::new(),
            scratch: Vec::new(),
            powers: Vec::new(),
            carried: Vec::new(),
            redrawn: Template::default(),
            references: Vec::new(),
        }
    }

    /// Makes `burst` a new one at `geometry`, not yet subtracted.
    pub fn begin(
        &mut self,
        burst: &mut Burst,
        code: usize,
        geometry: Geometry,
        learnt: Option<&Arc<Waveform>>,
    ) {
        (burst.code, burst.geometry, burst.learnt) = (code, geometry, learnt.cloned());
        burst.link.reserve(self.renderer.frame.lags.len());
        match learnt {
            Some(learnt) => burst.link.copy_from(&learnt.link),
            None => burst.link.clear(),
        }
        if burst.is_moving() {
            burst.link.taps.clear();
        }
        burst.own_energy = 0.0;
        (burst.own_parameters, burst.hard_edges) = (0, false);
        burst.drift.clear();
        burst.payload.clear();
        burst.image.gain = Complex32::ZERO;
        burst.weights.clear();
        self.guess_first_bits(burst);
        self.render(burst);
    }

    /// Whether a path `lag` samples after a burst's main one is within the range of the taps.
    pub fn models_lag(&self, lag: f64) -> bool {
        self.renderer.frame.lags.contains(&(lag.round() as isize))
    }

    /// Draws the slopes again, if they have been released. The waves stay as they were subtracted.
    fn restore_slopes(&mut self, burst: &mut Burst) {
        if !burst.template.atom(0).slope.is_empty() {
            return;
        }
        let geometry = std::mem::replace(&mut burst.geometry, burst.template.drawn);
        std::mem::swap(&mut burst.template, &mut self.redrawn);
        self.renderer.render(burst);
        std::mem::swap(&mut burst.template, &mut self.redrawn);
        burst.geometry = geometry;
        for period in 0..burst.template.distinct {
            (burst.template.atoms[period].slope).clone_from(&self.redrawn.atom(period).slope);
        }
    }

    fn render(&mut self, burst: &mut Burst) {
        self.renderer.render(burst);
        (burst.estimate, burst.payload.is_drawn) = (burst.geometry, false);
        burst.gains.clear();
        burst.gains.resize(self.plan.repeats, Complex32::ZERO);
        burst.energies.resize(self.plan.repeats, 0.0);
        burst.weights.resize(self.plan.repeats, AtomWeight::ONE);
        burst.weighted_at = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Profile;
    use crate::block::waveform::PathTap;
    use crate::sic::tests::{Bench, START};

    /// Drawn wrongly, the drift made the fit of a long burst's clock diverge.
    #[test]
    fn a_burst_whose_periods_differ_is_drawn_without_drift() {
        let mut profile = Profile::default();
        (profile.degree, profile.repeats, profile.slot_chips) = (9, 20, 12_000);
        let mut fitter = Fitter::new(&Bench::new(&profile, |_| ()).plan);
        let is_changed_by_drift = |stretch| {
            let geometry = Geometry {
                start: START,
                stretch,
                ..Geometry::default()
            };
            let mut burst = Burst::default();
            fitter.begin(&mut burst, 3, geometry, None);
            let still = burst.template.atom(19).wave.clone();
            let gain = 1e-6.into();
            burst.drift.push(PathTap { lag: 1, gain });
            fitter.render(&mut burst);
            burst.template.atom(19).wave != still
        };
        assert_eq!([1e-6, 1e-4].map(is_changed_by_drift), [true, false]);
    }

    #[test]
    fn a_long_burst_gets_back_the_slopes_that_it_was_drawn_with() {
        let mut profile = Profile::default();
        (profile.degree, profile.repeats, profile.slot_chips) = (9, 20, 12_000);
        let mut fitter = Fitter::new(&Bench::new(&profile, |_| ()).plan);
        let geometry = Geometry {
            start: START + 0.3,
            stretch: 1e-4,
            ..Geometry::default()
        };
        let mut drawn = Burst::default();
        fitter.begin(&mut drawn, 3, geometry, None);
        let mut burst = drawn.clone();
        burst.template.release_slopes();
        assert!(burst.template.atom(19).slope.is_empty());
        // As after a step that was taken to first order.
        burst.geometry.start += 0.01;
        fitter.restore_slopes(&mut burst);
        for (restored, drawn) in burst.template.atoms.iter().zip(&drawn.template.atoms) {
            assert!(restored.slope == drawn.slope && restored.wave == drawn.wave);
        }
    }
}

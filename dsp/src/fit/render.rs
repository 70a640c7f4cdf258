//! Draws a burst's atoms: pulses, then the link, the learnt deviation, the carrier and the clock.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex32;

use super::frame::Frame;
use super::pulses::PulseShaper;
use crate::air::payload::PayloadFormat;
use crate::air::shape::ChipShape;
use crate::block::atom::Atom;
use crate::block::burst::{Burst, MAX_SHORT_BURST_SAMPLES};
use crate::block::geometry::{Geometry, periods_from_centre};
use crate::block::waveform::{LinkModel, PathTap};
use crate::math::kernels::{Kernels, Step};
use crate::math::polyphase::Polyphase;
use crate::plan::Plan;

/// A clock error that moves a burst's ends by less than this many chips is drawn to first order,
/// which then errs by under -50 dB.
const LINEAR_STRETCH_CHIPS: f64 = 0.06;
/// The half-length in samples of the deviation's fractional-delay filter, and its phases per sample.
pub(super) const DELAY_REACH: usize = 8;
const DELAY_PHASES: usize = 128;

#[derive(Debug)]
pub(super) struct Renderer {
    pub plan: Arc<Plan>,
    pub frame: Frame,
    pub pulses: PulseShaper,
    pub fractional_delay: Polyphase,
    /// The carrier over the part of the frame last tuned.
    pub carrier: Vec<Complex32>,
    /// The amplifier's output for the period last shaped, once [`Self::amplify`] has been called.
    pub main_path: Vec<Complex32>,
    baseband: Vec<Complex32>,
}

impl Renderer {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let frame = Frame::new(plan);
        let windowed_sinc = |t: f64| {
            let sinc = if t == 0.0 {
                1.0
            } else {
                (PI * t).sin() / (PI * t)
            };
            sinc * (PI * t / (2 * DELAY_REACH) as f64).cos().powi(2)
        };
        Self {
            plan: Arc::clone(plan),
            pulses: PulseShaper::new(plan, &frame),
            fractional_delay: Polyphase::new(DELAY_REACH, DELAY_PHASES, windowed_sinc, |row| {
                row.iter().sum()
            }),
            carrier: vec![Complex32::ZERO; frame.length],
            main_path: Vec::new(),
            baseband: vec![Complex32::ZERO; frame.length],
            frame,
        }
    }

    /// Whether all periods of a burst have the same sampling phase, apart from a slight clock error.
    pub fn is_regular(&self, geometry: &Geometry) -> bool {
        let plan = &*self.plan;
        let slight = plan.shape != ChipShape::Rect
            && (geometry.stretch * plan.burst / 2.0).abs() < LINEAR_STRETCH_CHIPS * plan.chip;
        plan.whole_chip().is_some() && (geometry.stretch == 0.0 || slight)
    }

    /// The start with which a period is shaped.
    pub fn shaped_start(&self, geometry: &Geometry, period: usize) -> f64 {
        if self.is_regular(geometry) {
            geometry.start + period as f64 * self.plan.period
        } else {
            geometry.period_start(&self.plan, period)
        }
    }

    pub fn render(&mut self, burst: &mut Burst) {
        let (repeats, kernels) = (self.plan.repeats, self.plan.kernels);
        let mut template = std::mem::take(&mut burst.template);
        let regular = self.is_regular(&burst.geometry);
        if !regular {
            // It is drawn from one period's pulses, which would then suit no other period.
            burst.drift.clear();
        }
        let (geometry, deviation) = (&burst.geometry, burst.deviation());
        let is_decided = burst.hard_edges || burst.inverted_first_bits.contains(&true);
        let is_bare = deviation.is_empty() && burst.drift.is_empty();
        let alike = regular && geometry.stretch == 0.0 && !is_decided && is_bare;
        let ideal = burst.link.is_ideal() && is_bare;
        template.distinct = if alike { 1 } else { repeats };
        template.extent = if ideal {
            self.frame.main_path.clone()
        } else {
            0..self.frame.length
        };
        if template.atoms.is_empty() {
            // A short burst's buffers are allocated in full now, so that a running receiver allocates nothing.
            let is_short = repeats * self.frame.length <= MAX_SHORT_BURST_SAMPLES;
            let room = usize::from(is_short) * self.frame.length;
            template.atoms.resize_with(repeats, || Atom {
                wave: Vec::with_capacity(room),
                slope: Vec::with_capacity(room),
                ..Atom::default()
            });
        }
        let lead = (self.frame.period_start - template.extent.start) as isize;
        let whole = geometry.start.floor();
        template.firsts.clear();
        template.firsts.extend((0..repeats).map(|period| {
            let start = match regular {
                true => whole + period as f64 * self.plan.period,
                false => geometry.period_start(&self.plan, period).floor(),
            };
            start as isize - lead
        }));

        self.tune(geometry.omega, template.extent.clone());
        let atoms = &mut template.atoms[..template.distinct];
        for period in 0..atoms.len() {
            match atoms.split_at_mut(period) {
                ([first, ..], [atom, ..]) if regular => {
                    atom.wave.clone_from(&first.wave);
                    atom.slope.clone_from(&first.slope);
                }
                (_, rest) => {
                    let start = self.shaped_start(geometry, period);
                    self.pulses
                        .shape(burst.code, start, geometry.sharp, burst.link.index_error);
                    self.assemble(&mut rest[0], (!ideal).then_some(&burst.link));
                }
            }
        }
        if !burst.drift.is_empty() {
            self.add_drift(atoms, burst);
        }
        for (period, atom) in atoms.iter_mut().enumerate() {
            let start = if regular {
                geometry.start
            } else {
                geometry.period_start(&self.plan, period)
            };
            let fraction = start - start.floor();
            if burst.inverted_first_bits.get(period) == Some(&true) {
                self.invert_first_bit(atom, lead as usize, fraction, burst.code);
            }
            if !deviation.is_empty() {
                self.add_deviation(&mut atom.wave, deviation, period, fraction);
            }
            let ramp = &self.frame.ramp[template.extent.clone()];
            if geometry.stretch != 0.0 {
                let periods =
                    f64::from(u8::from(regular)) * periods_from_centre(&self.plan, period);
                let step = Step {
                    delay: (periods * self.plan.period * geometry.stretch) as f32,
                    stretch: geometry.stretch as f32,
                    omega: 0.0,
                };
                self.main_path.resize(atom.wave.len(), Complex32::ZERO);
                kernels.step_atom(&mut atom.wave, &mut self.main_path, &atom.slope, ramp, step);
            }
            atom.measure(kernels, ramp);
        }
        (template.drawn, template.follows_phase) = (*geometry, false);
        burst.template = template;
    }

    /// Draws the periods of a payload that have symbols, each over a whole frame.
    pub fn render_payload(&mut self, burst: &mut Burst, format: PayloadFormat) {
        let (kernels, geometry, link) = (self.plan.kernels, &burst.geometry, &burst.link);
        self.tune(geometry.omega, 0..self.frame.length);
        for (index, period) in burst.payload.periods.iter_mut().enumerate() {
            let Some(symbol) = period.symbol else {
                continue;
            };
            let start = geometry.period_start(&self.plan, self.plan.repeats + index);
            self.pulses.load(burst.code, format.shift(index, symbol));
            (self.pulses).shape_loaded(start, geometry.sharp, link.index_error);
            period.first = start.floor() as isize - self.frame.period_start as isize;
            let atom = &mut period.atom;
            self.assemble(atom, Some(link));
            atom.measure(kernels, &self.frame.ramp);
        }
        burst.payload.is_drawn = true;
    }

    pub fn tune(&mut self, omega: f64, extent: std::ops::Range<usize>) {
        let phase = omega * f64::from(self.frame.ramp[extent.start][0]);
        self.carrier.resize(extent.len(), Complex32::ZERO);
        self.plan.kernels.carrier(&mut self.carrier, phase, omega);
    }

    /// The period last shaped, on the carrier last tuned.
    pub fn modulate(&self, wave: &mut Vec<Complex32>) {
        wave.resize(self.carrier.len(), Complex32::ZERO);
        self.plan
            .kernels
            .multiply(wave, &self.carrier, &self.pulses.wave);
    }

    /// Sets `main_path` to `linear` times the period last shaped, plus `cubic` times the part of its
    /// cube that is orthogonal to it.
    pub fn amplify(&mut self, linear: f32, cubic: Complex32) {
        let wave = &self.pulses.wave;
        self.main_path.clone_from(wave);
        if (linear, cubic) != (1.0, Complex32::ZERO) {
            let kernels = self.plan.kernels;
            let in_step = kernels.fourth_powers(wave) / kernels.energy(wave);
            kernels.amplify(&mut self.main_path, linear - cubic * in_step, cubic);
        }
    }

    /// Sets `main_path` to the derivative of the period last shaped, with respect to the transmitter impairment
    /// that taps cannot model: the cubic where the envelope varies, and the modulation index with GFSK.
    pub fn differentiate(&mut self) {
        if self.plan.shape.turns_per_chip().is_none() {
            return self.amplify(0.0, Complex32::ONE);
        }
        let turns = self.pulses.wave.iter().zip(&self.pulses.turns_per_index);
        self.main_path.clear();
        self.main_path
            .extend(turns.map(|(x, turns)| x * Complex32::new(0.0, std::f32::consts::TAU * turns)));
    }

    /// `main_path` filtered by `taps`, over the whole frame and without the CFO.
    pub fn propagate(&mut self, taps: &[PathTap]) -> &[Complex32] {
        self.baseband.fill(Complex32::ZERO);
        self.baseband[self.frame.main_path.clone()].copy_from_slice(&self.main_path);
        add_paths(
            self.plan.kernels,
            &self.frame,
            &self.main_path,
            taps,
            &mut self.baseband,
        );
        &self.baseband
    }

    fn assemble(&mut self, atom: &mut Atom, link: Option<&LinkModel>) {
        let kernels = self.plan.kernels;
        atom.slope.resize(self.carrier.len(), Complex32::ZERO);
        let Some(link) = link else {
            self.modulate(&mut atom.wave);
            kernels.multiply(&mut atom.slope, &self.carrier, &self.pulses.slope);
            return;
        };
        atom.wave.resize(self.carrier.len(), Complex32::ZERO);
        self.amplify(1.0, link.cubic);
        self.propagate(&link.taps);
        kernels.multiply(&mut atom.wave, &self.baseband, &self.carrier);
        self.main_path.clone_from(&self.pulses.slope);
        self.propagate(&link.taps);
        kernels.multiply(&mut atom.slope, &self.baseband, &self.carrier);
    }

    /// Adds the linear drift of the paths about the burst's centre, for the period last shaped.
    fn add_drift(&mut self, atoms: &mut [Atom], burst: &Burst) {
        let kernels = self.plan.kernels;
        self.amplify(1.0, burst.link.cubic);
        self.baseband.fill(Complex32::ZERO);
        add_paths(
            kernels,
            &self.frame,
            &self.main_path,
            &burst.drift,
            &mut self.baseband,
        );
        self.main_path.resize(self.frame.length, Complex32::ZERO);
        kernels.multiply(&mut self.main_path, &self.baseband, &self.carrier);
        for (period, atom) in atoms.iter_mut().enumerate() {
            let delay = (periods_from_centre(&self.plan, period) * self.plan.period) as f32;
            let step = Step {
                delay,
                stretch: 1.0,
                omega: 0.0,
            };
            kernels.step_atom(
                &mut atom.wave,
                &mut self.baseband,
                &self.main_path,
                &self.frame.ramp,
                step,
            );
        }
    }

    /// Adds one period of a `deviation` to its `frame`. The deviation spans all of the burst's frames, and
    /// [`DELAY_REACH`] samples beyond either end.
    fn add_deviation(
        &mut self,
        frame: &mut [Complex32],
        deviation: &[Complex32],
        period: usize,
        fraction: f64,
    ) {
        let (kernels, part) = (self.plan.kernels, self.frame.own_part(&self.plan, period));
        let first = period * self.plan.period as usize + part.start;
        let delayed = &mut self.baseband[part.clone()];
        kernels.filter_complex(
            delayed,
            &deviation[first..],
            self.fractional_delay.row(1.0 - fraction),
        );
        self.main_path.resize(part.len(), Complex32::ZERO);
        kernels.multiply(&mut self.main_path, delayed, &self.carrier[part.clone()]);
        kernels.add_scaled(&mut frame[part], &self.main_path, Complex32::ONE);
    }
}

fn add_paths(
    kernels: Kernels,
    frame: &Frame,
    path: &[Complex32],
    taps: &[PathTap],
    out: &mut [Complex32],
) {
    for tap in taps {
        kernels.add_scaled(&mut out[frame.path_at(tap.lag)], path, tap.gain);
    }
}

//! Reads the payload behind a fitted beacon, and subtracts it.
//!
//! The beacon has given the delay, carrier and multipath. A RAKE combines the paths, and each period is then
//! detected noncoherently, on its own.

use num_complex::Complex32;

use super::Fitter;
use super::refine::WEIGHTING_ERROR;
use crate::air::payload::PayloadFormat;
use crate::block::burst::Burst;
use crate::block::payload::PayloadPeriod;
use crate::math::kernels::Step;
use crate::math::polyphase::overlap;
use crate::residual::Residual;

/// A period is taken to be empty below this share of the energy of its beacon's. Derived: at 13 dB,
/// noise takes one period in 2000 that low.
const MIN_SHARE: f32 = 0.2;
/// A symbol must have this many times the energy of the next likeliest, or no word is read. That turns most
/// errors into erasures, so fewer reach the checksum. Empirical.
const CLEAR_RATIO: f32 = 1.15;
/// A period's delay and carrier are corrected if that explains this much, over the noise.
const MIN_IMPROVEMENT: f32 = 6.0;
/// With noise weighting, each pass removes only part of the gains' error.
const MAX_WEIGHTED_PASSES: usize = 4;
/// Room for the chip filter and the paths either side of a payload.
const MARGIN_CHIPS: f64 = 40.0;

impl Fitter {
    /// Brings a subtracted burst's payload up to date. Returns the change in the residual's energy.
    pub fn read_payload(&mut self, residual: &mut Residual, burst: &mut Burst) -> f64 {
        let (Some(format), kernels) = (self.plan.payload_format, self.plan.kernels) else {
            return 0.0;
        };
        let span = burst.geometry.payload_span(&self.plan);
        let before = residual.energy(kernels, &span).0;
        let has_moved = (burst.payload.decided_for - burst.geometry.start).abs() > self.plan.chip;
        let is_undecided = burst.payload.word.is_none() || has_moved;
        if is_undecided || !burst.payload.is_drawn {
            burst.payload.restore(kernels, residual);
            residual.reweigh(&self.plan);
            if is_undecided {
                self.decide_symbols(residual, burst, format);
            }
            self.renderer.render_payload(burst, format);
        }
        let noise = (before / (span.end - span.start)).min(burst.noise);
        let noise = noise.max(residual.levels.noise_floor) as f32;
        for _ in 0..MAX_WEIGHTED_PASSES {
            let mut moved = 0.0;
            for period in burst
                .payload
                .periods
                .iter_mut()
                .filter(|period| period.symbol.is_some())
            {
                moved += self.fit_period(residual, period, noise);
            }
            if !residual.reweigh(&self.plan) || WEIGHTING_ERROR as f32 * moved < noise {
                break;
            }
        }
        (before - residual.energy(kernels, &span).0).abs()
    }

    fn decide_symbols(&mut self, residual: &Residual, burst: &mut Burst, format: PayloadFormat) {
        let origin = self.combine_paths(residual, burst);
        let (plan, kernels) = (&*self.plan, self.plan.kernels);
        let length = plan.period_chips;
        self.references.resize_with(plan.codebook.size(), Vec::new);
        let reference = &mut self.references[burst.code];
        if reference.is_empty() {
            *reference = plan.codebook.symbols(burst.code, 2);
        }
        let mut energy_of = |period: usize, shifts: &mut dyn Iterator<Item = usize>| {
            let first = burst.geometry.period_start(plan, period) - origin;
            let peaks = (0..length).map(|chip| (chip as f64 + plan.shape.peak_chips()) * plan.chip);
            self.wave.clear();
            (self.wave).extend(peaks.map(|peak| plan.chip_filter.at(&self.folded, first + peak)));
            let energies = shifts.map(|shift| {
                kernels
                    .dot(&reference[shift..][..length], &self.wave)
                    .norm_sqr()
            });
            Ranking::of(energies)
        };
        // The beacon's last period, measured the same way, gives the energy to expect of a payload period.
        let beacon_gain: f32 = {
            let (last, gain) = (plan.repeats - 1, burst.gains[plan.repeats - 1]);
            energy_of(last, &mut [0].into_iter()).best / gain.norm_sqr().max(f32::MIN_POSITIVE)
        };
        let power = burst.energy() / f64::from(burst.energies.iter().sum::<f32>());
        let least = MIN_SHARE * beacon_gain * power as f32;
        let payload = &mut burst.payload;
        payload
            .periods
            .resize_with(format.periods(), PayloadPeriod::default);
        for (index, period) in payload.periods.iter_mut().enumerate() {
            let mut shifts = (0..format.symbols()).map(|symbol| format.shift(index, symbol));
            let ranking = energy_of(plan.repeats + index, &mut shifts);
            let start = burst.geometry.period_start(plan, plan.repeats + index);
            let weight = residual.share(start..start + plan.period).mean;
            period.symbol = (ranking.best > least * weight * weight).then_some(ranking.index);
            period.is_clear = ranking.best > CLEAR_RATIO * ranking.second;
        }
        let clear = payload.periods.iter().filter(|period| period.is_clear);
        let symbols = clear.filter_map(|period| period.symbol);
        payload.word = plan.node_of_code[burst.code].and_then(|node| format.decode(node, symbols));
        payload.decided_for = burst.geometry.start;
    }

    /// Leaves in `folded` the samples from the beacon's last period to the payload's end, with the CFO removed
    /// and filtered to match the taps. The beacon's period is the fitted one, free of noise. Returns the index
    /// of the first sample.
    fn combine_paths(&mut self, residual: &Residual, burst: &Burst) -> f64 {
        let (plan, kernels) = (&*self.plan, self.plan.kernels);
        let (span, margin) = (burst.geometry.payload_span(plan), MARGIN_CHIPS * plan.chip);
        let origin = (span.start - plan.period - margin) as isize;
        let length = (span.end + margin - origin as f64) as usize;
        self.filtered.clear();
        self.filtered.resize(length, Complex32::ZERO);
        let first = span.start as isize;
        let (inside, part) = overlap(first, length - (first - origin) as usize, residual.len());
        self.filtered[(first - origin) as usize..][part]
            .copy_from_slice(&residual.samples()[inside]);
        let last = burst.column(plan.repeats - 1);
        let (inside, part) = overlap(last.first - origin, last.wave.len(), length);
        kernels.add_scaled(
            &mut self.filtered[inside],
            &last.wave[part],
            burst.gains[plan.repeats - 1],
        );

        self.wave.resize(length, Complex32::ZERO);
        self.folded.resize(length, Complex32::ZERO);
        kernels.carrier(&mut self.wave, 0.0, -burst.geometry.omega);
        kernels.multiply(&mut self.folded, &self.filtered, &self.wave);
        self.filtered.clone_from(&self.folded);
        for tap in &burst.link.taps {
            let (inside, part) = overlap(tap.lag, length, length);
            kernels.add_scaled(
                &mut self.folded[part],
                &self.filtered[inside],
                tap.gain.conj(),
            );
        }
        origin as f64
    }

    /// Solves for a period's gain. Timing and CFO errors accumulate after the beacon, so the atom also takes a
    /// first-order step in delay and carrier. Returns the energy of the gain's change.
    fn fit_period(
        &mut self,
        residual: &mut Residual,
        period: &mut PayloadPeriod,
        noise: f32,
    ) -> f32 {
        let (kernels, ramp) = (self.plan.kernels, &self.renderer.frame.ramp);
        let atom = &period.atom;
        let (inside, part) = overlap(period.first, atom.wave.len(), residual.len());
        let (wave, slope) = (&atom.wave[part.clone()], &atom.slope[part.clone()]);
        let (own, is_whole) = (atom.own, part.len() == atom.wave.len());
        let energy = if is_whole {
            own.wave.re
        } else {
            kernels.energy(wave)
        };
        // Average over the whole atom: in an excised period the tails may outweigh the rest, and the fit would diverge.
        let weight = residual.mean_weight(kernels, period.first, &atom.wave);
        if energy < MIN_SHARE * own.wave.re || weight == 0.0 {
            return 0.0;
        }
        let seen = kernels.moments(wave, slope, &ramp[part], &residual.samples()[inside]);
        let change = seen.wave / energy;
        period.add_gain(kernels, residual, change / weight);

        let (gain, power) = (period.gain, weight * period.gain.norm_sqr());
        let step =
            |gradient: f32, curvature: f32| (gradient / curvature, gradient * gradient / curvature);
        let (delay, delay_gain) = step(
            (gain.conj() * (seen.slope - change * own.slope)).re,
            power * period.atom.slope_energy,
        );
        let (omega, carrier_gain) = step(
            (gain.conj() * (seen.ramp - change * own.ramp)).im,
            power * energy * (self.plan.period as f32).powi(2) / 12.0,
        );
        let is_slight = delay.abs() < 0.25 * self.plan.chip as f32
            && omega.abs() < self.plan.omega_of_cycles(0.2) as f32;
        if is_whole && is_slight && delay_gain + carrier_gain > MIN_IMPROVEMENT * noise {
            let step = Step {
                delay,
                stretch: 0.0,
                omega,
            };
            period.atom.step(kernels, ramp, step, &mut self.wave);
            residual.add(kernels, period.first, &self.wave, -gain);
        }
        change.norm_sqr() * energy / weight
    }
}

/// The two largest of some energies.
#[derive(Default)]
struct Ranking {
    index: usize,
    best: f32,
    second: f32,
}

impl Ranking {
    fn of(energies: impl Iterator<Item = f32>) -> Self {
        let mut ranking = Self::default();
        for (index, energy) in energies.enumerate() {
            ranking.second = ranking.second.max(energy.min(ranking.best));
            if energy > ranking.best {
                (ranking.index, ranking.best) = (index, energy);
            }
        }
        ranking
    }
}

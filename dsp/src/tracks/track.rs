//! One Bernoulli component of the filter: a node that may exist, with its state.

use std::f64::consts::TAU;

use super::activity::{Activity, RateWeights};
use super::kalman::{Carrier, Gaussian, SlotClock};
use super::level::Level;
use super::link::Link;
use crate::block::geometry::Geometry;
use crate::block::prior::Cell;
use crate::plan::Plan;

/// The existence odds at which a track is confirmed, and the lower odds at which it may support a detection.
const CONFIRMED_ODDS: f64 = 1000.0;
const PLAUSIBLE_ODDS: f64 = 0.05;
/// A track ends when its odds fall to this share of the highest that they have reached, capped at even odds.
const ENDING_ODDS: f64 = 0.02;
/// With more timing uncertainty than this, a burst is searched for rather than probed.
const MAX_CELL_CHIPS: f64 = 0.75;
/// The initial share of a node's bursts expected on time, and its bounds. The bounds keep a burst at any
/// other time possible.
const FIRST_REGULARITY: f64 = 0.8;
const REGULARITY: std::ops::RangeInclusive<f64> = 0.05..=0.98;
const REGULARITY_BURSTS: f64 = 6.0;
/// A strong track's weight in the false-alarm budget, relative to a marginal track's.
const STRONG_BUDGET_WEIGHT: f64 = 0.03;
/// The chance that a faint burst is placed a given number of whole periods off. Empirical.
const SLIP_PROBABILITY: f64 = 0.02;
/// A track shifts by one period once the period adjacent to its bursts has gathered more energy than the period
/// at their far end, by this many periods' worth. Empirical: at 5 dB, noise does so less than once in 100 000
/// bursts.
const SLIP_EVIDENCE: f64 = 2.5;

/// A measurement, as the filters see it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub code: usize,
    pub start: Gaussian,
    pub omega: Gaussian,
    pub score: f64,
    /// The share of its energy that interference has left.
    pub share: f64,
    pub slip_gains: [f64; 2],
}

impl Observation {
    /// An observation free of interference, with variances from the Cramér-Rao bound.
    pub fn new(plan: &Plan, code: usize, geometry: &Geometry, score: f64) -> Self {
        let score = score.max(1.0);
        let snr = (score - (plan.repeats - 1) as f64).max(score / 2.0);
        let bandwidth = TAU * plan.cfar.rms_bandwidth / plan.chip;
        Self {
            code,
            start: Gaussian {
                value: geometry.start,
                variance: 1.0 / (2.0 * snr * bandwidth * bandwidth),
            },
            omega: Gaussian {
                value: geometry.omega,
                variance: 6.0 / (snr * plan.period * plan.period),
            },
            score,
            share: 1.0,
            slip_gains: [0.0; 2],
        }
    }
    /// The score that the burst would have had without interference.
    pub fn clean_score(&self, plan: &Plan) -> f64 {
        self.score + (self.score - plan.repeats as f64).max(0.0) * (self.share.recip() - 1.0)
    }
}

/// An observation's likelihood under a track, as shares of its peak likelihood.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    pub on_time: f64,
    pub off_time: f64,
    /// The whole periods by which it is late, if it is on time otherwise.
    slip: f64,
}

impl Fit {
    pub fn total(&self) -> f64 {
        self.on_time + self.off_time
    }
}

#[derive(Debug)]
pub(crate) struct Track {
    pub link: Link,
    pub(super) activity: Activity,
    /// Predicts the first slot that has not been passed.
    clock: SlotClock,
    carrier: Carrier,
    pub(super) level: Level,
    /// The share of its bursts that start when its clock says.
    regularity: f64,
    /// Evidence that its bursts start a period earlier, and a period later.
    slip_evidence: [f64; 2],
    /// The chance that a burst in the slot last passed would have been found.
    pub(super) detection: f64,
    /// Its weight in the false-alarm budget for that slot.
    pub(super) budget_weight: f64,
    ending_odds: f64,
    pub confirmed: bool,
    /// Bursts heard, with the exponential forgetting of `Tracks::age`.
    pub(super) bursts: f64,
}

impl Track {
    pub(super) fn new(plan: &Plan, seen: &Observation, odds: f64, rates: &RateWeights) -> Self {
        Self {
            link: Link::default(),
            activity: Activity::new(odds, rates),
            clock: SlotClock::new(plan, seen.start).stepped(plan, 1.0),
            carrier: Carrier::new(plan, seen.omega),
            level: Level::new(&plan.thresholds, seen.clean_score(plan)),
            regularity: FIRST_REGULARITY,
            slip_evidence: [0.0; 2],
            detection: 0.0,
            budget_weight: 1.0,
            ending_odds: ENDING_ODDS * odds.min(1.0),
            confirmed: odds > CONFIRMED_ODDS,
            bursts: odds / (1.0 + odds),
        }
    }

    /// A copy that only serves to predict.
    pub fn without_link(&self) -> Self {
        Self {
            link: Link::default(),
            ..*self
        }
    }

    pub(super) fn is_plausible(&self) -> bool {
        self.activity.odds() > PLAUSIBLE_ODDS
    }

    /// A faint track that noise may have begun is only worth keeping while it can be probed.
    pub(super) fn has_ended(&self, plan: &Plan) -> bool {
        self.activity.odds() < self.ending_odds
            || !self.is_plausible() && !self.has_precise_timing(plan)
    }

    fn has_precise_timing(&self, plan: &Plan) -> bool {
        self.clock.deviation() < MAX_CELL_CHIPS * plan.chip
    }

    /// Whether its bursts must be searched for at every delay.
    pub fn is_unslotted(&self, plan: &Plan) -> bool {
        self.regularity < FIRST_REGULARITY || !self.has_precise_timing(plan)
    }

    /// Whether a burst needs the most careful probe, where interference leaves this `share` of it.
    pub fn is_marginal(&self, plan: &Plan, share: f64) -> bool {
        self.level.attenuated(share).is_marginal(&plan.thresholds)
    }

    pub fn is_usually_faint(&self) -> bool {
        self.level.is_usually_faint()
    }

    pub fn is_faint(&self) -> bool {
        self.level.is_faint()
    }

    pub fn omega(&self) -> f64 {
        self.carrier.omega
    }

    /// Where the burst of the first slot not yet passed would start.
    pub fn next_start(&self) -> f64 {
        self.clock.start
    }

    /// The cell of that slot, if it is worth a probe.
    pub fn next_cell(&self, plan: &Plan, code: usize) -> Option<Cell> {
        (self.has_precise_timing(plan) && self.regularity > 2.0 * REGULARITY.start()).then(|| {
            Cell {
                code,
                start: self.clock.start,
                deviation: self.clock.deviation(),
                omega: self.carrier.omega,
                min_score: plan.thresholds.cell,
                is_metered: false,
                learnt: self.link.waveform().cloned(),
            }
        })
    }

    /// Moves the track's time origin `samples` later.
    pub fn count_from(&mut self, samples: f64) {
        self.clock.start -= samples;
    }

    /// Moves on to the first slot whose burst starts at `start` or later, and learns nothing.
    pub fn skip_to(&mut self, plan: &Plan, start: f64) {
        let slots = ((start - self.clock.start) / self.clock.slot).ceil();
        if slots > 0.0 {
            self.step(plan, slots);
        }
    }

    pub fn step(&mut self, plan: &Plan, slots: f64) {
        self.clock = self.clock.stepped(plan, slots);
        self.carrier.step(plan, slots);
    }

    /// Advances past a slot that was listened to. The track's cell was searched down to `threshold`, if probed,
    /// and interference left this `share` of a burst's SNR.
    pub fn pass_slot(&mut self, plan: &Plan, threshold: Option<f64>, share: f64) {
        let level = self.level.attenuated(share);
        let anywhere = level.chance_above(plan.thresholds.searched);
        let in_cell = threshold.map_or(anywhere, |threshold| level.chance_above(threshold));
        self.detection = anywhere + self.regularity * (in_cell - anywhere);
        self.budget_weight = if level.is_marginal(&plan.thresholds) {
            1.0
        } else {
            STRONG_BUDGET_WEIGHT
        };
        self.activity.pass_slot(self.detection, self.confirmed);
        self.step(plan, 1.0);
    }

    pub(super) fn fit(&self, plan: &Plan, seen: &Observation) -> Fit {
        let carrier = self.carrier.fit(seen.omega);
        let clock = self.clock.nearest(plan, seen.start.value);
        let most = (plan.repeats - 1) as f64;
        let slip = ((seen.start.value - clock.start) / plan.period)
            .round()
            .clamp(-most, most);
        let chance = if slip == 0.0 {
            1.0 - 2.0 * most * SLIP_PROBABILITY / plan.repeats as f64
        } else {
            SLIP_PROBABILITY / plan.repeats as f64
        };
        Fit {
            on_time: carrier * self.regularity * chance * clock.fit(unslipped(plan, seen, slip)),
            off_time: carrier * (1.0 - self.regularity) * seen.start.fit_anywhere(plan.delays),
            slip,
        }
    }

    /// Updates the state with a burst that is this node's with probability `weight`, if it exists.
    pub(super) fn update(&mut self, plan: &Plan, seen: &Observation, fit: Fit, weight: f64) {
        let thresholds = &plan.thresholds;
        self.confirmed |= self.activity.odds() > CONFIRMED_ODDS;
        self.ending_odds = self
            .ending_odds
            .max(ENDING_ODDS * self.activity.odds().min(1.0));
        self.bursts += weight;
        self.carrier.update(seen.omega, weight);
        let on_time = if plan.fixed_delay() {
            1.0
        } else {
            fit.on_time / fit.total()
        };
        let least = match on_time > 0.5 {
            true => thresholds.faint_cell,
            false => thresholds.birth,
        };
        self.level.update(
            thresholds,
            seen.clean_score(plan),
            least,
            weight * seen.share,
        );
        self.regularity = (self.regularity
            + weight * (on_time - self.regularity) / REGULARITY_BURSTS)
            .clamp(*REGULARITY.start(), *REGULARITY.end());
        if weight * (1.0 - on_time) > 0.5 {
            self.clock = SlotClock::new(plan, seen.start).stepped(plan, 1.0);
            self.slip_evidence = [0.0; 2];
            return;
        }
        let (next, start) = (self.clock.start, unslipped(plan, seen, fit.slip));
        self.clock = self.clock.nearest(plan, start.value);
        self.clock.update(plan, start, weight * on_time);
        self.clock = self
            .clock
            .nearest(plan, next.max(start.value + self.clock.slot));
        self.weigh_slip(plan, seen, fit.slip, weight * on_time);
    }

    /// A CUSUM test for a track that began a period off, which would lose a period of every burst.
    fn weigh_slip(&mut self, plan: &Plan, seen: &Observation, slip: f64, weight: f64) {
        for (side, direction) in [-1.0, 1.0].into_iter().enumerate() {
            let gain = match slip * direction {
                0.0 => seen.slip_gains[side],
                towards => (seen.score / plan.thresholds.faint)
                    .max(1.0)
                    .copysign(towards),
            };
            self.slip_evidence[side] = (self.slip_evidence[side] + weight * gain).max(0.0);
            if self.slip_evidence[side] > SLIP_EVIDENCE {
                self.clock.start += direction * plan.period;
                self.slip_evidence = [0.0; 2];
                return;
            }
        }
    }
}

fn unslipped(plan: &Plan, seen: &Observation, slip: f64) -> Gaussian {
    Gaussian {
        value: seen.start.value - slip * plan.period,
        ..seen.start
    }
}

//! A track for each node heard lately: its CFO, level and sending rate, but not its timing.
//!
//! Tracks give a detection's `probability`, by a model of scores that is apart from the set posterior.

use crate::block::Finding;
use crate::block::prior::KnownNeighbor;
use crate::cfar::KNOWN_CFO_CYCLES;
use crate::plan::Plan;

/// Slots listened to, over which rates are averaged and after which a silent node is forgotten.
const HORIZON_SLOTS: f64 = 4000.0;
/// The significance, summed over bursts on one carrier, that makes a node known.
const KNOWN_SIGNIFICANCE: f64 = 16.0;
/// A burst below this significance is too likely noise to confirm its track.
const CONFIRMING_SIGNIFICANCE: f64 = 6.0;
/// The scores of unknown senders are taken to be spread evenly in decibels, over this natural-log range.
const SCORE_RANGE: f64 = 11.5;
/// The chance that a known node's next burst ignores its earlier levels.
const OUTLIER_PROBABILITY: f64 = 0.1;
/// Below this signal-to-noise ratio, the search for newcomers begins to miss bursts.
const FAINT_SNR: f64 = 55.0;
/// Carrier and level follow about this many recent bursts.
const SMOOTHING_BURSTS: f64 = 16.0;

#[derive(Clone, Copy, Debug, Default)]
struct Track {
    omega: f64,
    significance: f64,
    silent_slots: f64,
    /// Bursts heard and slots listened to since it was first heard, both fading.
    bursts: f64,
    slots: f64,
    /// Mean and variance of the log of its scores.
    level: f64,
    level_variance: f64,
}

impl Track {
    fn known(&self) -> bool {
        self.significance >= KNOWN_SIGNIFICANCE
    }

    fn score_density(&self, score: f64) -> f64 {
        // Noise alone spreads a score's log by the second term.
        let variance = self.level_variance.max(2.0 / self.level.exp()) + 1.0 / self.bursts.max(1.0);
        let normal = (-(score.ln() - self.level).powi(2) / (2.0 * variance)).exp()
            / (std::f64::consts::TAU * variance).sqrt();
        ((1.0 - OUTLIER_PROBABILITY) * normal + OUTLIER_PROBABILITY / SCORE_RANGE) / score
    }

    fn odds(&self, plan: &Plan, score: f64) -> f64 {
        let rate = ((self.bursts + 1.0) / (self.slots + 2.0)).min(1.0);
        odds(rate * self.score_density(score), score, |score| {
            plan.cfar.log_rate_known(score)
        })
    }

    fn add(&mut self, finding: &Finding, probability: f64) {
        self.bursts += probability;
        let weight = probability / self.bursts.clamp(probability, SMOOTHING_BURSTS);
        let innovation = finding.score.ln() - self.level;
        self.omega += weight * (finding.geometry.omega - self.omega);
        self.level += weight * innovation;
        self.level_variance =
            (1.0 - weight) * (self.level_variance + weight * innovation * innovation);
    }
}

/// Bayes' rule on the score: the density of real bursts in a slot, against that of the noise's peaks.
fn odds(real: f64, score: f64, log_rate_above: impl Fn(f64) -> f64) -> f64 {
    let noise = log_rate_above(score - 0.5).exp() - log_rate_above(score + 0.5).exp();
    real / noise.max(f64::MIN_POSITIVE)
}

#[derive(Debug)]
pub(super) struct Tracks {
    /// By code.
    by_code: Vec<Option<Track>>,
    /// Bursts that no known node accounts for, and slots listened to, both fading.
    newcomer_bursts: f64,
    slots: f64,
}

impl Tracks {
    pub fn new(plan: &Plan) -> Self {
        Self {
            by_code: vec![None; plan.period_chips],
            newcomer_bursts: 0.0,
            slots: 0.0,
        }
    }

    fn known(&self) -> impl Iterator<Item = (usize, &Track)> {
        self.by_code
            .iter()
            .enumerate()
            .filter_map(|(code, track)| Some((code, track.as_ref().filter(|track| track.known())?)))
    }

    pub fn known_neighbors(&self, plan: &Plan) -> impl Iterator<Item = KnownNeighbor> {
        let faint_level = (FAINT_SNR * plan.repeats as f64).ln();
        self.known().map(move |(code, track)| KnownNeighbor {
            code,
            omega: track.omega,
            faint: track.level - track.level_variance.sqrt() < faint_level,
        })
    }

    pub fn age(&mut self, slots: f64) {
        let kept = (-slots / HORIZON_SLOTS).exp();
        self.newcomer_bursts *= kept;
        self.slots = self.slots * kept + slots;
        for entry in &mut self.by_code {
            let Some(track) = entry else { continue };
            track.bursts *= kept;
            track.slots = track.slots * kept + slots;
            track.silent_slots += slots;
            if track.silent_slots > HORIZON_SLOTS {
                *entry = None;
            }
        }
    }

    /// Learns from a burst, and returns the probability that it is real.
    pub fn update(&mut self, plan: &Plan, finding: &Finding) -> f64 {
        let near = plan.omega_of_cycles(KNOWN_CFO_CYCLES);
        let held = self.by_code[finding.code];
        let track = held.filter(|track| (track.omega - finding.geometry.omega).abs() <= near);

        let odds = match track {
            Some(track) if track.known() => track.odds(plan, finding.score),
            // Its few bursts may have been noise themselves.
            Some(track) => {
                self.newcomer_odds(plan, finding.score)
                    + track.bursts.min(1.0) * track.odds(plan, finding.score)
            }
            None => self.newcomer_odds(plan, finding.score),
        };
        let probability = 1.0 - 1.0 / (1.0 + odds);
        if !track.is_some_and(|track| track.known()) {
            self.newcomer_bursts += probability;
        }
        let significance = plan.cfar.significance(finding.score);
        // Noise on another carrier must not replace a known node, but the node itself may move.
        let replaces = held.is_none_or(|held| !held.known() || significance >= KNOWN_SIGNIFICANCE);
        if let Some(mut track) = track.or(replaces.then(Track::default)) {
            if significance >= CONFIRMING_SIGNIFICANCE {
                track.significance += significance;
                track.silent_slots = 0.0;
            }
            track.add(finding, probability.max(1e-3));
            self.by_code[finding.code] = Some(track);
        }
        probability
    }

    fn newcomer_odds(&self, plan: &Plan, score: f64) -> f64 {
        let each =
            (self.newcomer_bursts + 1.0) / (self.slots + 1.0) / f64::from(plan.profile.nodes);
        odds(each.min(1.0) / (SCORE_RANGE * score), score, |score| {
            plan.cfar.log_rate_anywhere(score)
        })
    }

    /// The most probable number of neighbors J, given that `b` bursts came from `d` distinct ids.
    ///
    /// If all send equally often, that has a likelihood of `J! / (J - d)! / J^b`. The prior falls
    /// as the square of J.
    pub fn estimated_neighbors(&self, plan: &Plan) -> u32 {
        let (distinct, bursts) = self.known().fold((0, 0.0), |(count, bursts), (_, track)| {
            (count + 1, bursts + track.bursts.max(1.0))
        });
        let grows = |&count: &u32| {
            let next = f64::from(count + 1);
            (next / (next - f64::from(distinct))).ln()
                > (bursts + 2.0) * (next / f64::from(count)).ln()
        };
        distinct + (distinct..plan.profile.nodes).take_while(grows).count() as u32
    }
}

//! Tracks nodes from slot to slot with a labelled multi-Bernoulli filter: which exist, and the timing and CFO
//! of their next bursts.
//!
//! Each code has a few tracks. A measurement is weighed against them, against a newcomer and against
//! noise. That gives its probability, and updates the tracks in turn.

mod activity;
mod kalman;
mod level;
mod link;
mod link_meter;
mod newcomers;
mod track;

use self::activity::{ANY_RATE, RateWeights};

use self::level::FIRST_FADING;
pub(crate) use self::link::Link;
pub(crate) use self::link_meter::LinkMeters;
use self::newcomers::Newcomers;
pub(crate) use self::track::Track;
use self::track::{Fit, Observation};
use crate::block::geometry::Geometry;
use crate::block::{Expectation, Measurement};
use crate::plan::Plan;

/// The time constant with which burst counts decay, in slots listened to.
const HORIZON_SLOTS: f64 = 4000.0;
/// Enough for a node, its track from before a restart, a duplicate of its id, and a tentative track.
const TRACKS_PER_CODE: usize = 4;
/// How much likelier a burst on another carrier is if a node has restarted than if its id is used twice.
const RESTART_LIKELIHOOD: f64 = 4.0;
/// Corrects Laplace's approximation at one peak: a faint burst's peak is wider, and has side peaks a period
/// away. Empirical: fading nodes call for more, and steady ones for less.
const LAPLACE_SHORTFALL: f64 = 1.75;
/// Log-likelihood ratios are capped here, so that products of ratios stay finite.
const MAX_LOG_RATIO: f64 = 200.0;

/// The filter's decision on a measurement.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    /// Whether it passes the false-alarm setting.
    pub detected: bool,
    pub probability: f64,
    pub significance: f64,
}

#[derive(Debug)]
pub(crate) struct Tracks {
    by_code: Vec<Vec<Track>>,
    /// The stream's count of working samples from which the tracks count theirs.
    origin: u64,
    newcomers: Newcomers,
    /// The summed `budget_weight` of the codebook's plausible tracks, which share the tracked false-alarm
    /// budget.
    budget_weight: f64,
    /// The sending rates to expect of a newcomer.
    rates: RateWeights,
}

impl Tracks {
    pub fn new(plan: &Plan) -> Self {
        Self {
            by_code: (0..plan.codebook.size())
                .map(|_| Vec::with_capacity(TRACKS_PER_CODE))
                .collect(),
            origin: 0,
            newcomers: Newcomers::new(plan),
            budget_weight: 0.0,
            rates: ANY_RATE,
        }
    }

    /// Counts the tracks' time from a block's first sample, so that months of stream cost no precision.
    pub fn count_from(&mut self, origin: u64) {
        match elapsed(std::mem::replace(&mut self.origin, origin), origin) {
            Some(samples) => self
                .all_mut()
                .for_each(|(_, track)| track.count_from(samples)),
            None => self.by_code.iter_mut().for_each(Vec::clear),
        }
    }

    /// Every track with its code, by code.
    pub fn all_mut(&mut self) -> impl Iterator<Item = (usize, &mut Track)> {
        let codes = self.by_code.iter_mut().enumerate();
        codes.flat_map(|(code, tracks)| tracks.iter_mut().map(move |track| (code, track)))
    }

    /// The confirmed tracks with their codes, by code.
    pub fn confirmed(&self) -> impl Iterator<Item = (usize, &Track)> {
        (0..self.by_code.len())
            .flat_map(|code| self.confirmed_of(code).map(move |track| (code, track)))
    }

    fn confirmed_of(&self, code: usize) -> impl Iterator<Item = &Track> {
        self.by_code[code].iter().filter(|track| track.confirmed)
    }

    /// The confirmed track that a burst of `code` with this `score` is likeliest to be of.
    pub fn owner(
        &mut self,
        plan: &Plan,
        code: usize,
        geometry: &Geometry,
        score: f64,
    ) -> Option<&mut Track> {
        let seen = Observation::new(plan, code, geometry, score);
        let confirmed = self.by_code[code]
            .iter_mut()
            .filter(|track| track.confirmed);
        let fits = confirmed.map(|track| (track.fit(plan, &seen).total(), track));
        fits.max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, track)| track)
    }

    /// Ends the tracks that have failed.
    pub fn prune(&mut self, plan: &Plan) {
        self.budget_weight = 0.0;
        for (tracks, node) in self.by_code.iter_mut().zip(&plan.node_of_code) {
            tracks.retain(|track| !track.has_ended(plan));
            self.budget_weight += node.map_or(0.0, |_| budget_weight_of(tracks));
        }
    }

    /// Decays the counts over so many slots of listening.
    pub fn age(&mut self, slots: f64) {
        let kept = (-slots / HORIZON_SLOTS).exp();
        self.newcomers.age(slots, kept);
        // The prior for a new node's transmit rate mixes the known nodes' rates with a flat prior.
        let (mut known, mut fading, mut count) = (ANY_RATE, FIRST_FADING, 1.0);
        for (_, track) in self.all_mut().filter(|(_, track)| track.confirmed) {
            track.bursts *= kept;
            (fading, count) = (fading + track.level.fading, count + 1.0);
            known
                .iter_mut()
                .zip(track.activity.rates())
                .for_each(|(sum, weight)| *sum += weight);
        }
        // Any one node may move, however steady the others are.
        let prior = (fading / count).max(FIRST_FADING);
        self.all_mut()
            .for_each(|(_, track)| track.level.set_fading_prior(prior));
        let total: f64 = known.iter().sum();
        self.rates = std::array::from_fn(|rate| (ANY_RATE[rate] + known[rate] / total) / 2.0);
    }

    /// The log of the odds that a measurement is real, were it alone.
    pub fn log_odds(&self, plan: &Plan, measurement: &Measurement) -> f64 {
        let seen = observe(plan, measurement);
        let tracked = self.by_code[measurement.code]
            .iter()
            .map(|track| intensity(track, &seen, track.fit(plan, &seen)));
        (tracked.sum::<f64>() + self.newcomers.intensity(plan, &seen)).ln()
            + log_over_noise(plan, &seen)
    }

    /// How well the confirmed tracks foresaw a measurement.
    pub fn expectation(&self, plan: &Plan, measurement: &Measurement) -> Expectation {
        let seen = observe(plan, measurement);
        let newcomer = self.newcomers.intensity(plan, &seen);
        let expecting = self
            .confirmed_of(measurement.code)
            .filter(|track| intensity(track, &seen, track.fit(plan, &seen)) > newcomer);
        let by_level =
            expecting.map(|track| track.level.attenuated(seen.share).expectation(seen.score));
        by_level.max().unwrap_or(Expectation::None)
    }

    /// Judges a measurement by what came before it, and then learns from it.
    pub fn update(&mut self, plan: &Plan, measurement: &Measurement) -> Verdict {
        let seen = observe(plan, measurement);
        let tracks = &self.by_code[measurement.code];
        let mut fits = [Fit::default(); TRACKS_PER_CODE];
        let mut odds = [0.0; TRACKS_PER_CODE];
        let over_noise = log_over_noise(plan, &seen).min(MAX_LOG_RATIO).exp();
        for (index, track) in tracks.iter().enumerate() {
            fits[index] = track.fit(plan, &seen);
            odds[index] = over_noise * intensity(track, &seen, fits[index]);
        }
        let newcomer = over_noise * self.newcomers.intensity(plan, &seen);
        let tracked: f64 = odds.iter().sum();
        let total = 1.0 + newcomer + tracked;
        let (detected, significance) = self.test(plan, measurement, &fits);

        let tracks = &mut self.by_code[measurement.code];
        let likeliest = (0..tracks.len()).max_by(|&a, &b| odds[a].total_cmp(&odds[b]));
        for (index, track) in tracks.iter_mut().enumerate() {
            if likeliest == Some(index) && odds[index] > newcomer {
                let others = 1.0 + newcomer + (tracked - odds[index]).max(0.0);
                let own = odds[index] / others;
                let weight = own / (own + track.activity.existence());
                track.activity.add_burst(
                    own / track.activity.burst_odds(track.detection),
                    track.detection,
                );
                track.update(plan, &seen, fits[index], weight);
            } else if total > RESTART_LIKELIHOOD {
                track.activity.weigh(RESTART_LIKELIHOOD.recip());
            }
        }
        if likeliest.is_none_or(|index| odds[index] <= newcomer)
            && seen.score > plan.thresholds.birth
        {
            self.begin(
                measurement.code,
                Track::new(plan, &seen, newcomer / (1.0 + tracked), &self.rates),
            );
        }
        self.newcomers.update(plan, &seen, newcomer / total);
        Verdict {
            detected,
            probability: 1.0 - total.recip(),
            significance,
        }
    }

    fn begin(&mut self, code: usize, track: Track) {
        let tracks = &mut self.by_code[code];
        if tracks.len() < TRACKS_PER_CODE {
            return tracks.push(track);
        }
        let least = tracks
            .iter_mut()
            .min_by(|a, b| a.activity.odds().total_cmp(&b.activity.odds()));
        if let Some(least) = least.filter(|least| !least.confirmed || track.confirmed) {
            *least = track;
        }
    }

    /// Whether a measurement passes the false-alarm setting, and its significance.
    ///
    /// A track's fit sums to one over all places, so noise tops a score `s` with `tail(s) / fit` below
    /// some `p` at a rate of `p` a slot: a weighted Bonferroni test. Tracks come from earlier slots
    /// only, so that holds whatever they are, and whether or not their nodes exist.
    fn test(&self, plan: &Plan, measurement: &Measurement, fits: &[Fit]) -> (bool, f64) {
        let tracks = &self.by_code[measurement.code];
        let plausible = tracks
            .iter()
            .zip(fits)
            .filter(|(track, _)| track.is_plausible());
        let own = plausible.clone().count();
        let fit = plausible
            .clone()
            .map(|(_, fit)| fit.total())
            .fold(0.0, f64::max);
        let claim = plausible
            .map(|(track, fit)| track.budget_weight * fit.total())
            .fold(0.0, f64::max);
        let blind = plan.cfar.significance(measurement.score);
        if own == 0 {
            let thresholds = &plan.thresholds;
            let min_score = if self.budget_weight == 0.0 {
                thresholds.blind
            } else {
                thresholds.newcomer
            };
            return (measurement.score > min_score, blind);
        }
        let log_tail = plan.cfar.log_tail(measurement.score);
        let allowed =
            plan.thresholds.tracked_rate * claim / self.budget_weight.max(budget_weight_of(tracks));
        let detected = measurement.score > plan.thresholds.newcomer || log_tail < allowed.ln();
        // Each id has an equal share of the codebook's false alarms, half of it for its tracks.
        let tracked = fit.ln() - log_tail - (own as f64 * f64::from(plan.profile.nodes)).ln();
        (detected, blind.max(tracked) - std::f64::consts::LN_2)
    }

    /// The most probable number of neighbors J, given that `b` bursts came from `d` distinct ids.
    ///
    /// If all send equally often, that has a likelihood of `J! / (J - d)! / J^b`. The prior falls
    /// as the square of J.
    pub fn estimated_neighbors(&self, plan: &Plan) -> u32 {
        let (mut distinct, mut bursts) = (0, 0.0);
        for code in (0..self.by_code.len()).filter(|&code| plan.node_of_code[code].is_some()) {
            let likely = self
                .confirmed_of(code)
                .filter(|track| track.activity.odds() > 1.0);
            if let Some(heard) = likely.map(|track| track.bursts).reduce(|a, b| a + b) {
                (distinct, bursts) = (distinct + 1, bursts + heard.max(1.0));
            }
        }
        let grows = |&count: &u32| {
            let next = f64::from(count + 1);
            (next / (next - f64::from(distinct))).ln()
                > (bursts + 2.0) * (next / f64::from(count)).ln()
        };
        distinct + (distinct..plan.profile.nodes).take_while(grows).count() as u32
    }
}

/// The samples from one origin to a later one, unless no track could outlast so many.
pub(crate) fn elapsed(from: u64, to: u64) -> Option<f64> {
    const MAX_GAP: u64 = 1 << 40;
    to.checked_sub(from)
        .filter(|&gap| gap < MAX_GAP)
        .map(|gap| gap as f64)
}

/// The term that converts a log intensity at an observation into log odds against noise.
fn log_over_noise(plan: &Plan, seen: &Observation) -> f64 {
    let shortfall = if plan.fixed_delay() {
        1.0
    } else {
        LAPLACE_SHORTFALL
    };
    shortfall.ln() - plan.cfar.log_density(seen.score)
}

fn budget_weight_of(tracks: &[Track]) -> f64 {
    tracks
        .iter()
        .filter(|track| track.is_plausible())
        .map(|track| track.budget_weight)
        .sum()
}

/// The intensity of a track's bursts at an observation's place and score.
fn intensity(track: &Track, seen: &Observation, fit: Fit) -> f64 {
    track.activity.burst_odds(track.detection)
        * fit.total()
        * track.level.attenuated(seen.share).density(seen.score)
}

fn observe(plan: &Plan, measurement: &Measurement) -> Observation {
    Observation {
        share: measurement.share.max(f64::MIN_POSITIVE),
        slip_gains: measurement.slip_gains,
        ..Observation::new(
            plan,
            measurement.code,
            &measurement.geometry,
            measurement.score,
        )
    }
}

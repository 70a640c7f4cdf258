//! Fits the model to the real detector, by maximum likelihood on random networks.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use rollcall_protocol::Tuning;
use rollcall_sim::Fading;

use super::arrivals::{Arrivals, Exposure};
use super::{AGES, History, Model, Significance, Threshold};
use crate::simulation::{Observer, Phy, Scenario, TestbedTable, Trial};

/// Each network runs for this many slots, with up to this many senders.
const SLOTS: f64 = 240.0;
const MAX_SENDERS: u32 = 30;
/// Far more bursts come from old tracks than the fit needs, so one in this many is kept.
const OLD_TRACK_STRIDE: u32 = 4;
/// A stronger burst enters the table whatever its significance.
const MAX_REGRESSED_ENERGY: f64 = 120.0;
/// No outcome counts as less likely than this, so that one outlier cannot dominate the fit.
const MIN_CHANCE: f64 = 1e-4;

/// One burst, and what the detector made of it.
struct Sample {
    exposure: Exposure,
    age: usize,
    significance: Option<f64>,
    /// `None` unless it was detected, and had a whole payload.
    is_read: Option<bool>,
}

/// Fits to the profile, detector and impairments of `like`, on the given number of networks. `None` if it was
/// abandoned.
pub fn fit(
    like: &Scenario,
    networks: u64,
    observer: &dyn Observer,
) -> anyhow::Result<Option<Model>> {
    anyhow::ensure!(
        like.node.air.nodes > 1,
        "a fit needs two ids or more; raise nodes under [air]"
    );
    let runs = (0..networks)
        .into_par_iter()
        .map(|index| observe(&network(like, index), index, observer));
    let Some(samples) = runs.collect::<anyhow::Result<Option<Vec<_>>>>()? else {
        return Ok(None);
    };
    let samples = Vec::from_iter(samples.into_iter().flatten());
    let mut model = Model::first_guess();
    descend(&mut model, &samples);
    for age in 0..AGES {
        let point = |sample: &Sample| {
            Some((
                10f64.powf(model.energy_db(&sample.exposure, age) / 10.0),
                sample.significance?,
            ))
        };
        let points = samples
            .iter()
            .filter(|sample| sample.age == age)
            .filter_map(point);
        let points = Vec::from_iter(points.filter(|&(energy, _)| energy < MAX_REGRESSED_ENERGY));
        model.significance[age] = regress(&points).unwrap_or(model.significance[age]);
    }
    Ok(Some(model))
}

/// Node 1 hears a random number of others. Most are faint, since only faint bursts constrain the fit.
fn network(like: &Scenario, index: u64) -> Scenario {
    let mut scenario = like.for_trial(index);
    let mut rng = ChaCha8Rng::seed_from_u64(scenario.testbed.seed);
    let air = &mut scenario.node.air;
    // The levels are those that suit four periods.
    let shift_db = 10.0 * (4.0 / f64::from(air.repeats)).log10();
    let senders =
        1 + (f64::from(MAX_SENDERS.min(air.nodes - 1)) * rng.random::<f64>().powi(2)) as u32;
    let mut level_db = || match rng.random_bool(0.7) {
        true => shift_db + rng.random_range(2.0..15.0),
        false => shift_db + rng.random_range(15.0..55.0),
    };
    let mut testbed = TestbedTable::of_links((2..=senders + 1).map(|from| ((from, 1), level_db())));
    testbed.seed = scenario.testbed.seed;
    testbed.fading = if rng.random_bool(0.4) {
        Fading::Rayleigh
    } else {
        Fading::None
    };
    for node in testbed.nodes[1..].iter_mut().step_by(3) {
        node.join_s = SLOTS * air.slot_s() * rng.random_range(0.0..0.3);
    }
    air.acknowledge = index.is_multiple_of(4);
    air.acknowledge &= air.validate().is_ok();
    scenario.node.protocol = rollcall_protocol::Settings::default();
    scenario.node.protocol.p_transmit = Tuning::Fixed(rng.random_range(0.1..0.65));
    scenario.node.max_duty_cycle = 1.0;
    Scenario {
        testbed,
        ..scenario
    }
}

fn observe(
    scenario: &Scenario,
    index: u64,
    observer: &dyn Observer,
) -> anyhow::Result<Option<Vec<Sample>>> {
    let air = &scenario.node.air;
    let length_s = SLOTS * air.slot_s();
    let mut trial = Trial::new(scenario, &Phy::WaveformAt(0), length_s)?;
    let (links, origin_s) = (trial.links(), trial.stations()[0].origin_s);
    let mut arrivals = Arrivals::new(air, 0, origin_s, &links);
    let mut bursts = Vec::new();
    trial.stations_mut()[0].detections = Some(Vec::new());
    while let Some(share) = trial.step() {
        if !observer.handle_step(index, &trial, share) {
            return Ok(None);
        }
        let end_s = (trial.span_s().end - origin_s).min(length_s - air.burst_s());
        arrivals.gather(end_s, &trial.sent);
        bursts.extend(
            std::iter::from_fn(|| arrivals.pop(end_s))
                .filter(|(_, exposure)| exposure.is_audible()),
        );
    }
    let mut detections = trial.stations_mut()[0]
        .detections
        .take()
        .unwrap_or_default();
    detections.sort_by(|a, b| a.node.cmp(&b.node).then(a.time_s.total_cmp(&b.time_s)));
    let (mut histories, mut samples) = (vec![History::default(); links.len()], Vec::new());
    for (burst, exposure) in bursts {
        let (history, reach_s) = (&mut histories[burst.link as usize], air.burst_s() / 2.0);
        let first = detections.partition_point(|found| {
            (found.node, found.time_s) < (burst.node, burst.time_s - reach_s)
        });
        let found = detections
            .get(first)
            .filter(|found| found.node == burst.node && found.time_s < burst.time_s + reach_s);
        let age = history.age(burst.time_s);
        history.add(found.is_some());
        if age < AGES - 1 || history.arrivals.is_multiple_of(OLD_TRACK_STRIDE) {
            let has_payload = burst.payload.is_some() && exposure.is_whole;
            samples.push(Sample {
                exposure,
                age,
                significance: found.map(|found| found.significance),
                is_read: found
                    .filter(|_| has_payload)
                    .map(|found| found.payload.is_some()),
            });
        }
    }
    Ok(Some(samples))
}

impl Model {
    /// The initial parameters, which remain wherever the networks give no data.
    fn first_guess() -> Self {
        let threshold = |half_db| Threshold {
            half_db,
            width_db: 0.8,
        };
        let significance = Significance {
            offset: -10.0,
            slope: 1.0,
            scatter: 1.4,
            lowest: 6.0,
        };
        Self {
            leak: [0.03; 2],
            load_db: [0.0; 2],
            blanking_db: 0.0,
            upfade_db: [0.0; AGES],
            detection: [15.0, 15.0, 16.5, 16.0, 16.0, 13.0, 15.0, 12.0, 13.0, 11.0].map(threshold),
            significance: [significance; AGES],
            payload: threshold(16.6),
        }
    }

    /// The parameters that decide whether a burst is detected and decoded. None may be negative, or the model would
    /// extrapolate wrongly beyond the networks that it was fitted on.
    fn parameters(&mut self) -> Vec<(&mut f64, Step)> {
        let mut all = Vec::from_iter(self.leak.iter_mut().map(|leak| (leak, Step::Factor(2.0))));
        let [load, squared] = &mut self.load_db;
        all.extend([
            (load, Step::Sum(0.1)),
            (squared, Step::Sum(0.01)),
            (&mut self.blanking_db, Step::Sum(2.0)),
        ]);
        all.extend(self.upfade_db.iter_mut().map(|loss| (loss, Step::Sum(0.1))));
        for Threshold { half_db, width_db } in self.detection.iter_mut().chain([&mut self.payload])
        {
            all.extend([(half_db, Step::Sum(1.0)), (width_db, Step::Factor(0.3))]);
        }
        all
    }

    fn log_likelihood(&self, samples: &[Sample]) -> f64 {
        let of = |chance: f64, happened: bool| {
            if happened { chance } else { 1.0 - chance }
                .max(MIN_CHANCE)
                .ln()
        };
        let of_sample = |sample: &Sample| {
            let energy_db = self.energy_db(&sample.exposure, sample.age);
            of(
                self.detection[sample.age].chance(energy_db),
                sample.significance.is_some(),
            ) + sample
                .is_read
                .map_or(0.0, |is_read| of(self.payload.chance(energy_db), is_read))
        };
        // Summed in order, so that the threads change nothing.
        let parts: Vec<f64> = (samples.par_chunks(4096))
            .map(|part| part.iter().map(of_sample).sum())
            .collect();
        parts.iter().sum()
    }
}

/// A parameter's initial step: added to it, or to its logarithm.
#[derive(Clone, Copy)]
enum Step {
    Sum(f64),
    Factor(f64),
}

/// A compass search: each parameter moves while that helps, and its step halves when it does not.
fn descend(model: &mut Model, samples: &[Sample]) {
    const SWEEPS: usize = 30;
    /// A smaller gain in log-likelihood is ignored, so a parameter that the data do not constrain stays put.
    const MIN_GAIN: f64 = 0.01;
    let mut scales = vec![1.0; model.parameters().len()];
    let mut best = model.log_likelihood(samples);
    for _ in 0..SWEEPS {
        for (index, scale) in scales.iter_mut().enumerate() {
            let better = [*scale, -*scale].into_iter().find_map(|scale: f64| {
                let mut moved = model.clone();
                match moved.parameters().swap_remove(index) {
                    (value, Step::Sum(step)) => *value = (*value + scale * step).max(0.0),
                    (value, Step::Factor(step)) => *value *= (scale * step).exp(),
                }
                let likelihood = moved.log_likelihood(samples);
                (likelihood > best + MIN_GAIN).then_some((moved, likelihood, scale))
            });
            match better {
                Some((moved, likelihood, taken)) => {
                    (*model, best, *scale) = (moved, likelihood, 1.5 * taken)
                }
                None => *scale /= 2.0,
            }
        }
    }
}

/// Least squares of significance on energy, where the variance grows with the energy.
fn regress(points: &[(f64, f64)]) -> Option<Significance> {
    const MIN_POINTS: usize = 20;
    let sum =
        |term: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| term(x, y) / x).sum::<f64>();
    let total = sum(&|_, _| 1.0);
    let (mean_x, mean_y) = (sum(&|x, _| x) / total, sum(&|_, y| y) / total);
    let slope = sum(&|x, y| (x - mean_x) * (y - mean_y)) / sum(&|x, _| (x - mean_x).powi(2));
    let offset = mean_y - slope * mean_x;
    (points.len() >= MIN_POINTS && slope > 0.0).then(|| Significance {
        offset,
        slope,
        scatter: (sum(&|x, y| (y - offset - slope * x).powi(2)) / points.len() as f64).sqrt(),
        lowest: points.iter().map(|point| point.1).fold(f64::MAX, f64::min),
    })
}

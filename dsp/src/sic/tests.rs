//! What the canceller must refuse, in blocks that are built for it.

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::{Arrival, Beacon, DetectorSettings, Input, Profile};

const RATE: f64 = 1e6;
const LENGTH: usize = 40_960;
pub(crate) const START: f64 = 8950.0;

pub(crate) struct Bench {
    pub plan: Arc<Plan>,
    pub canceller: Canceller,
    pub block: Block,
    pub active: ActiveSet,
}

impl Bench {
    /// Noise of unit power with no weights, and what `send` adds to it.
    pub fn new(profile: &Profile, send: impl FnOnce(&mut [Complex32])) -> Self {
        let plan = Arc::new(Plan::new(
            profile,
            &Input::new(RATE),
            &DetectorSettings::default(),
        ));
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut part = || rng.sample::<f32, _>(StandardNormal) * 0.5f32.sqrt();
        let mut samples: Vec<_> = (0..LENGTH)
            .map(|_| Complex32::new(part(), part()))
            .collect();
        send(&mut samples);
        let (mut block, mut active) = (Block::default(), ActiveSet::default());
        block.residual.reset(&samples, 1.0, |_| ());
        active.reset(&plan, LENGTH, 0.0..LENGTH as f64);
        let canceller = Canceller::new(&plan);
        canceller.update_levels(&mut block, &mut active);
        Self {
            plan,
            canceller,
            block,
            active,
        }
    }

    pub fn admit(&mut self, code: usize, start: f64, min_score: f64) -> bool {
        let proposal = Proposal {
            code,
            geometry: Geometry {
                start,
                ..Geometry::default()
            },
            learnt: None,
            min_score,
            tentative: false,
        };
        (self.canceller).admit(&mut self.block.residual, &mut self.active, proposal)
            == Admission::Member
    }
}

/// Adds a node's burst at `START`.
pub(crate) fn send(profile: &Profile, samples: &mut [Complex32], node: u32, gain: f32) {
    let arrival = Arrival::new(START / RATE, 0.0, gain.into());
    Beacon::new(profile, node)
        .unwrap()
        .add_to(samples, RATE, &arrival);
}

/// Holds `is_copy`. The period that is left over would pass for a second burst.
#[test]
fn a_beacon_that_lasts_a_period_too_long_is_one_member() {
    let (profile, mut longer) = (Profile::default(), Profile::default());
    longer.repeats += 1;
    let mut bench = Bench::new(&profile, |samples| send(&longer, samples, 1, 3.0));
    let (min_score, later) = (bench.plan.thresholds.admission, START + bench.plan.period);
    assert!(bench.admit(0, START, min_score));
    assert!(!bench.admit(0, later, min_score));

    // As if it had been admitted elsewhere, and moved there since.
    let first = bench.active.members.pop().unwrap();
    assert!(bench.admit(0, later, min_score));
    bench.active.add(&bench.plan, first);
    bench.canceller.prune(&mut bench.block, &mut bench.active);
    assert_eq!(bench.active.members.len(), 1);
}

/// Holds `MAX_LOAD`. With as many codes as chips, they could fit anything together.
#[test]
fn members_never_take_up_all_the_dimensions() {
    let mut profile = Profile::default();
    (profile.degree, profile.nodes, profile.repeats) = (5, 31, 1);
    let mut bench = Bench::new(&profile, |samples| {
        samples[8800..9300].iter_mut().for_each(|x| *x *= 30.0)
    });
    for code in 0..bench.plan.codebook.size() {
        bench.admit(code, START, f64::NEG_INFINITY);
        bench.active.count_loads(&bench.plan);
    }
    let load = bench.active.load(START..START + bench.plan.burst);
    assert!((0.5..MAX_LOAD).contains(&load), "{load}");
}

/// Holds the `background` that taps must stand out of. A tone correlates alike at every lag.
#[test]
fn a_tone_under_a_burst_is_no_multipath() {
    let mut profile = Profile::default();
    // A long code has lines far above its mean.
    (profile.degree, profile.slot_chips, profile.max_cfo_hz) = (9, 5000, 1e3);
    let has_taps = |line: &u32| {
        let mut bench = Bench::new(&profile, |samples| {
            send(&profile, samples, 1, 10.0);
            let turn = std::f64::consts::TAU * f64::from(*line)
                / (2.0 * f64::from(profile.period_chips()));
            for (n, x) in samples.iter_mut().enumerate().skip(8000).take(10_000) {
                *x += 3.0 * Complex32::cis((turn * n as f64) as f32);
            }
        });
        assert!(bench.admit(0, START, bench.plan.thresholds.admission));
        (bench.canceller).fit_link(&mut bench.block.residual, &mut bench.active, 0);
        !bench.active.members[0].burst.link.taps.is_empty()
    };
    assert_eq!((0..400).filter(has_taps).collect::<Vec<_>>(), [0; 0]);
}

#[test]
fn a_burst_for_which_there_is_no_memory_stays_cancelled() {
    let profile = Profile::default();
    let mut bench = Bench::new(&profile, |samples| {
        (1..=2).for_each(|node| send(&profile, samples, node, 10.0));
    });
    let plan = &bench.plan;
    bench.canceller = Canceller::new(&Arc::new(Plan {
        burst_bytes: 1,
        ..Plan::new(&profile, &plan.input, &plan.settings)
    }));
    let (min_score, span) = (plan.thresholds.admission, START..START + plan.burst);
    assert_eq!(
        [0, 1].map(|code| bench.admit(code, START, min_score)),
        [true, false]
    );
    assert_eq!(bench.active.members.len(), 1);
    // Of 100 for each burst, what they leak into each other's first fit is left.
    assert!(bench.block.residual.noise(bench.plan.kernels, span) < 10.0);
}

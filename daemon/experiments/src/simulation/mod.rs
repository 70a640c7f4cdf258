//! Whole networks in virtual time: a [`Trial`] is a loop over nodes, and [`run`] makes a [`Curve`] of many.

mod curve;
mod discoveries;
mod memory;
pub mod model;
mod sent;
mod station;
mod testbed;
mod trial;
mod waveform;

use std::sync::Arc;

use rayon::prelude::*;
use rollcall_dsp::DetectorSettings;
use rollcall_sim::shared_air::SharedAir;

use self::curve::Tally;
pub use self::curve::{Curve, Point};
pub use self::memory::check_memory;
use self::model::Model;
pub use self::sent::Sent;
pub use self::station::Station;
pub use self::testbed::{Field, Member, TestbedLink, TestbedNode, TestbedTable};
pub use self::trial::Trial;

/// A network, and the settings that all its nodes share.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// Each node has an id and a seed of its own, and the kind of `detector`.
    pub node: rollcall_node::Settings,
    /// It decides the nodes' slots in place of the testbed's seed.
    pub node_seed: Option<u64>,
    pub detector: DetectorSettings,
    /// The channel, the impairments and the interferers.
    pub sim: rollcall_sim::Settings,
    pub sample_rate: f64,
    pub testbed: TestbedTable,
}

/// The physical layer: what decides whether a burst is heard.
#[derive(Clone, Debug)]
pub enum Phy {
    /// The real detector, on samples.
    Waveform,
    /// A model of it. With none given, the one that is built in for the profile's timing and the detector.
    Model(Option<Arc<Model>>),
    /// The real detector at the node with this index alone. The others only send.
    WaveformAt(usize),
}

/// How a scenario is run.
#[derive(Clone, Debug)]
pub struct Plan {
    pub duration_s: f64,
    pub trials: u64,
    pub phy: Phy,
    /// What the paper's receiver needs of a burst, as a ratio of powers.
    pub sinr_threshold: f64,
}

/// Follows the progress of a run.
pub trait Observer: Sync {
    /// Whether it keeps a log. The trials then run one at a time, and give every detection as an event.
    fn keeps_log(&self) -> bool {
        false
    }

    /// A trial has moved on by this `share` of its length. `false` abandons the run.
    fn handle_step(&self, index: u64, trial: &Trial, share: f64) -> bool;
}

/// The first is `seed` itself, so that a simulation's first trial matches a testbed with that seed.
fn nth_seed(seed: u64, index: u64) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    seed ^ index.wrapping_mul(GOLDEN_RATIO)
}

impl Scenario {
    /// What all its nodes have in common.
    fn node_settings(&self) -> rollcall_node::Settings {
        rollcall_node::Settings {
            detector: self.detector.kind,
            ..self.node.clone()
        }
    }

    /// Default nodes, at two samples a chip.
    pub fn new(air: &rollcall_dsp::Profile, testbed: TestbedTable) -> Self {
        let detector = DetectorSettings::default();
        Self {
            node: rollcall_node::Settings::listener(air, detector.kind),
            node_seed: None,
            detector,
            sim: rollcall_sim::Settings::default(),
            sample_rate: 2.0 * air.chip_rate,
            testbed,
        }
    }

    /// The same scenario, with the seeds of trial `index`.
    pub fn for_trial(&self, index: u64) -> Self {
        let mut scenario = self.clone();
        scenario.testbed.seed = nth_seed(self.testbed.seed, index);
        scenario.node_seed = self.node_seed.map(|seed| nth_seed(seed, index));
        scenario
    }

    /// Its nodes, and the air between them.
    pub fn deploy(&self) -> anyhow::Result<(Vec<Member>, SharedAir)> {
        let (members, mut sim) = (self.testbed.members(&self.node.air), self.sim.clone());
        (sim.seed, sim.fading) = (self.testbed.seed, self.testbed.fading);
        let ids = Vec::from_iter(members.iter().map(|member| member.id));
        let air = SharedAir::new(&ids, &sim, &self.node.air, self.sample_rate);
        let air = air.map_err(|error| anyhow::anyhow!("[testbed] {error}"))?;
        air.set_topology(&self.testbed.topology(&members));
        Ok((members, air))
    }

    /// Refuses what could not be run, at little cost.
    pub fn check(&self, plan: &Plan) -> anyhow::Result<()> {
        check_memory(self, &plan.phy, plan.duration_s)?;
        let sim = SharedAir::new(&[], &self.sim, &self.node.air, self.sample_rate);
        sim.map_err(|error| anyhow::anyhow!("[sim] {error}"))?;
        if matches!(plan.phy, Phy::Waveform) {
            let (members, air) = self.deploy()?;
            (0..members.len()).try_for_each(|index| air.heard_by(index).map(drop))?;
        }
        Ok(())
    }

    /// The number of whole slots in `duration_s`, and at least one.
    pub fn slots_in(&self, duration_s: f64) -> u64 {
        ((duration_s / self.node.air.slot_s() + 1e-6) as u64).max(1)
    }
}

/// Runs the trials on rayon's current pool. The curve does not depend on that. `None` if it was abandoned.
pub fn run(
    scenario: &Scenario,
    plan: &Plan,
    observer: &dyn Observer,
) -> anyhow::Result<Option<Curve>> {
    /// More trials in a batch would only hold more results.
    const MAX_BATCH: u64 = 256;
    let fitting = check_memory(scenario, &plan.phy, plan.duration_s)?;
    let batch = if observer.keeps_log() {
        1
    } else {
        fitting.min(MAX_BATCH)
    };
    let run_trial = |index: u64| {
        let mut trial = Trial::new(&scenario.for_trial(index), &plan.phy, plan.duration_s)?;
        if !observer.keeps_log() {
            trial
                .stations_mut()
                .iter_mut()
                .for_each(|station| station.node.omit_detections());
        }
        while let Some(share) = trial.step() {
            if !observer.handle_step(index, &trial, share) {
                return Ok(None);
            }
        }
        Ok(Some(trial.outcome()))
    };
    let mut tally = Tally::new(scenario.slots_in(plan.duration_s));
    for first in (0..plan.trials).step_by(batch as usize) {
        let trials = (first..plan.trials.min(first + batch)).into_par_iter();
        let Some(outcomes) = trials
            .map(run_trial)
            .collect::<anyhow::Result<Option<Vec<_>>>>()?
        else {
            return Ok(None);
        };
        outcomes.iter().for_each(|outcome| tally.add(outcome));
    }
    Ok(Some(tally.into_curve(scenario, plan)))
}

/// A closure as an observer only says whether to go on.
impl<F: Fn() -> bool + Sync> Observer for F {
    fn handle_step(&self, _: u64, _: &Trial, _: f64) -> bool {
        self()
    }
}

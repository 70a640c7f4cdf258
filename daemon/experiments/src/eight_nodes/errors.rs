//! Counts wrong decisions, over slots that each have a fresh deployment.

use rollcall_dsp::paper::{Model, NODES};

use super::detectors::Compared;
use super::scene::{Scene, Set, Slot, deploy};
use crate::harness::{Estimate, Mean, Runner, Share, Tally};

/// The daemon's receiver measures the noise from the stream, so it is given many slots at once.
const MAX_BATCH: u64 = 2000;
/// With fewer slots in error than this, the mean is far from normally distributed.
const MIN_FOR_A_NORMAL_INTERVAL: usize = 30;

/// One kind of error. Errors within a slot are correlated, so each slot counts as one trial.
#[derive(Clone, Copy, Default)]
pub struct Rate {
    per_slot: Mean,
    slots_in_error: Share,
}

impl Rate {
    fn add(&mut self, errors: usize) {
        self.per_slot.add(errors as f64);
        self.slots_in_error.add(errors > 0);
    }

    /// The expected errors in this many `decisions`.
    pub fn per(self, decisions: f64) -> Estimate {
        let (mean, share) = (
            Estimate::from(self.per_slot),
            Estimate::from(self.slots_in_error),
        );
        let per_slot = match self.slots_in_error.count {
            0 => share,
            MIN_FOR_A_NORMAL_INTERVAL.. => mean,
            _ => share.map(|bound| bound * mean.value / share.value),
        };
        per_slot.map(|errors| errors * decisions / NODES as f64)
    }
}

impl Tally for Rate {
    fn merge(&mut self, other: Self) {
        self.per_slot.merge(other.per_slot);
        self.slots_in_error.merge(other.slots_in_error);
    }
}

#[derive(Clone, Copy, Default)]
pub struct Errors {
    pub all: Rate,
    pub misses: Rate,
    pub false_alarms: Rate,
}

impl Errors {
    fn add(&mut self, sent: Set, heard: Set) {
        let only_in = |a: Set, b: Set| (0..NODES).filter(|&node| a[node] && !b[node]).count();
        let (misses, false_alarms) = (only_in(sent, heard), only_in(heard, sent));
        self.all.add(misses + false_alarms);
        self.misses.add(misses);
        self.false_alarms.add(false_alarms);
    }
}

impl Tally for Errors {
    fn merge(&mut self, other: Self) {
        self.all.merge(other.all);
        self.misses.merge(other.misses);
        self.false_alarms.merge(other.false_alarms);
    }
}

/// For each model, the errors of each detector on the same samples.
pub fn count(
    runner: &Runner,
    models: &[Model],
    contenders: &[Compared],
    slots: u64,
) -> anyhow::Result<Vec<Vec<Errors>>> {
    let batches = slots.div_ceil(MAX_BATCH);
    runner.sweep(
        models,
        batches,
        |model, batch, random, tallies: &mut Vec<Errors>| {
            let scene = Scene::new(model);
            let length = slots / batches + u64::from(batch < slots % batches);
            let slots: Vec<Slot> = (0..length)
                .map(|_| scene.slot(&deploy(random), random))
                .collect();
            tallies.resize(contenders.len(), Errors::default());
            for (detector, errors) in contenders.iter().zip(tallies) {
                for (slot, heard) in slots.iter().zip(detector.listen(model, &slots)) {
                    errors.add(slot.sent, heard);
                }
            }
        },
    )
}

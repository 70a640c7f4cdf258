//! Groups rounds into independent trials. Rounds that began together share the channel, and form one trial.

use std::collections::{BTreeMap, BTreeSet};

use rollcall_experiments::harness::{Estimate, Mean};

use super::log::Round;

/// Rounds that begin within this many slots of each other are one trial.
const TOGETHER_SLOTS: f64 = 20.0;

pub struct Trials {
    /// In order of time.
    rounds: Vec<Round>,
    /// By receiver, every node that it ever found. These stand in for its true neighbors.
    neighbors: BTreeMap<String, BTreeSet<u32>>,
}

impl Trials {
    /// The rounds of a daemon's start count only where there is no fresh one, since nodes seldom start
    /// together. `None` if nobody was found.
    pub fn of(mut rounds: Vec<Round>) -> Option<Self> {
        let has_fresh = rounds.iter().any(|round| round.is_fresh);
        rounds.retain(|round| round.is_fresh == has_fresh);
        let start_s = |round: &Round| round.start_unix_s.unwrap_or(f64::NEG_INFINITY);
        rounds.sort_by(|a, b| {
            a.receiver
                .cmp(&b.receiver)
                .then(start_s(a).total_cmp(&start_s(b)))
        });
        // The same round may be in two logs.
        rounds.dedup_by(|a, b| {
            a.receiver == b.receiver && (start_s(a) - start_s(b)).abs() < a.slot_s
        });
        rounds.sort_by(|a, b| start_s(a).total_cmp(&start_s(b)));
        let mut neighbors: BTreeMap<String, BTreeSet<u32>> = BTreeMap::new();
        for round in rounds.iter().filter(|round| !round.discoveries.is_empty()) {
            let found = round.discoveries.iter().map(|found| found.node);
            neighbors
                .entry(round.receiver.clone())
                .or_default()
                .extend(found);
        }
        rounds.retain(|round| neighbors.contains_key(&round.receiver));
        (!rounds.is_empty()).then_some(Self { rounds, neighbors })
    }

    fn each(&self) -> impl Iterator<Item = &[Round]> {
        self.rounds.chunk_by(|a, b| {
            let apart_s = a.start_unix_s.zip(b.start_unix_s).map(|(a, b)| b - a);
            a.receiver != b.receiver
                && apart_s.is_some_and(|apart_s| apart_s < TOGETHER_SLOTS * a.slot_s)
        })
    }

    pub fn count(&self) -> usize {
        self.each().count()
    }

    pub fn receivers(&self) -> usize {
        self.neighbors.len()
    }

    /// The mean number of neighbors per receiver.
    pub fn neighbors(&self) -> u32 {
        let links: usize = self.neighbors.values().map(BTreeSet::len).sum();
        (links as f64 / self.receivers() as f64).round() as u32
    }

    pub fn p_transmit(&self) -> f64 {
        let each = self
            .rounds
            .iter()
            .map(|round| round.p_transmit.clamp(0.0, 1.0));
        each.sum::<f64>() / self.rounds.len() as f64
    }

    pub fn slot_s(&self) -> f64 {
        self.rounds[0].slot_s
    }

    /// The most slots that any discovery took.
    pub fn last_discovery(&self) -> u64 {
        let all = self.rounds.iter().flat_map(|round| &round.discoveries);
        all.map(|found| found.slots).max().unwrap_or(0)
    }

    /// The share of the links found in a round's first `slots`.
    pub fn found_within(&self, slots: u64) -> Estimate {
        let mut mean = Mean::default();
        for rounds in self.each() {
            let discoveries = rounds.iter().flat_map(|round| &round.discoveries);
            let found = discoveries.filter(|found| found.slots <= slots).count();
            let links: usize = rounds
                .iter()
                .map(|round| self.neighbors[&round.receiver].len())
                .sum();
            mean.add(found as f64 / links as f64);
        }
        Estimate::from(mean).map(|share| share.clamp(0.0, 1.0))
    }
}

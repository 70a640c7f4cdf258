//! The paper's experiments, and ours: a file for each, and the [`harness`] they share.
//!
//! An experiment is a struct of flags, all with defaults, whose `run` takes a [`Runner`] and gives a
//! [`Report`]. A variant of [`Experiment`] makes it a subcommand, and a part of `all`.

#![allow(missing_docs, reason = "public only to the daemon")]
mod best_p;
mod discovered_fraction;
mod distance;
mod eight_nodes;
pub mod harness;
pub mod links;
mod network;
mod per_second;
pub mod reception;
pub mod simulation;
mod three_nodes;

use clap::{CommandFactory, Parser};

pub use harness::{Format, Report, Runner, RunnerArgs};

#[derive(Debug, Parser)]
pub enum Experiment {
    /// The best p_transmit of three nodes, and what it yields, against the SINR threshold
    BestP(best_p::BestP),
    /// Receptions a second with M-PSK, against the SINR threshold
    PerSecond(per_second::PerSecond),
    /// The fraction of neighbors found, slot by slot, in the paper's transmit/listen pattern
    DiscoveredFraction(discovered_fraction::DiscoveredFraction),
    /// The chance that a slot's one reception is a given neighbor's, against its distance
    Distance(distance::Distance),
    /// Discovery through real waveforms, beside the paper's prediction and a collision channel
    Network(network::Network),
    /// Errors per 160 decisions in the paper's 8-node experiment, for its detectors and ours
    Paper(eight_nodes::Totals),
    /// The paper's tables of hits, correct rejections, false alarms and misses, for both R0
    DetectionTables(eight_nodes::Letters),
    /// The error rates of all detectors in the 8-node experiment, against SNR
    ErrorRates(eight_nodes::AgainstSnr),
}

impl Experiment {
    /// Fails only for flags that ask for the impossible, or for too much.
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        match self {
            Self::BestP(experiment) => experiment.run(runner),
            Self::PerSecond(experiment) => experiment.run(runner),
            Self::DiscoveredFraction(experiment) => experiment.run(runner),
            Self::Distance(experiment) => experiment.run(runner),
            Self::Network(experiment) => experiment.run(runner),
            Self::Paper(experiment) => experiment.run(runner),
            Self::DetectionTables(experiment) => experiment.run(runner),
            Self::ErrorRates(experiment) => experiment.run(runner),
        }
    }

    /// Each experiment by name, as it runs when given no flags.
    pub fn all() -> Vec<(String, Self)> {
        let with_defaults = |command: &clap::Command| {
            let name = command.get_name();
            (name.to_owned(), Self::parse_from(["experiment", name]))
        };
        let commands = Self::command();
        commands.get_subcommands().map(with_defaults).collect()
    }
}

//! The flags of `rollcall plan`, and the network that they describe.

use std::path::PathBuf;

use anyhow::{anyhow, bail};
use clap::{ArgGroup, Args, ValueEnum};
use rollcall_experiments::harness::flags::within;
use rollcall_protocol::Settings;
use rollcall_protocol::analysis::{Channel, Network, OutOfRange, mean_neighbors};
use serde::Serialize;

use crate::cli::flags::SetArgs;

const MAX_NEIGHBORS: u32 = 10_000;

#[derive(Debug, Args)]
#[command(group = ArgGroup::new("size").required(true))]
pub struct PlanArgs {
    /// How many nodes are in range of one
    #[arg(long, value_name = "J", group = "size", allow_hyphen_values = true)]
    #[arg(value_parser = within(1..=MAX_NEIGHBORS))]
    neighbors: Option<u32>,
    /// Nodes a square metre, in place of --neighbors
    #[arg(long, value_name = "PER_M2", group = "size", requires = "range")]
    #[arg(allow_hyphen_values = true)]
    density: Option<f64>,
    /// Whose receiver to plan for
    #[arg(long, value_name = "NAME", default_value = "paper")]
    pub(super) receiver: ReceiverName,
    #[command(flatten)]
    pub(super) channel: ChannelArgs,
    /// Plan with this chance of sending [default: the one with the most receptions]
    #[arg(long, value_name = "P", value_parser = within(1e-6..=0.99), allow_hyphen_values = true)]
    pub(super) p_transmit: Option<f64>,
    /// The chance to allow that a round ends with a neighbor unheard
    #[arg(long, value_name = "CHANCE", default_value_t = Settings::DEFAULT_MISS_RISK)]
    #[arg(value_parser = within(1e-6..=0.5), allow_hyphen_values = true)]
    pub(super) risk: f64,
    /// A TOML file with the profile, which gives the length of a slot
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    #[command(flatten)]
    pub(super) set: SetArgs,
    /// Write one JSON object
    #[arg(long)]
    pub(super) json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum ReceiverName {
    /// It hears a burst whose SINR reaches a threshold, in shared slots
    Paper,
    /// It separates bursts that collide, on the config's profile; the channel's flags do not apply
    Rollcall,
}

/// The paper's model of what is received.
#[derive(Debug, Args)]
pub struct ChannelArgs {
    /// How far a neighbor may be
    #[arg(long, value_name = "METRES", required_if_eq("channel", "bounded"))]
    #[arg(value_parser = within(0.01..=1e7), allow_hyphen_values = true)]
    range: Option<f64>,
    /// How power falls with distance
    #[arg(long, value_name = "NAME", default_value = "simple")]
    channel: ChannelName,
    /// The SINR that a burst needs, as a ratio of powers and not in dB
    #[arg(
        long,
        value_name = "TAU",
        default_value_t = 1.0,
        allow_hyphen_values = true
    )]
    sinr_threshold: f64,
    /// The eta of the channel
    #[arg(
        long,
        value_name = "ETA",
        default_value_t = 4.0,
        allow_hyphen_values = true
    )]
    path_loss_exponent: f64,
    /// Add Rayleigh fading
    #[arg(long)]
    fading: bool,
    /// Add noise: the mean SNR at the edge of the range, before despreading
    #[arg(long, value_name = "DB", allow_hyphen_values = true)]
    edge_snr_db: Option<f64>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum ChannelName {
    /// Power is r^-eta
    Simple,
    /// Power is (1 + r)^-eta, with r in metres; needs --range
    Bounded,
    /// Power does not matter: a burst is received if it is alone
    Collision,
}

/// The analysis's parameters have the names of our flags.
fn as_flag(error: OutOfRange) -> anyhow::Error {
    let flag = error.parameter.replace('_', "-");
    anyhow!(
        "--{flag} {} is impossible: use {}",
        error.value,
        error.allowed
    )
}

impl PlanArgs {
    /// The mean number of neighbors, if that number is left to chance.
    pub(super) fn mean_neighbors(&self) -> Option<f64> {
        Some(mean_neighbors(self.density?, self.channel.range?))
    }

    pub(super) fn neighbors(&self) -> anyhow::Result<u32> {
        let (Some(density), Some(range)) = (self.density, self.channel.range) else {
            return self
                .neighbors
                .ok_or(anyhow!("give --neighbors, or --density and --range"));
        };
        let count = mean_neighbors(density, range).round();
        if !(1.0..=f64::from(MAX_NEIGHBORS)).contains(&count) {
            let [least, most] =
                [1, MAX_NEIGHBORS].map(|n| f64::from(n) / mean_neighbors(1.0, range));
            bail!(
                "--density {density:?} is impossible with --range {range}: use {least:.2e} to \
                 {most:.2e} nodes a square metre, which is 1 to {MAX_NEIGHBORS} neighbors"
            );
        }
        Ok(count as u32)
    }
}

impl ChannelArgs {
    pub fn network(&self, neighbors: u32) -> anyhow::Result<Network> {
        let network = self.channel().and_then(|channel| match self.channel {
            ChannelName::Collision => Network::collision(neighbors),
            _ => Network::new(channel, neighbors, self.sinr_threshold),
        });
        network.map_err(as_flag)
    }

    fn channel(&self) -> Result<Channel, OutOfRange> {
        let mut channel = match (self.channel, self.range) {
            (ChannelName::Bounded, Some(range)) => Channel::bounded(self.path_loss_exponent, range),
            _ => Channel::simple(self.path_loss_exponent),
        }?;
        if self.fading {
            channel = channel.with_fading();
        }
        self.edge_snr_db
            .map_or(Ok(channel), |db| channel.with_noise(db))
    }

    pub(super) fn describe(&self) -> String {
        let distance = match self.channel {
            ChannelName::Simple => "r",
            ChannelName::Bounded => "(1 + r)",
            ChannelName::Collision => {
                return "collision: a burst is received if it is alone".into();
            }
        };
        let fading = if self.fading { "Rayleigh" } else { "no" };
        let noise =
            (self.edge_snr_db).map_or("no noise".into(), |db| format!("SNR {db} dB at the edge"));
        let (exponent, threshold) = (self.path_loss_exponent, self.sinr_threshold);
        format!(
            "power {distance}^-{exponent}, {fading} fading, {noise}, SINR threshold {threshold}"
        )
    }
}

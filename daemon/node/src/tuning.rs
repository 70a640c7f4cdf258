//! The frequency that a node is on, and the list that its aligned rounds visit in turn.

use std::time::Duration;

use rollcall_protocol::Discovery;
use serde::{Deserialize, Serialize};

use crate::row::NeighborRow;

/// The cause of the gap with which a driver says that it has carried out a [`Retune`].
pub const RETUNE_GAP: &str = "retune";

/// A change of frequency that the driver is to make.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Retune {
    pub time: Duration,
    pub frequency_hz: f64,
}

/// The table of one frequency, as it stood when the node tuned away.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Visit {
    pub frequency_hz: f64,
    pub time_s: f64,
    pub neighbors: Vec<NeighborRow>,
}

pub struct Tuning {
    /// The node starts on the first. Empty if the frequency is not known.
    frequencies_hz: Vec<f64>,
    pub frequency_hz: Option<f64>,
    /// Kept until the driver has carried it out, so that the driver and the node agree on it.
    pub planned: Option<Retune>,
    /// The latest visit to each of the other frequencies.
    pub visits: Vec<Visit>,
}

impl Tuning {
    pub fn new(frequencies_hz: &[f64]) -> Self {
        Self {
            frequencies_hz: frequencies_hz.into(),
            frequency_hz: frequencies_hz.first().copied(),
            planned: None,
            visits: Vec::new(),
        }
    }

    /// A round's number since the Unix epoch picks its frequency, so all nodes pick the same.
    pub fn plan(&mut self, discovery: &Discovery) {
        if self.planned.is_some() || self.frequencies_hz.len() < 2 {
            return;
        }
        let next = discovery.next_aligned_round().map(|(time, number)| Retune {
            time,
            frequency_hz: self.frequencies_hz[(number % self.frequencies_hz.len() as u64) as usize],
        });
        self.planned = next.filter(|next| Some(next.frequency_hz) != self.frequency_hz);
    }

    /// Moves to `frequency_hz`, and keeps the table of the frequency that it leaves.
    pub fn move_to(&mut self, frequency_hz: f64, time_s: f64, neighbors: Vec<NeighborRow>) {
        self.visits
            .retain(|visit| visit.frequency_hz != frequency_hz);
        let left = self.frequency_hz.replace(frequency_hz);
        self.visits.extend(left.map(|frequency_hz| Visit {
            frequency_hz,
            time_s,
            neighbors,
        }));
    }
}

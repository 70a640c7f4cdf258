//! The stream of samples, and the truth beside it.

use std::collections::VecDeque;
use std::fmt;

use num_complex::Complex32;
use rollcall_dsp::Profile;
use rollcall_protocol::Neighbor;

use crate::deployment::{Node, deploy};
use crate::error::SetupError;
use crate::front_end::FrontEnd;
use crate::network::{Network, Transmission};
use crate::settings::{Gateway, Settings};
use crate::station::Station;

/// Keeps memory flat for a caller that has no use for the truth.
const TRUTH_KEPT: usize = 1 << 16;

/// An endless stream of what the gateway's radio hears.
pub struct Simulator {
    network: Network,
    front_end: FrontEnd,
    sample_rate: f64,
    /// Samples read or skipped.
    position: u64,
    rendered_block: Option<u64>,
    /// Bursts that the network has decided on, but that start after `position`.
    upcoming: VecDeque<Transmission>,
    truth: VecDeque<Transmission>,
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulator")
            .field("nodes", &self.nodes())
            .field("sample_rate", &self.sample_rate)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}

impl Simulator {
    /// Deploys the scenario's nodes around the gateway.
    pub fn new(
        settings: &Settings,
        profile: &Profile,
        gateway: &Gateway,
    ) -> Result<Self, SetupError> {
        settings.validate(profile, gateway)?;
        let nodes = deploy(settings, profile, gateway);
        Ok(Self {
            front_end: FrontEnd::new(&nodes, settings, profile, gateway.sample_rate)?,
            network: Network::new(nodes, settings, profile, gateway)?,
            sample_rate: gateway.sample_rate,
            position: 0,
            rendered_block: None,
            upcoming: VecDeque::new(),
            truth: VecDeque::new(),
        })
    }

    /// Fills `samples` with the next of the stream, which is the same however it is cut.
    pub fn read(&mut self, mut samples: &mut [Complex32]) {
        while !samples.is_empty() {
            let offset = self.prepare_block();
            let ready = &self.front_end.block()[offset..];
            let (head, rest) = samples.split_at_mut(ready.len().min(samples.len()));
            head.copy_from_slice(&ready[..head.len()]);
            self.position = self.position.saturating_add(head.len() as u64);
            self.record_truth();
            samples = rest;
        }
    }

    /// Lets `samples` pass unheard. The nodes live through them, at a cost for each slot but none
    /// for each sample, and the stream goes on exactly as if they had been read.
    pub fn skip(&mut self, samples: u64) {
        self.position = self.position.saturating_add(samples);
        let now_s = self.time_s();
        self.upcoming.retain(|burst| burst.time_s >= now_s);
        self.prepare_block();
    }

    /// How many samples have been read or skipped.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Lets the nodes hear a burst that the gateway starts at `start_s`. It is not in the samples.
    ///
    /// The nodes run a little over 2 ms ahead of the samples, and may miss a burst that is handed
    /// in after they have passed it. A gateway with no id is never heard.
    pub fn handle_gateway_burst(&mut self, start_s: f64) {
        self.network.schedule_gateway_burst(start_s);
    }

    /// Takes the bursts that started within the samples read so far, in order of time.
    /// Those of strangers are among them.
    /// Only the latest 65536 are held.
    pub fn drain_truth(&mut self) -> impl Iterator<Item = Transmission> {
        self.truth.drain(..)
    }

    /// Every node of the scenario, whether or not it is switched on yet. Listed ones come first.
    pub fn nodes(&self) -> &[Node] {
        self.network.nodes()
    }

    /// The table of the node at `index` in [`Self::nodes`], as of [`Self::position`].
    /// Its times count from that node's first slot since it last restarted.
    pub fn neighbors_of(&self, index: usize) -> impl Iterator<Item = &Neighbor> {
        let station = self.network.station(index);
        station.into_iter().flat_map(Station::neighbors)
    }

    fn time_s(&self) -> f64 {
        self.position as f64 / self.sample_rate
    }

    /// Renders the block that holds `position` if need be, and returns the offset into it.
    fn prepare_block(&mut self) -> usize {
        let length = self.front_end.block().len() as u64;
        let index = self.position / length;
        if self.rendered_block != Some(index) {
            self.run_network(index);
            self.front_end.render(index);
            self.rendered_block = Some(index);
        }
        (self.position % length) as usize
    }

    fn run_network(&mut self, block: u64) {
        let (now_s, reach_s) = (self.time_s(), self.front_end.reach_s(block));
        while let Some(burst) = self.network.next_transmission(reach_s.end) {
            if burst.time_s >= reach_s.start {
                self.front_end.add(burst);
            }
            if burst.time_s >= now_s {
                // Jitter can put a burst ahead of one that was decided before it.
                let place = self.upcoming.partition_point(|b| b.time_s <= burst.time_s);
                self.upcoming.insert(place, burst);
            }
        }
    }

    fn record_truth(&mut self) {
        let now_s = self.time_s();
        let started = self.upcoming.partition_point(|burst| burst.time_s < now_s);
        self.truth.extend(self.upcoming.drain(..started));
        let excess = self.truth.len().saturating_sub(TRUTH_KEPT);
        self.truth.drain(..excess);
    }
}

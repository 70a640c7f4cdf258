//! The simulator: a stream of samples, and the ground truth of the bursts in it.

use std::collections::VecDeque;
use std::fmt;

use num_complex::Complex32;
use rollcall_dsp::Profile;
use rollcall_protocol::Neighbor;
use rollcall_protocol::network::Key;

use crate::deployment::{Node, deploy};
use crate::error::SetupError;
use crate::front_end::FrontEnd;
use crate::network::{Network, Transmission};
use crate::settings::{Gateway, Settings};
use crate::station::Station;

/// Bounds the memory used if the caller never drains the ground truth.
const TRUTH_KEPT: usize = 1 << 16;

/// An endless stream of what the gateway's radio hears.
pub struct Simulator {
    network: Network,
    front_end: FrontEnd,
    sample_rate: f64,
    /// Samples read or skipped.
    position: u64,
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
            upcoming: VecDeque::new(),
            truth: VecDeque::new(),
        })
    }

    /// Fills `samples` with the next part of the stream, which does not depend on the sizes of the reads.
    pub fn read(&mut self, samples: &mut [Complex32]) {
        let now_s = self.time_s();
        let next_burst = run(&mut self.network, &mut self.upcoming, now_s);
        self.front_end.read(self.position, samples, next_burst);
        self.position = self.position.saturating_add(samples.len() as u64);
        self.record_truth();
    }

    /// Skips `samples` samples. The nodes keep running, at a cost for each slot but none for each sample, and
    /// the stream goes on exactly as if the samples had been read.
    pub fn skip(&mut self, samples: u64) {
        self.position = self.position.saturating_add(samples);
        let now_s = self.time_s();
        self.upcoming.retain(|burst| burst.time_s >= now_s);
        let next_burst = run(&mut self.network, &mut self.upcoming, now_s);
        self.front_end.block_from(self.position, next_burst);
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
        self.handle_gateway_payload(start_s, None);
    }

    /// Like [`Self::handle_gateway_burst`], for a burst that may carry a payload.
    pub fn handle_gateway_payload(&mut self, start_s: f64, payload: Option<u64>) {
        if let Some(id) = self.network.gateway_id {
            self.handle_gateway_code(start_s, id, payload);
        }
    }

    /// The same for a gateway that picks its code.
    #[doc(hidden)]
    pub fn handle_gateway_code(&mut self, start_s: f64, id: u32, payload: Option<u64>) {
        self.network.schedule_gateway_burst(start_s, id, payload);
    }

    /// Gives the nodes a network's keys, and the Unix time of the first sample. Call it before any is read.
    #[doc(hidden)]
    pub fn share_keys(&mut self, keys: &[Key], unix_origin_s: f64) {
        self.network.share_keys(keys, unix_origin_s);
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

    fn record_truth(&mut self) {
        let now_s = self.time_s();
        let started = self.upcoming.partition_point(|burst| burst.time_s < now_s);
        self.truth.extend(self.upcoming.drain(..started));
        let excess = self.truth.len().saturating_sub(TRUTH_KEPT);
        self.truth.drain(..excess);
    }
}

/// Runs the network on to its next burst before a time, and notes those that start from `now_s` on.
fn run(
    network: &mut Network,
    upcoming: &mut VecDeque<Transmission>,
    now_s: f64,
) -> impl FnMut(f64) -> Option<Transmission> {
    move |end_s| {
        let burst = network.next_transmission(end_s)?;
        if burst.time_s >= now_s {
            // Jitter can put a burst ahead of one that was decided before it.
            upcoming.insert(
                upcoming.partition_point(|b| b.time_s <= burst.time_s),
                burst,
            );
        }
        Some(burst)
    }
}

//! A shared radio medium (the *air*) for several gateways, each of which hears the others' bursts as waveforms.
//!
//! The daemon's testbed and its simulation run on it; it is no part of this crate's interface.

mod link;
mod topology;

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use num_complex::Complex32;
use rand::Rng;
use rollcall_dsp::{Profile, Timing};

pub use self::link::Link;
pub use self::topology::Topology;
use crate::deployment::{Node, deploy, max_nodes};
use crate::error::SetupError;
use crate::front_end::FrontEnd;
pub use crate::motion::Motion;
use crate::multipath::draw_paths;
use crate::network::Transmission;
use crate::random::{Purpose, stream};
use crate::settings::{Gateway, NodeSettings, Settings};

/// A burst that its receiver has not read is dropped this long after it was due.
const KEPT_S: f64 = 5.0;

#[derive(Default)]
struct Medium {
    /// By sender.
    links: Arc<[Link]>,
    /// Whether no link can ever be added, so that a radio need not know of other senders.
    is_fixed: bool,
    /// By the index of a node that listens, the bursts on their way to it, in order of the air's time.
    arriving: BTreeMap<usize, VecDeque<Transmission>>,
}

#[derive(Clone)]
pub struct SharedAir {
    settings: Arc<Settings>,
    profile: Profile,
    nodes: Arc<[Node]>,
    sample_rate: f64,
    medium: Arc<Mutex<Medium>>,
}

impl SharedAir {
    /// `settings` give the seed, the channel and the impairments. The nodes that they list are not used.
    pub fn new(
        ids: &[u32],
        settings: &Settings,
        profile: &Profile,
        sample_rate: f64,
    ) -> Result<Self, SetupError> {
        let mut settings = Settings {
            nodes: Vec::new(),
            mean_nodes: Some(0.0),
            ..settings.clone()
        };
        let gateway = Gateway::new(sample_rate);
        settings.validate(profile, &gateway)?;
        settings.nodes = ids.iter().map(|&id| NodeSettings::new(id, 0.0)).collect();
        let mut nodes = deploy(&settings, profile, &gateway);
        settings.nodes = Vec::new();
        // The default assumes a perfect crystal at the receiver, but here both ends have an error.
        if settings.max_crystal_ppm.is_none() {
            nodes.iter_mut().for_each(|node| node.cfo_hz /= 2.0);
        }
        Ok(Self {
            settings: settings.into(),
            profile: profile.clone(),
            nodes: nodes.into(),
            sample_rate,
            medium: Arc::default(),
        })
    }

    /// Applies to the bursts sent from now on. A topology with `range_m` must be the last one set.
    pub fn set_topology(&self, topology: &Topology) {
        let pairs = topology.pairs().into_iter();
        let links = pairs
            .filter_map(|pair| Link::new(self, topology, pair))
            .collect();
        let medium = &mut *self.medium();
        (medium.links, medium.is_fixed) = (links, topology.range_m.is_some());
    }

    /// By sender, and then by receiver.
    pub fn links(&self) -> Arc<[Link]> {
        self.medium().links.clone()
    }

    /// The air's time at which the node at `index` begins its first slot after `on_s`.
    pub fn origin_s(&self, index: usize, on_s: f64) -> f64 {
        let phase = match self.profile.timing {
            Timing::Free => self.nodes[index].slot_phase,
            Timing::Shared => 0.0,
        };
        ((on_s / self.profile.slot_s()).ceil() + phase) * self.profile.slot_s()
    }

    /// The radio of the node at `index`. Its stream begins with its first slot after `on_s`.
    pub fn antenna(&self, index: usize, on_s: f64) -> Result<Antenna, SetupError> {
        let settings = Settings {
            seed: stream(self.settings.seed, Purpose::Antenna, index as u64).random(),
            ..Settings::clone(&self.settings)
        };
        let heard = self.heard_by(index)?;
        let sender = |&from: &usize| Node {
            paths: draw_paths(from as u64, &settings),
            ..self.nodes[from].clone()
        };
        let senders = Vec::from_iter(heard.iter().map(sender));
        let front_end = FrontEnd::new(&senders, &settings, &self.profile, self.sample_rate)?;
        self.medium().arriving.insert(index, VecDeque::new());
        Ok(Antenna {
            air: self.clone(),
            index,
            heard,
            origin_s: self.origin_s(index, on_s),
            front_end,
            position: 0,
        })
    }

    /// The nodes whose waveforms the radio at `index` must hold, in order.
    pub fn heard_by(&self, index: usize) -> Result<Vec<usize>, SetupError> {
        let medium = self.medium();
        let heard: Vec<usize> = match medium.is_fixed {
            true => (medium.links.iter().filter(|link| link.to == index))
                .map(|link| link.from)
                .collect(),
            false => (0..self.nodes.len()).collect(),
        };
        let limit = max_nodes(&self.settings, &self.profile);
        if heard.len() > limit {
            return Err(SetupError::TooManyNodes {
                listed: heard.len(),
                limit,
                oversampled: limit < max_nodes(&Settings::default(), &self.profile),
            });
        }
        Ok(heard)
    }

    /// Has the node at `index` send a burst at `time_s` of the air. Receivers that have read past that time miss it.
    pub fn send(&self, index: usize, time_s: f64, id: u32, payload: Option<u64>) {
        let Medium {
            links, arriving, ..
        } = &mut *self.medium();
        if arriving.is_empty() {
            return;
        }
        let own = &links[links.partition_point(|link| link.from < index)..];
        for link in own.iter().take_while(|link| link.from == index) {
            if let Some(bursts) = arriving.get_mut(&link.to)
                && let Some(burst) = link.arrival(time_s, (id, payload), true)
            {
                bursts.drain(..bursts.partition_point(|old| old.time_s < time_s - KEPT_S));
                // Sort by time and sender, not by call order, since floating-point sums depend on the order.
                let is_before =
                    |other: &Transmission| (other.time_s, other.sender) <= (burst.time_s, index);
                bursts.insert(bursts.partition_point(is_before), burst);
            }
        }
    }

    fn medium(&self) -> MutexGuard<'_, Medium> {
        self.medium.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One node's radio. It has no clock: read it in step with the others.
pub struct Antenna {
    air: SharedAir,
    index: usize,
    /// The index of each of the front end's senders.
    heard: Vec<usize>,
    origin_s: f64,
    front_end: FrontEnd,
    position: u64,
}

impl Antenna {
    /// The air's time at its first sample.
    pub fn origin_s(&self) -> f64 {
        self.origin_s
    }

    /// How many samples have been read or skipped.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn skip(&mut self, samples: u64) {
        self.position = self.position.saturating_add(samples);
    }

    pub fn read(&mut self, samples: &mut [Complex32]) {
        self.front_end.read(self.position, samples, |end_s| {
            let mut medium = self.air.medium();
            let arriving = medium.arriving.get_mut(&self.index)?;
            let time_s = arriving.front()?.time_s - self.origin_s;
            let burst = (time_s < end_s).then(|| arriving.pop_front())??;
            let sender = self.heard.binary_search(&burst.sender).ok()?;
            Some(Transmission {
                time_s,
                sender,
                ..burst
            })
        });
        self.skip(samples.len() as u64);
    }

    /// Sends a burst that starts at `start_s` of its own stream.
    pub fn send(&mut self, start_s: f64, id: u32, payload: Option<u64>) {
        self.air
            .send(self.index, self.origin_s + start_s, id, payload);
    }
}

impl Drop for Antenna {
    fn drop(&mut self) {
        self.air.medium().arriving.remove(&self.index);
    }
}

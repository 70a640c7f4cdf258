//! One air for several gateways, each of which hears the others' bursts as waveforms.
//!
//! The daemon's testbed runs on it; it is no part of this crate's interface.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use num_complex::{Complex32, Complex64};
use rand::Rng;
use rollcall_dsp::{Profile, Timing};

use crate::channel::Channel;
use crate::deployment::{Node, deploy};
use crate::error::SetupError;
use crate::front_end::FrontEnd;
use crate::multipath::draw_paths;
use crate::network::Transmission;
use crate::random::{Purpose, stream};
use crate::settings::{Gateway, NodeSettings, Settings};

/// A burst that nobody has come to read is forgotten this long after it was due.
const KEPT_S: f64 = 5.0;
/// A fainter burst would change no sample that matters.
const FAINTEST_DB: f64 = -10.0;

/// Where a node is at time zero, and how it moves. Both are in the plane, as x + iy.
#[derive(Clone, Copy, Debug)]
pub struct Motion {
    pub position_m: Complex64,
    pub velocity_m_s: Complex64,
}

/// Who hears whom.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    /// The mean SNR by sender and receiver. It overrules their positions.
    pub links_db: BTreeMap<(u32, u32), f64>,
    pub motions: BTreeMap<u32, Motion>,
}

impl Topology {
    fn snr_db(&self, channel: &Channel, from: u32, to: u32, time_s: f64) -> Option<f64> {
        let place =
            |id| (self.motions.get(&id)).map(|node| node.position_m + node.velocity_m_s * time_s);
        let by_distance = || Some(channel.mean_snr_db((place(from)? - place(to)?).norm()));
        self.links_db.get(&(from, to)).copied().or_else(by_distance)
    }
}

struct Medium {
    topology: Topology,
    /// By the place of a node that listens, the bursts on their way to it, in order of the air's time.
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
    /// `settings` give the seed, the channel and the flaws. Their own nodes are not used.
    pub fn new(
        ids: &[u32],
        settings: &Settings,
        profile: &Profile,
        sample_rate: f64,
    ) -> Result<Self, SetupError> {
        let settings = Settings {
            nodes: ids.iter().map(|&id| NodeSettings::new(id, 0.0)).collect(),
            mean_nodes: Some(0.0),
            ..settings.clone()
        };
        let gateway = Gateway::new(sample_rate);
        settings.validate(profile, &gateway)?;
        let mut nodes = deploy(&settings, profile, &gateway);
        // The default suits a receiver with a perfect crystal, and here each has an error too.
        if settings.max_crystal_ppm.is_none() {
            nodes.iter_mut().for_each(|node| node.cfo_hz /= 2.0);
        }
        let medium = Medium {
            topology: Topology::default(),
            arriving: BTreeMap::new(),
        };
        Ok(Self {
            settings: settings.into(),
            profile: profile.clone(),
            nodes: nodes.into(),
            sample_rate,
            medium: Mutex::new(medium).into(),
        })
    }

    /// It holds for the bursts sent from now on.
    pub fn set_topology(&self, topology: Topology) {
        self.medium().topology = topology;
    }

    /// The radio of the node at `index`. Its stream begins with its first slot after `on_s`.
    pub fn antenna(&self, index: usize, on_s: f64) -> Result<Antenna, SetupError> {
        let settings = Settings {
            seed: stream(self.settings.seed, Purpose::Antenna, index as u64).random(),
            ..Settings::clone(&self.settings)
        };
        let mut senders = self.nodes.to_vec();
        for (sender, index) in senders.iter_mut().zip(0..) {
            sender.paths = draw_paths(index, &settings);
        }
        let phase = match self.profile.timing {
            Timing::Free => self.nodes[index].slot_phase,
            Timing::Shared => 0.0,
        };
        let front_end = FrontEnd::new(&senders, &settings, &self.profile, self.sample_rate)?;
        self.medium().arriving.insert(index, VecDeque::new());
        Ok(Antenna {
            air: self.clone(),
            index,
            origin_s: ((on_s / self.profile.slot_s()).ceil() + phase) * self.profile.slot_s(),
            front_end,
            position: 0,
        })
    }

    fn medium(&self) -> MutexGuard<'_, Medium> {
        self.medium.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One node's radio. It has no clock: read it in step with the others.
pub struct Antenna {
    air: SharedAir,
    index: usize,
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
            Some(Transmission { time_s, ..burst })
        });
        self.skip(samples.len() as u64);
    }

    /// Sends a burst that starts at `start_s` of its own stream. Those who have read that far miss it.
    pub fn send(&mut self, start_s: f64, payload: Option<u64>) {
        let SharedAir {
            settings,
            nodes,
            profile,
            ..
        } = &self.air;
        let (sender, time_s) = (&nodes[self.index], self.origin_s + start_s);
        let (channel, slot) = (Channel::new(settings), (time_s / profile.slot_s()) as u64);
        let Medium { topology, arriving } = &mut *self.air.medium();
        for (&index, bursts) in arriving
            .iter_mut()
            .filter(|(index, _)| **index != self.index)
        {
            let snr_db = topology.snr_db(&channel, sender.id, nodes[index].id, time_s);
            let Some(snr_db) = snr_db.filter(|&db| db > FAINTEST_DB) else {
                continue;
            };
            // What is drawn depends on the link and the slot alone, and not on who came first.
            let serial = (slot << 24) ^ (self.index << 12 | index) as u64;
            let fade = channel.fade(&mut stream(settings.seed, Purpose::GatewayFading, serial));
            let burst = Transmission {
                node: sender.id,
                time_s,
                cfo_hz: sender.cfo_hz - nodes[index].cfo_hz,
                snr_db: snr_db + 20.0 * f64::from(fade.norm()).log10(),
                restarts: 0,
                payload,
                sender: self.index,
                phase: fade.arg(),
                clock_ppm: 0.0,
                serial,
            };
            bursts.drain(..bursts.partition_point(|old| old.time_s < time_s - KEPT_S));
            bursts.insert(
                bursts.partition_point(|other| other.time_s <= time_s),
                burst,
            );
        }
    }
}

impl Drop for Antenna {
    fn drop(&mut self) {
        self.air.medium().arriving.remove(&self.index);
    }
}

//! Runs the nodes slot by slot, and carries their bursts to each other at link level.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use num_complex::Complex32;
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::Profile;
use rollcall_protocol::network::{self, Address, Key};

use crate::channel::{Channel, power_of};
use crate::deployment::Node;
use crate::error::SetupError;
use crate::motion::{Motion, delay_s_per_m};
use crate::random::{Purpose, stream};
use crate::restarts::Life;
use crate::settings::{Gateway, Settings};
use crate::slot_clock::SlotRules;
use crate::station::{Sent, Station};

/// The ground truth of one burst, as it reaches the gateway.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Transmission {
    /// The sender's id.
    pub node: u32,
    /// When it begins to arrive, counted from the first sample.
    pub time_s: f64,
    /// Its carrier offset.
    pub cfo_hz: f64,
    /// Its signal-to-noise ratio, after fading. Echoes come on top of it.
    pub snr_db: f64,
    /// How often its sender has restarted.
    pub restarts: u64,
    /// The word that follows its beacon, if its sender acknowledges.
    pub payload: Option<u64>,
    /// The sender's place among the nodes.
    pub(crate) sender: usize,
    /// The carrier's phase at the start.
    pub(crate) phase: f32,
    /// The error of the sender's crystal at the start.
    pub(crate) clock_ppm: f64,
    /// How many bursts were sent before it.
    pub(crate) serial: u64,
}

/// A transmitter that the nodes may hear: a node or the gateway.
struct Sender {
    motion: Motion,
    /// The mean signal-to-noise ratio at each node at time zero, as a power: 0 in the other network.
    links: Vec<f64>,
}

pub(crate) struct Network {
    nodes: Vec<Node>,
    lives: Vec<Life>,
    slot_rules: SlotRules,
    stations: Vec<Station>,
    /// Every station, keyed by the start of its next slot. Non-negative floats sort as their bit patterns do.
    turns: BinaryHeap<Reverse<(u64, usize)>>,
    /// The nodes in order, then the gateway.
    senders: Vec<Sender>,
    pub gateway_id: Option<u32>,
    /// Each node's address, if the profile uses addresses.
    addresses: Vec<Address>,
    channel: Channel,
    link_threshold: f64,
    carrier_hz: f64,
    delay_s_per_m: f64,
    jitter_s: f64,
    jitter: ChaCha8Rng,
    bursts_sent: u64,
    gateway_fading: ChaCha8Rng,
    peer_fading: ChaCha8Rng,
    /// Each one's start, id and payload.
    gateway_bursts: VecDeque<(f64, u32, Option<u64>)>,
}

impl Network {
    pub fn new(
        nodes: Vec<Node>,
        settings: &Settings,
        profile: &Profile,
        gateway: &Gateway,
    ) -> Result<Self, SetupError> {
        let protocol = settings.node_protocol(gateway);
        let jitter_s = settings.impairments.jitter_chips / profile.chip_rate;
        let life = |(node, index)| Life::new(node, index, settings, profile);
        let lives: Vec<Life> = nodes.iter().zip(0..).map(life).collect();
        let slot_rules = SlotRules::new(settings, profile);
        let stations = (nodes.iter().zip(&lives).zip(0..)).map(|((node, life), index)| {
            let rng = stream(settings.seed, Purpose::Slots, index);
            let clock = slot_rules.clock(life.crystal, life.slot_phase, life.start_s);
            Station::new(node, clock, profile, &protocol, rng).map_err(SetupError::Protocol)
        });
        let channel = Channel::new(settings);
        let places = nodes.iter().map(|node| (node.stranger, node.motion()));
        let places = places.chain([(false, Motion::default())]);
        let senders = places.map(|(stranger, motion)| {
            let link = |to: &Node| {
                if to.stranger == stranger {
                    channel.mean_snr_between(motion, to.motion(), 0.0)
                } else {
                    0.0
                }
            };
            let links = nodes.iter().map(link).collect();
            Sender { motion, links }
        });
        let stations: Vec<Station> = stations.collect::<Result<_, _>>()?;
        let address =
            |index| Address(stream(settings.seed, Purpose::Address, index as u64).random());
        let mut network = Self {
            gateway_id: gateway.id,
            addresses: (0..nodes.len())
                .filter(|_| profile.addresses)
                .map(address)
                .collect(),
            turns: stations.iter().enumerate().map(turn).collect(),
            stations,
            senders: senders.collect(),
            nodes,
            lives,
            slot_rules,
            carrier_hz: settings.carrier_hz,
            delay_s_per_m: delay_s_per_m(profile),
            jitter_s,
            jitter: stream(settings.seed, Purpose::Jitter, 0),
            bursts_sent: 0,
            channel,
            link_threshold: power_of(settings.link_threshold_db),
            gateway_fading: stream(settings.seed, Purpose::GatewayFading, 0),
            peer_fading: stream(settings.seed, Purpose::PeerFading, 0),
            gateway_bursts: VecDeque::new(),
        };
        network.share_keys(&[], 0.0);
        Ok(network)
    }

    /// Strangers get a key of their own.
    pub fn share_keys(&mut self, keys: &[Key], unix_origin_s: f64) {
        let members = self
            .stations
            .iter_mut()
            .zip(&self.nodes)
            .zip(&self.addresses);
        for ((station, node), &address) in members.filter(|((_, node), _)| !node.plain) {
            let keys = if node.stranger {
                vec![Key::new(&[1; Key::BYTES])]
            } else {
                keys.into()
            };
            let network = network::Network {
                address,
                admits_any: keys.is_empty(),
                keys,
                picks_code: false,
                salt: 0,
            };
            station.join(network, unix_origin_s);
        }
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn station(&self, index: usize) -> Option<&Station> {
        self.stations.get(index)
    }

    pub fn schedule_gateway_burst(&mut self, start_s: f64, id: u32, payload: Option<u64>) {
        if start_s.is_finite() {
            let place = self.gateway_bursts.partition_point(|&(s, ..)| s <= start_s);
            self.gateway_bursts.insert(place, (start_s, id, payload));
        }
    }

    /// Runs on to the next burst in a slot that starts before `end_s`, or else to `end_s`.
    pub fn next_transmission(&mut self, end_s: f64) -> Option<Transmission> {
        loop {
            let next = (self.turns.peek())
                .map(|&Reverse((_, index))| (index, self.stations[index].next_slot_s()));
            let next = next.filter(|&(_, start_s)| start_s < end_s);
            self.send_gateway_bursts(next.map_or(end_s, |(_, start_s)| start_s));
            let (index, start_s) = next?;
            let sent = if start_s >= self.lives[index].end_s {
                self.restart(index, start_s);
                None
            } else {
                self.stations[index].start_slot()
            };
            self.turns.pop();
            self.turns.push(turn((index, &self.stations[index])));
            if let Some(Sent { payload }) = sent {
                self.broadcast((index, self.nodes[index].id), start_s, payload);
                return Some(self.at_gateway(index, start_s, payload));
            }
        }
    }

    fn restart(&mut self, index: usize, off_s: f64) {
        let life = &mut self.lives[index];
        life.restart(off_s);
        let clock = (self.slot_rules).clock(life.crystal, life.slot_phase, life.start_s);
        self.stations[index].restart(life.start_s, clock);
    }

    fn send_gateway_bursts(&mut self, before_s: f64) {
        while let Some(&(start_s, id, payload)) =
            self.gateway_bursts.front().filter(|(s, ..)| *s < before_s)
        {
            self.gateway_bursts.pop_front();
            self.broadcast((self.nodes.len(), id), start_s, payload);
        }
    }

    fn broadcast(&mut self, (sender, id): (usize, u32), start_s: f64, payload: Option<u64>) {
        let Sender { motion, links } = &self.senders[sender];
        for ((station, to), &first_snr) in self.stations.iter_mut().zip(&self.senders).zip(links) {
            let mean_snr = match first_snr == 0.0 || motion.is_still() && to.motion.is_still() {
                true => first_snr,
                false => self.channel.mean_snr_between(*motion, to.motion, start_s),
            };
            let snr = mean_snr * f64::from(self.channel.fade(&mut self.peer_fading).norm_sqr());
            if snr >= self.link_threshold {
                station.receive(id, start_s, snr, payload);
            }
        }
    }

    fn at_gateway(&mut self, sender: usize, slot_s: f64, payload: Option<u64>) -> Transmission {
        let (sent_s, motion) = (
            slot_s + self.jitter_s * self.jitter.random::<f64>(),
            self.senders[sender].motion,
        );
        let distance_m = if motion.is_still() {
            self.nodes[sender].distance_m
        } else {
            motion.distance_m(sent_s)
        };
        let life = &self.lives[sender];
        let clock_ppm = life.crystal.error_ppm(sent_s) + motion.doppler_ppm(sent_s);
        let serial = self.bursts_sent;
        self.bursts_sent += 1;
        let node = &self.nodes[sender];
        let fade: Complex32 = self.channel.fade(&mut self.gateway_fading);
        Transmission {
            node: node.id,
            time_s: sent_s + distance_m * self.delay_s_per_m,
            cfo_hz: clock_ppm * 1e-6 * self.carrier_hz,
            snr_db: self.channel.mean_snr_db(distance_m) + 20.0 * f64::from(fade.norm()).log10(),
            restarts: life.restarts,
            payload,
            sender,
            phase: fade.arg(),
            clock_ppm,
            serial,
        }
    }
}

fn turn((index, station): (usize, &Station)) -> Reverse<(u64, usize)> {
    Reverse(((station.next_slot_s().max(0.0) + 0.0).to_bits(), index))
}

//! A simulated node at work: its slot clock, its half-duplex radio and its protocol.

use std::ops::Range;
use std::time::Duration;

use rand_chacha::ChaCha8Rng;
use rollcall_dsp::{Detector, Profile};
use rollcall_protocol::network::Network;
use rollcall_protocol::{Action, Air, Burst, Discovery, Neighbor, Settings, SettingsError};

use crate::deployment::Node;
use crate::slot_clock::SlotClock;

/// The share of a burst that must not overlap the station's own, so that bursts which only touch get through.
const CLEAR_SHARE: f64 = 0.99;

/// A burst that is still coming in.
struct Reception {
    node: u32,
    snr: f64,
    end_s: f64,
    payload: Option<u64>,
}

/// A burst that a station has begun.
pub(crate) struct Sent {
    pub payload: Option<u64>,
}

pub(crate) struct Station {
    discovery: Discovery,
    /// The protocol as it is when the node is switched on.
    blank: Discovery,
    /// The Unix time of the air's time zero.
    unix_origin_s: f64,
    rng: ChaCha8Rng,
    lifetime_s: Range<f64>,
    burst_s: f64,
    clock: SlotClock,
    /// A cache of the clock's next slot start, which is read far more often than it changes.
    next_slot_s: f64,
    /// By the node's own clock, which starts with its first slot.
    own_slot: Duration,
    own_time: Duration,
    sending_until_s: f64,
    receptions: Vec<Reception>,
}

impl Station {
    pub fn new(
        node: &Node,
        clock: SlotClock,
        profile: &Profile,
        protocol: &Settings,
        rng: ChaCha8Rng,
    ) -> Result<Self, SettingsError> {
        let own_slot = Duration::from_secs_f64(profile.slot_s());
        let period = Duration::from_secs_f64(f64::from(profile.period_chips()) / profile.chip_rate);
        let ids = if node.stranger {
            profile.largest_id()
        } else {
            profile.nodes
        };
        // The nodes pace themselves as real ones would, though they hear each other at link level.
        let air = Air::new(own_slot, period, ids).with_receiver(
            Detector::default().separable_bursts(profile),
            Duration::from_secs_f64(profile.overlap_s()),
        );
        let air = (air.with_acknowledgements(profile.acknowledge && !node.plain))
            .with_addresses(profile.addresses && !node.plain);
        let blank = Discovery::new(protocol, air, Some(node.id))?;
        Ok(Self {
            discovery: blank.clone(),
            blank,
            unix_origin_s: 0.0,
            rng,
            lifetime_s: node.lifetime_s.clone(),
            burst_s: CLEAR_SHARE * profile.burst_s(),
            clock,
            next_slot_s: clock.start_s(),
            own_slot,
            own_time: Duration::ZERO,
            sending_until_s: 0.0,
            receptions: Vec::new(),
        })
    }

    /// Must be called before the node's first slot.
    pub fn join(&mut self, network: Network, unix_origin_s: f64) {
        self.blank.set_network(Some(network));
        self.unix_origin_s = unix_origin_s;
        self.restart(self.lifetime_s.start, self.clock);
    }

    /// Forgets everything, and stays deaf and silent until `on_s`.
    pub fn restart(&mut self, on_s: f64, clock: SlotClock) {
        self.discovery = self.blank.clone();
        self.lifetime_s.start = on_s;
        self.clock = clock;
        self.next_slot_s = clock.start_s();
        (self.discovery).handle_unix_origin(self.unix_origin_s + self.next_slot_s);
        self.own_time = Duration::ZERO;
        self.receptions.clear();
    }

    pub fn neighbors(&self) -> impl Iterator<Item = &Neighbor> {
        self.discovery.neighbors()
    }

    /// When its next slot starts; infinite once it has left.
    pub fn next_slot_s(&self) -> f64 {
        if self.next_slot_s < self.lifetime_s.end {
            self.next_slot_s
        } else {
            f64::INFINITY
        }
    }

    /// Offers a burst that is strong enough to be heard.
    pub fn receive(&mut self, node: u32, start_s: f64, snr: f64, payload: Option<u64>) {
        if self.lifetime_s.contains(&start_s) && start_s >= self.sending_until_s {
            let end_s = start_s + self.burst_s;
            self.receptions.push(Reception {
                node,
                snr,
                end_s,
                payload,
            });
        }
    }

    /// Reports the last slot to the protocol and starts the next. Returns what it sends in it.
    pub fn start_slot(&mut self) -> Option<Sent> {
        let now_s = self.next_slot_s();
        self.report(now_s);
        let sends = self.discovery.decide_slot(self.own_time, &mut self.rng) == Action::Send;
        let sent = sends.then(|| {
            self.receptions.clear();
            self.sending_until_s = now_s + self.burst_s;
            Sent {
                payload: self.discovery.next_payload(self.own_time),
            }
        });
        self.clock.tick();
        self.next_slot_s = self.clock.start_s();
        self.own_time = self.own_time.saturating_add(self.own_slot);
        sent
    }

    fn report(&mut self, now_s: f64) {
        let last_slot = self.own_time.saturating_sub(self.own_slot)..self.own_time;
        let complete = self.receptions.extract_if(.., |r| r.end_s <= now_s);
        let bursts: Vec<Burst> = complete
            .map(|reception| {
                let mut burst = Burst::new(reception.node, last_slot.start, f64::INFINITY);
                burst.snr_db = 10.0 * reception.snr.log10();
                burst.payload = reception.payload;
                burst
            })
            .collect();
        self.discovery.handle_span(last_slot, &bursts);
        while self.discovery.poll_event().is_some() {}
    }
}

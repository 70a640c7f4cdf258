//! Has the protocol decide each slot a little ahead of the air, and tells the transmitter.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_protocol::{Action, Discovery};
use rollcall_radio::OwnSlot;
use rollcall_radio::monitor::SlotClock;
use rollcall_sim::coupling::stream_time;

use super::duty_cycle::DutyCycle;
use crate::config::Config;

/// How often to plan. A few such intervals fit in the lead, so one late wake-up costs no slot.
pub const INTERVAL: Duration = Duration::from_millis(25);
const LEAD_S: f64 = 0.15;

/// Bounds the memory and the time of one planning step, however short the slots are.
const MAX_PLANNED_SLOTS: usize = 4096;

/// The slots of one planning step.
#[derive(Default)]
pub struct Planned {
    pub bursts: u64,
    /// Those in which the duty cycle forbade sending.
    pub capped: u64,
}

/// Our slots.
pub struct Schedule {
    slot_s: f64,
    next_slot: u64,
    duty: DutyCycle,
    /// The seed and our id. Nodes that shared both would always send together.
    key: [u64; 2],
    transmitter: Sender<OwnSlot>,
}

impl Schedule {
    /// Also returns the transmitter's end, which yields the slots to send in, in order.
    pub fn new(config: &Config) -> (Self, Receiver<OwnSlot>) {
        let (transmitter, slots) = bounded(MAX_PLANNED_SLOTS);
        let schedule = Self {
            slot_s: config.air.slot_s(),
            duty: DutyCycle::new(config.max_duty_cycle(), config.air.burst_s()),
            next_slot: 0,
            key: [
                (config.node.seed).unwrap_or_else(|| ChaCha8Rng::from_os_rng().random()),
                config.node.id.unwrap_or(0).into(),
            ],
            transmitter,
        };
        (schedule, slots)
    }

    /// Decides the slots that begin soon. One that began before it was decided is listened to.
    pub fn plan(&mut self, discovery: &mut Discovery, clock: SlotClock) -> Planned {
        let soonest_s = clock.now_s + clock.lead_s - clock.slot_origin_s;
        let first = self.next_slot.max((soonest_s / self.slot_s).ceil() as u64);
        let end = ((soonest_s + LEAD_S) / self.slot_s).ceil() as u64;
        let room = MAX_PLANNED_SLOTS - self.transmitter.len();
        let mut planned = Planned::default();
        for slot in (first..end).take(room) {
            let since_origin_s = slot as f64 * self.slot_s;
            let start = stream_time(clock.slot_origin_s + since_origin_s);
            if !self.duty.allows(since_origin_s) {
                planned.capped += 1;
            } else if discovery.decide_slot(start, &mut self.rng_of(discovery, start))
                == Action::Send
            {
                self.duty.spend();
                let payload = discovery.next_payload(start);
                let sent = self.transmitter.try_send(OwnSlot { slot, payload });
                planned.bursts += u64::from(sent.is_ok());
            }
            self.next_slot = slot + 1;
        }
        planned
    }

    /// It depends on the slot's place in its round alone, so a seeded round repeats whenever it starts.
    fn rng_of(&self, discovery: &Discovery, start: Duration) -> ChaCha8Rng {
        let (round, round_start) = discovery.round_at(start);
        // A slot that starts with its round must not be rounded into the one before.
        let slot = (start.saturating_sub(round_start).as_secs_f64() / self.slot_s + 1e-3) as u64;
        let words = [self.key[0], self.key[1], round, slot].map(u64::to_le_bytes);
        ChaCha8Rng::from_seed(bytemuck::cast(words))
    }
}

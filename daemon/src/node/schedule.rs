//! Has the protocol decide each slot a little ahead of the air, and tells the transmitter.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rollcall_protocol::{Action, Discovery};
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
    rng: ChaCha8Rng,
    transmitter: Sender<u64>,
}

impl Schedule {
    /// Also returns the transmitter's end, which yields the slots to send in, in order.
    pub fn new(config: &Config) -> (Self, Receiver<u64>) {
        let (transmitter, slots) = bounded(MAX_PLANNED_SLOTS);
        let schedule = Self {
            slot_s: config.air.slot_s(),
            duty: DutyCycle::new(config.max_duty_cycle(), config.air.burst_s()),
            next_slot: 0,
            // Never seeded from the config: nodes that shared a seed would always send together.
            rng: ChaCha8Rng::from_os_rng(),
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
            } else if discovery.decide_slot(start, &mut self.rng) == Action::Send {
                self.duty.spend();
                planned.bursts += u64::from(self.transmitter.try_send(slot).is_ok());
            }
            self.next_slot = slot + 1;
        }
        planned
    }
}

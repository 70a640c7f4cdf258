//! Has the protocol decide each slot a little ahead of the air, and tells the transmitter.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rollcall_protocol::{Action, Discovery};

use super::ledger::stream_time;

/// How often to plan. A few such intervals fit in the lead, so one late wake-up costs no slot.
pub const INTERVAL: Duration = Duration::from_millis(25);
const LEAD_S: f64 = 0.15;

/// Bounds the memory and the time of one planning step, however short the slots are.
const MAX_PLANNED_SLOTS: usize = 4096;

/// Our slots, of which slot 0 begins at the first sample.
pub struct Schedule {
    slot_s: f64,
    next_slot: u64,
    rng: ChaCha8Rng,
    transmitter: Sender<u64>,
}

impl Schedule {
    /// Also returns the transmitter's end, which yields the slots to send in, in order.
    pub fn new(slot_s: f64) -> (Self, Receiver<u64>) {
        let (transmitter, slots) = bounded(MAX_PLANNED_SLOTS);
        let schedule = Self {
            slot_s,
            next_slot: 0,
            // Never seeded from the config: nodes that shared a seed would always send together.
            rng: ChaCha8Rng::from_os_rng(),
            transmitter,
        };
        (schedule, slots)
    }

    /// Decides the slots that begin soon after `now_s`, and returns how many we will send in.
    /// A slot that began before it was decided is listened to.
    pub fn plan(&mut self, discovery: &mut Discovery, now_s: f64) -> u64 {
        let first = self.next_slot.max((now_s / self.slot_s).ceil() as u64);
        let end = ((now_s + LEAD_S) / self.slot_s).ceil() as u64;
        let room = MAX_PLANNED_SLOTS - self.transmitter.len();
        let mut bursts = 0;
        for slot in (first..end).take(room) {
            let start = stream_time(slot as f64 * self.slot_s);
            if discovery.decide_slot(start, &mut self.rng) == Action::Send {
                bursts += u64::from(self.transmitter.try_send(slot).is_ok());
            }
            self.next_slot = slot + 1;
        }
        bursts
    }
}

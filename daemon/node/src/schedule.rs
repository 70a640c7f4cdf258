//! Has the protocol decide each slot a little ahead of the air.

use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::Profile;
use rollcall_protocol::{Action, Discovery};

use crate::air::stream_time;
use crate::duty_cycle::DutyCycle;
use crate::settings::Settings;

/// How often to plan. A few such intervals fit in the lead, so one late wake-up costs no slot.
pub const PLANNING_INTERVAL: Duration = Duration::from_millis(25);
/// How far ahead of the air the slots are decided.
pub const PLANNING_LEAD_S: f64 = 0.15;

/// A slot to send in, and its payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OwnSlot {
    pub slot: u64,
    /// Our id in it.
    pub node: u32,
    pub payload: Option<u64>,
}

impl OwnSlot {
    /// When its burst starts, from the start of slot 0. Half of any guard comes first.
    pub fn start_s(&self, air: &Profile) -> f64 {
        self.slot as f64 * air.slot_s() + air.guard_s() / 2.0
    }
}

/// What it takes to pick slots for a transmitter.
#[derive(Debug, Clone, Copy, Default)]
pub struct SlotClock {
    /// The stream time on the air.
    pub now_s: f64,
    /// The stream time at which slot 0 begins.
    pub slot_origin_s: f64,
    /// How much earlier than usual the transmitter must be told.
    pub lead_s: f64,
}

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
    /// The seed, and our id or else our address. Nodes that shared both would always send together.
    key: [u64; 2],
}

impl Schedule {
    pub fn new(settings: &Settings) -> Self {
        let address = settings.network.as_ref().map(|network| network.address.0);
        Self {
            slot_s: settings.air.slot_s(),
            duty: DutyCycle::new(settings.max_duty_cycle, settings.air.burst_s()),
            next_slot: 0,
            key: [settings.seed, settings.id.or(address).unwrap_or(0).into()],
        }
    }

    /// Decides the slots that begin soon. One that began before it was decided is listened to.
    pub fn plan(
        &mut self,
        discovery: &mut Discovery,
        clock: SlotClock,
        room: usize,
        mut send: impl FnMut(OwnSlot),
    ) -> Planned {
        let soonest_s = clock.now_s + clock.lead_s - clock.slot_origin_s;
        let first = self.next_slot.max((soonest_s / self.slot_s).ceil() as u64);
        let end = ((soonest_s + PLANNING_LEAD_S) / self.slot_s).ceil() as u64;
        let mut planned = Planned::default();
        for slot in (first..end).take(room) {
            let since_origin_s = slot as f64 * self.slot_s;
            let start = stream_time(clock.slot_origin_s + since_origin_s);
            if !self.duty.allows(since_origin_s) {
                discovery.forgo_slot();
                planned.capped += 1;
            } else if discovery.decide_slot(start, &mut self.rng_of(discovery, start))
                == Action::Send
                && let Some(node) = discovery.id()
            {
                self.duty.spend();
                let payload = discovery.next_payload(start);
                send(OwnSlot {
                    slot,
                    node,
                    payload,
                });
                planned.bursts += 1;
            }
            self.next_slot = slot + 1;
        }
        planned
    }

    /// The generator depends only on the slot's position in its round, so a seeded round repeats whenever it starts.
    fn rng_of(&self, discovery: &Discovery, start: Duration) -> ChaCha8Rng {
        let (round, round_start) = discovery.round_at(start);
        // A slot that starts with its round must not be rounded into the one before.
        let slot = (start.saturating_sub(round_start).as_secs_f64() / self.slot_s + 1e-3) as u64;
        let words = [self.key[0], self.key[1], round, slot].map(u64::to_le_bytes);
        ChaCha8Rng::from_seed(bytemuck::cast(words))
    }
}

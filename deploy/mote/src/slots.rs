//! Slotted ALOHA for a node that only sends.

use core::num::NonZeroU16;

/// Chooses each slot independently, with a fixed chance.
#[derive(Clone, Debug)]
pub struct Slots {
    counter: u32,
    largest_winning_draw: u32,
}

impl Slots {
    /// Sends in one slot of `one_in`, on average. Give each mote its own `seed`, such as its id.
    pub fn new(seed: u32, one_in: NonZeroU16) -> Self {
        Self {
            counter: scramble(seed),
            largest_winning_draw: u32::MAX / u32::from(one_in.get()),
        }
    }

    /// How many slots after the last burst's start the next one starts: 1 or more.
    pub fn until_next(&mut self) -> u32 {
        let mut slots = 1;
        // An odd step visits every value, so a winning draw must come.
        loop {
            self.counter = self.counter.wrapping_add(0x9e37_79b9);
            if scramble(self.counter) <= self.largest_winning_draw {
                return slots;
            }
            slots += 1;
        }
    }
}

/// MurmurHash3's finalizer, which is one to one.
fn scramble(mut value: u32) -> u32 {
    value = (value ^ (value >> 16)).wrapping_mul(0x85eb_ca6b);
    value = (value ^ (value >> 13)).wrapping_mul(0xc2b2_ae35);
    value ^ (value >> 16)
}

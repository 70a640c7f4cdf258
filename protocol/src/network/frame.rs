//! The word in a payload of version 2. `docs/reference/air-interface.md` specifies it.

use super::{Address, Key};

const VERSION: u8 = 2;
/// A tagged frame carries this many of its counter's lowest bits.
const SEQUENCE_BITS: u32 = 6;
pub(super) const SEQUENCES: u64 = 1 << SEQUENCE_BITS;
pub(super) const COUNTER_BITS: u32 = 48;
const SALT_BITS: u32 = 24;
/// A counter frame names its sender by this many of the address's lowest bits.
const HINT_BITS: u32 = 12;
pub(super) const CLOCK_BITS: u32 = 23;

/// A sender's identity, which is constant for one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Origin {
    pub address: Address,
    /// The salt, above four flags.
    run: u32,
}

const PICKS_CODE: u32 = 1;
const HAS_NO_RECEIVER: u32 = 2;

impl Origin {
    pub fn new(address: Address, salt: u32, picks_code: bool) -> Self {
        let run = ((salt % (1 << SALT_BITS)) << 4) | (PICKS_CODE * u32::from(picks_code));
        Self { address, run }
    }

    pub fn picks_code(self) -> bool {
        self.run & PICKS_CODE != 0
    }

    pub fn has_receiver(self) -> bool {
        self.run & HAS_NO_RECEIVER == 0
    }

    pub fn hint(self) -> u16 {
        (self.address.0 % (1 << HINT_BITS)) as u16
    }
}

/// What a tagged frame says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    /// A word of version 1 without its sequence number.
    Acknowledgement(u32),
    /// The sender has heard the frame of `code` whose tag ends in `hint`. The answer's tag covers all of that frame.
    Answer { code: u32, hint: u16 },
    /// The lowest bits of the sender's Unix time in seconds. The tag covers the whole time.
    Clock(u32),
    /// The sender hears two nodes on `code`, and the one whose address ends in `hint` should move.
    Clash { code: u32, hint: u16 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Frame {
    Origin(Origin),
    Counter { counter: u64, hint: u16 },
    Tagged(Tagged),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tagged(u64);

/// All that a tag covers beside the frame itself.
#[derive(Clone, Copy)]
pub(super) struct Covered {
    pub origin: Origin,
    pub code: u32,
    pub counter: u64,
    /// The frame that is answered, the whole time, or zero.
    pub context: u64,
}

impl Frame {
    pub fn pack(self) -> u64 {
        match self {
            Self::Origin(Origin { address, run }) => {
                6 << 60 | u64::from(address.0) << 28 | u64::from(run)
            }
            Self::Counter { counter, hint } => {
                7 << 60 | (counter % (1 << COUNTER_BITS)) << HINT_BITS | u64::from(hint)
            }
            Self::Tagged(Tagged(word)) => word,
        }
    }

    pub fn unpack(word: u64) -> Self {
        match word >> 60 {
            6 => Self::Origin(Origin {
                address: Address((word >> 28) as u32),
                run: (word % (1 << 28)) as u32,
            }),
            7 => Self::Counter {
                counter: (word >> HINT_BITS) % (1 << COUNTER_BITS),
                hint: (word % (1 << HINT_BITS)) as u16,
            },
            _ => Self::Tagged(Tagged(word)),
        }
    }
}

impl Tagged {
    pub fn new(key: &Key, claim: Claim, covered: Covered) -> Self {
        let about = |code: u32, hint: u16| ((code - 1) % 128) << 16 | u32::from(hint);
        let said = match claim {
            Claim::Acknowledgement(fields) => 1 << 25 | (fields % (1 << 25)),
            Claim::Answer { code, hint } => about(code, hint),
            Claim::Clock(seconds) => 1 << 23 | (seconds % (1 << CLOCK_BITS)),
            Claim::Clash { code, hint } => 2 << 23 | about(code, hint),
        };
        let header = said << SEQUENCE_BITS | (covered.counter % SEQUENCES) as u32;
        Self(u64::from(header) << 32 | u64::from(tag(key, header, covered)))
    }

    pub fn word(self) -> u64 {
        self.0
    }

    pub fn claim(self) -> Claim {
        let said = (self.0 >> (32 + SEQUENCE_BITS)) as u32;
        let (code, hint) = ((said >> 16) % 128 + 1, said as u16);
        match said >> 23 {
            0 => Claim::Answer { code, hint },
            1 => Claim::Clock(said % (1 << CLOCK_BITS)),
            2 => Claim::Clash { code, hint },
            _ => Claim::Acknowledgement(said % (1 << 25)),
        }
    }

    /// Its counter, if that is one of the [`SEQUENCES`] from `first` on.
    pub fn counter_from(self, first: u64) -> u64 {
        first + (self.0 >> 32).wrapping_sub(first) % SEQUENCES
    }

    pub fn is_by(self, key: &Key, covered: Covered) -> bool {
        tag(key, (self.0 >> 32) as u32, covered) == self.0 as u32
    }
}

fn tag(key: &Key, header: u32, covered: Covered) -> u32 {
    let mut message = [VERSION; 30];
    message[1] = covered.code as u8;
    message[2..10].copy_from_slice(&Frame::Origin(covered.origin).pack().to_be_bytes());
    message[10..18].copy_from_slice(&covered.counter.to_be_bytes());
    message[18..22].copy_from_slice(&header.to_be_bytes());
    message[22..].copy_from_slice(&covered.context.to_be_bytes());
    key.tag(&message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_frame_comes_back_and_no_changed_bit_passes() {
        let (key, origin) = (
            Key::new(&[7; 32]),
            Origin::new(Address(0xfedc_ba98), 0xab_cdef, true),
        );
        let (code, hint, counter) = (128, 0xbeef, (1 << COUNTER_BITS) - 3);
        for frame in [
            Frame::Origin(origin),
            Frame::Counter {
                counter,
                hint: origin.hint(),
            },
        ] {
            assert_eq!(Frame::unpack(frame.pack()), frame);
        }
        let covered = Covered {
            origin,
            code,
            counter,
            context: 9,
        };
        for claim in [
            Claim::Acknowledgement((1 << 25) - 1),
            Claim::Acknowledgement(0),
            Claim::Answer { code, hint },
            Claim::Clock((1 << CLOCK_BITS) - 1),
            Claim::Clash { code, hint },
        ] {
            let frame = Tagged::new(&key, claim, covered);
            assert_eq!(Frame::unpack(frame.word()), Frame::Tagged(frame));
            assert_eq!(
                (frame.claim(), frame.counter_from(counter - 63)),
                (claim, counter)
            );
            assert!(frame.is_by(&key, covered) && !frame.is_by(&Key::new(&[8; 32]), covered));
            assert!((0..64).all(|bit| !Tagged(frame.0 ^ 1 << bit).is_by(&key, covered)));
        }
    }
}

//! The on and off times of an intermittent signal. Any span can be computed without those before it.

use std::ops::Range;

use rand::Rng;

use crate::random::{Purpose, stream};

#[derive(Clone, Copy)]
pub(crate) enum Schedule {
    /// One packet, from the first sample on.
    Endless,
    /// Time is cut into equal frames of two packets, whose lengths add up to the shortest plus the
    /// longest. Each lies at a random place in a part of the frame in proportion to its length.
    Frames {
        seed: u64,
        shortest: u64,
        longest: u64,
        frame: u64,
    },
}

/// What a block holds of one packet.
pub(crate) struct Packet {
    /// Which packet it is.
    pub serial: u64,
    /// The samples of the block that it fills.
    pub part: Range<usize>,
    /// How many of its samples came before those.
    pub elapsed: u64,
}

impl Schedule {
    /// Packets of the shortest to the longest number of samples, which fill this share of the time.
    pub fn new(seed: u64, lengths: [f64; 2], duty_cycle: f64) -> Self {
        let [shortest, longest] = lengths.map(|samples| samples.round().max(1.0) as u64);
        Self::Frames {
            seed,
            shortest,
            longest,
            frame: ((shortest + longest) as f64 / duty_cycle).round() as u64,
        }
    }

    /// The packets in the block of `length` samples that begins at sample `first`.
    pub fn within(self, first: u64, length: usize) -> impl Iterator<Item = Packet> {
        let end = first.saturating_add(length as u64);
        let frames = match self {
            Self::Endless => 0..1,
            Self::Frames { frame, .. } => first / frame..end.div_ceil(frame),
        };
        let packets = frames.flat_map(move |index| {
            let serials = [0, 1].map(|place| index << 1 | place);
            self.frame(index).into_iter().zip(serials)
        });
        packets.filter_map(move |(span, serial)| {
            let (from, to) = (span.start.max(first), span.end.min(end));
            (from < to).then(|| Packet {
                serial,
                part: (from - first) as usize..(to - first) as usize,
                elapsed: from - span.start,
            })
        })
    }

    fn frame(self, index: u64) -> [Range<u64>; 2] {
        let Self::Frames {
            seed,
            shortest,
            longest,
            frame,
        } = self
        else {
            return [0..u64::MAX, 0..0];
        };
        let mut rng = stream(seed, Purpose::InterferenceTimes, index);
        let (both, early) = (shortest + longest, rng.random_range(shortest..=longest));
        let idle = frame - both;
        let early_idle = (u128::from(idle) * u128::from(early) / u128::from(both)) as u64;
        let turns = [
            (0, early, early_idle),
            (early + early_idle, both - early, idle - early_idle),
        ];
        turns.map(|(turn, length, idle)| {
            let start = (index * frame).saturating_add(turn + rng.random_range(0..=idle));
            start..start.saturating_add(length)
        })
    }
}

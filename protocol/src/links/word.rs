//! The word in a beacon's payload. `docs/reference/air-interface.md` specifies it.

use crate::air::WINDOW_IDS;

/// The sequence number starts at 0, and wraps from its last value to `FIRST_BURSTS`. A lower number therefore
/// indicates a restart.
const FIRST_BURSTS: u8 = 8;
const SEQUENCES: u8 = 128;
pub(super) const MAX_GAP_SLOTS: u8 = 15;
pub(super) const MAX_SNR_DB: u8 = 63;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Word {
    pub window: u32,
    /// A bit for each id of the window that the sender hears, the lowest id in the lowest bit.
    pub heard: u8,
    /// Which of those bits `snr_db` belongs to.
    pub rated: u8,
    pub snr_db: u8,
    /// Slots since the sender's last burst, or 0 if there was none within the longest gap.
    pub gap_slots: u8,
    pub sequence: u8,
}

impl Word {
    pub fn pack(self) -> u64 {
        u64::from(self.window) << 28
            | u64::from(self.heard) << 20
            | u64::from(self.rated) << 17
            | u64::from(self.snr_db) << 11
            | u64::from(self.gap_slots) << 7
            | u64::from(self.sequence)
    }

    pub fn unpack(bits: u64) -> Self {
        let field = |lowest: u32, width: u32| ((bits >> lowest) % (1 << width)) as u8;
        Self {
            window: u32::try_from(bits >> 28).unwrap_or(u32::MAX),
            heard: field(20, 8),
            rated: field(17, 3),
            snr_db: field(11, 6),
            gap_slots: field(7, 4),
            sequence: field(0, 7),
        }
    }

    /// Whether the sender hears `node`, if this word's window covers that id.
    pub fn hears(self, node: u32) -> Option<bool> {
        let index = node.checked_sub(1)?;
        (index / WINDOW_IDS == self.window).then(|| self.heard >> (index % WINDOW_IDS) & 1 == 1)
    }

    /// The SNR at which the sender hears `node`, if this word reports on that id.
    pub fn snr_db_of(self, node: u32) -> Option<f64> {
        let is_rated = self.hears(node)? && (node - 1) % WINDOW_IDS == u32::from(self.rated);
        is_rated.then_some(self.snr_db.into())
    }
}

/// A word less its sequence number, as a payload of version 2 carries it.
pub(crate) fn without_sequence(word: u64) -> u32 {
    (word / u64::from(SEQUENCES)) as u32
}

/// Rebuilds a word, with a sequence number from its sender's `counter` that never indicates a restart.
pub(crate) fn with_sequence(fields: u32, counter: u64) -> u64 {
    u64::from(fields) * u64::from(SEQUENCES)
        + u64::from(FIRST_BURSTS)
        + counter % u64::from(SEQUENCES - FIRST_BURSTS)
}

/// The ids that a `word` says its sender hears.
pub(crate) fn ids_heard(word: u64) -> impl Iterator<Item = u32> {
    let Word { window, heard, .. } = Word::unpack(word);
    (0..WINDOW_IDS)
        .filter(move |bit| heard >> bit & 1 == 1)
        .map(move |bit| window * WINDOW_IDS + bit + 1)
}

pub(super) fn next_sequence(sequence: u8) -> u8 {
    match sequence + 1 {
        SEQUENCES => FIRST_BURSTS,
        next => next,
    }
}

/// The bursts sent after the one numbered `from`, up to that numbered `to`. `None` for a restart.
pub(super) fn bursts_between(from: u8, to: u8) -> Option<u8> {
    match to.checked_sub(from) {
        Some(ahead @ 1..) => Some(ahead),
        _ if to < FIRST_BURSTS => None,
        _ => Some(SEQUENCES - from + (to - FIRST_BURSTS)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_count_tells_every_gap_within_a_lap_and_a_restart() {
        let sequences: Vec<u8> = std::iter::successors(Some(0), |&s| Some(next_sequence(s)))
            .take(400)
            .collect();
        for (first, ahead) in (0..280).flat_map(|first| (1..=120).map(move |ahead| (first, ahead)))
        {
            let (from, to) = (sequences[first], sequences[first + ahead]);
            assert_eq!(bursts_between(from, to), Some(ahead as u8));
        }
        assert_eq!([bursts_between(50, 3), bursts_between(2, 2)], [None; 2]);
    }
}

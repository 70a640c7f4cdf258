//! Fills our beacons' payloads. It rotates through the windows of ids, and within each through the neighbors'
//! SNRs.

use std::time::Duration;

use super::word::{MAX_GAP_SLOTS, MAX_SNR_DB, Word, next_sequence};
use crate::air::{Air, WINDOW_IDS};

#[derive(Clone, Debug, Default)]
pub(crate) struct Announcer {
    acknowledgements: u64,
    sequence: u8,
    last_start: Option<Duration>,
    gap_slots: u8,
}

impl Announcer {
    /// Notes our burst in the slot at `start`.
    pub fn count_burst(&mut self, air: &Air, start: Duration) {
        let last = self.last_start.replace(start);
        let gap = last.map(|last| air.slots_in(start.saturating_sub(last)).round());
        self.gap_slots = gap
            .filter(|&slots| slots <= MAX_GAP_SLOTS.into())
            .unwrap_or(0.0) as u8;
        self.sequence = last.map_or(0, |_| next_sequence(self.sequence));
    }

    /// The payload word for the burst just counted. `heard` gives the SNR of an id that we acknowledge.
    pub fn acknowledge(&mut self, air: &Air, heard: impl Fn(u32) -> Option<f64>) -> u64 {
        let windows = u64::from(air.windows());
        let (lap, window) = (
            self.acknowledgements / windows,
            (self.acknowledgements % windows) as u32,
        );
        let members = (0..WINDOW_IDS).filter_map(|bit| {
            Some((
                bit as u8,
                heard((window * WINDOW_IDS + bit).checked_add(1)?)?,
            ))
        });
        let turn = lap % members.clone().count().max(1) as u64;
        let (rated, snr_db) = members.clone().nth(turn as usize).unwrap_or_default();
        let word = Word {
            window,
            heard: members.map(|(bit, _)| 1 << bit).sum(),
            rated,
            snr_db: (snr_db.round() as u8).min(MAX_SNR_DB),
            gap_slots: self.gap_slots,
            sequence: self.sequence,
        };
        self.acknowledgements += 1;
        word.pack()
    }
}

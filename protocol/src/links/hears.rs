//! The ids that one neighbor says it hears.

use std::time::Duration;

use super::word::Word;
use crate::air::{Air, WINDOW_IDS};

/// The neighbor's acknowledgements for one window of ids, a bit for each id.
#[derive(Clone, Copy, Debug)]
struct WindowAcks {
    last: u8,
    /// A bit changes once two payloads in a row agree on it, as a link does. `None` after the first.
    agreed: Option<u8>,
    /// On the table's clock.
    at: Duration,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Hears(Vec<Option<WindowAcks>>);

impl Hears {
    pub fn read(&mut self, air: &Air, word: Word, at: Duration) {
        self.0.resize(air.windows() as usize, None);
        if let Some(told) = self.0.get_mut(word.window as usize) {
            let agree = |WindowAcks { last, agreed, .. }| {
                last & word.heard | agreed.unwrap_or(0) & (last | word.heard)
            };
            *told = Some(WindowAcks {
                last: word.heard,
                agreed: told.map(agree),
                at,
            });
        }
    }

    /// The ids in order, if the neighbor's payloads have covered every window after `since`.
    pub fn ids(&self, since: Duration) -> Option<Vec<u32>> {
        let mut ids = Vec::new();
        for (window, told) in (0..).zip(&self.0) {
            let bits = told.filter(|told| told.at >= since)?.agreed?;
            let heard = (0..WINDOW_IDS).filter(|bit| bits >> bit & 1 == 1);
            ids.extend(heard.map(|bit| window * WINDOW_IDS + bit + 1));
        }
        (!self.0.is_empty()).then_some(ids)
    }
}

//! The delivery ratio: the share of a neighbor's bursts that we heard, of those sent while we listened.
//!
//! Sequence numbers tell how many bursts we missed, and each payload tells when the one before it was
//! sent. Whether we were listening then stands for all that were missed with it. So a link that loses
//! only what we were deaf to reads exactly 1.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

/// The ratio follows about this many bursts, and is given from this many on.
const AVERAGED_BURSTS: f64 = 128.0;
const FEWEST_BURSTS: f64 = 4.0;
/// Enough for the slots that are decided ahead, and for those that a payload can refer back to.
const STRETCHES_KEPT: usize = 256;

/// The latest stretches in which we could not hear.
#[derive(Clone, Debug, Default)]
pub(crate) struct Deafness(VecDeque<Range<Duration>>);

impl Deafness {
    pub fn add(&mut self, stretch: Range<Duration>) {
        if self.0.len() == STRETCHES_KEPT {
            self.0.pop_front();
        }
        self.0.push_back(stretch);
    }

    pub(super) fn touches(&self, span: Range<Duration>) -> bool {
        (self.0.iter()).any(|deaf| deaf.start < span.end && span.start < deaf.end)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Delivery {
    heard: f64,
    sent: f64,
}

impl Delivery {
    /// Counts a burst that was heard, and those `lost` before it.
    pub fn count(&mut self, lost: f64) {
        let kept = (-(1.0 + lost) / AVERAGED_BURSTS).exp();
        self.heard = kept * self.heard + 1.0;
        self.sent = kept * self.sent + 1.0 + lost;
    }

    pub fn ratio(&self) -> Option<f64> {
        (self.sent >= FEWEST_BURSTS).then(|| self.heard / self.sent)
    }
}

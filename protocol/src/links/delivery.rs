//! The delivery ratio: the share of a neighbor's bursts that we heard, of those sent while we listened.
//!
//! Sequence numbers give the number of bursts missed, and each payload says when the previous burst was sent.
//! If we were not listening then, none of the bursts in that gap counts as lost. So a link that loses bursts
//! only while we are deaf reads exactly 1.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::link::Listener;
use crate::window::{Reach, Window};

/// The ratio covers at most this many bursts, and is given from this many on.
const WINDOW_BURSTS: f64 = 256.0;
const MIN_BURSTS: f64 = 4.0;
/// A silence of this many expected bursts counts as loss. A healthy link has one in 160,000 gaps.
const OVERDUE_BURSTS: f64 = 12.0;
/// Enough deaf intervals for the slots that are decided ahead, and for those that a payload can refer back to.
const STRETCHES_KEPT: usize = 256;

/// The latest intervals in which we could not hear.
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

#[derive(Clone, Debug, Default)]
pub(super) struct Delivery {
    /// Of the bursts sent: how many were heard, and the seconds of listening that they took.
    recent: Window<2>,
    /// The last burst of any kind, on the table's clock.
    heard_at: Duration,
}

fn reach(time: Duration) -> Reach {
    Reach {
        bursts: WINDOW_BURSTS,
        time,
    }
}

impl Delivery {
    pub fn note_burst(&mut self, listened: Duration) {
        self.heard_at = listened;
    }

    pub fn silence(&self, listened: Duration) -> Duration {
        listened - self.heard_at
    }

    /// Counts the bursts that were `heard` and `lost` over some time listened, up to the last burst.
    pub fn count(&mut self, window: Duration, heard: f64, lost: f64, over: Duration) {
        let values = [heard, over.as_secs_f64()];
        (self.recent).add(reach(window), self.heard_at, heard + lost, values);
    }

    /// The receiver's own estimate of a `faint` link takes precedence. A silence too long to be chance, at the
    /// slower of the neighbor's measured rate and the keep-alive rate, counts wholly as loss.
    pub fn ratio(&self, us: &Listener, faint: Option<f64>) -> Option<f64> {
        if !us.air.acknowledges && faint.is_none() {
            return None;
        }
        let (sent, [heard, over_s]) = self.recent.sums(reach(us.window), self.heard_at);
        let counted = (sent >= MIN_BURSTS).then(|| heard / sent);
        let (ratio, silence) = (faint.or(counted)?, self.silence(us.listened));
        let rate_hz = counted.map_or(us.keep_alives_hz, |_| us.keep_alives_hz.min(sent / over_s));
        match ratio * rate_hz * silence.as_secs_f64() >= OVERDUE_BURSTS {
            true => Some(ratio * (1.0 - silence.div_duration_f64(us.window)).max(0.0)),
            false => (silence < us.window).then_some(ratio),
        }
    }
}

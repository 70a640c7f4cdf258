//! The bounded channel in front of a stage. It counts what is queued and what is shed.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

use crate::status::counters::{Counters, Stage, StageStats};
use crate::status::event::Gap;

/// An item on its way down the pipeline, with the gaps that came before it.
pub struct WithGaps<T> {
    pub gaps: Vec<Gap>,
    pub item: T,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenFull {
    Wait,
    Shed,
}

/// The next stage has ended.
#[derive(Debug)]
pub struct Closed;

/// The sending end of a stage's queue.
pub struct QueueSender<T> {
    stage: Stage,
    sender: Sender<WithGaps<T>>,
    when_full: WhenFull,
    /// Gaps that will travel with the next item to be accepted: at most one for each cause.
    gaps: Vec<Gap>,
    counters: Arc<Counters>,
    /// How long each stage had been busy when this queue was last empty.
    busy_before: [Duration; Stage::ALL.len()],
}

/// The receiving end of a stage's queue.
pub struct QueueReceiver<T> {
    stage: Stage,
    receiver: Receiver<WithGaps<T>>,
    counters: Arc<Counters>,
}

pub fn queue<T>(
    stage: Stage,
    capacity: usize,
    when_full: WhenFull,
    counters: &Arc<Counters>,
) -> (QueueSender<T>, QueueReceiver<T>) {
    let (sender, receiver) = bounded(capacity);
    counters.set_queue_capacity(stage, capacity);
    let inlet = QueueSender {
        stage,
        sender,
        when_full,
        gaps: Vec::new(),
        busy_before: Default::default(),
        counters: counters.clone(),
    };
    let outlet = QueueReceiver {
        stage,
        receiver,
        counters: counters.clone(),
    };
    (inlet, outlet)
}

impl<T> QueueSender<T> {
    pub fn note_gaps(&mut self, gaps: impl IntoIterator<Item = Gap>) {
        for gap in gaps {
            match self.gaps.iter_mut().find(|open| open.cause == gap.cause) {
                Some(open) => open.duration_s += gap.duration_s,
                None => self.gaps.push(gap),
            }
        }
    }

    /// How many items the next stage has yet to take.
    pub fn waiting(&self) -> usize {
        self.sender.len()
    }

    /// Queues `item`, or hands it back if it has to be shed; then call [`Self::count_shed`].
    pub fn send(&mut self, item: T) -> Result<Option<T>, Closed> {
        if self.sender.is_empty() {
            self.busy_before = self.counters.read().stages.map(|stats| stats.busy);
        }
        let gaps = mem::take(&mut self.gaps);
        let entry = WithGaps { gaps, item };
        match self.when_full {
            WhenFull::Wait => self.sender.send(entry).map_err(|_| Closed)?,
            WhenFull::Shed => match self.sender.try_send(entry) {
                Ok(()) => {}
                Err(TrySendError::Disconnected(_)) => return Err(Closed),
                Err(TrySendError::Full(entry)) => {
                    self.gaps = entry.gaps;
                    return Ok(Some(entry.item));
                }
            },
        }
        self.counters.count_queued(self.stage, 1);
        Ok(None)
    }

    pub fn count_thinned(&self, samples: u64) {
        self.counters.count_thinned(samples);
    }

    /// Records that `samples` were shed, from `time_s` on.
    pub fn count_shed(&mut self, time_s: f64, samples: u64, sample_rate: f64) {
        self.counters.count_shed(self.bottleneck(), samples);
        self.note_gaps([Gap {
            time_s,
            duration_s: samples as f64 / sample_rate,
            cause: "overload".into(),
        }]);
    }

    /// The stage to blame for shed samples. The stages after sync share their threads, so if those are behind, it
    /// is the one that has been busiest since the backlog began.
    fn bottleneck(&self) -> Stage {
        if self.stage == Stage::Sync && !self.counters.is_queue_full(Stage::Despread) {
            return Stage::Sync;
        }
        let [_, later @ ..] = self.counters.read().stages;
        let since = |stats: &StageStats| stats.busy - self.busy_before[stats.stage as usize];
        let busiest = later.into_iter().rev().max_by_key(since);
        busiest.map_or(self.stage, |stats| stats.stage)
    }
}

impl<T> QueueReceiver<T> {
    /// Waits for the next item. `None` means that the stream is over.
    pub fn receive(&self) -> Option<WithGaps<T>> {
        let entry = self.receiver.recv().ok()?;
        self.count_taken();
        Some(entry)
    }

    /// For waiting on more than this queue. Call [`Self::count_taken`] for each item it gives.
    pub fn channel(&self) -> &Receiver<WithGaps<T>> {
        &self.receiver
    }

    pub fn count_taken(&self) {
        self.counters.count_queued(self.stage, -1);
    }

    /// Runs `work`, and counts its time towards this queue's stage.
    pub fn time<R>(&self, work: impl FnOnce() -> R) -> R {
        self.counters.time(self.stage, work)
    }
}

impl<T> Drop for QueueReceiver<T> {
    /// The counters may outlive this pipeline, so abandoned items must not stay counted as queued.
    fn drop(&mut self) {
        let abandoned = self.receiver.try_iter().count();
        self.counters.count_queued(self.stage, -(abandoned as i64));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: f64 = 100.0;

    /// Offers one second of samples for each of `seconds`, as a live source would.
    fn offer(inlet: &mut QueueSender<u32>, seconds: std::ops::Range<u32>) {
        for second in seconds {
            if inlet.send(second).unwrap().is_some() {
                inlet.count_shed(second.into(), RATE as u64, RATE);
            }
        }
    }

    #[test]
    fn a_run_of_shed_items_is_one_gap_that_travels_with_the_next_item() {
        let counters = Arc::default();
        let (mut inlet, outlet) = queue(Stage::Despread, 4, WhenFull::Shed, &counters);
        offer(&mut inlet, 0..7);
        assert_eq!(counters.read().stages[1].queue_depth, 4);
        assert_eq!(counters.read().stages[1].shed_samples, 300);

        for second in 0..4 {
            let entry = outlet.receive().unwrap();
            assert_eq!((entry.item, entry.gaps), (second, vec![]));
        }
        offer(&mut inlet, 7..8);
        let gap = Gap {
            time_s: 4.0,
            duration_s: 3.0,
            cause: "overload".into(),
        };
        assert_eq!(outlet.receive().unwrap().gaps, [gap]);
        assert_eq!(counters.read().stages[1].queue_depth, 0);
    }

    #[test]
    fn shed_samples_are_charged_to_the_stage_that_holds_up_the_others() {
        let counters = Arc::default();
        let (mut despread, _outlet) = queue(Stage::Despread, 4, WhenFull::Shed, &counters);
        let work_on = |stage, until: Duration| {
            let start = std::time::Instant::now();
            counters.time(stage, || while start.elapsed() <= until {});
        };
        // What was done before the backlog does not count.
        work_on(Stage::RstMap, Duration::from_millis(20));
        offer(&mut despread, 4..5);
        work_on(Stage::MatchedFilter, Duration::from_micros(1));
        offer(&mut despread, 5..9);
        let shed = counters.read().stages.map(|stage| stage.shed_samples);
        assert_eq!(shed, [0, 0, 100, 0]);
    }
}

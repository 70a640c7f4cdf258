//! The stages after sync: one thread keeps the stream's order, and a pool of others despreads, searches and
//! refits the blocks.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded, never, select_biased};
use num_complex::Complex32;
use rollcall_dsp::Report;
use rollcall_dsp::stages::{Block, SetEstimator};
use tokio::sync::mpsc;

use super::queue::{Closed, QueueReceiver, WithGaps};
use super::spawn;
use crate::status::counters::{Counters, Stage};
use crate::status::event::Gap;

/// Blocks vary in cost, so the other threads must be able to run ahead of a slow one.
const IN_FLIGHT_PER_THREAD: usize = 2;

/// Working samples that may be in flight. Where blocks are very long, that is one block.
const MAX_SAMPLES_IN_FLIGHT: usize = 1 << 20;

/// A block and its index in the stream.
type Job = (u64, Block);

/// The threads that search. They end when this is dropped.
pub struct SearchPool {
    jobs: Sender<Job>,
    searched: Receiver<Job>,
    max_in_flight: usize,
}

impl SearchPool {
    pub fn start(
        estimator: &SetEstimator,
        threads: usize,
        block_samples: usize,
        counters: &Arc<Counters>,
    ) -> anyhow::Result<Self> {
        let fitting = (MAX_SAMPLES_IN_FLIGHT / block_samples).clamp(1, SetEstimator::MAX_IN_FLIGHT);
        let (max_in_flight, threads) = (
            (IN_FLIGHT_PER_THREAD * threads).min(fitting),
            threads.min(fitting),
        );
        // Either holds all that is in flight, so no send waits.
        let (jobs, open_jobs) = bounded::<Job>(max_in_flight);
        let (done, searched) = bounded(max_in_flight);
        for index in 0..threads {
            let (open_jobs, done) = (open_jobs.clone(), done.clone());
            let (mut searcher, counters) = (estimator.searcher(), counters.clone());
            spawn(&format!("search-{index}"), move || {
                open_jobs.iter().try_for_each(|(index, mut block)| {
                    counters.time(Stage::Despread, || searcher.despread(&mut block));
                    counters.time(Stage::MatchedFilter, || searcher.search(&mut block));
                    counters.time(Stage::RstMap, || searcher.process(&mut block));
                    done.send((index, block)).map_err(|_| Closed)
                })
            })?;
        }
        counters.set_search_threads(threads);
        Ok(Self {
            jobs,
            searched,
            max_in_flight,
        })
    }
}

/// The blocks that have been predicted and not yet reported on.
#[derive(Default)]
struct InFlight {
    /// Oldest first, each with the gaps before it. A block is absent while it is with the pool.
    blocks: VecDeque<WithGaps<Option<Block>>>,
    oldest_index: u64,
}

impl InFlight {
    /// Keeps the next index in the stream.
    fn reserve(&mut self, gaps: Vec<Gap>) -> u64 {
        let index = self.oldest_index + self.blocks.len() as u64;
        self.blocks.push_back(WithGaps { gaps, item: None });
        index
    }

    fn put_back(&mut self, (index, block): Job) {
        self.blocks[(index - self.oldest_index) as usize].item = Some(block);
    }

    /// The oldest block, if it is back.
    fn pop(&mut self) -> Option<WithGaps<Block>> {
        let item = self.blocks.front_mut()?.item.take()?;
        let gaps = self.blocks.pop_front()?.gaps;
        self.oldest_index += 1;
        Some(WithGaps { gaps, item })
    }
}

/// Turns each block into a report for the protocol task.
pub struct SearchStage {
    pub estimator: SetEstimator,
    pub pool: SearchPool,
    pub counters: Arc<Counters>,
    pub input: QueueReceiver<Block>,
    pub output: mpsc::Sender<WithGaps<Report>>,
    pub return_block: Sender<Block>,
    pub used_reports: Receiver<Report>,
    /// Gets each block's residual, ahead of its report.
    pub residuals: Option<Sender<Vec<Complex32>>>,
}

impl SearchStage {
    pub fn run(mut self) -> Result<(), Closed> {
        let (mut in_flight, nothing) = (InFlight::default(), never());
        let mut is_input_open = true;
        while is_input_open || !in_flight.blocks.is_empty() {
            let limit = self.estimator.in_flight_limit();
            let has_room = in_flight.blocks.len() < limit.min(self.pool.max_in_flight);
            let input = match is_input_open && has_room {
                true => self.input.channel(),
                false => &nothing,
            };
            select_biased! {
                recv(self.pool.searched) -> job => in_flight.put_back(job.map_err(|_| Closed)?),
                recv(input) -> entry => match entry {
                    Ok(WithGaps { gaps, item }) => self.dispatch(in_flight.reserve(gaps), item)?,
                    Err(_) => is_input_open = false,
                },
            }
            while let Some(entry) = in_flight.pop() {
                self.report(entry)?;
            }
        }
        Ok(())
    }

    fn dispatch(&mut self, index: u64, mut block: Block) -> Result<(), Closed> {
        self.input.count_taken();
        self.estimator.predict(&mut block);
        self.pool.jobs.send((index, block)).map_err(|_| Closed)
    }

    fn report(&mut self, WithGaps { gaps, mut item }: WithGaps<Block>) -> Result<(), Closed> {
        for report in self.used_reports.try_iter() {
            self.estimator.recycle(report);
        }
        let report = self
            .counters
            .time(Stage::RstMap, || self.estimator.report(&mut item));
        if let Some(residuals) = &self.residuals {
            (residuals.send(item.residual().collect())).map_err(|_| Closed)?;
        }
        // The sync stage may have ended already.
        let _ = self.return_block.send(item);
        let entry = WithGaps { gaps, item: report };
        self.output.blocking_send(entry).map_err(|_| Closed)
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    #[test]
    fn blocks_leave_in_the_order_they_came_with_the_gaps_before_them() {
        let mut in_flight = InFlight::default();
        let gap_at = |time_s| Gap {
            time_s,
            duration_s: 0.5,
            cause: "loss".into(),
        };
        let places = [0.0, 1.0, 2.0, 3.0].map(|time_s| in_flight.reserve(vec![gap_at(time_s)]));
        let released = [2, 0, 3, 1].map(|index| {
            in_flight.put_back((places[index], Block::default()));
            Vec::from_iter(iter::from_fn(|| in_flight.pop()).map(|entry| entry.gaps[0].time_s))
        });
        assert_eq!(released, [vec![], vec![0.0], vec![], vec![1.0, 2.0, 3.0]]);
        assert_eq!(in_flight.reserve(Vec::new()), 4);
    }
}

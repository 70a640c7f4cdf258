//! The loop of each stage's thread. Each ends when its input does, which drains the next.

use std::collections::VecDeque;

use crossbeam_channel::{Receiver, Sender};
use num_complex::Complex32;
use rollcall_dsp::{Block, Report, SetEstimator, Synchronizer};
use tokio::sync::mpsc;

use super::queue::{Closed, Inlet, Outlet, Parcel};
use super::reader::Samples;

/// The signal time that waits to be searched.
pub struct Backlog {
    limit_s: f64,
    /// This many blocks may wait however long they are.
    least_blocks: usize,
    /// The length of each block sent and perhaps not yet taken, oldest first.
    lengths_s: VecDeque<f64>,
}

impl Backlog {
    pub fn new(limit_s: f64, least_blocks: usize) -> Self {
        Self {
            limit_s,
            least_blocks,
            lengths_s: VecDeque::new(),
        }
    }

    /// Whether another block may join the last `waiting` that were sent.
    fn has_room(&mut self, waiting: usize) -> bool {
        let taken = self.lengths_s.len().saturating_sub(waiting);
        self.lengths_s.drain(..taken);
        waiting < self.least_blocks || self.lengths_s.iter().sum::<f64>() < self.limit_s
    }
}

pub struct SyncStage {
    pub synchronizer: Synchronizer,
    pub output: Inlet<Block>,
    pub backlog: Backlog,
    pub return_buffer: Sender<Vec<Complex32>>,
    pub used_blocks: Receiver<Block>,
    pub sample_rate: f64,
}

impl SyncStage {
    pub fn run(mut self, input: Outlet<Samples>) -> Result<(), Closed> {
        while let Some(Parcel { gaps, item }) = input.receive() {
            if item.skipped > 0 {
                input.time(|| self.synchronizer.skip(item.skipped));
                self.send_blocks(&input)?;
            }
            self.output.note_gaps(gaps);
            self.synchronizer.set_slot_origin(item.slot_origin_s);
            input.time(|| self.synchronizer.push(&item.buffer));
            // The reader may have ended already.
            let _ = self.return_buffer.send(item.buffer);
            self.send_blocks(&input)?;
        }
        input.time(|| self.synchronizer.finish());
        self.send_blocks(&input)
    }

    fn send_blocks(&mut self, input: &Outlet<Samples>) -> Result<(), Closed> {
        loop {
            for block in self.used_blocks.try_iter() {
                self.synchronizer.recycle(block);
            }
            let Some(block) = input.time(|| self.synchronizer.poll_block()) else {
                return Ok(());
            };
            self.send_or_shed(block)?;
        }
    }

    fn send_or_shed(&mut self, block: Block) -> Result<(), Closed> {
        let span_s = block.span_s();
        let length_s = span_s.end - span_s.start;
        let shed = match self.backlog.has_room(self.output.waiting()) {
            true => self.output.send(block)?,
            false => Some(block),
        };
        let Some(shed) = shed else {
            self.backlog.lengths_s.push_back(length_s);
            return Ok(());
        };
        let samples = (length_s * self.sample_rate).round() as u64;
        (self.output).count_shed(span_s.start, samples, self.sample_rate);
        self.synchronizer.recycle(shed);
        Ok(())
    }
}

/// A stage that works on each block and passes it on.
pub fn relay(
    input: Outlet<Block>,
    mut output: Inlet<Block>,
    mut process: impl FnMut(&mut Block),
) -> Result<(), Closed> {
    while let Some(Parcel { gaps, mut item }) = input.receive() {
        input.time(|| process(&mut item));
        output.note_gaps(gaps);
        output.send(item)?;
    }
    Ok(())
}

/// The last stage, which turns each block into a report for the protocol task.
pub fn estimate(
    mut estimator: SetEstimator,
    input: Outlet<Block>,
    output: mpsc::Sender<Parcel<Report>>,
    return_block: Sender<Block>,
) -> Result<(), Closed> {
    while let Some(Parcel { gaps, mut item }) = input.receive() {
        let report = input.time(|| estimator.process(&mut item));
        // The sync stage may have ended already.
        let _ = return_block.send(item);
        let parcel = Parcel { gaps, item: report };
        output.blocking_send(parcel).map_err(|_| Closed)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_backlog_holds_a_second_of_short_blocks_or_a_few_long_ones() {
        for (length_s, expected) in [(1.0 / 64.0, 64), (1.0 / 16.0, 16), (5.0, 8)] {
            let mut backlog = Backlog::new(1.0, 8);
            let mut waiting = 0;
            while backlog.has_room(waiting) {
                backlog.lengths_s.push_back(length_s);
                waiting += 1;
            }
            assert_eq!(waiting, expected);
            assert!(backlog.has_room(waiting - 1));
        }
    }
}

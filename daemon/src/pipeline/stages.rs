//! The loop of each stage's thread. Each ends when its input does, which drains the next.

use crossbeam_channel::{Receiver, Sender};
use num_complex::Complex32;
use rollcall_dsp::{Block, Report, SetEstimator, Synchronizer};
use tokio::sync::mpsc;

use super::queue::{Closed, Inlet, Outlet, Parcel};
use super::reader::Samples;

pub struct SyncStage {
    pub synchronizer: Synchronizer,
    pub output: Inlet<Block>,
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
            if let Some(shed) = self.output.send(block)? {
                let span_s = shed.span_s();
                let samples = ((span_s.end - span_s.start) * self.sample_rate).round() as u64;
                self.output
                    .count_shed(span_s.start, samples, self.sample_rate);
                self.synchronizer.recycle(shed);
            }
        }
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
